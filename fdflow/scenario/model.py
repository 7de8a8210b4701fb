"""A scenario once all its files are read: plain arrays in one local, metric, conformal frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.antenna import AntennaPattern
from fdflow.physics.obstacles import Buildings, Obstacles, Surface, index_obstacles
from fdflow.physics.paths import PathList
from fdflow.physics.rates import RateModel
from fdflow.scenario.built_units import BuiltUnits
from fdflow.scenario.findings import Notice
from fdflow.scenario.masts import Mast
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Catalogue
from fdflow.scenario.settings.keys import Settings


@dataclass(frozen=True, eq=False)
class Sites:
    ids: tuple[str, ...]
    lat: Floats
    lon: Floats
    x_m: Floats
    y_m: Floats
    height_m: Floats  # of the antenna, above the ground
    ground_m: Floats
    is_root: Bools
    uplink_mbps: Floats  # zero at roots
    downlink_mbps: Floats
    own_uplink_mbps: Floats | None = None  # as the sites file states it; NaN where `demand` applies
    own_downlink_mbps: Floats | None = None
    given_lat: Floats | None = None  # as the sites file states it, where `input.move_on_roof` chose `lat` and `lon`
    given_lon: Floats | None = None
    default_uplinks: Floats | None = None  # under `input.merge_within_m`, how many of its nodes `demand` applies to
    default_downlinks: Floats | None = None
    # With a catalogue alone, and each None where the sites file has no such column.
    fibre_cost: Floats | None = None  # of making it a root; infinite where it cannot become one
    site_cost: Floats | None = None  # paid if it has any radio
    relay_cost: Floats | None = None  # NaN where `cost.relay` applies
    can_relay: Floats | None = None  # 1 or 0
    max_radios: Floats | None = None  # NaN where `rules.max_neighbours` applies
    survive_share: Floats | None = None  # NaN where `rules.survive_share` applies
    value: Floats | None = None  # of serving it, in money; NaN where it has none
    max_height_m: Floats | None = None  # above the ground, to which a mast may raise its antenna; NaN where none may
    least_share: Floats | None = None  # of a merged site where only some nodes state a share: the highest; else NaN
    standing_mast_m: Floats | None = None  # its height where an earlier plan raised it; else NaN
    dropped: Floats | None = None  # 1 where `input.dropped_sites` names it, else 0
    notes: tuple[Mapping[str, str], ...] = ()  # for each site, or empty: the texts of its unread columns, by header

    def notes_of(self, site: int) -> Mapping[str, str]:
        return self.notes[site] if self.notes else {}

    @property
    def standing_masts_m(self) -> dict[str, float]:
        """By id. A plan lists them, so that the next one to be built on it keeps their heights too."""
        tops_m = () if self.standing_mast_m is None else self.standing_mast_m.tolist()
        return {site: top_m for site, top_m in zip(self.ids, tops_m, strict=False) if np.isfinite(top_m)}

    @property
    def is_dropped(self) -> Bools:
        """It has no demand, and gets no new link."""
        return np.zeros(len(self.ids), bool) if self.dropped is None else self.dropped > 0

    @property
    def z_m(self) -> Floats:
        return self.ground_m + self.height_m

    @property
    def may_be_root(self) -> Bools:
        """It is one, or has fibre on offer."""
        return self.is_root if self.fibre_cost is None else self.is_root | np.isfinite(self.fibre_cost)

    @property
    def may_relay(self) -> Bools:
        """Even if it is no root."""
        return np.ones(len(self.ids), bool) if self.can_relay is None else self.can_relay > 0


@dataclass(frozen=True, eq=False)
class LinkTable:
    """Directed pairs of positions in `Sites`, each with one number. A row for both directions appears twice."""

    senders: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    receivers: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    values: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class StepTable:
    """A radio's `mcs_table` as its file states it. Unless it names widths, its dBm and Mbit/s are for the narrowest."""

    thresholds: tuple[float, ...]
    rates: tuple[float, ...]
    is_in_dbm: bool = False  # sensitivities, and not SINR in dB
    is_in_mbps: bool = False  # and not in bit/s/Hz
    # Each of these is empty if the file has no such column.
    widths_mhz: tuple[float, ...] = ()
    max_powers_dbm: tuple[float, ...] = ()  # infinite where a row has none
    backoffs_db: tuple[float, ...] = ()  # below the radio's `max_power_dbm`


