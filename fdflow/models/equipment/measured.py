"""The levels that were measured on built links: what they are compared with, and how they replace the prediction."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import both_antennas_gain
from fdflow.radio.fades import wanted_losses
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.model import Scenario


class Levels(NamedTuple):
    """(row, side) as in `network.built`: what the unit at that end hears on an ordinary day."""

    measured_dbm: Floats  # NaN where none is given
    predicted_dbm: Floats  # without any measurement; NaN where the far end's power is not known


def built_levels(scenario: Scenario, network: EquipmentNetwork) -> Levels:
    """The network is the scenario's whole city."""
    built, units = network.built, scenario.built_units
    measured_dbm, links = np.full((len(built), 2), np.nan), network.find_links(*units.site.T)
    is_built = np.isin(links, built.links)
    measured_dbm[np.searchsorted(built.links, links[is_built])] = units.heard_dbm[is_built]
    gain_db, _ = _predicted_db(scenario, network)
    return Levels(measured_dbm, built.power_dbm[:, ::-1] + gain_db[:, None])


def with_measured_levels(scenario: Scenario, network: EquipmentNetwork) -> EquipmentNetwork:
    """A path loses as much one way as the other, so the weaker direction counts. Fades and the margin still come off.

    That holds for the link's own dish or sector. Any other would be aligned anew, and keeps its prediction.
    """
    if np.isnan(scenario.built_units.heard_dbm).all():
        return network
    levels, n_radios = built_levels(scenario, network), len(network.catalogue.radios)
    excess_db = np.fmin.reduce(levels.measured_dbm - levels.predicted_dbm, axis=1)
    gain, links, radio = (
        np.hstack([network.desired_gain, network.sector_gain]),
        network.built.links,
        network.built.product.min(axis=1),
    )
    predicted_db, reserve_db = _predicted_db(scenario, network)
    antennas_gain = np.where(radio < n_radios, 1.0, both_antennas_gain(network, tuned_design(network)))
    rows = np.isfinite(excess_db) & (gain[links, radio] > 0)
    gain[links[rows], radio[rows]] = (
        10 ** ((predicted_db[rows] + excess_db[rows] - reserve_db[rows]) / 10) / antennas_gain[rows]
    )
    return replace(network, desired_gain=gain[:, :n_radios].copy(), sector_gain=gain[:, n_radios:].copy())


def tuned_design(network: EquipmentNetwork) -> Design:
    """The built links, each on some channel of its band where its own is not known. That is enough for their gains."""
    catalogue, built = network.catalogue, network.built
    first = np.array([catalogue.channels_of(product)[0] for product in catalogue.band_products])
    channel = np.where(built.channel == NO_CHANNEL, first[built.product.min(axis=1)], built.channel)
    return built_design(replace(network, standing=replace(built, channel=channel)))


def _predicted_db(scenario: Scenario, network: EquipmentNetwork) -> tuple[Floats, Floats]:
    """(row,) the gain from transmitter to receiver on an ordinary day, and what a plan keeps in reserve."""
    design = tuned_design(network)
    bands, gain = design.bands(network.catalogue), both_antennas_gain(network, design)
    edges_db, reserve_db = np.zeros((2, len(bands)))
    for band in np.unique(bands):
        first, second = network.ends[design.links[rows := bands == band]].T
        losses = wanted_losses(scenario, first, second, network.catalogue.bands[band].frequency_ghz)
        gain[rows] *= network.media[band].path_gain[first, second]
        edges_db[rows], reserve_db[rows] = losses.more_edges_db, losses.reserve_db
    return 10 * np.log10(np.where(gain > 0, gain, np.nan)) - edges_db, reserve_db
