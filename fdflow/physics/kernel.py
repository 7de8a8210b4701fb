"""How the radio kernels are compiled."""

from typing import cast

from numba.extending import register_jitable

from fdflow.core.kernel_cache import Function, compile_cached

_OPTIONS = {"error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Callable from Python, cached on disk, and inlined into other kernels."""
    return compile_cached(function, nogil=True, forceinline=True, **_OPTIONS)


def inner(function: Function) -> Function:
    """Called by kernels alone, which spares compiling a wrapper for Python."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
