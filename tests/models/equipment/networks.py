"""Small networks in free space, built without a scenario."""

import itertools
from dataclasses import replace

import numpy as np

from fdflow.models.equipment.design import Design, topology_of
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.physics.paths import PathList
from fdflow.radio.medium import Medium
from fdflow.scenario.products import Band, Catalogue, Radio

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
    path_gain = np.column_stack([gain[tuple(ends.T)] for gain in gains])
    antennas_gain = [10 ** (radio.gain_dbi / 5) for radio in catalogue.radios]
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
        relay_cost=np.zeros(n_sites),
        can_relay=np.ones(n_sites, bool),
        survive_share=np.ones(n_sites),
        value=np.full(n_sites, np.inf),
        ends=ends,
        desired_gain=path_gain[:, [radio.band for radio in catalogue.radios]] * antennas_gain,
        sector_gain=path_gain[:, [sector.band for sector in catalogue.sectors]],
        wired_mbps=np.zeros((len(ends), 2)),
        built_radio=np.full(len(ends), NO_RADIO),
        is_pinned=np.zeros(len(ends), bool),
    )
    return replace(network, **fields)


def dishes(network, links, *, radio, channel_mhz, channel, phase, power_dbm, **fields):
    """A design with a pair of dishes on each of these links. `channel` is its number, and `phase` is that of side 0."""
    catalogue, radio, idle = network.catalogue, np.array(radio, int), np.zeros((len(links), 2))
    band = np.array([*(each.band for each in catalogue.radios), -1])[radio]
    traffic = dict.fromkeys(("uplink_mbps", "downlink_mbps", "reserved_mbps"), idle)
    return DishPairs(
        **topology_of(Design.empty(network)) | traffic | {"links": np.array(links, int)} | fields,
        radio=radio,
        channel=catalogue.channels.find(band, channel_mhz, channel),
        channel_mhz=np.array(channel_mhz, float),
        phase=np.array(phase, int),
        power_dbm=np.array(power_dbm, float).reshape(-1, 2),
    ).as_design(network)


def with_units(design, **columns):
    return replace(design, units=replace(design.units, **{name: np.array(each) for name, each in columns.items()}))


def assert_same(one, other):
    arrays = [vars(design) | {"units": None} | vars(design.units) for design in (one, other)]
    for name in arrays[0]:
        np.testing.assert_array_equal(arrays[0][name], arrays[1][name], err_msg=name, strict=True)
