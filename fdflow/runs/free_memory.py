"""Giving freed memory back to the system."""

import ctypes
from contextlib import suppress


def release_free_memory() -> None:
    """glibc keeps what has been freed, in pieces too small for a large array. Other libraries lack this."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
