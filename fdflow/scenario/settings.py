"""Every key of a scenario file, with its default: the paper's set-up, with all extensions off."""

import math
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

# The ranges are far wider than any radio's. They catch a wrong unit and keep linear values finite.
PowerDbm = Annotated[float, Field(ge=-200, le=100)]
NoiseDbm = Annotated[float, Field(ge=-200, le=0)]
GainDbi = Annotated[float, Field(ge=-50, le=100)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
FileName = Annotated[str, Field(min_length=1)]

FILE_KEYS = (
    "input.sites",
    "input.buildings",
    "input.terrain",
    "input.surface",
    "input.above_terrain",
    "input.allowed_links",
    "input.forbidden_links",
    "input.wired_links",
    "input.built_links",
    "input.path_gains",
    "radio.mcs_table",
    "antenna.pattern",
)


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, ser_json_inf_nan="constants", coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_value(cls, value: object, info: ValidationInfo) -> object:
        """TOML has no null, so "none" switches an optional key off. A truth value is never a number."""
        spec = cls.model_fields[str(info.field_name)]
        if isinstance(value, bool) and spec.annotation is not bool:
            raise ValueError("this key is not a switch")
        if spec.default is None and isinstance(value, str | float) and value in ("none", "", math.inf):
            return None
        return value


class InputSettings(Section):
    sites: FileName
    buildings: str | None = None
    terrain: str | None = None
    surface: str | None = None
    above_terrain: tuple[FileName, ...] = ()
    allowed_links: str | None = None
    forbidden_links: str | None = None
    wired_links: str | None = None
    built_links: str | None = None
    path_gains: str | None = None
    roots: tuple[str, ...] = ()
    crs: str | None = None
    encoding: str | None = None
    altitude: Literal["auto", "above-ground", "above-sea"] = "auto"
    mast_m: float = Field(default=3.0, gt=0, le=1000)
    storey_m: float = Field(default=3.0, gt=0, le=100)
    building_height_m: float | None = Field(default=None, gt=0, le=1000)
    building_height_column: str | None = None
    obstacle_unit: Literal["m", "ft"] | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError('name an encoding such as "cp1252" or "shift_jis"') from None
        return encoding

    @field_validator("above_terrain", "roots", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        if isinstance(value, str | int):
            return () if value in ("none", "") else (value,)
        return value


class RadioSettings(Section):
    frequency_ghz: float = Field(default=5.0, ge=0.01, le=350)
    subchannels: int = Field(default=8, ge=1, le=60)
    subchannel_mhz: float = Field(default=20.0, ge=0.001, le=100_000)
    noise_dbm: NoiseDbm = -97.0
    link_power_dbm: PowerDbm = 30.0
    site_power_dbm: PowerDbm = 30.0
    duplex: Literal["full", "half"] = "full"
    cancellation_db: float = Field(default=110.0, ge=0, allow_inf_nan=True)
    max_bit_per_hz: float = Field(default=math.inf, gt=0, allow_inf_nan=True)
    shannon_gap_db: float = Field(default=0.0, ge=0, le=100)
    mcs_table: str | None = None
    max_eirp_dbm: PowerDbm | None = None
    fade_margin_db: float = Field(default=0.0, ge=0, le=200)


class AntennaSettings(Section):
    gain_dbi: GainDbi = 13.0
    beamwidth_deg: float = Field(default=15.0, gt=0, le=360)
    floor_db: float = Field(default=25.0, ge=0, le=300)
    pattern: str | None = None


class PropagationSettings(Section):
    line_of_sight: Literal["free-space", "winner-b1", "winner-b5a"] = "free-space"
    obstructed: Literal["knife-edge", "winner-b1", "winner-b5f"] = "knife-edge"
    rain_mm_per_h: float = Field(default=0.0, ge=0, le=1000)
    gas: bool = False


class LinkSettings(Section):
    max_length_m: float = Field(default=300.0, gt=0)
    pin_built: bool = False


class DemandSettings(Section):
    uplink_mbps: Amount = 100.0
    downlink_mbps: Amount = 100.0


class AccessSettings(Section):
    subchannels: int = Field(default=0, ge=0)
    limit_dbm: PowerDbm = -97.0
    gain_dbi: GainDbi = 0.0  # of the omnidirectional access receiver at each site
    interference_dbm: NoiseDbm = -97.0  # what a backhaul receiver hears from the access network on its subchannels


class CostSettings(Section):
    power_per_w: Amount = 1.0
    link: Amount = 20.0
    subchannel: Amount = 10.0
    link_pricing: Literal["direction", "pair"] = "direction"


class RuleSettings(Section):
    max_hops: int | None = Field(default=None, ge=1)
    max_neighbours: int | None = Field(default=None, ge=1)
    min_angle_deg: float = Field(default=0.0, ge=0, le=180)
    root_capacity_mbps: float | None = Field(default=None, gt=0)


class Settings(Section):
    name: str = "city"
    credit: str = ""
    input: InputSettings
    radio: RadioSettings = RadioSettings()
    antenna: AntennaSettings = AntennaSettings()
    propagation: PropagationSettings = PropagationSettings()
    links: LinkSettings = LinkSettings()
    demand: DemandSettings = DemandSettings()
    access: AccessSettings = AccessSettings()
    cost: CostSettings = CostSettings()
    rules: RuleSettings = RuleSettings()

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
        if self.propagation.gas and not 1 <= self.radio.frequency_ghz <= 175:
            clashes.append("propagation.gas is modelled from 1 to 175 GHz: switch it off or change radio.frequency_ghz")
        if self.propagation.rain_mm_per_h and self.radio.frequency_ghz < 1:
            clashes.append("propagation.rain_mm_per_h is modelled from 1 GHz: set it to 0 or raise radio.frequency_ghz")
        if clashes:
            raise ValueError("; ".join(clashes))
        return self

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
        return named
