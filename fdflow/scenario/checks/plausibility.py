"""Settings that no radio, antenna or air can have, or that leave out what decides a link."""

import math
from collections.abc import Iterator

import numpy as np

from fdflow.physics.antenna import directivity_dbi
from fdflow.physics.atmosphere import gas_db_per_km
from fdflow.physics.materials import MATERIALS
from fdflow.physics.patterns import AntennaPattern
from fdflow.physics.tracing import CURVED_FROM_M
from fdflow.scenario.catalogue.assembly import measured_patterns
from fdflow.scenario.checks.catalogue import doubt_catalogue
from fdflow.scenario.findings import Findings, Notice
from fdflow.scenario.model import Scenario
from fdflow.scenario.products import Radio
from fdflow.scenario.settings.keys import AntennaSettings

THERMAL_DBM_PER_HZ = -173.98  # kT at 290 K
SQUARE_DEGREES = 41_253.0  # of a sphere
_NOTABLE_GAS_DB = 3.0
_OXYGEN_DB_PER_KM = 3.0  # exceeded from 54 to 65 GHz
_FADING_FROM_M = 5_000.0  # on shorter paths multipath fading is negligible
_ENVELOPE_SLACK_DB = 6.0  # a vendor's envelope lies above the real side lobes, and so seems to spill more power


def doubt_physics(scenario: Scenario) -> tuple[Notice, ...]:
    longest_m = _longest_link_m(scenario)
    of_radios = _noise(scenario) if scenario.catalogue is None else doubt_catalogue(scenario, scenario.catalogue)
    doubts = (*of_radios, *_gas(scenario, longest_m), *_gains(scenario), *_long_paths(scenario, longest_m))
    return tuple(map(Notice, doubts))


def doubt_reflections(scenario: Scenario, findings: Findings) -> None:
    models = scenario.settings.propagation
    if scenario.paths is not None:
        for key in sorted(models.model_fields_set & {"reflections", "material"}):
            findings.doubt(f"propagation.{key} is not used, since every row of input.paths counts. Remove one of them")
    elif models.reflections and scenario.buildings is not None:
        least_ghz, most_ghz = MATERIALS[models.material].valid_ghz
        for key, frequency_ghz in scenario.settings.frequencies_ghz().items():
            if not least_ghz <= frequency_ghz <= most_ghz:
                findings.doubt(
                    f"reflections off {models.material} are known from {least_ghz:g} to {most_ghz:g} GHz, and are "
                    "extrapolated here. Choose another propagation.material, or give input.paths",
                    f"{key} = {frequency_ghz:g}" if scenario.settings.radios else "",
                )
    elif models.reflections and scenario.surface is not None:
        findings.doubt(
            "rasters block reflected paths, but have no walls or roofs to make any: only level ground at the lowest "
            "elevation reflects, so interference is understated in a town. Name input.buildings too, or input.paths"
        )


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
    for frequency_ghz in dict.fromkeys(scenario.settings.frequencies_ghz().values()):
        if scenario.settings.propagation.gas or not 1 <= frequency_ghz <= 175:
            continue
        db_per_km = gas_db_per_km(frequency_ghz)
        if db_per_km > _OXYGEN_DB_PER_KM or db_per_km * longest_m / 1000 > _NOTABLE_GAS_DB:
            yield (
                f"propagation.gas is off, but at {frequency_ghz:g} GHz oxygen and water vapour take {db_per_km:.3g} dB "
                f"a km, or {db_per_km * longest_m / 1000:.1f} dB over {longest_m:,.0f} m. Set propagation.gas = true"
            )


def _gains(scenario: Scenario) -> Iterator[str]:
    settings = scenario.settings
    if scenario.catalogue is not None:
        patterns = measured_patterns(scenario.catalogue)
        for radio in scenario.catalogue.radios:
            if radio.name in patterns:
                yield from _measured_gain(f"radios.{radio.name}.pattern", patterns[radio.name])
            else:
                yield from _stated_gain(f"radios.{radio.name}", radio)
    elif scenario.antenna_pattern is not None:
        yield from _measured_gain(str(settings.antenna.pattern), scenario.antenna_pattern)
    else:
        yield from _stated_gain("antenna", settings.antenna)


def _measured_gain(name: str, pattern: AntennaPattern) -> Iterator[str]:
    if pattern.gain_dbi > (most_dbi := directivity_dbi(pattern)) + _ENVELOPE_SLACK_DB:
        yield (
            f"{name}: a pattern of this shape has about {most_dbi:.0f} dBi, and cannot have its gain of "
            f"{pattern.gain_dbi:g} dBi. Check the gain, and that the cuts are losses in dB from the peak"
        )


def _stated_gain(section: str, antenna: AntennaSettings | Radio) -> Iterator[str]:
    if antenna.gain_dbi > (most_dbi := max(10 * math.log10(SQUARE_DEGREES / antenna.beamwidth_deg**2), 0)) + 3:
        yield (
            f"{section}.gain_dbi = {antenna.gain_dbi:g} cannot be: a beam of {antenna.beamwidth_deg:g}° has at most "
            f"{most_dbi:.0f} dBi. Set {section}.beamwidth_deg to the antenna's own, which is about "
            f"{math.sqrt(0.7 * SQUARE_DEGREES / 10 ** (antenna.gain_dbi / 10)):.2g}"
        )


def _long_paths(scenario: Scenario, longest_m: float) -> Iterator[str]:
    radio, links = scenario.settings.radio, f"links may be {longest_m / 1000:,.1f} km long"
    if longest_m > CURVED_FROM_M and scenario.surface is None:
        yield f"{links}, but with no terrain the earth under them is smooth, and has no hills. Name input.terrain"
    if longest_m > _FADING_FROM_M and not radio.fade_margin_db:
        duplex = ', and radio.duplex = "half" unless the radios cancel their own signal'
        duplex *= radio.duplex == "full" and scenario.catalogue is None
        yield (
            f"{links}, but have no fade margin, and such paths fade by 10 dB and more. Set radio.fade_margin_db{duplex}"
        )
