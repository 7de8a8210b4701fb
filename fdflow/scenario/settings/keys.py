"""Every key of a scenario file, with its limits, its note and its default."""

import math
from collections.abc import Iterator
from difflib import get_close_matches
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    create_model,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic.functional_validators import ModelWrapValidatorHandler

from fdflow.core.rules import RULES, Rule, switched_off
from fdflow.physics.reflections.fresnel import MaterialName
from fdflow.physics.weather.gas import HIGHEST_GAS_GHZ
from fdflow.physics.weather.rain import Polarisation
from fdflow.scenario.findings import shown
from fdflow.scenario.products import Survive
from fdflow.scenario.settings.applicability import ADD_A_CATALOGUE, CATALOGUE_KEYS, foreign_keys
from fdflow.scenario.settings.catalogue_keys import (
    ENTRIES,
    PRODUCT_ENTRIES,
    PRODUCT_FILES,
    BandEntry,
    ProductEntry,
    RadioEntry,
    SectorEntry,
)
from fdflow.scenario.settings.section import (
    NAMES_FILES,
    Amount,
    FileName,
    GainDbi,
    NoiseDbm,
    OptionalFile,
    PowerDbm,
    Section,
    Tiles,
)

_MOST_BUDGET = 1e12
_MOST_STAGES = 50


