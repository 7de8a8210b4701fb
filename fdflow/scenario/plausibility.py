"""Settings that no radio, antenna or air can have, or that leave out what decides a link."""

import math
from collections.abc import Iterator

import numpy as np

from fdflow.radio.antenna import directivity_dbi
from fdflow.radio.atmosphere import gas_db_per_km
from fdflow.radio.tracing import CURVED_FROM_M
from fdflow.scenario.model import Notice, Scenario

THERMAL_DBM_PER_HZ = -173.98  # kT at 290 K
SQUARE_DEGREES = 41_253.0  # of a sphere
_NOTABLE_GAS_DB = 3.0
_OXYGEN_DB_PER_KM = 3.0  # exceeded from 54 to 65 GHz
_FADING_FROM_M = 5_000.0  # on shorter paths multipath fading is negligible
_ENVELOPE_SLACK_DB = 6.0  # a vendor's envelope lies above the real side lobes, and so seems to spill more power


def doubt_physics(scenario: Scenario) -> tuple[Notice, ...]:
    longest_m = _longest_link_m(scenario)
    doubts = (*_noise(scenario), *_gas(scenario, longest_m), *_gain(scenario), *_long_paths(scenario, longest_m))
    return tuple(map(Notice, doubts))


def _longest_link_m(scenario: Scenario) -> float:
    x_m, y_m, allowed = scenario.sites.x_m, scenario.sites.y_m, scenario.allowed
    if allowed is None:
        return min(scenario.settings.links.max_length_m, math.hypot(np.ptp(x_m), np.ptp(y_m)))
    return float(np.hypot(*(axis[allowed.senders] - axis[allowed.receivers] for axis in (x_m, y_m))).max(initial=0))


def _noise(scenario: Scenario) -> Iterator[str]:
    radio = scenario.settings.radio
    thermal_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(radio.subchannel_mhz * 1e6)
    if radio.noise_dbm < thermal_dbm - 0.1:
        yield (
            f"radio.noise_dbm = {radio.noise_dbm:g} is below thermal noise, {thermal_dbm:.1f} dBm in "
            f"{radio.subchannel_mhz:g} MHz, so every rate is too high. Set it to that plus the receiver's noise "
            f"figure, such as {thermal_dbm + 7:.0f}"
        )


def _gas(scenario: Scenario, longest_m: float) -> Iterator[str]:
    frequency_ghz = scenario.settings.radio.frequency_ghz
    if scenario.settings.propagation.gas or not 1 <= frequency_ghz <= 175:
        return
    db_per_km = gas_db_per_km(frequency_ghz)
    if db_per_km > _OXYGEN_DB_PER_KM or db_per_km * longest_m / 1000 > _NOTABLE_GAS_DB:
        yield (
            f"propagation.gas is off, but at {frequency_ghz:g} GHz oxygen and water vapour take {db_per_km:.3g} dB a "
            f"km, or {db_per_km * longest_m / 1000:.1f} dB over {longest_m:,.0f} m. Set propagation.gas = true"
        )


def _gain(scenario: Scenario) -> Iterator[str]:
    antenna, pattern = scenario.settings.antenna, scenario.antenna_pattern
    if pattern is not None:
        if pattern.gain_dbi > (most_dbi := directivity_dbi(pattern)) + _ENVELOPE_SLACK_DB:
            yield (
                f"{antenna.pattern}: a pattern of this shape has about {most_dbi:.0f} dBi, and cannot have its gain of "
                f"{pattern.gain_dbi:g} dBi. Check the gain, and that the cuts are losses in dB from the peak"
            )
    elif antenna.gain_dbi > (most_dbi := max(10 * math.log10(SQUARE_DEGREES / antenna.beamwidth_deg**2), 0)) + 3:
        yield (
            f"antenna.gain_dbi = {antenna.gain_dbi:g} cannot be: a beam of {antenna.beamwidth_deg:g}° has at most "
            f"{most_dbi:.0f} dBi. Set antenna.beamwidth_deg to the antenna's own, which is about "
            f"{math.sqrt(0.7 * SQUARE_DEGREES / 10 ** (antenna.gain_dbi / 10)):.2g}"
        )


def _long_paths(scenario: Scenario, longest_m: float) -> Iterator[str]:
    radio, links = scenario.settings.radio, f"links may be {longest_m / 1000:,.1f} km long"
    if longest_m > CURVED_FROM_M and scenario.surface is None:
        yield f"{links}, but with no terrain the earth under them is smooth, and has no hills. Name input.terrain"
    if longest_m > _FADING_FROM_M and not radio.fade_margin_db:
        duplex = ', and radio.duplex = "half" unless the radios cancel their own signal' * (radio.duplex == "full")
        yield (
            f"{links}, but have no fade margin, and such paths fade by 10 dB and more. Set radio.fade_margin_db{duplex}"
        )
