"""The keys of the tables of a catalogue: `[bands.NAME]`, `[radios.NAME]`, `[sectors.NAME]` and `[clients.NAME]`."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from fdflow.core.fields import MAX_STEP_BIT_PER_HZ
from fdflow.scenario.products import Band, Block, Product
from fdflow.scenario.settings.section import NAMES_FILES, Amount, GainDbi, OptionalFile, PowerDbm, Section
from fdflow.scenario.spectrum import band_faults

WidthMhz = Annotated[float, Field(ge=0.001, le=100_000)]
Steps = tuple[tuple[float, ...], ...]
SPECTRUM_KEYS = ("blocks", "width_mhz")  # a band has one or the other
PLAIN_ANTENNA = ("gain_dbi", "beamwidth_deg", "floor_db")


class BlockEntry(Section):
    low_mhz: float = Field(gt=0, le=1e6)
    high_mhz: float = Field(gt=0, le=1e6)
    max_eirp_dbm: PowerDbm | None = None
    sector_eirp_dbm: PowerDbm | None = None
    dfs: bool = False


class BandEntry(Section):
    frequency_ghz: float = Field(ge=0.01, le=350, description="paths, rain and gas are worked out here")
    blocks: tuple[BlockEntry, ...] | None = Field(
        default=None,
        max_length=200,
        description="all that the plan may use; each may have its own max_eirp_dbm and dfs",
        examples=[[{"low_mhz": 5490, "high_mhz": 5590}]],
    )
    width_mhz: WidthMhz | None = Field(
        default=None, description='in place of blocks: one around the frequency, or under "fdd" below it', examples=[80]
    )
    duplexing: Literal["tdd", "fdd"] = Field(description='"tdd": two parts of time; "fdd": low and high blocks')
    duplex_spacing_mhz: WidthMhz | None = Field(
        default=None, description='under "fdd", how far phase 1 lies above the blocks', examples=[10000]
    )
    phase_share: float | None = Field(
        default=None, gt=0, lt=1, description='under "tdd", the share of the time that phase 0 has', examples=[0.5]
    )
    max_eirp_dbm: PowerDbm | None = Field(default=None, description="a regulator's limit", examples=[36])
    sector_eirp_dbm: PowerDbm | None = Field(default=None, description="in its place, for sectors", examples=[36])
    rejection_db: float = Field(
        default=Band.rejection_db, ge=0, le=300, description="the loss between channels that do not overlap"
    )
    price_per_mhz: Amount = Field(default=0.0, description="paid once for each MHz that any link uses")

    @field_validator("duplexing", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @field_validator("blocks", mode="before")
    @classmethod
    def _tables(cls, value: object) -> object:
        if value is None or (isinstance(value, str) and value in ("none", "")):
            return None
        blocks = value if isinstance(value, list | tuple) else [value]
        if not blocks or not all(isinstance(block, dict | BlockEntry) for block in blocks):
            raise ValueError("list tables, such as [{ low_mhz = 5490, high_mhz = 5590, max_eirp_dbm = 30 }]")
        return blocks

    @model_validator(mode="after")
    def _has_sound_spectrum(self) -> Self:
        if self.blocks is None and self.width_mhz is None:
            raise ValueError("it has no spectrum. Add blocks = [{ low_mhz = ..., high_mhz = ... }], or width_mhz")
        if self.blocks is not None and self.width_mhz is not None:
            raise ValueError("blocks and width_mhz both give its spectrum. Remove one of them")
        if self.duplexing == "fdd" and self.phase_share is not None:
            raise ValueError('under "fdd" both phases have all the time. Remove phase_share, or write "tdd"')
        if self.duplexing == "tdd" and self.duplex_spacing_mhz is not None:
            raise ValueError('under "tdd" both phases have one frequency. Remove duplex_spacing_mhz, or write "fdd"')
        if faults := list(band_faults(self.as_band(""))):
            raise ValueError("; ".join(faults))
        return self

    def as_band(self, name: str) -> Band:
        blocks = tuple(Block(**block.model_dump()) for block in self.blocks or ())
        others = self.model_dump(exclude_none=True, exclude=set(SPECTRUM_KEYS))
        return Band(name, width_mhz=self.width_mhz or 0.0, blocks=blocks, **others)


class _InBand(Section):
    """A base of its own, so that these keys come first in a table."""

    band: str = Field(max_length=100, description="the NAME of one of the bands")
    channel_mhz: tuple[WidthMhz, ...] = Field(description="the widths on offer")

    @field_validator("channel_mhz", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        widths = value if isinstance(value, list | tuple) else [value]
        if not widths or any(isinstance(width, bool) for width in widths):
            raise ValueError("list the widths in MHz, such as [20, 40, 80]")
        return widths


class ProductEntry(Section):
    """The keys that every product has, which are all that a client has."""

    price: Amount = Field(description="of one unit")
    min_power_dbm: PowerDbm = Field(description="power is set in whole dBm")
    max_power_dbm: PowerDbm = Field(description="the band's EIRP limit may allow less")
    noise_figure_db: float = Field(ge=0, le=100, description="added to -174 dBm/Hz over the channel")
    gain_dbi: GainDbi | None = Field(default=None, description="on the axis")
    beamwidth_deg: float | None = Field(default=None, gt=0, le=360, description="between the half-power points")
    floor_db: float | None = Field(default=None, ge=0, le=300, description="the most loss off the axis")
    pattern: OptionalFile = Field(
        default=None,
        description="an MSI/Planet, NSMA or Radio Mobile file, in place of these three",
        examples=["antenna.msi"],
    )
    cancellation_db: float = Field(ge=0, allow_inf_nan=True, description="from every transmitter at its site")
    max_rx_dbm: PowerDbm = Field(default=Product.max_rx_dbm, description="above this level its receiver overloads")
    part_number: str = Field(default="", max_length=100, description="shown on the bill", examples=["AB-1234"])

    @field_validator("part_number")
    @classmethod
    def _one_line(cls, part_number: str) -> str:
        if not part_number.isprintable():
            raise ValueError("write one line of plain text")
        return "" if part_number == "none" else part_number.strip()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if lacks := list(self._lacks()):
            raise ValueError("; ".join(lacks))
        return self

    def _lacks(self) -> Iterator[str]:
        if self.pattern is None and (missing := [key for key in PLAIN_ANTENNA if getattr(self, key) is None]):
            yield f"its antenna lacks {' and '.join(missing)}. Add that, or name a file in pattern"

    def files(self) -> dict[str, str]:
        """By key."""
        return {key: file for key, file in self if key in PRODUCT_FILES and file}


class BandProductEntry(ProductEntry, _InBand):
    mcs: Steps | None = Field(default=None, description="steps of [sinr_db, bit_per_hz]; a third is its most dBm")
    mcs_table: OptionalFile = Field(
        default=None, description="sinr_db,bit_per_hz: a file in place of those steps", examples=["mcs.csv"]
    )

    @field_validator("mcs", mode="before")
    @classmethod
    def _rows(cls, value: object) -> object:
        if value is None or (isinstance(value, str) and value in ("none", "")):
            return None
        steps = value if isinstance(value, list | tuple) else ()
        if not steps or not all(isinstance(step, list | tuple) and len(step) in (2, 3) for step in steps):
            raise ValueError(
                "list steps of [sinr_db, bit_per_hz], each with its most dBm if it has one, such as "
                "[[5, 1.0], [8, 2.0, 22]]; a file is mcs_table"
            )
        return value

    @field_validator("mcs")
    @classmethod
    def _rising(cls, steps: Steps | None) -> Steps | None:
        for number, (sinr_db, bit_per_hz, *most_dbm) in enumerate(steps or (), 1):
            if most_dbm and not -200 <= most_dbm[0] <= 100:
                raise ValueError(f"step {number} ends in {most_dbm[0]:g}, which is no power. Give its most dBm")
            if not (-50 <= sinr_db <= 100 and 0 < bit_per_hz <= MAX_STEP_BIT_PER_HZ):
                raise ValueError(
                    f"step {number}, [{sinr_db:g}, {bit_per_hz:g}], is no [sinr_db, bit_per_hz]. Give -50 to 100 dB, "
                    f"then over 0 and up to {MAX_STEP_BIT_PER_HZ} bit/s/Hz, which is Mbit/s divided by MHz"
                )
        for number, (low, high) in enumerate(pairwise(steps or ()), 2):
            if high[0] <= low[0] or high[1] <= low[1]:
                raise ValueError(
                    f"its steps are out of order: step {number}, [{high[0]:g}, {high[1]:g}], follows "
                    f"[{low[0]:g}, {low[1]:g}]. Give each step more SINR and more rate than the one before"
                )
        return steps

    def _lacks(self) -> Iterator[str]:
        yield from super()._lacks()
        if self.mcs is None and self.mcs_table is None:
            yield "it has no rates. Add mcs = [[sinr_db, bit_per_hz], ...], or name a file in mcs_table"


class RadioEntry(BandProductEntry):
    price: Amount = Field(description="of one link, both ends")
    full_duplex: bool = Field(default=False, description="it may send both ways at once on one channel")


class SectorEntry(BandProductEntry):
    links_to: tuple[str, ...] = Field(description="the NAMEs of its clients, and its own if it links to its own kind")
    max_links: int = Field(ge=1, le=10_000, description="the most links of one unit")
    width_deg: float = Field(gt=0, le=360, description="its links lie within half of this from its azimuth")
    vertical_beamwidth_deg: float | None = Field(
        default=None, gt=0, le=360, description="by default beamwidth_deg", examples=[8]
    )
    steered: bool = Field(default=False, description="it aims a round beam at the link that it is working")

    @field_validator("links_to", mode="before")
    @classmethod
    def _one_or_many_names(cls, value: object) -> object:
        if not (names := value if isinstance(value, list | tuple) else [value]):
            raise ValueError('list the NAME of each [clients.NAME] table that it serves, such as ["cpe"]')
        return names


PRODUCT_ENTRIES: dict[str, type[ProductEntry]] = {"radios": RadioEntry, "sectors": SectorEntry, "clients": ProductEntry}
ENTRIES: dict[str, type[Section]] = {"bands": BandEntry, **PRODUCT_ENTRIES}
"""The sections that hold one table for each name."""
PRODUCT_FILES = tuple(key for key, spec in BandProductEntry.model_fields.items() if NAMES_FILES in spec.metadata)
