"""A window's radios as the kernels' arrays: modes, channels, and the gains between all its end antennas."""

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.outside import outside_mw
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.far_forecast import FarForecast
from fdflow.models.equipment.search.menu import Menu
from fdflow.models.equipment.search.records import BAND, CHANNEL, STEERING, Radios
from fdflow.models.equipment.search.transmission import LEAST_DBM

_ARCS_AT_ONCE = 512


def build_radios(
    network: EquipmentNetwork, menu: Menu, links: Ints, most_mbps: Floats, unheard: DishPairs, far: FarForecast | None
) -> Radios:
    """For these links, each with the modes that `most_mbps` gives it. The `unheard`, `far` and outside signals add to
    the noise."""
    modes, n_bands = menu.mode_records, len(menu.catalogue.bands)
    column, bands = np.full((len(links), len(menu.antenna_of_radio)), -1, np.int32), np.zeros(n_bands, BAND)
    bands["first_channel"] = np.searchsorted(menu.channels.band, np.arange(n_bands))
    bands["end_channel"] = np.searchsorted(menu.channels.band, np.arange(n_bands), side="right")
    end_antennas: list[tuple[Ints, Ints]] = []  # of each band: the arc that each sends, and a radio that it may be
    for band in range(n_bands):
        arcs: Ints = np.zeros(0, np.int64)
        radios = arcs
        for antenna in np.unique(modes["antenna"][modes["band"] == band]):
            is_possible = (most_mbps > 0) & (modes["antenna"] == antenna)
            rows = np.flatnonzero(is_possible.any(axis=1))
            column[rows, antenna] = len(arcs) + 2 * np.arange(len(rows))
            arcs = np.append(arcs, 2 * links[rows, None] + np.arange(2))
            radios = np.append(radios, modes["radio"][is_possible[rows].argmax(axis=1)].repeat(2))
        end_antennas.append((arcs, radios))
    sizes = np.array([len(arcs) for arcs, _ in end_antennas], np.int64)
    bands["n_end_antennas"], bands["first_end_antenna"] = sizes, sizes.cumsum() - sizes
    bands["table_start"] = (sizes**2).cumsum() - sizes**2
    table = np.zeros((sizes**2).sum(), np.float32)
    far_mw = np.zeros((sizes.sum(), (bands["end_channel"] - bands["first_channel"]).max(), 2))
    for record, (arcs, radios) in zip(bands, end_antennas, strict=True):
        square = table[record["table_start"] :][: len(arcs) ** 2].reshape(len(arcs), len(arcs))
        for start in range(0, len(arcs), _ARCS_AT_ONCE):
            block = slice(start, start + _ARCS_AT_ONCE)
            square[block] = network.interference(arcs[block] ^ 1, radios[block], arcs, radios)
        own = slice(record["first_channel"], record["end_channel"])
        heard_mw = menu.heard_mw(network, arcs ^ 1, radios, unheard)[:, own]
        heard_mw += outside_mw(network, arcs ^ 1, radios, np.arange(own.start, own.stop))
        if far is not None:
            heard_mw += far.heard_mw(network, menu, arcs ^ 1, radios)[:, own]
        far_mw[record["first_end_antenna"] :][: len(arcs), : heard_mw.shape[1]] = heard_mw
    channels = np.zeros(len(menu.channels), CHANNEL)
    channels["first_piece"], channels["end_piece"], piece_price = menu.pieces()
    channels["is_open"] = True
    for channel in channels[np.unique(menu.settings_of(unheard.rows(unheard.has_radio))[1])]:
        piece_price[channel["first_piece"] : channel["end_piece"]] = 0.0
    return Radios(
        modes=modes,
        step_mbps=menu.step_mbps,
        step_sinr=menu.step_sinr,
        step_dbm=menu.step_dbm,
        channels=channels,
        bands=bands,
        overlap=menu.overlap,
        piece_price=piece_price,
        price=np.ascontiguousarray(network.radio_price[links], float),
        deterrent=np.zeros((len(links), len(menu.antenna_of_radio))),
        length_m=network.length_m[links],
        steering=np.zeros(1, STEERING),
        gain=np.ascontiguousarray(network.desired_gain[links], float),
        most_mbps=np.ascontiguousarray(most_mbps),
        column=column,
        table=table,
        far_mw=far_mw,
        mw_of_dbm=10 ** (np.arange(LEAST_DBM, -LEAST_DBM) / 10),
    )
