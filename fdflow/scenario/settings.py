"""Every key of a scenario file, with its default: the paper's set-up, with all extensions off."""

import math
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, ser_json_inf_nan="constants")


class InputSettings(Section):
    sites: str
    buildings: str | None = None


class RadioSettings(Section):
    frequency_ghz: float = Field(default=5.0, gt=0)
    subchannels: int = Field(default=8, ge=1, le=60)
    subchannel_mhz: float = Field(default=20.0, gt=0)
    noise_dbm: float = -97.0
    link_power_dbm: float = 30.0
    site_power_dbm: float = 30.0
    duplex: Literal["full", "half"] = "full"
    cancellation_db: float = Field(default=110.0, ge=0, allow_inf_nan=True)
    max_bit_per_hz: float = Field(default=math.inf, gt=0, allow_inf_nan=True)
    shannon_gap_db: float = Field(default=0.0, ge=0)
    mcs_table: str | None = None
    max_eirp_dbm: float | None = None
    fade_margin_db: float = Field(default=0.0, ge=0)


class AntennaSettings(Section):
    gain_dbi: float = 13.0
    beamwidth_deg: float = Field(default=15.0, gt=0, le=360)
    floor_db: float = Field(default=25.0, ge=0)
    pattern: str | None = None


class PropagationSettings(Section):
    line_of_sight: Literal["free-space", "winner-b1", "winner-b5a"] = "free-space"
    obstructed: Literal["knife-edge", "winner-b1", "winner-b5f"] = "knife-edge"
    rain_mm_per_h: float = Field(default=0.0, ge=0)
    gas: bool = False


class LinkSettings(Section):
    max_length_m: float = Field(default=300.0, gt=0)
    pin_built: bool = False


class DemandSettings(Section):
    uplink_mbps: float = Field(default=100.0, ge=0)
    downlink_mbps: float = Field(default=100.0, ge=0)


class AccessSettings(Section):
    subchannels: int = Field(default=0, ge=0)
    limit_dbm: float = -97.0
    gain_dbi: float = 0.0  # of the omnidirectional access receiver at each site
    interference_dbm: float = -97.0  # what a backhaul receiver hears from the access network on its subchannels


class CostSettings(Section):
    power_per_w: float = Field(default=1.0, ge=0)
    link: float = Field(default=20.0, ge=0)
    subchannel: float = Field(default=10.0, ge=0)
    link_pricing: Literal["direction", "pair"] = "direction"


class RuleSettings(Section):
    max_hops: int | None = Field(default=None, ge=1)
    max_neighbours: int | None = Field(default=None, ge=1)
    min_angle_deg: float = Field(default=0.0, ge=0, le=180)
    root_capacity_mbps: float | None = Field(default=None, gt=0)


class Settings(Section):
    name: str = "city"
    input: InputSettings
    radio: RadioSettings = RadioSettings()
    antenna: AntennaSettings = AntennaSettings()
    propagation: PropagationSettings = PropagationSettings()
    links: LinkSettings = LinkSettings()
    demand: DemandSettings = DemandSettings()
    access: AccessSettings = AccessSettings()
    cost: CostSettings = CostSettings()
    rules: RuleSettings = RuleSettings()
