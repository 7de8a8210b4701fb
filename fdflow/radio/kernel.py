"""The one way in which the radio kernels are compiled."""

from fdflow.kernel_cache import Function, compile_cached


def kernel(function: Function) -> Function:
    """Compiles a function that allocates nothing, so that passing arrays between kernels costs no reference counts."""
    return compile_cached(function, nogil=True, error_model="numpy", _nrt=False, forceinline=True)
