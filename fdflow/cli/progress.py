"""What a command shows on standard error while it works: fdflow's own log, and a run's progress."""

import logging
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fdflow.engine.options import Progress
from fdflow.report.text import one_line

CLEAR_LINE = "\r\x1b[K"  # on a terminal, so that the progress line makes way
_LEVELS = (logging.WARNING, logging.INFO, logging.DEBUG)
LOG_EVERY_S = 15.0


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = "warning:" if record.levelno >= logging.WARNING else self.formatTime(record, "%H:%M:%S")
        return f"{CLEAR_LINE * sys.stderr.isatty()}{label} {one_line(record.getMessage())}"


@contextmanager
def showing_logs(verbosity: int) -> Iterator[None]:
    """Warnings always, and more with each `--verbose`."""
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


class ProgressPrinter:
    """One line that is redrawn on a terminal, and a line now and then in a log."""

    def __init__(self, started_at: float) -> None:
        self._started_at, self._printed_at, self._stage = started_at, 0.0, ""
        self._is_terminal = sys.stderr.isatty()

    def on_progress(self, progress: Progress) -> None:
        now = time.time()
        minutes, seconds = divmod(round(now - self._started_at), 60)
        parts = [f"{minutes:2}:{seconds:02} {progress.fraction:4.0%}", progress.stage]
        if progress.cost is not None:
            parts.append(f"cost {progress.cost:,.1f}")
        if progress.unserved:
            parts.append(f"{progress.unserved:,} unserved")
        line = "  ".join(parts)
        if self._is_terminal:
            print(CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
        elif progress.stage != self._stage or now - self._printed_at >= LOG_EVERY_S:
            print(line, file=sys.stderr, flush=True)
            self._stage, self._printed_at = progress.stage, now

    def say(self, text: str) -> None:
        self.clear()
        print(one_line(text), file=sys.stderr)

    def clear(self) -> None:
        if self._is_terminal:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)
