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
    copies = {name: value.copy() for name, value in values.items() if isinstance(value, np.ndarray)}
    for array in copies.values():
        array.flags.writeable = writable
    return copies


def rank_within(group: Ints, key: Floats) -> Ints:
    """For each entry, how many of its group have a lower key."""
    order = np.lexsort((key, group))
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def joined_ranges(starts: Ints, counts: Ints) -> Ints:
    """So many numbers from each start on, one range after another."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(starts + counts - counts.cumsum(), counts))
