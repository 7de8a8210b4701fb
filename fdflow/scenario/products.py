"""The bands that an operator may use, and the dishes, sectors and clients that can be bought for them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.scenario.channel_table import Channels

Survive = Literal["link", "site"]
"""What may fail: any one link or sector, or also any one site with its links and its fibre."""

THERMAL_NOISE_DBM_PER_HZ = -174.0
WHOLE_HZ = 6  # decimals of a MHz; edges are rounded, so that those of different widths meet exactly
_NEXT_TO_NOTHING = 0.02  # of the most Mbit/s that any product gives for its price


@dataclass(frozen=True)
class Block:
    """One stretch of a band's spectrum. A limit that it states replaces the band's."""

    low_mhz: float
    high_mhz: float
    max_eirp_dbm: float | None = None
    sector_eirp_dbm: float | None = None
    dfs: bool = False  # radios must listen for radar here; it changes no plan

    def count(self, channel_mhz: float) -> int:
        """How many channels of this width it holds."""
        return int((self.high_mhz - self.low_mhz) / channel_mhz + 1e-9)


@dataclass(frozen=True)
class Band:
    """It has two phases: two parts of synchronised time, or its blocks and a copy of them higher up."""

    name: str
    frequency_ghz: float
    width_mhz: float  # in one phase; with `blocks` it is set to their sum
    duplexing: Literal["tdd", "fdd"]
    max_eirp_dbm: float = math.inf
    rejection_db: float = 45.0  # between channels that do not overlap
    price_per_mhz: float = 0.0  # paid once for each MHz that any link of the city uses
    sector_eirp_dbm: float | None = None  # in place of `max_eirp_dbm`, for sectors
    blocks: tuple[Block, ...] = ()
    duplex_spacing_mhz: float | None = None  # under FDD; by default `width_mhz`
    phase_share: float = 0.5  # under TDD, phase 0's share of the time

    def __post_init__(self) -> None:
        if self.blocks:
            total_mhz = sum(block.high_mhz - block.low_mhz for block in self.blocks)
            object.__setattr__(self, "width_mhz", round(total_mhz, WHOLE_HZ))

    @property
    def spectrum(self) -> tuple[Block, ...]:
        """Of phase 0. Without `blocks` it is one block that is centred on the frequency, or under FDD ends there."""
        low_mhz = round(1000 * self.frequency_ghz - self.width_mhz / (2 if self.duplexing == "tdd" else 1), WHOLE_HZ)
        return self.blocks or (Block(low_mhz, low_mhz + self.width_mhz),)

    @property
    def phase_shares(self) -> tuple[float, float]:
        """Of the time, that each phase has."""
        return (self.phase_share, 1 - self.phase_share) if self.duplexing == "tdd" else (1.0, 1.0)

    @property
    def phase_1_offset_mhz(self) -> float:
        """How far phase 1 lies above phase 0."""
        return (self.duplex_spacing_mhz or self.width_mhz) if self.duplexing == "fdd" else 0.0

    @property
    def low_mhz(self) -> float:
        return min(block.low_mhz for block in self.spectrum)

    @property
    def high_mhz(self) -> float:
        return max(block.high_mhz for block in self.spectrum)

    def eirp_limits_dbm(self, block: Block) -> tuple[float, float]:
        """In this block: for dishes and clients, and for sectors."""
        most_dbm = self.max_eirp_dbm if block.max_eirp_dbm is None else block.max_eirp_dbm
        for_sectors = (block.sector_eirp_dbm, self.sector_eirp_dbm, most_dbm)
        return most_dbm, next(limit for limit in for_sectors if limit is not None)

    def tile(self, channel_mhz: float) -> list[tuple[float, ...]]:
        """Each channel of this width, by number: its block, edges, EIRP limits and DFS. Nothing else lays them out."""
        channels: list[tuple[float, ...]] = []
        for position, block in enumerate(self.spectrum):
            edges_mhz = [round(block.low_mhz + n * channel_mhz, WHOLE_HZ) for n in range(block.count(channel_mhz) + 1)]
            channels += [(position, *edges, *self.eirp_limits_dbm(block), block.dfs) for edges in pairwise(edges_mhz)]
        return channels

    def fits(self, channel_mhz: float) -> bool:
        return any(block.count(channel_mhz) for block in self.spectrum)


@dataclass(frozen=True, kw_only=True)
class Product:
    """What can be bought. One radio with its antenna, at a site, is a *unit* of it."""

    section: ClassVar[str]  # of a scenario file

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
    max_rx_dbm: float = -30.0  # above this its receiver overloads; the verifier does not judge that
    part_number: str = ""

    @property
    def table(self) -> str:
        """As a scenario names it, such as "radios.dish"."""
        return f"{self.section}.{self.name}"

    def noise_dbm(self, channel_mhz: float) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(channel_mhz * 1e6) + self.noise_figure_db


class McsSteps(NamedTuple):
    """Those of one channel width."""

    sinr_db: Floats  # both rise
    bit_per_hz: Floats
    max_power_dbm: Floats  # the most at which a sender can use the step, or infinite


@dataclass(frozen=True, kw_only=True)
class BandProduct(Product):
    """A dish or a sector. It gives its links their band, their widths and their MCS steps."""

    band: int  # a position among the catalogue's bands
    channel_mhz: tuple[float, ...]
    # The rows of its MCS table, as `steps` reads them. The last two columns may be empty.
    mcs_sinr_db: tuple[float, ...]
    mcs_bit_per_hz: tuple[float, ...]
    mcs_max_power_dbm: tuple[float, ...] = ()
    mcs_channel_mhz: tuple[float, ...] = ()  # the width that each row is for, where they differ by width

    @property
    def top_mbps(self) -> float:
        """With all the time."""
        return max(mhz * float(self.steps(mhz).bit_per_hz.max(initial=0.0)) for mhz in self.channel_mhz)

    def steps(self, channel_mhz: float) -> McsSteps:
        powers_dbm = self.mcs_max_power_dbm or [math.inf] * len(self.mcs_sinr_db)
        rows = np.array([self.mcs_sinr_db, self.mcs_bit_per_hz, powers_dbm], float)
        return McsSteps(*(rows[:, np.equal(self.mcs_channel_mhz, channel_mhz)] if self.mcs_channel_mhz else rows))


@dataclass(frozen=True, kw_only=True)
class Radio(BandProduct):
    """A dish, which is aimed at one other of its kind. Its price is for the pair."""

    section = "radios"

    full_duplex: bool = False


@dataclass(frozen=True, kw_only=True)
class Sector(BandProduct):
    """It serves several links in turn."""

    section = "sectors"

    links_to: tuple[str, ...]  # the names of clients, and its own if it may link to its own kind
    max_links: int
    width_deg: float  # its links lie within half of this from its azimuth
    vertical_beamwidth_deg: float | None = None  # by default `beamwidth_deg`
    steered: bool = False  # it aims a round beam at the link that it is working


@dataclass(frozen=True, kw_only=True)
class Client(Product):
    """It is aimed at one sector, whose band, channel and steps it takes."""

    section = "clients"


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
        """That of the cheapest product that has a price: the step in which cost moves.

        A dish or a sector that carries next to nothing for its price does not count, and nor do its clients.
        """
        priced = [each for each in self.band_products if each.price > 0]
        most_mbps_per_price = max((each.top_mbps / each.price for each in priced), default=0.0)
        idle = [each for each in priced if each.top_mbps < _NEXT_TO_NOTHING * most_mbps_per_price * each.price]
        counted: list[Product] = [each for each in self.band_products if each not in idle]
        counted += [other for each in self.sectors if each not in idle for other in self.partners(each)]
        return min((product.price for product in counted if product.price > 0), default=1.0)

    @cached_property
    def channels(self) -> Channels:
        """Of each width that a product offers."""
        widths = sorted({(product.band, mhz) for product in self.band_products for mhz in product.channel_mhz})
        rows = [(band, mhz, n, *rest) for band, mhz in widths for n, rest in enumerate(self.bands[band].tile(mhz))]
        band, width_mhz, number, block, low_mhz, high_mhz, eirp_dbm, sector_dbm, dfs = (
            np.array(rows, float).reshape(-1, 9).T
        )
        band, number, block = (column.astype(np.int64) for column in (band, number, block))
        return Channels(band, width_mhz, number, block, low_mhz, high_mhz, eirp_dbm, sector_dbm, dfs > 0)

    def channels_of(self, product: BandProduct) -> Ints:
        is_offered = np.isin(self.channels.width_mhz, product.channel_mhz)
        return np.flatnonzero((self.channels.band == product.band) & is_offered)

    def is_sector(self, product: Ints) -> Bools:
        return (product >= len(self.radios)) & (product < len(self.band_products))

    def band_of(self, product: BandProduct) -> Band:
        return self.bands[product.band]

    def partners(self, product: BandProduct) -> tuple[Product, ...]:
        """What may stand at the other end of its link."""
        if not isinstance(product, Sector):
            return (product,)
        return tuple(other for other in (*self.clients, product) if other.name in product.links_to)

    def step_powers_dbm(self, product: BandProduct, channel_mhz: float, sender: Product | None = None) -> Floats:
        """The most whole dBm for each step, on the best channel of this width. Minus infinity if it has no power.

        The `sender` is one of the product's partners, or by default the product itself.
        """
        band, sender = self.band_of(product), sender or product
        blocks = (block for block in band.spectrum if block.count(channel_mhz))
        limits_dbm = (band.eirp_limits_dbm(block)[isinstance(sender, Sector)] for block in blocks)
        most_dbm = min(sender.max_power_dbm, max(limits_dbm, default=-math.inf) - sender.gain_dbi)
        powers_dbm = np.floor(product.steps(channel_mhz).max_power_dbm.clip(max=most_dbm))
        return np.where(powers_dbm >= sender.min_power_dbm, powers_dbm, -np.inf)

    def powers_dbm(self, product: BandProduct, sender: Product | None = None) -> range:
        """The whole numbers at which that sender can use some step on some channel. There may be none."""
        least_dbm = math.ceil((sender or product).min_power_dbm)
        by_width = [self.step_powers_dbm(product, mhz, sender) for mhz in product.channel_mhz]
        return range(least_dbm, int(np.concatenate(by_width).max(initial=least_dbm - 1)) + 1)
