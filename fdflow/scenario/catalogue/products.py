"""The bands that an operator may use, and the radios that can be bought for them."""

import math
from dataclasses import dataclass
from typing import Literal

Survive = Literal["link", "site"]
"""What may fail: any one link, or also any one site with its links and its fibre."""

THERMAL_NOISE_DBM_PER_HZ = -174.0


@dataclass(frozen=True)
class Band:
    """It has two phases: the halves of synchronised time, or a low and a high block that are each `width_mhz` wide."""

    name: str
    frequency_ghz: float
    width_mhz: float
    duplexing: Literal["tdd", "fdd"]
    max_eirp_dbm: float = math.inf
    rejection_db: float = 45.0  # between channels that do not overlap
    price_per_mhz: float = 0.0  # paid once for each MHz that any link of the city uses

    def count_channels(self, channel_mhz: float) -> int:
        """Channel n covers n to n + 1 times its width."""
        return int(self.width_mhz // channel_mhz)


@dataclass(frozen=True, kw_only=True)
class Radio:
    """One kind of link. Its price is for both ends."""

    name: str
    band: int  # a position among the catalogue's bands
    price: float
    channel_mhz: tuple[float, ...]
    min_power_dbm: float
    max_power_dbm: float
    noise_figure_db: float
    gain_dbi: float
    beamwidth_deg: float = 360.0
    floor_db: float = 0.0
    # A measured pattern in place of the two above: loss from the peak, sampled evenly over 360°.
    horizontal_db: tuple[float, ...] = ()
    vertical_db: tuple[float, ...] = ()
    cancellation_db: float  # from every transmitter at its site into its receiver
    mcs_sinr_db: tuple[float, ...]  # both rise
    mcs_bit_per_hz: tuple[float, ...]
    full_duplex: bool = False

    def noise_dbm(self, channel_mhz: float) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(channel_mhz * 1e6) + self.noise_figure_db


@dataclass(frozen=True)
class Catalogue:
    bands: tuple[Band, ...]
    radios: tuple[Radio, ...]

    def band_of(self, radio: Radio) -> Band:
        return self.bands[radio.band]

    def powers_dbm(self, radio: Radio) -> range:
        """The whole numbers that it may be set to. Empty if even its least power breaks the band's EIRP limit."""
        most_dbm = min(radio.max_power_dbm, self.band_of(radio).max_eirp_dbm - radio.gain_dbi)
        return range(math.ceil(radio.min_power_dbm), math.floor(most_dbm) + 1)
