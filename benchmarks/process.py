"""Runs a command and measures its wall time and the memory of all its processes."""

import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_SAMPLE_S = 0.25
_STOP_S = 20


class CommandError(Exception):
    pass


@dataclass(frozen=True)
class Outcome:
    exit_code: int
    wall_s: float
    peak_gb: float  # the largest sum of resident memory, which counts shared libraries once for each process


def measure(command: Sequence[object], log: Path, allowed_codes: Sequence[int] = (0,)) -> Outcome:
    """All output goes to `log`. Raises CommandError on any other exit code."""
    log.parent.mkdir(parents=True, exist_ok=True)
    started, peak_bytes = time.perf_counter(), 0
    with log.open("wb") as output:
        child = psutil.Popen([str(word) for word in command], stdout=output, stderr=output, stdin=subprocess.DEVNULL)
        try:
            while True:
                peak_bytes = max(peak_bytes, _resident_bytes(child))
                with suppress(psutil.TimeoutExpired):
                    exit_code = child.wait(_SAMPLE_S)
                    break
        except BaseException:
            child.terminate()
            child.wait(_STOP_S)
            raise
    if exit_code is None or exit_code not in allowed_codes:
        last_line = "".join(log.read_text(errors="replace").strip().splitlines()[-1:])
        raise CommandError(f"exit code {exit_code} in {log.name}: {last_line}")
    return Outcome(int(exit_code), time.perf_counter() - started, peak_bytes / 1e9)


def _resident_bytes(parent: psutil.Process) -> int:
    total = 0
    with suppress(psutil.Error):
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total
