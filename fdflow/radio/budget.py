"""The parts of a link budget that follow from a scenario's settings."""

from fdflow.core.arrays import Floats
from fdflow.physics.antenna import Antenna, measured_antenna, parabolic_antenna
from fdflow.physics.atmosphere import rain_fade_db
from fdflow.physics.propagation import Values, from_db
from fdflow.scenario.model import Scenario


def scenario_antenna(scenario: Scenario) -> Antenna:
    if scenario.antenna_pattern is not None:
        return measured_antenna(scenario.antenna_pattern)
    settings = scenario.settings.antenna
    return parabolic_antenna(settings.gain_dbi, settings.beamwidth_deg, settings.floor_db)


def link_power_dbm(scenario: Scenario) -> float:
    """The most that a link may send over all its subchannels: the radio's limit, or less under an EIRP limit."""
    radio = scenario.settings.radio
    if radio.max_eirp_dbm is None:
        return radio.link_power_dbm
    return min(radio.link_power_dbm, radio.max_eirp_dbm - scenario_antenna(scenario).gain_dbi)


def rain_db(scenario: Scenario, length_m: Values) -> Floats:
    settings = scenario.settings
    return rain_fade_db(length_m, settings.radio.frequency_ghz, settings.propagation.rain_mm_per_h)


def desired_gain(scenario: Scenario, path_gain: Values, length_m: Values) -> Floats:
    """Λ. Rain and the fade margin weaken the wanted signal only: an interferer's path may be dry and steady."""
    fades_db = scenario.settings.radio.fade_margin_db + rain_db(scenario, length_m)
    return path_gain * from_db(2 * scenario_antenna(scenario).gain_dbi - fades_db)
