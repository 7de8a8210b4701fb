"""The ground that a plan is drawn on: terrain and buildings as one image, darker where higher."""

import base64
import io
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.obstacles import Buildings, Surface
from fdflow.report.colours import PAPER
from fdflow.scenario.model import Scenario, Sites

_N_SHADES = 24
_DARKEST = "#aeb9c6"
_LIGHTEST_ROOF = 7
# Among more buildings than this, one that spans no more pixels than that is drawn without its outline.
_MOST_OUTLINES, _SPECK_PX = 50_000, 3


class Extent(NamedTuple):
    west_m: float
    south_m: float
    east_m: float
    north_m: float

    @property
    def width_m(self) -> float:
        return self.east_m - self.west_m

    @property
    def height_m(self) -> float:
        return self.north_m - self.south_m


def around(sites: Sites, margin: float) -> Extent:
    """All sites, and on each side that share of their longer span."""
    margin_m = max(margin * float(max(np.ptp(sites.x_m), np.ptp(sites.y_m))), 30.0)
    return Extent(
        west_m=float(sites.x_m.min()) - margin_m,
        south_m=float(sites.y_m.min()) - margin_m,
        east_m=float(sites.x_m.max()) + margin_m,
        north_m=float(sites.y_m.max()) + margin_m,
    )


def shade_colours() -> Ints:
    """Red, green and blue of each shade. Shade 0 is the bare page."""
    return np.linspace(ImageColor.getrgb(PAPER), ImageColor.getrgb(_DARKEST), _N_SHADES).round().astype(np.uint8)


def roof_shades(buildings: Buildings) -> Ints:
    return _shades(buildings.top_m, _LIGHTEST_ROOF)


def draw_backdrop(scenario: Scenario, extent: Extent, longest_px: int) -> Image.Image | None:
    """Shade numbers with their palette, north up. None in free space."""
    if scenario.surface is None and scenario.buildings is None:
        return None
    px_per_m = longest_px / max(extent.width_m, extent.height_m)
    size = (max(1, round(extent.width_m * px_per_m)), max(1, round(extent.height_m * px_per_m)))
    image = Image.new("L", size) if scenario.surface is None else _draw_surface(scenario.surface, extent, size)
    if (buildings := scenario.buildings) is not None:
        draw_buildings(image, buildings, extent, roof_shades(buildings), len(buildings.top_m) > _MOST_OUTLINES)
    image.putpalette(shade_colours().tobytes())
    return image


def shrunk(image: Image.Image, factor: int) -> Image.Image:
    """Shade numbers are an even ramp, so their mean is the mean colour."""
    small = Image.fromarray(np.asarray(image)).reduce(factor)
    small.putpalette(shade_colours().tobytes())
    return small


def png_url(image: Image.Image) -> str:
    png = io.BytesIO()
    image.save(png, "png")
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _shades(top_m: Floats, lightest: int) -> Ints:
    """A few towers must not leave all else in one shade. Unknown heights get shade 0."""
    known = np.isfinite(top_m)
    if not known.any():
        return np.zeros(top_m.shape, np.uint8)
    low_m, high_m = np.percentile(top_m[known], [2, 99])
    share = ((top_m - low_m) / max(high_m - low_m, 10.0)).clip(0, 1)
    return np.where(known, lightest + share * (_N_SHADES - 1 - lightest), 0).round().astype(np.uint8)


def _draw_surface(surface: Surface, extent: Extent, size: tuple[int, int]) -> Image.Image:
    x_m = extent.west_m + (np.arange(size[0]) + 0.5) * extent.width_m / size[0]
    y_m = extent.north_m - (np.arange(size[1]) + 0.5) * extent.height_m / size[1]
    rows = np.floor((y_m - surface.south_m) / surface.cell_m).astype(np.int64)
    columns = np.floor((x_m - surface.west_m) / surface.cell_m).astype(np.int64)
    rows_inside = (rows >= 0) & (rows < surface.top_m.shape[0])
    columns_inside = (columns >= 0) & (columns < surface.top_m.shape[1])
    shades = np.zeros((len(rows), len(columns)), np.uint8)
    top_m = surface.top_m[np.ix_(rows[rows_inside], columns[columns_inside])]
    shades[np.ix_(rows_inside, columns_inside)] = _shades(top_m, lightest=1)
    return Image.fromarray(shades).copy()


def draw_buildings(image: Image.Image, buildings: Buildings, extent: Extent, shade: Ints, has_specks: bool) -> None:
    """Lowest first, so that the highest of overlapping roofs shows."""
    px_per_m = np.array([image.width / extent.width_m, -image.height / extent.height_m])
    pixels = np.floor((buildings.xy_m - (extent.west_m, extent.north_m)) * px_per_m)
    pixels = pixels.clip(-1e6, 1e6).astype(np.int64)
    first = buildings.ring_offsets[buildings.building_offsets[:-1]]
    low, high = np.minimum.reduceat(pixels, first), np.maximum.reduceat(pixels, first)
    is_speck = np.asarray(((high - low) <= _SPECK_PX).all(axis=1)) & has_specks
    _draw_specks(image, (low + high)[is_speck] // 2, shade[is_speck])
    starts, rings = buildings.ring_offsets.tolist(), buildings.building_offsets.tolist()
    shades, canvas = shade.tolist(), ImageDraw.Draw(image)
    lowest_first = np.argsort(buildings.top_m, kind="stable")
    for building in lowest_first[~is_speck[lowest_first]].tolist():
        outline, *courtyards = (
            pixels[starts[ring] : starts[ring + 1]] for ring in range(*rings[building : building + 2])
        )
        if courtyards:
            _draw_with_courtyards(image, outline, courtyards, shades[building])
        else:
            # Pillow fills the pixels that an edge only touches; a paler edge keeps the alleys open.
            canvas.polygon(outline.ravel().tolist(), fill=shades[building], outline=shades[building] * 3 // 5)


def _draw_specks(image: Image.Image, middles: Ints, shades: Ints) -> None:
    """Each as a square of four pixels, all in one step."""
    if len(middles):
        canvas = np.array(image)
        for pixels in (middles + step for step in ((0, 0), (0, 1), (1, 0), (1, 1))):
            is_inside = ((pixels >= 0) & (pixels < image.size)).all(axis=1)
            np.maximum.at(canvas, (pixels[is_inside, 1], pixels[is_inside, 0]), shades[is_inside])
        image.paste(Image.fromarray(canvas))


def _draw_with_courtyards(image: Image.Image, outline: Ints, courtyards: list[Ints], shade: int) -> None:
    """Through a mask, so that what stands in a courtyard stays."""
    corner = outline.min(axis=0).clip(0, image.size)
    width, height = (outline.max(axis=0).clip(0, image.size) - corner + 1).tolist()
    mask = Image.new("1", (width, height))
    canvas = ImageDraw.Draw(mask)
    canvas.polygon((outline - corner).ravel().tolist(), fill=1)
    for courtyard in courtyards:
        canvas.polygon((courtyard - corner).ravel().tolist(), fill=0)
    image.paste(shade, (int(corner[0]), int(corner[1])), mask)
