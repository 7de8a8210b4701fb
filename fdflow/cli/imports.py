"""Quicker imports for the commands that load the solver."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collecting() -> Iterator[None]:
    """For imports. Their millions of objects all stay, so no collection, then or later, need look at them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
