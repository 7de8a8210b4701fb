"""One path in detail, for each radio of a catalogue: whether it may have that radio, and what it would carry."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr

from fdflow.models.equipment.channels import catalogue_of, open_pair_keys, read_bands
from fdflow.physics.antenna import radio_antenna
from fdflow.physics.paths import pair_keys
from fdflow.physics.weather.climate import outage_qualifier
from fdflow.physics.weather.multipath import Hops
from fdflow.radio.blocks import BlockReader, count_blocks, trace_block
from fdflow.radio.medium import Beams
from fdflow.radio.multipath import AimedLinks
from fdflow.radio.path_model import PathModel
from fdflow.radio.survey import PathSurvey
from fdflow.scenario.model import Scenario, at_frequency, frequencies_ghz
from fdflow.scenario.weather import scenario_climate


class Outage(NamedTuple):
    share: float  # of the year
    qualifier: str


class Setting(NamedTuple):
    """One way to run a radio at the most power that its best step allows, with nothing else on the air."""

    channel_mhz: float
    is_full_duplex: bool  # then each end also hears its own transmitter
    power_dbm: int
    sinr_db: float  # in the scenario's weather, and less its margin
    shortfall_db: float  # of its easiest step; 0 or less if it has one
    bit_per_hz: float  # of the best step, or 0
    mbps: float  # in each direction; where the phases are unequal, in the shorter
    # For how long the weather takes it below that step, and below its first. None without weather or a step.
    step_outage: Outage | None
    link_outage: Outage | None


def survey_radios(scenario: Scenario, sender_id: str, receiver_id: str) -> list["RadioSurvey"]:
    """One for each radio of the catalogue. The path is traced once for all."""
    first = RadioSurvey(scenario, 0, sender_id, receiver_id)
    others = range(1, len(catalogue_of(scenario).radios))
    return [first, *(RadioSurvey(scenario, radio, sender_id, receiver_id, first.blocks) for radio in others)]


class RadioSurvey(PathSurvey):
    """Its `scenario` is at the frequency of the radio's band."""

    def __init__(
        self, scenario: Scenario, radio: int, sender_id: str, receiver_id: str, blocks: list[xr.Dataset] | None = None
    ) -> None:
        self._catalogue = catalogue = catalogue_of(scenario)
        self.radio, self.band = catalogue.radios[radio], catalogue.band_of(catalogue.radios[radio])
        super().__init__(at_frequency(scenario, self.band.frequency_ghz), sender_id, receiver_id)
        self.power_dbm = catalogue.powers_dbm(self.radio)[-1]
        self._all_bands = pair = self._ends_alone(scenario)
        self.blocks = blocks or [trace_block(pair, index, self._obstacles) for index in range(count_blocks(pair))]
        self._medium = read_bands(pair, self.blocks)[self.radio.band].medium
        is_this_link = (scenario.built.senders == self.sender) & (scenario.built.receivers == self.receiver)
        self.is_built = scenario.built_radios is not None and radio in scenario.built_radios[is_this_link]

    @property
    def has_direct_path(self) -> bool:
        return bool(self._medium.path_gain[1, 0] > 0)

    @cached_property
    def is_open(self) -> bool:
        """Whether its clearance, its length and the link tables let the path have a radio in this band."""
        ends = np.array([[self.sender], [self.receiver]])
        open_keys = open_pair_keys(self.scenario, *ends[:, : int(self.is_clear and not self.is_too_long)])
        return bool(np.isin(pair_keys(*ends), open_keys).all())

    @property
    def is_candidate(self) -> bool:
        return self.has_direct_path and self.is_open and self.shortfall_db <= 0

    @property
    def shortfall_db(self) -> float:
        """How far it is short of its first step, in its narrowest channel. It closes the link at 0 or less."""
        return min(setting.shortfall_db for setting in self.settings)

    @cached_property
    def terms_db(self) -> dict[str, float]:
        """Gains and, below zero, losses. The path must have a direct path."""
        codes = dict(BlockReader(self.blocks, 2).rows())[0]
        codes = codes[frequencies_ghz(self._all_bands).index(self.band.frequency_ghz)]
        model = PathModel.from_scenario(self._ends_alone(self.scenario))
        return self._terms_db(model, codes, float(self._medium.path_gain[1, 0]), self.radio.gain_dbi)

    @property
    def received_dbm(self) -> float:
        return self.power_dbm + sum(self.terms_db.values())

    @cached_property
    def settings(self) -> list[Setting]:
        return list(self._settings())

    def _settings(self) -> Iterator[Setting]:
        radio, shares = self.radio, self.band.phase_shares
        for is_full_duplex, channel_mhz in product((False, True)[: 1 + radio.full_duplex], sorted(radio.channel_mhz)):
            steps, powers_dbm = radio.steps(channel_mhz), self._catalogue.step_powers_dbm(radio, channel_mhz)
            if not len(usable := np.flatnonzero(np.isfinite(powers_dbm))):
                continue
            leak_mw = is_full_duplex * 10 ** ((powers_dbm - radio.cancellation_db) / 10)
            heard_dbm = 10 * np.log10(10 ** (radio.noise_dbm(channel_mhz) / 10) + leak_mw)
            sinr_db = self.received_dbm - (self.power_dbm - powers_dbm) - heard_dbm
            spare_db, closing = sinr_db - steps.sinr_db, np.flatnonzero(sinr_db >= steps.sinr_db)
            step = closing[-1] if len(closing) else usable[0]
            bit_per_hz = float(steps.bit_per_hz[step]) * bool(len(closing))
            yield Setting(
                channel_mhz,
                is_full_duplex,
                int(powers_dbm[step]),
                float(sinr_db[step]),
                float(-spare_db.max()),
                bit_per_hz,
                channel_mhz * bit_per_hz * (sum(shares) if is_full_duplex else min(shares)),
                self._outage(spare_db[step]) if len(closing) else None,
                self._outage(spare_db.max()) if len(closing) else None,
            )

    @property
    def has_weather(self) -> bool:
        climate = scenario_climate(self.scenario)
        return bool(climate.rain_mm_per_h or climate.layering)

    def _outage(self, spare_db: float) -> Outage | None:
        if not self.has_weather:
            return None
        hops, margin_db = Hops.between(self.ends_m[:1], self.ends_m[1:]), spare_db + self.losses.reserve_db
        outages = scenario_climate(self.scenario).outages(margin_db, hops, self.band.frequency_ghz)
        return Outage(float(outages.rain[0] + outages.multipath[0]), outage_qualifier(outages.rain).item())

    @property
    def _aimed(self) -> AimedLinks:
        sender = np.zeros(1, np.int64)
        return AimedLinks(self._medium, Beams(radio_antenna(self.radio), sender, sender, sender + 1))
