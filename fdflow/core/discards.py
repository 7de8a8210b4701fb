"""Work that is thrown away is logged and counted, so that a dear or slow run can be explained afterwards."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

log = logging.getLogger(__name__)

Work = Literal["find", "iterate", "branch", "window", "wave", "job", "plan", "bound", "margin"]
"""A find comes from the search and an iterate from SCIP. docs/architecture.md explains the rest."""

_tally: ContextVar[Counter[str] | None] = ContextVar("discards", default=None)


def discard(work: Work, reason: str, count: int = 1, *, level: int = logging.INFO) -> None:
    """`reason` is a fixed phrase, since discards are counted by it."""
    if count <= 0:
        return
    log.log(level, "Discarded %s: %s (%d)", work, reason, count)
    if (tally := _tally.get()) is not None:
        tally[f"{work}: {reason}"] += count


def count_as_own(discards: Mapping[str, int]) -> None:
    """What was counted elsewhere, such as in a job."""
    if (tally := _tally.get()) is not None:
        tally.update(discards)


@contextmanager
def counting_discards() -> Iterator[Counter[str]]:
    """Counts what this thread discards inside the block, by "work: reason". An inner block keeps its own count."""
    tally: Counter[str] = Counter()
    token = _tally.set(tally)
    try:
        yield tally
    finally:
        _tally.reset(token)