@dataclass(frozen=True, eq=False)
class Guesses:
    """The heights that no file states, so that the links that rest on them can be marked."""

    sites: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # positions in `Sites`
    buildings: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # positions in `Buildings`
    cells: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # runs [first, end) of the flat `Surface`


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    settings: Settings
    crs: str  # of `x_m` and `y_m`, as pyproj reads it
    sites: Sites
    rate: RateModel
    buildings: Buildings | None = None
    surface: Surface | None = None
    antenna_pattern: AntennaPattern | None = None
    wired: LinkTable = field(default_factory=LinkTable)  # values: capacity in Mbit/s
    allowed: LinkTable | None = None  # if given, the only radio candidates, taken as surveyed: no length limit
    forbidden: LinkTable = field(default_factory=LinkTable)
    # Candidates beyond a length limit that is not stated. Values: the lowest frequency, in GHz, at which each is clear.
    long_links: LinkTable = field(default_factory=LinkTable)
    path_gains: LinkTable = field(default_factory=LinkTable)  # values: dB between isotropic antennas, below zero
    paths: PathList | None = None  # if given, every path among the sites, in place of the traced ones
    built: LinkTable = field(default_factory=LinkTable)  # values: 1 where pinned, else 0
    own_pins: Floats | None = None  # per built link, as its table states it; NaN where `links.pin_built` applies
    required: LinkTable = field(default_factory=LinkTable)  # values: a position among the products, or NaN for any
    has_sensitivities: bool = False  # the MCS table gave levels, so its SINR thresholds follow the noise
    guesses: Guesses = field(default_factory=Guesses)
    warnings: tuple[Notice, ...] = ()
    input_hashes: Mapping[str, str] = field(default_factory=dict)  # setting, such as "input.sites", to SHA-256
    # None in the paper's model. With one, `allowed`, `forbidden`, `built` and `required` hold both directions.
    catalogue: Catalogue | None = None
    built_radios: Ints | None = None  # per row of `built`, its dish or sector, as a position among the products
    built_units: BuiltUnits = field(default_factory=BuiltUnits)  # may leave out dishes whose settings are not known
    masts: tuple[Mast, ...] = ()  # that a plan buys; the sites' heights and `site_cost` include them
    step_tables: Mapping[str, StepTable] = field(default_factory=dict)  # by the product's name
    outside: OutsideSignals = field(default_factory=OutsideSignals)
    whole_earth_m: float | None = None  # where this is a part of a scenario, the earth's level in the whole

    @property
    def built_or_required(self) -> LinkTable:
        """The candidates whatever their length, and whatever stands in their way. Values: 1 where pinned, else 0."""
        built, required = self.built, self.required
        return LinkTable(
            np.append(built.senders, required.senders),
            np.append(built.receivers, required.receivers),
            np.append(built.values, np.ones(len(required.values))),
        )

    def __repr__(self) -> str:
        return f"Scenario({self.settings.name!r}, {len(self.sites.ids)} sites, {self.sites.is_root.sum()} roots)"


def antenna_positions_m(sites: Sites) -> Floats:
    return np.column_stack([sites.x_m, sites.y_m, sites.z_m]).astype(np.float64)


def frequencies_ghz(scenario: Scenario) -> tuple[float, ...]:
    """Rising. Bands at one frequency share their paths."""
    if scenario.catalogue is None:
        return (scenario.settings.radio.frequency_ghz,)
    return tuple(sorted({float(band.frequency_ghz) for band in scenario.catalogue.bands}))


def at_frequency(scenario: Scenario, frequency_ghz: float) -> Scenario:
    """The same sites and obstacles with one carrier and no catalogue, for code that judges one frequency."""
    radio = scenario.settings.radio.model_copy(update={"frequency_ghz": frequency_ghz})
    return replace(scenario, settings=scenario.settings.model_copy(update={"radio": radio}), catalogue=None)


def earth_level_m(scenario: Scenario) -> float:
    """The lowest ground that is known. Where no raster says more, the land is taken to be level at this height."""
    if scenario.whole_earth_m is not None:
        return scenario.whole_earth_m
    mapped_m = np.fmin.reduce(scenario.surface.top_m, axis=None, initial=np.inf) if scenario.surface else np.inf
    return float(min(scenario.sites.ground_m.min(), mapped_m))


def scenario_obstacles(scenario: Scenario, x_m: Floats, y_m: Floats) -> Obstacles:
    """All that the scenario puts in the way of straight paths between the given points."""
    return index_obstacles(scenario.buildings, scenario.surface, x_m, y_m, earth_level_m(scenario))
