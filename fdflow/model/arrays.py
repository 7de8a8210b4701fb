"""Short names for array types."""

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
