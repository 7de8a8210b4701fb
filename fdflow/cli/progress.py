"""A run's progress on standard error: one line that is redrawn on a terminal, and a line now and then in a log."""

import shutil
import sys
import time

from fdflow.cli.logs import CLEAR_LINE
from fdflow.engine.options import Progress
from fdflow.report.text import one_line

LOG_EVERY_S = 15.0


class ProgressPrinter:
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

    def on_note(self, text: str) -> None:
        self.clear()
        print(one_line(text), file=sys.stderr)

    def on_warning(self, text: str) -> None:
        self.on_note(f"warning: {text}")

    def clear(self) -> None:
        if self._is_terminal:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)
