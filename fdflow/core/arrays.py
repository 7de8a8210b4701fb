"""Short names for array types, and some small jobs on arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def copy_arrays(values: Mapping[str, Any], writable: bool) -> dict[str, Any]:
    """Copies of those of the values that are arrays."""
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return {name: array.copy() if writable else _read_only_copy(array) for name, array in arrays.items()}


def _read_only_copy(array: NDArray[Any]) -> NDArray[Any]:
    """What a broadcast array holds once, its copy holds once too."""
    held = array[(*(slice(None if stride else 1) for stride in array.strides), ...)].copy()
    held.flags.writeable = False
    return held if held.shape == array.shape else np.broadcast_to(held, array.shape)


def rank_within(group: Ints, key: Floats) -> Ints:
    """For each entry, how many of its group have a lower key."""
    order = np.lexsort((key, group))
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def joined_ranges(starts: Ints, counts: Ints) -> Ints:
    """So many numbers from each start on, one range after another."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(starts + counts - counts.cumsum(), counts))
