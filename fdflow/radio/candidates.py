"""Which links a plan may use, and the parts of their link budget that follow from a scenario's settings."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.antenna import Antenna, measured_antenna, parabolic_antenna
from fdflow.physics.paths import pair_keys
from fdflow.physics.propagation import Values, from_db
from fdflow.radio.fades import WantedLosses
from fdflow.scenario.model import LinkTable, Scenario


@dataclass(frozen=True, eq=False)
class Candidates:
    """Directed links, ordered by sender and then by receiver."""

    senders: Ints
    receivers: Ints
    has_radio: Bools
    wired_mbps: Floats
    is_built: Bools
    is_pinned: Bools


def choose_candidates(scenario: Scenario, first: Ints, second: Ints) -> Candidates:
    """`first` and `second` are the ends of each path that is clear and short enough."""
    n_sites, settings = len(scenario.sites.ids), scenario.settings

    def keys(senders: Ints, receivers: Ints) -> Ints:
        return np.asarray(senders, np.int64) * n_sites + receivers

    def listed(table: LinkTable) -> Ints:
        return keys(table.senders, table.receivers)

    built = listed(scenario.built)
    pinned = np.append(built[scenario.built.values > 0], listed(scenario.required))
    if settings.cost.link_pricing == "pair":
        built = np.concatenate([built, keys(scenario.built.receivers, scenario.built.senders)])
    clear = np.concatenate([keys(first, second), keys(second, first)])
    possible = clear if scenario.allowed is None else listed(scenario.allowed)
    radios = np.setdiff1d(np.concatenate([possible, built, pinned]), listed(scenario.forbidden))
    if scenario.paths is not None:  # a radio needs a direct path to aim along
        paths = scenario.paths.at_frequency(settings.radio.frequency_ghz)
        radios = radios[np.isin(pair_keys(*np.divmod(radios, n_sites)), paths.pair_keys()[paths.bounces == 0])]
    links = np.union1d(radios, listed(scenario.wired))
    wired_mbps = np.zeros(len(links))
    np.add.at(wired_mbps, np.searchsorted(links, listed(scenario.wired)), scenario.wired.values)
    has_radio = np.isin(links, radios)
    return Candidates(
        senders=links // n_sites,
        receivers=links % n_sites,
        has_radio=has_radio,
        wired_mbps=wired_mbps,
        is_built=has_radio & np.isin(links, built),
        is_pinned=has_radio & np.isin(links, pinned),
    )


def scenario_antenna(scenario: Scenario) -> Antenna:
    stated, side_lobes = scenario.settings.antenna, scenario.settings.propagation.side_lobes
    if scenario.antenna_pattern is not None:
        return measured_antenna(scenario.antenna_pattern, side_lobes)
    return parabolic_antenna(stated.gain_dbi, stated.beamwidth_deg, stated.floor_db, side_lobes)


def link_power_dbm(scenario: Scenario) -> float:
    """The most that a link may send over all its subchannels: the radio's limit, or less under an EIRP limit."""
    radio = scenario.settings.radio
    if radio.max_eirp_dbm is None:
        return radio.link_power_dbm
    return min(radio.link_power_dbm, radio.max_eirp_dbm - scenario_antenna(scenario).gain_dbi)


def desired_gain(scenario: Scenario, path_gain: Values, losses: WantedLosses) -> Floats:
    """Λ."""
    return path_gain * from_db(2 * scenario_antenna(scenario).gain_dbi - losses.total_db)
