"""One path in detail, for each radio and sector of a catalogue: whether it is possible, and what it carries."""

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
from fdflow.scenario.catalogue.link_budget import least_gain_db
from fdflow.scenario.model import Scenario, at_frequency, frequencies_ghz
from fdflow.scenario.products import BandProduct, Product, Radio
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
    bit_per_hz: float  # of the best step, or 0
    mbps: float  # in each direction; where the phases are unequal, in the shorter
    # For how long the weather takes it below that step, and below its first. None without weather or a step.
    step_outage: Outage | None
    link_outage: Outage | None


class LinkBudget(NamedTuple):
    """Of one direction, with each antenna's peak gain."""

    sender: Product
    receiver: Product
    power_dbm: int  # the most that any setting allows
    terms_db: dict[str, float]  # gains and, below zero, losses
    settings: list[Setting]

    @property
    def received_dbm(self) -> float:
        return self.power_dbm + sum(self.terms_db.values())


def survey_radios(scenario: Scenario, sender_id: str, receiver_id: str) -> list["RadioSurvey"]:
    """One for each radio of the catalogue, and for each sector with each partner. The path is traced once for all."""
    catalogue = catalogue_of(scenario)
    pairing, *others = [(radio, partner) for radio in catalogue.band_products for partner in catalogue.partners(radio)]
    first = RadioSurvey(scenario, *pairing, sender_id, receiver_id)
    return [first, *(RadioSurvey(scenario, *other, sender_id, receiver_id, first.blocks) for other in others)]


class RadioSurvey(PathSurvey):
    """Of a dish or a sector, with the `partner` at the other end. Its `scenario` is at the frequency of their band.

    The path is the same both ways, so it does not matter at which end each of them stands.
    """

    def __init__(
        self,
        scenario: Scenario,
        radio: BandProduct,
        partner: Product,
        sender_id: str,
        receiver_id: str,
        blocks: list[xr.Dataset] | None = None,
    ) -> None:
        self._catalogue = catalogue = catalogue_of(scenario)
        self.radio, self.partner, self.band = radio, partner, catalogue.band_of(radio)
        super().__init__(at_frequency(scenario, self.band.frequency_ghz), sender_id, receiver_id)
        self._all_bands = pair = self._ends_alone(scenario)
        self.blocks = blocks or [trace_block(pair, index, self._obstacles) for index in range(count_blocks(pair))]
        self._medium = read_bands(pair, self.blocks)[self.radio.band].medium
        is_this_link = (scenario.built.senders == self.sender) & (scenario.built.receivers == self.receiver)
        built = () if scenario.built_radios is None else scenario.built_radios[is_this_link]
        self.is_built = catalogue.band_products.index(radio) in built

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
        """How far its weaker direction is short of its first step, in its best channel. It closes at 0 or less."""
        return least_gain_db(self._catalogue, self.radio, self.partner) - sum(self.terms_db.values())

    @cached_property
    def terms_db(self) -> dict[str, float]:
        """Gains and, below zero, losses, from the radio to its partner. The path must have a direct path."""
        codes = dict(BlockReader(self.blocks, 2).rows())[0]
        codes = codes[frequencies_ghz(self._all_bands).index(self.band.frequency_ghz)]
        model = PathModel.from_scenario(self._ends_alone(self.scenario))
        terms_db = self._terms_db(model, codes, float(self._medium.path_gain[1, 0]), self.radio.gain_dbi)
        return terms_db | {"receiving antenna": self.partner.gain_dbi}

    @cached_property
    def budgets(self) -> list[LinkBudget]:
        """From the radio to its partner, and back if those differ."""
        budgets = []
        for sender, receiver in dict.fromkeys([(self.radio, self.partner), (self.partner, self.radio)]):
            terms_db = self.terms_db | {"sending antenna": sender.gain_dbi, "receiving antenna": receiver.gain_dbi}
            power_dbm = self._catalogue.powers_dbm(self.radio, sender).stop - 1
            budgets.append(LinkBudget(sender, receiver, power_dbm, terms_db, list(self._settings(sender, receiver))))
        return budgets

    def _settings(self, sender: Product, receiver: Product) -> Iterator[Setting]:
        radio, shares, gain_db = self.radio, self.band.phase_shares, sum(self.terms_db.values())
        modes = (False, True) if isinstance(radio, Radio) and radio.full_duplex else (False,)
        for is_full_duplex, channel_mhz in product(modes, sorted(radio.channel_mhz)):
            steps, powers_dbm = radio.steps(channel_mhz), self._catalogue.step_powers_dbm(radio, channel_mhz, sender)
            if not len(usable := np.flatnonzero(np.isfinite(powers_dbm))):
                continue
            leak_mw = is_full_duplex * 10 ** ((powers_dbm - radio.cancellation_db) / 10)
            heard_dbm = 10 * np.log10(10 ** (receiver.noise_dbm(channel_mhz) / 10) + leak_mw)
            sinr_db = powers_dbm + gain_db - heard_dbm
            spare_db, closing = sinr_db - steps.sinr_db, np.flatnonzero(sinr_db >= steps.sinr_db)
            step = closing[-1] if len(closing) else usable[0]
            bit_per_hz = float(steps.bit_per_hz[step]) * bool(len(closing))
            yield Setting(
                channel_mhz,
                is_full_duplex,
                int(powers_dbm[step]),
                float(sinr_db[step]),
                bit_per_hz,
                channel_mhz * bit_per_hz * (sum(shares) if is_full_duplex else min(shares)),
                self._outage(spare_db[step]) if len(closing) else None,
                self._outage(spare_db.max()) if len(closing) else None,
            )

    @property
    def settings(self) -> list[Setting]:
        """From the radio to its partner."""
        return self.budgets[0].settings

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
        """A client is taken to have its sector's wider beam."""
        sender = np.zeros(1, np.int64)
        return AimedLinks(self._medium, Beams(radio_antenna(self.radio), sender, sender, sender + 1))
