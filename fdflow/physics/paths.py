"""A sparse list of radio paths between sites, each with its own gain and its own direction at each end."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools, Floats, Ints

FREQUENCY_TOLERANCE = 1e-5  # relative: tables round their frequencies


@dataclass(frozen=True, eq=False)
class PathList:
    """One row is one path at one frequency, and stands for both directions. Vectors are east, north and up on the map.

    Each field names its type in memory and its dimensions in a store.
    """

    first: Annotated[Ints, np.int32, ("path",)]  # a position among the sites, below `second`
    second: Annotated[Ints, np.int32, ("path",)]
    frequency_ghz: Annotated[Floats, np.float32, ("path",)]
    bounces: Annotated[Ints, np.uint8, ("path",)]  # 0 for a direct path
    gain_db: Annotated[Floats, np.float64, ("path",)]  # between isotropic antennas
    length_m: Annotated[Floats, np.float32, ("path",)]
    departure: Annotated[Floats, np.float64, ("path", "xyz")]  # a unit vector at `first`, along the path
    arrival: Annotated[Floats, np.float64, ("path", "xyz")]  # a unit vector at `second`, back along it
    # Where it bounces, from `first` on, then NaN. A table that came from a file has no places at all.
    bounce_m: Annotated[Floats, np.float32, ("path", "bounce", "xyz")]

    def __post_init__(self) -> None:
        for name, (kind, _) in _COLUMNS.items():
            object.__setattr__(self, name, np.require(getattr(self, name), kind, ["C", "W"]))

    def __len__(self) -> int:
        return len(self.first)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if not parts:
            sizes = {"path": 0, "bounce": 0, "xyz": 3}
            empty = {name: np.zeros([sizes[dim] for dim in dims], kind) for name, (kind, dims) in _COLUMNS.items()}
            return cls(**empty)
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS})

    def take(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(**{name: getattr(self, name)[rows] for name in _COLUMNS})

    def at_frequency(self, frequency_ghz: float) -> Self:
        return self.take(np.abs(self.frequency_ghz - frequency_ghz) <= FREQUENCY_TOLERANCE * frequency_ghz)

    def between(self, one: int, other: int) -> Self:
        """The paths of one pair, as those of a city in which `one` is site 0 and `other` site 1."""
        paths = self.take((self.first == min(one, other)) & (self.second == max(one, other)))
        if one > other:
            paths = replace(paths, departure=paths.arrival, arrival=paths.departure)
        first, second = np.zeros(len(paths), int), np.ones(len(paths), int)
        return replace(paths, first=first, second=second, bounce_m=paths.bounce_m[:, :0])

    def pair_keys(self) -> Ints:
        return pair_keys(self.first, self.second)

    def to_variables(self, prefix: str = "") -> dict[str, Any]:
        return {prefix + name: (dims, getattr(self, name)) for name, (_, dims) in _COLUMNS.items()}

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, prefix: str = "") -> Self:
        return cls(**{name: dataset[prefix + name].values for name in _COLUMNS})


_COLUMNS: dict[str, tuple[Any, tuple[str, ...]]] = {spec.name: spec.type.__metadata__ for spec in fields(PathList)}  # type: ignore[union-attr]


def pair_keys(one: Ints, other: Ints) -> Ints:
    """One number for each pair of sites, whichever comes first."""
    return np.asarray(np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other))


def unit_vectors(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """From angles clockwise from the map's north, and up from the horizontal."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.column_stack([np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)])


def angles_deg(vectors: Floats) -> tuple[Floats, Floats]:
    """Azimuth and elevation: the inverse of `unit_vectors`, for vectors of any length."""
    east, north, up = vectors.astype(np.float64).T
    return np.degrees(np.arctan2(east, north)), np.degrees(np.arctan2(up, np.hypot(east, north)))
