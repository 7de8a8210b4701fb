"""One run of `fdflow plan`, with the faults that can befall it and the checks on how it ends."""

import os
import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from benchmarks.soaking.stack import Program, Stack, wait_until
from fdflow.core.errors import FdflowError
from fdflow.store.folders import METADATA, open_folder
from fdflow.store.recovery import SET_ASIDE
from fdflow.store.run_store import STORE_NAME, RunStore
from fdflow.store.status import read_status

OUTAGE_S = (2.0, 15.0)  # the server's own start comes on top
DONE = (0, 3)


class Trial:
    def __init__(self, stack: Stack, scenario: Path, run: str, log: Path, chance: random.Random) -> None:
        self.stack, self.run, self._chance = stack, run, chance
        self._store = open_folder(run, STORE_NAME)
        words = [sys.executable, "-m", "fdflow", "plan", scenario, "--out", run, "--scheduler", stack.scheduler_address]
        self.command = Program(words, dict(os.environ), log)
        self.cut: list[str] = []
        self.n_failures = 0  # of the command, when it was not killed
        self.command.start()

    def is_finished(self) -> bool:
        """Starts a command that has failed again, as a user would."""
        exit_code = self.command.process.poll()
        if exit_code is not None and exit_code not in DONE:
            self.n_failures += 1
            if self.n_failures > 10:
                raise RuntimeError(f"{self.run} keeps failing; see {self.command.log}")
            self.command.start()
        return exit_code in DONE

    def is_planning(self) -> bool:
        with suppress(FdflowError):
            status = read_status(self.run)
            return status.pid == self.command.process.pid and status.state == "running" and status.stage != "starting"
        return False

    def faults(self) -> dict[str, Callable[[], object]]:
        stack, outage_s = self.stack, self._chance.uniform(*OUTAGE_S)
        faults: dict[str, Callable[[], object]] = {
            "kill a worker": self._chance.choice(stack.workers).kill,
            "kill the scheduler": stack.scheduler.kill,
            "kill the run": self._kill_run,
            "stop the Prefect API": lambda: stack.api.kill(outage_s),
            "cut a commit short": self._cut_commit,
        }
        if self.run.startswith("s3://"):
            faults["stop the bucket"] = lambda: stack.bucket.kill(outage_s)
        return faults

    def _kill_run(self) -> None:
        self.command.process.kill()
        self.command.process.wait()
        self.command.start()

    def _cut_commit(self) -> None:
        """A power cut on storage that does not keep its word: all writers die, and the last commit loses bytes."""
        for program in (self.command, *self.stack.workers):
            program.kill()
        store = RunStore.open(self._store.url)
        fresh = [name for event, name in self._witnessed() if event == "committed"][-1:] + store.names("rounds")[-1:]
        if read_status(self.run).state == "running":
            name = self._chance.choice([name for name in fresh if store.has(name)] or store.names("")[-1:])
            key = self._chance.choice(self._files(name))
            data = self._store.read(key) or b""
            self._store.write(key, data[: self._chance.randrange(len(data))])
            self.cut.append(name)
        self.command.start()

    def _files(self, key: str) -> list[str]:
        return [file for entry in self._store.entries(key) for file in self._files(f"{key}/{entry}")] or [key]

    def _witnessed(self) -> list[tuple[str, str]]:
        lines = (line.rsplit(" ", 1) for line in self.stack.witness_log.read_text().splitlines())
        return [(head.split()[0], name) for head, name in lines if head.endswith(f" {self._store.url}")]

    def set_aside(self) -> Counter[str]:
        """How often each job's group was."""
        aside, jobs = open_folder(self.run, STORE_NAME + SET_ASIDE), {name for _, name in self._witnessed()}
        return Counter(
            name for time_ in aside.entries() for name in jobs if aside.read(f"{time_}/{name}/{METADATA}") is not None
        )

    def computed_twice(self) -> list[str]:
        """The jobs that were computed after their commit more often than that commit was set aside."""
        committed, again = set(), Counter[str]()
        for event, name in self._witnessed():
            if event == "committed":
                committed.add(name)
            elif name in committed:
                committed.remove(name)
                again[name] += 1
        return sorted(again - self.set_aside())

    def finish(self) -> bytes | None:
        """The plan, from a store without damage."""
        wait_until(self.is_finished, f"{self.run} to finish")
        RunStore.open(self._store.url).check()
        return open_folder(self.run).read("plan.json")

    def processes_left(self) -> int:
        time.sleep(1)
        return len(self.command.survivors())
