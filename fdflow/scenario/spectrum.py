"""Whether the spectrum of a band, and of several together, makes sense in real frequency."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product

from fdflow.core.errors import InputError
from fdflow.scenario.products import WHOLE_HZ, Band, Catalogue

_MOST_DETUNING = 0.25  # of the frequency at which paths are worked out; that is 2 dB of free-space loss

Stretch = tuple[float, float]


def band_faults(band: Band) -> Iterator[str]:
    """Each with its remedy."""
    first, centre_mhz = _stretches(band, 0), 1000 * band.frequency_ghz
    if backwards := [(low_mhz, high_mhz) for low_mhz, high_mhz in first if high_mhz <= low_mhz and band.blocks]:
        yield f"its block from {_named(backwards[0])} is empty. Give a low_mhz that is below the high_mhz"
        return
    if shared := _first_shared(combinations(first, 2)):
        yield f"two of its blocks share {_named(shared)}. Give each MHz to one block"
    elif band.duplexing == "fdd" and band.blocks and band.duplex_spacing_mhz is None:
        yield 'under "fdd" its blocks are those of phase 0. Add duplex_spacing_mhz, by which phase 1 lies above them'
    elif band.duplexing == "fdd" and (shared := _first_shared(product(first, _stretches(band, 1)))):
        yield (
            f"with duplex_spacing_mhz = {band.phase_1_offset_mhz:g} both phases use {_named(shared)}. "
            "List only the lower half of each pair, or raise the spacing"
        )
    stated = first * bool(band.blocks) + _stretches(band, 1) * bool(band.duplex_spacing_mhz)
    if far := [each for each in stated if max(abs(edge / centre_mhz - 1) for edge in each) > _MOST_DETUNING]:
        yield (
            f"{_named(far[0])} is far from frequency_ghz = {band.frequency_ghz:g}, at which its paths are worked out. "
            "Give blocks and the duplex spacing in MHz, correct the frequency, or make that block a band of its own"
        )


def overlapping_bands(bands: Sequence[Band]) -> Iterator[str]:
    """A fault for each two that share spectrum, in either phase. Their links would not hear each other."""
    for one, other in combinations(bands, 2):
        own, theirs = (_stretches(band, 0) + _stretches(band, 1) for band in (one, other))
        if shared := _first_shared(product(own, theirs)):
            yield (
                f"bands.{one.name} and bands.{other.name} overlap from {_named(shared)}, but only links of one band "
                "hear each other. Put their radios in one band, or give each band blocks of its own"
            )


def refuse_new_overlaps(before: Catalogue | None, after: Catalogue | None) -> None:
    """A run of an earlier version may have bands that overlap, and keeps them."""
    had, has = (list(overlapping_bands(catalogue.bands)) if catalogue else [] for catalogue in (before, after))
    if has and not had:
        raise InputError("; ".join(has))


def room_in(band: Band) -> str:
    """Names the key that a channel must fit in."""
    key = f"bands.{band.name}"
    return f"any of {key}.blocks" if band.blocks else f"{key}.width_mhz = {band.width_mhz:g}"


def _stretches(band: Band, phase: int) -> list[Stretch]:
    offset_mhz = phase * band.phase_1_offset_mhz
    return [(block.low_mhz + offset_mhz, block.high_mhz + offset_mhz) for block in band.spectrum]


def _first_shared(pairs: Iterable[tuple[Stretch, Stretch]]) -> Stretch | None:
    shared = ((max(one[0], other[0]), min(one[1], other[1])) for one, other in pairs)
    return next((each for each in shared if round(each[1] - each[0], WHOLE_HZ - 1) > 0), None)


def _named(stretch: Stretch) -> str:
    return f"{stretch[0]:.10g} to {stretch[1]:.10g} MHz"
