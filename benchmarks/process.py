"""Runs a command and measures its wall time, and the memory and processor time of its processes."""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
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
    largest_process_gb: float
    cpu_s: float  # of all processes, each as last sampled
    own_cpu_s: float  # of the command's own


def measure(
    command: Sequence[object], log: Path, allowed_codes: Sequence[int] = (0,), env: Mapping[str, str] | None = None
) -> Outcome:
    """All output goes to `log`. Raises CommandError on any other exit code."""
    log.parent.mkdir(parents=True, exist_ok=True)
    started, peak_bytes, largest_bytes = time.perf_counter(), 0, 0
    cpu_s: dict[int, float] = {}
    with log.open("wb") as output:
        child = psutil.Popen(
            [str(word) for word in command],
            stdout=output,
            stderr=output,
            stdin=subprocess.DEVNULL,
            env={**os.environ, **(env or {})},
        )
        try:
            while True:
                resident = _sample(child, cpu_s)
                peak_bytes, largest_bytes = max(peak_bytes, sum(resident)), max([largest_bytes, *resident])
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
    wall_s, own_s = time.perf_counter() - started, cpu_s.get(child.pid, 0.0)
    return Outcome(int(exit_code), wall_s, peak_bytes / 1e9, largest_bytes / 1e9, sum(cpu_s.values()), own_s)


def _sample(parent: psutil.Process, cpu_s: dict[int, float]) -> list[int]:
    """The resident bytes of each process. Notes each one's processor time so far, by its id."""
    resident = []
    with suppress(psutil.Error):
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                resident.append(process.memory_info().rss)
                cpu_s[process.pid] = sum(process.cpu_times()[:2])
    return resident
