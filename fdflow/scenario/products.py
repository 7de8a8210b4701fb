"""The bands that an operator may use, and the dishes, sectors and clients that can be bought for them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.scenario.channel_table import Channels

Survive = Literal["link", "site"]
"""What may fail: any one link or sector, or also any one site with its links and its fibre."""

THERMAL_NOISE_DBM_PER_HZ = -174.0
_WHOLE_HZ = 6  # decimals of a MHz; edges are rounded, so that those of different widths meet exactly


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
    sector_eirp_dbm: float | None = None  # in place of `max_eirp_dbm`, for sectors

    @property
    def share_of_time(self) -> float:
        """That each phase has."""
        return 0.5 if self.duplexing == "tdd" else 1.0

    @property
    def duplex_spacing_mhz(self) -> float:
        """How far phase 1 lies above phase 0."""
        return self.width_mhz if self.duplexing == "fdd" else 0.0

    @property
    def low_mhz(self) -> float:
        """A band is centred on its frequency, and under FDD its two blocks meet there."""
        return round(1000 * self.frequency_ghz - (self.width_mhz + self.duplex_spacing_mhz) / 2, _WHOLE_HZ)

    def tile(self, channel_mhz: float) -> list[tuple[float, ...]]:
        """The edges and the two EIRP limits of each channel of this width, by number. Nothing else lays them out."""
        count = int(self.width_mhz // channel_mhz)
        edges_mhz = [round(self.low_mhz + number * channel_mhz, _WHOLE_HZ) for number in range(count + 1)]
        sector_eirp_dbm = self.max_eirp_dbm if self.sector_eirp_dbm is None else self.sector_eirp_dbm
        return [(*edges, self.max_eirp_dbm, sector_eirp_dbm) for edges in pairwise(edges_mhz)]

    def fits(self, channel_mhz: float) -> bool:
        return channel_mhz <= self.width_mhz


@dataclass(frozen=True, kw_only=True)
class Product:
    """What can be bought. One radio with its antenna, at a site, is a *unit* of it."""

    name: str
    price: float
    min_power_dbm: float
    max_power_dbm: float
    noise_figure_db: float
    gain_dbi: float
    beamwidth_deg: float = 360.0
    floor_db: float = 0.0
    # A measured pattern in place of the two above: loss from the peak, sampled evenly over 360°.
    horizontal_db: tuple[float, ...] = ()
    vertical_db: tuple[float, ...] = ()
    side_lobes: bool = False  # a dish has them above its floor, and an aimed pattern is interpolated round its axis
    cancellation_db: float  # from every transmitter at its site into its receiver

    def noise_dbm(self, channel_mhz: float) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(channel_mhz * 1e6) + self.noise_figure_db


@dataclass(frozen=True, kw_only=True)
class BandProduct(Product):
    """A dish or a sector. It gives its links their band, their widths and their MCS steps."""

    band: int  # a position among the catalogue's bands
    channel_mhz: tuple[float, ...]
    mcs_sinr_db: tuple[float, ...]  # both rise
    mcs_bit_per_hz: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Radio(BandProduct):
    """A dish, which is aimed at one other of its kind. Its price is for the pair."""

    full_duplex: bool = False


@dataclass(frozen=True, kw_only=True)
class Sector(BandProduct):
    """It serves several links in turn."""

    links_to: tuple[str, ...]  # the names of clients, and its own if it may link to its own kind
    max_links: int
    width_deg: float  # its links lie within half of this from its azimuth
    vertical_beamwidth_deg: float | None = None  # by default `beamwidth_deg`
    steered: bool = False  # it aims a round beam at the link that it is working


@dataclass(frozen=True, kw_only=True)
class Client(Product):
    """It is aimed at one sector, whose band, channel and steps it takes."""


@dataclass(frozen=True)
class Catalogue:
    bands: tuple[Band, ...]
    radios: tuple[Radio, ...]
    sectors: tuple[Sector, ...] = ()
    clients: tuple[Client, ...] = ()

    @property
    def band_products(self) -> tuple[BandProduct, ...]:
        return (*self.radios, *self.sectors)

    @property
    def products(self) -> tuple[Product, ...]:
        """A unit names its product by a position here, which is also that among `radios` or `band_products`."""
        return (*self.band_products, *self.clients)

    @property
    def price_unit(self) -> float:
        """That of the cheapest radio that has a price: the step in which cost moves."""
        return min((radio.price for radio in self.radios if radio.price > 0), default=1.0)

    @cached_property
    def channels(self) -> Channels:
        """Of each width that a product offers."""
        widths = sorted({(product.band, mhz) for product in self.band_products for mhz in product.channel_mhz})
        rows = [(band, mhz, n, *rest) for band, mhz in widths for n, rest in enumerate(self.bands[band].tile(mhz))]
        band, width_mhz, number, *others = np.array(rows, float).reshape(-1, 7).T
        return Channels(band.astype(np.int64), width_mhz, number.astype(np.int64), *others)

    def channels_of(self, product: BandProduct) -> Ints:
        is_offered = np.isin(self.channels.width_mhz, product.channel_mhz)
        return np.flatnonzero((self.channels.band == product.band) & is_offered)

    def is_sector(self, product: Ints) -> Bools:
        return (product >= len(self.radios)) & (product < len(self.band_products))

    def band_of(self, product: BandProduct) -> Band:
        return self.bands[product.band]

    def powers_dbm(self, radio: Radio) -> range:
        """The whole numbers that it may be set to. Empty if even its least power breaks the band's EIRP limit."""
        most_dbm = min(radio.max_power_dbm, self.band_of(radio).max_eirp_dbm - radio.gain_dbi)
        return range(math.ceil(radio.min_power_dbm), math.floor(most_dbm) + 1)
