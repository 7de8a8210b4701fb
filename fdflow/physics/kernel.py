"""How the radio kernels are compiled. They allocate nothing, so passing arrays among them costs no reference counts."""

from fdflow.core.kernel_cache import Function, compile_cached
from fdflow.core.kernel_parts import compile_as_part

_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Callable from Python, cached on disk, and inlined into other kernels."""
    return compile_cached(function, nogil=True, forceinline=True, **_OPTIONS)


def inner(function: Function) -> Function:
    """Called by kernels alone, which spares compiling a wrapper for Python."""
    return compile_as_part(function, forceinline=True, **_OPTIONS)
