"""How far each radio of a catalogue reaches at best: on a clear path, with nothing else on the air."""

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Floats
from fdflow.physics.propagation import free_space_db
from fdflow.physics.weather.gas import gas_db_per_km
from fdflow.physics.weather.multipath import Hops
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.scenario.products import Catalogue, Radio
from fdflow.scenario.weather import outage_share, scenario_climate

_LENGTHS_M = np.geomspace(0.1, 500_000, 3000)  # in steps of 0.5 %


def least_gain_db(catalogue: Catalogue, radio: Radio) -> float:
    """From transmitter to receiver, that its easiest step and width need at their most power."""
    return min(
        float((radio.noise_dbm(mhz) + radio.steps(mhz).sinr_db - catalogue.step_powers_dbm(radio, mhz)).min())
        for mhz in radio.channel_mhz
    )


def reach_m(scenario: Scenario, catalogue: Catalogue, radio: Radio) -> float:
    """In free space, which no other model beats, with the scenario's weather, gas and margin."""
    closes = _clear_gain_db(scenario, catalogue, radio, _LENGTHS_M) >= least_gain_db(catalogue, radio)
    return float(_LENGTHS_M[closes].max(initial=0))


def best_gain_db(scenario: Scenario, catalogue: Catalogue, radio: Radio) -> float:
    """No link of the scenario has more from transmitter to receiver. Minus infinity if there is no link to judge."""
    if scenario.paths is None:
        return float(_clear_gain_db(scenario, catalogue, radio, _lengths_m(scenario)).max(initial=-np.inf))
    paths = scenario.paths.at_frequency(catalogue.band_of(radio).frequency_ghz)
    gain_db = paths.gain_db + _antennas_less_fades_db(scenario, catalogue, radio, paths.length_m)
    return float(gain_db[paths.bounces == 0].max(initial=-np.inf))


def _lengths_m(scenario: Scenario) -> Floats:
    """Among them is that of the shortest link that could be a candidate."""
    xyz_m = antenna_positions_m(scenario.sites)
    if scenario.allowed is None:
        return np.asarray(KDTree(xyz_m).query(xyz_m, k=[2])[0][: len(xyz_m) * (len(xyz_m) > 1), 0])
    offsets_m = [xyz_m[table.senders] - xyz_m[table.receivers] for table in (scenario.allowed, scenario.built)]
    return np.asarray(np.linalg.norm(np.concatenate(offsets_m), axis=1))


def _clear_gain_db(scenario: Scenario, catalogue: Catalogue, radio: Radio, length_m: Floats) -> Floats:
    frequency_ghz, length_m = catalogue.band_of(radio).frequency_ghz, length_m.clip(min=_LENGTHS_M[0])
    gas_db = gas_db_per_km(frequency_ghz) * length_m / 1000 if scenario.settings.propagation.gas else 0.0
    return (
        _antennas_less_fades_db(scenario, catalogue, radio, length_m) - free_space_db(length_m, frequency_ghz) - gas_db
    )


def _antennas_less_fades_db(scenario: Scenario, catalogue: Catalogue, radio: Radio, length_m: Floats) -> Floats:
    """Multipath fades a path least where it is steep and high, so each is as steep and as high as the sites allow."""
    z_m, length_m = scenario.sites.z_m, length_m.astype(float)
    hops = Hops(length_m, np.minimum(np.ptp(z_m), length_m), np.full(len(length_m), z_m.max()))
    fade_db = scenario_climate(scenario).fade_db(hops, catalogue.band_of(radio).frequency_ghz, outage_share(scenario))
    return 2 * radio.gain_dbi - scenario.settings.radio.fade_margin_db - fade_db
