"""How the radio kernels are compiled. They allocate nothing, so passing arrays among them costs no reference counts."""

from typing import cast

from numba.extending import register_jitable

from fdflow.kernel_cache import Function, compile_cached

_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Callable from Python, cached on disk, and inlined into other kernels."""
    return compile_cached(function, nogil=True, forceinline=True, **_OPTIONS)


def inner(function: Function) -> Function:
    """Called by kernels alone, which spares compiling a wrapper for Python."""
    return cast(
        Function,
        register_jitable(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function),
    )
