"""Small networks in free space, built without a scenario."""

import itertools
from dataclasses import replace

import numpy as np

from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.physics.paths import PathList
from fdflow.radio.medium import Medium
from fdflow.scenario.catalogue.products import Band, Catalogue, Radio

SUB6 = Band("sub6", 5.0, 80.0, "tdd", max_eirp_dbm=36.0)
DISH = Radio(
    name="dish", band=0, price=400.0, channel_mhz=(20.0, 40.0), min_power_dbm=-10, max_power_dbm=25,
    noise_figure_db=6.0, gain_dbi=23.0, beamwidth_deg=10.0, floor_db=30.0, cancellation_db=60.0,
    mcs_sinr_db=(5.0, 14.0, 23.0, 32.0), mcs_bit_per_hz=(1.0, 4.0, 8.0, 10.0),
)  # fmt: skip
FULL_DUPLEX = replace(DISH, name="full-duplex", price=900.0, cancellation_db=110.0, full_duplex=True)
CATALOGUE = Catalogue((SUB6,), (DISH, FULL_DUPLEX))


def free_space(places_m, pairs=None, roots=(0,), catalogue=CATALOGUE, uplink_mbps=20.0, downlink_mbps=50.0, **fields):
    """Sites A, B, … at these (x, y), all 20 m up. `pairs` are the candidate links, by default all."""
    n_sites = len(places_m)
    xyz_m = np.column_stack([np.array(places_m, float), np.full(n_sites, 20.0)])
    pairs = itertools.combinations(range(n_sites), 2) if pairs is None else pairs
    ends = np.array(sorted(sorted(pair) for pair in pairs), np.int64).reshape(-1, 2)
    distance_m = np.linalg.norm(xyz_m[:, None] - xyz_m, axis=2) + np.diag(np.full(n_sites, np.inf))
    gains = [(0.299792458 / band.frequency_ghz / (4 * np.pi * distance_m)) ** 2 for band in catalogue.bands]
    desired = [gains[radio.band][tuple(ends.T)] * 10 ** (radio.gain_dbi / 5) for radio in catalogue.radios]
    is_root = np.isin(np.arange(n_sites), roots)
    network = EquipmentNetwork(
        catalogue=catalogue,
        media=tuple(Medium(xyz_m, gain.astype(np.float32), PathList.joined([])) for gain in gains),
        site_ids=tuple(chr(ord("A") + site) if n_sites <= 26 else f"S{site:03d}" for site in range(n_sites)),
        is_root=is_root,
        uplink_mbps=np.where(is_root, 0.0, uplink_mbps),
        downlink_mbps=np.where(is_root, 0.0, downlink_mbps),
        fibre_cost=np.full(n_sites, np.inf),
        site_cost=np.zeros(n_sites),
        survive_share=np.ones(n_sites),
        ends=ends,
        desired_gain=np.column_stack(desired),
        wired_mbps=np.zeros((len(ends), 2)),
        built_radio=np.full(len(ends), NO_RADIO),
        is_pinned=np.zeros(len(ends), bool),
    )
    return replace(network, **fields)