class InputSettings(Section):
    sites: Annotated[FileName, NAMES_FILES] = Field(description="CSV, xlsx, JSON, GeoJSON, GeoPackage, KML, KMZ or GPX")
    buildings: OptionalFile = Field(
        default=None, description="footprints with heights or storeys", examples=["buildings.geojson"]
    )
    terrain: Tiles = Field(
        default=None,
        description="the bare ground: GeoTIFF or .hgt, or a list or folder of tiles",
        examples=["terrain.tif"],
    )
    surface: Tiles = Field(
        default=None, description="likewise, the ground with all that stands on it", examples=["surface.tif"]
    )
    above_terrain: Annotated[tuple[FileName, ...], NAMES_FILES] = Field(
        default=(), description="GeoTIFFs of heights above the terrain", examples=[("buildings.tif", "trees.tif")]
    )
    open_ground: bool = Field(default=False, description="plan without obstacles: nothing stands between the sites")
    allowed_links: OptionalFile = Field(
        default=None, description="from,to: the only radio links to consider", examples=["allowed.csv"]
    )
    forbidden_links: OptionalFile = Field(default=None, description="from,to", examples=["forbidden.csv"])
    wired_links: OptionalFile = Field(default=None, description="from,to,capacity_mbps", examples=["wired.csv"])
    built_links: OptionalFile = Field(
        default=None, description="a table, an earlier run or its export; these cost nothing", examples=["built.csv"]
    )
    required_links: OptionalFile = Field(
        default=None, description="from,to and maybe radio: every plan builds these", examples=["required.csv"]
    )
    dropped_sites: OptionalFile = Field(
        default=None, description="id: these lose their demand, and get no new links", examples=["dropped.csv"]
    )
    path_gains: OptionalFile = Field(
        default=None, description="from,to,gain_db: measured, in place of the model", examples=["gains.csv"]
    )
    outside_signals: OptionalFile = Field(
        default=None, description="site,centre_mhz,width_mhz,dbm: other people's", examples=["signals.csv"]
    )
    paths: OptionalFile = Field(
        default=None, description="a ray tracer's paths, in place of fdflow's own", examples=["paths.csv.gz"]
    )
    roots: tuple[str, ...] = Field(
        default=(), description="ids of sites with fibre, besides those marked in the file", examples=[("A", "B")]
    )
    crs: str | None = Field(
        default=None, description="of x and y, and of files that state none", examples=["EPSG:25832"]
    )
    encoding: str | None = Field(default=None, description="of text that is not Unicode", examples=["cp1252"])
    altitude: Literal["auto", "above-ground", "above-sea"] = Field(
        default="auto", description='what an altitude counts from: "above-ground" or "above-sea"'
    )
    mast_m: float = Field(default=3.0, gt=0, le=1000, description="above the roof, for sites without a height")
    merge_within_m: float | None = Field(
        default=None,
        ge=1,
        le=1000,
        description="make one site of nodes this close, with their summed demand",
        examples=[5],
    )
    cable_within_m: float = Field(default=10.0, ge=0, le=1000, description="sites this close on one roof get a cable")
    move_on_roof: bool = Field(default=False, description="put each antenna at the best spot on its roof")
    storey_m: float = Field(default=3.0, gt=0, le=100, description="for buildings that give only storeys")
    building_height_m: float | None = Field(
        default=None,
        gt=0,
        le=1000,
        description="for buildings without a height; else the median of the rest",
        examples=[15],
    )
    building_height_column: str | None = Field(
        default=None, description="if the attribute has an unusual name", examples=["roof_height"]
    )
    obstacle_unit: Literal["m", "ft"] | None = Field(
        default=None, description="of bare heights in buildings and rasters", examples=["ft"]
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError('name an encoding such as "cp1252" or "shift_jis"') from None
        return encoding

    @field_validator("terrain", "surface", mode="before")
    @classmethod
    def _no_tiles(cls, value: object) -> object:
        return None if value in ([], ()) else value

    @field_validator("above_terrain", "roots", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        if isinstance(value, str | int):
            return () if value in ("none", "") else (value,)
        return value


class ColumnSettings(Section):
    """Each key is a table from a file's header to what that means."""

    sites: dict[str, str] = Field(
        default={}, description='what each column means, with its unit, or "unused"', examples=[{"Top": "height_ft"}]
    )
    links: dict[str, str] = Field(default={}, description="likewise, in every link table", examples=[{"Up": "from"}])
    buildings: dict[str, str] = Field(default={}, description="likewise", examples=[{"Z_MAX": "top_m"}])


class ValueSettings(Section):
    role: dict[str, Literal["root", "site", "leaf", "absent"]] = Field(
        default={},
        description='what each role means: "root", "site", "absent", or with a catalogue "leaf", which does not relay',
        examples=[{"Headend": "root"}],
    )
    status: dict[str, Literal["built", "planned", "wire", "radio", "absent"]] = Field(
        default={},
        description='and each status: "built", "planned", "wire", "radio" or "absent"',
        examples=[{"Lit": "built"}],
    )


class RadioSettings(Section):
    frequency_ghz: float = Field(default=5.0, ge=0.01, le=350, description="the carrier")
    subchannels: int = Field(default=8, ge=1, le=60, description="how many the plan may use")
    subchannel_mhz: float = Field(default=20.0, ge=0.001, le=100_000, description="the width of each")
    noise_dbm: NoiseDbm = Field(default=-97.0, description="per subchannel, with noise figure; more above 20 MHz")
    link_power_dbm: PowerDbm = Field(default=30.0, description="the most for one link, over all subchannels")
    site_power_dbm: PowerDbm = Field(default=30.0, description="the most for all links of one site")
    duplex: Literal["full", "half"] = Field(
        default="full", description='"half": no site sends and receives on one subchannel'
    )
    cancellation_db: float = Field(
        default=110.0,
        ge=0,
        allow_inf_nan=True,
        description="from a site's transmitters to its receivers; inf is perfect",
    )
    max_bit_per_hz: float = Field(default=math.inf, gt=0, allow_inf_nan=True, description="the radio's top rate")
    shannon_gap_db: float = Field(
        default=0.0, ge=0, le=100, description="how far the radio falls short of Shannon's rate"
    )
    mcs_table: OptionalFile = Field(
        default=None, description="sinr_db,mbps: steps in place of Shannon's curve", examples=["mcs.csv"]
    )
    max_eirp_dbm: PowerDbm | None = Field(default=None, description="a regulator's limit", examples=[36])
    fade_margin_db: float = Field(
        default=3.0, ge=0, le=200, description="kept on every link, beyond the weather's fade"
    )

    @model_validator(mode="wrap")
    @classmethod
    def _noise_of_a_wide_subchannel(cls, stated: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """The default noise is that of the default width. It grows with the width, and still counts as unstated."""
        radio = validate(stated)
        widening = radio.subchannel_mhz / cls.model_fields["subchannel_mhz"].default
        if "noise_dbm" in radio.model_fields_set or widening <= 1:
            return radio
        noise_dbm = round(cls.model_fields["noise_dbm"].default + 10 * math.log10(widening), 2)
        return cls.model_construct(radio.model_fields_set, **dict(radio) | {"noise_dbm": noise_dbm})


class AntennaSettings(Section):
    gain_dbi: GainDbi = Field(default=13.0, description="on the axis")
    beamwidth_deg: float = Field(default=15.0, gt=0, le=360, description="between the half-power points")
    floor_db: float = Field(default=25.0, ge=0, le=300, description="the most loss off the axis")
    pattern: OptionalFile = Field(
        default=None,
        description="an MSI/Planet, NSMA or Radio Mobile file, in place of these three",
        examples=["antenna.msi"],
    )


class PropagationSettings(Section):
    line_of_sight: Literal["free-space", "winner-b1", "winner-b5a"] = Field(
        default="free-space", description='or "winner-b1", "winner-b5a"'
    )
    obstructed: Literal["knife-edge", "winner-b1", "winner-b5f"] = Field(
        default="knife-edge", description='or "winner-b1", "winner-b5f"'
    )
    reflections: int = Field(default=2, ge=0, le=3, description="the most bounces on a path; 0 for direct paths alone")
    material: MaterialName = Field(default="concrete", description='of walls and roofs, or "brick", "glass", "metal"')
    raster_walls: bool = Field(default=True, description="the walls in a fine raster reflect")
    side_lobes: bool = Field(default=True, description="a dish has its real ones, and not just its floor")
    all_edges: bool = Field(default=True, description="a wanted signal bears the loss of every edge in its way")
    clutter_m: float = Field(
        default=15.0, ge=0, le=200, description="of the trees and houses taken to be on bare terrain"
    )
    gas: bool = Field(default=True, description="absorption by the air; it matters at 60 GHz")
    rain_mm_per_h: float | None = Field(
        default=None,
        ge=0,
        le=1000,
        description="exceeded 0.01 % of the year; else a cautious figure for the latitude",
        examples=[35],
    )
    polarisation: Polarisation = Field(
        default="horizontal", description='in rain; "vertical" only if no radio uses the other'
    )
    wet_antenna_db: float = Field(default=2.0, ge=0, le=50, description="that each antenna loses in rain, from 10 GHz")
    multipath: bool = Field(default=True, description="long paths fade in clear air, and hold when k falls")
    # Together these two make more multipath than any of 16 cities has, from London to Mumbai.
    refractivity_gradient: float = Field(
        default=-400.0, ge=-2000, le=0, description="dN1 of ITU-R P.530, in N-units a km; lower fades more"
    )
    roughness_m: float = Field(
        default=100.0, ge=0, le=5000, description="the spread of the region's heights; lower fades more"
    )
    min_k_factor: float = Field(
        default=0.667, ge=0.1, le=1.34, description="the least ratio of the earth's effective radius to its real one"
    )
    near_field_m: float | None = Field(
        default=None, gt=0, description="more distant paths are bounded; a large city chooses its own", examples=[3000]
    )


class LinkSettings(Section):
    max_length_m: float = Field(
        default=300.0, gt=0, description="of a link; unless stated, it follows the radios' reach"
    )
    pin_built: bool = Field(default=False, description="keep every built link on the air, as it is set")
    spend_on_margin: bool = Field(default=True, description="spend spare power and channels on the weakest links")


class DemandSettings(Section):
    uplink_mbps: Amount = Field(default=100.0, description="of each site that states none")
    downlink_mbps: Amount = Field(default=100.0, description="likewise")


class AccessSettings(Section):
    subchannels: int = Field(default=0, ge=0, description="how many belong to the access network, and are free")
    limit_dbm: PowerDbm = Field(default=-97.0, description="the most interference into an access cell")
    gain_dbi: GainDbi = Field(default=0.0, description="of the access receiver")
    interference_dbm: NoiseDbm = Field(default=-97.0, description="from the access network into a backhaul receiver")


class CostSettings(Section):
    power_per_w: Amount = Field(default=1.0, description="per watt sent")
    link: Amount = Field(default=20.0, description="per link")
    subchannel: Amount = Field(default=10.0, description="per subchannel, once for the city")
    link_pricing: Literal["direction", "pair"] = Field(
        default="direction", description='"direction", or "pair": both directions cost one link'
    )
    relay: Amount = Field(default=0.0, description="of each relay that states no relay_cost, unless it is a root")
    budget: float | tuple[float, ...] | None = Field(
        default=None, description="the most to spend, or a list with what each stage adds", examples=[(4000, 3000)]
    )
    mast_per_m: Amount | None = Field(
        default=None, description="of raising an antenna, up to its site's max_height_m", examples=[150]
    )
    channel_change: Amount | None = Field(
        default=None, description="of retuning a built link, on no bill; else half the cheapest price", examples=[200]
    )
    currency: str = Field(default="", max_length=12, description="of all prices", examples=["EUR"])

    @model_serializer(mode="wrap")
    def _without_unused_catalogue_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """In the paper's model the dump is then just the fields of `Prices`."""
        unused = {key: spec.default for key, spec in type(self).model_fields.items() if f"cost.{key}" in CATALOGUE_KEYS}
        return {key: value for key, value in dump(self).items() if key not in unused or value != unused[key]}

    @property
    def stages(self) -> tuple[float, ...]:
        """The money that each stage adds. Empty without a budget."""
        return () if self.budget is None else self.budget if isinstance(self.budget, tuple) else (self.budget,)

    @field_validator("budget", mode="before")
    @classmethod
    def _amounts(cls, budget: object) -> object:
        stages: Any = budget if isinstance(budget, list | tuple) else [budget]
        if budget is None or (isinstance(budget, str | float) and budget in ("none", "", math.inf)):
            return None
        if not stages or not all(isinstance(each, Real) and not isinstance(each, bool) for each in stages):
            raise ValueError("write a plain number such as 11000, or what each stage adds, such as [4000, 4000, 3000]")
        if not all(0 <= each <= _MOST_BUDGET for each in stages) or len(stages) > _MOST_STAGES:
            raise ValueError(f"give amounts from 0 to {_MOST_BUDGET:g}, for at most {_MOST_STAGES} stages")
        return budget

    @field_validator("currency")
    @classmethod
    def _plain_currency(cls, currency: str) -> str:
        if not currency.isprintable():
            raise ValueError('write a code or a sign, such as "EUR" or "$"')
        return "" if currency == "none" else currency.strip()


def _rule_key(name: str, rule: Rule) -> tuple[Any, FieldInfo]:
    """The type and the field of a rule's key. TOML's way to switch a limit off is "none", not infinity."""
    is_count, is_unlimited = rule.kind == "count", math.isinf(switched_off(name))
    number: Any = int if is_count else float
    least: dict[str, Any] = {"ge": 1} if is_count else {"gt": 0} if is_unlimited else {"ge": 0}
    default, examples = (None, [rule.example]) if is_unlimited else (switched_off(name), None)
    field: Any = Field(default=default, le=rule.most, description=rule.note, examples=examples, **least)
    return number | None if is_unlimited else number, field


_RULE_KEYS: dict[str, Any] = {rule.key: _rule_key(name, rule) for name, rule in RULES.items()}


class RuleSettings(create_model("RuleKeys", __base__=Section, **_RULE_KEYS)):  # type: ignore[misc]
    """One key for each rule that fdflow/core/rules.py declares, the weather to bear, and the failures to survive."""

    availability_percent: float = Field(
        default=99.99, ge=99, le=99.999, description="of the year, in which each link bears rain and multipath"
    )
    survive: Survive | None = Field(
        default=None, description='any one "link" may fail, or also any one "site"', examples=["site"]
    )
    survive_share: float = Field(default=1.0, ge=0, le=1, description="of its demand, that each site then still gets")


class Settings(Section):
    name: str = Field(default="city", description="shown in the report")
    credit: str = Field(default="", description="the data's credit, shown under maps")
    input: InputSettings
    columns: ColumnSettings = ColumnSettings()
    values: ValueSettings = ValueSettings()
    radio: RadioSettings = RadioSettings()
    antenna: AntennaSettings = AntennaSettings()
    propagation: PropagationSettings = PropagationSettings()
    links: LinkSettings = LinkSettings()
    demand: DemandSettings = DemandSettings()
    access: AccessSettings = AccessSettings()
    cost: CostSettings = CostSettings()
    rules: RuleSettings = RuleSettings()
    bands: dict[str, BandEntry] = Field(default={})
    radios: dict[str, RadioEntry] = Field(default={})
    sectors: dict[str, SectorEntry] = Field(default={})
    clients: dict[str, ProductEntry] = Field(default={})

    @property
    def has_catalogue(self) -> bool:
        """In place of the paper's model."""
        return bool(self.radios or self.sectors)

    @property
    def products(self) -> dict[str, ProductEntry]:
        """By the name of its table, such as "radios.dish"."""
        return {f"{kind}.{name}": entry for kind in PRODUCT_ENTRIES for name, entry in getattr(self, kind).items()}

    @property
    def product_names(self) -> list[str]:
        """In the order of the catalogue's products."""
        return [*self.radios, *self.sectors, *self.clients]

    @model_serializer(mode="wrap")
    def _without_foreign_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A dump holds only the keys of this scenario's model, so that it can be read again."""
        document: dict[str, Any] = dump(self)
        for key in foreign_keys(self.has_catalogue):
            section, _, name = key.partition(".")
            document.get(section, {}).pop(name, None)
        unused = ("antenna", "access") if self.has_catalogue else ENTRIES
        return {name: value for name, value in document.items() if name not in unused}

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        clashes = []
        if self.access.subchannels > self.radio.subchannels:
            clashes.append(
                f"access.subchannels ({self.access.subchannels}) are some of radio.subchannels "
                f"({self.radio.subchannels}): lower the first or raise the second"
            )
        if self.input.above_terrain and not self.input.terrain:
            clashes.append("input.above_terrain needs the ground under it: name a GeoTIFF in input.terrain")
        if self.input.paths and self.input.path_gains:
            clashes.append("input.paths and input.path_gains both replace the model: keep one")
        for key, frequency_ghz in self.frequencies_ghz().items():
            if self.propagation.gas and frequency_ghz > HIGHEST_GAS_GHZ:
                clashes.append(
                    f"propagation.gas is modelled up to {HIGHEST_GAS_GHZ} GHz: change {key}, or switch it off and "
                    "allow for the loss in radio.fade_margin_db"
                )
        if clashes := [*clashes, *self._catalogue_clashes()]:
            raise ValueError("; ".join(clashes))
        return self

    def _catalogue_clashes(self) -> Iterator[str]:
        if not self.has_catalogue and (
            unused := [f"{kind}.{name}" for kind in ENTRIES for name in getattr(self, kind)]
        ):
            yield (
                f"{unused[0]} has no use without radios or sectors: add [radios.NAME] or [sectors.NAME], "
                "or remove the bands and clients"
            )
        if not self.has_catalogue and "leaf" in self.values.role.values():
            yield f'a "leaf" in values.role needs a catalogue of radios: write "site", or {ADD_A_CATALOGUE}'
        tables: dict[str, str] = {}
        for table in self.products:
            if (first := tables.setdefault(table.partition(".")[2], table)) != table:
                yield f"{first} and {table} have one name, by which a plan could not tell them apart: rename one"
        for name, entry in (self.radios | self.sectors).items():
            if entry.band not in self.bands:
                choice = f"write {' or '.join(map(repr, self.bands))}, or " if self.bands else ""
                yield f"{tables[name]}.band names the unknown band {entry.band!r}: {choice}add its [bands.NAME] table"
        for name, sector in self.sectors.items():
            known = [*self.clients, name]
            for other in (other for other in sector.links_to if other not in known):
                yield f"sectors.{name}.links_to names {_no_partner(other, tables.get(other), known)}"

    def frequencies_ghz(self) -> dict[str, float]:
        """Each frequency that paths are worked out at, by the key that sets it."""
        if not self.has_catalogue:
            return {"radio.frequency_ghz": self.radio.frequency_ghz}
        return {f"bands.{name}.frequency_ghz": band.frequency_ghz for name, band in self.bands.items()}

    def files(self) -> dict[str, str]:
        """Each key that names a file, with the name as typed. The rasters of a list are numbered from 0."""
        named: dict[str, str] = {}
        for key in FILE_KEYS:
            section, name = key.split(".")
            value = getattr(getattr(self, section), name)
            if isinstance(value, tuple):
                named |= {f"{key}.{position}": item for position, item in enumerate(value)}
            elif value is not None:
                named[key] = value
        for table, entry in self.products.items():
            named |= {f"{table}.{key}": file for key, file in entry.files().items()}
        return named


def _no_partner(name: str, table: str | None, known: list[str]) -> str:
    """What is wrong with a name in `links_to`, and the remedy. `table` is that of the product with this name."""
    choice = f"Write {' or '.join(map(repr, known))}"
    if table:
        return f"{table}, but a sector links only to clients and to its own kind. {choice}"
    by_lower_case = {each.lower(): each for each in known}
    if likest := get_close_matches(name.lower()[:100], by_lower_case, n=1):
        choice = f"Did you mean {by_lower_case[likest[0]]!r}? Write that"
    return f"the unknown client {shown(name)}. {choice}, remove the name, or add its [clients.NAME] table"


def _declared_keys() -> dict[str, FieldInfo]:
    keys: dict[str, FieldInfo] = {}
    for name, spec in Settings.model_fields.items():
        if isinstance(spec.annotation, type) and issubclass(spec.annotation, Section):
            keys |= {f"{name}.{key}": inner for key, inner in spec.annotation.model_fields.items()}
        elif name not in ENTRIES:
            keys[name] = spec
    return keys


KEYS = _declared_keys()
"""Every key, such as "cost.link", with its declaration. Those of bands and products follow from `ENTRIES`."""
FILE_KEYS = tuple(key for key, spec in KEYS.items() if NAMES_FILES in spec.metadata)


def names_a_file(key: str) -> bool:
    return key in FILE_KEYS or (key.partition(".")[0] in PRODUCT_ENTRIES and key.rpartition(".")[2] in PRODUCT_FILES)
