"""Showing fdflow's own log on standard error: its warnings always, and more with each `--verbose`."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from fdflow.report.text import one_line

CLEAR_LINE = "\r\x1b[K"  # on a terminal, so that the progress line makes way
_LEVELS = (logging.WARNING, logging.INFO, logging.DEBUG)


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = "warning:" if record.levelno >= logging.WARNING else self.formatTime(record, "%H:%M:%S")
        return f"{CLEAR_LINE * sys.stderr.isatty()}{label} {one_line(record.getMessage())}"


@contextmanager
def showing_logs(verbosity: int) -> Iterator[None]:
    logger, handler = logging.getLogger("fdflow"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines())
    level, propagates = logger.level, logger.propagate
    logger.setLevel(_LEVELS[min(verbosity, len(_LEVELS) - 1)])
    logger.addHandler(handler)
    logger.propagate = False  # Prefect gives the root logger a handler of its own
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates
