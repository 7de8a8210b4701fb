"""How the kernels of the search and the bound are compiled, and their random numbers."""

from typing import Any, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from fdflow.core.kernel_cache import Function, compile_cached

RandomState = NDArray[np.uint64]
"""One element, which each draw advances."""

Records = NDArray[Any]
Record = Any

POSITION = np.uint32
"""For arrays of indices that are never -1. Unsigned, so that numba does not test each for being negative."""

# Infinities are in use, which rules out full fastmath.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def record_type(**kinds: str) -> np.dtype[Any]:
    """Each keyword is a type, such as `f8`, with the names of the fields that have it."""
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()], align=True)


def inlined(function: Function) -> Function:
    """For short functions, where passing the named tuples would cost more than the work."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """For long functions, which are compiled once however many others call them."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Callable from Python, and cached on disk."""
    return compile_cached(function, nogil=True, **_OPTIONS)


@inlined
def uniform(rng: RandomState) -> float:
    """In (0, 1), from the top bits of a 64-bit linear congruential generator."""
    rng[0] = rng[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(rng[0] >> np.uint64(32)) + 0.5) / 2.0**32


@inlined
def pick(rng: RandomState, count: int) -> int:
    """One of 0 to `count` - 1."""
    return int(uniform(rng) * count)
