"""`fdflow plan` as a user runs it, watched from outside."""

import json
import sqlite3
import subprocess
import sys
import tempfile
import uuid
from contextlib import closing, suppress
from fnmatch import fnmatch
from pathlib import Path

import psutil

from fdflow.runs.planning import open_run
from fdflow.store.folders import open_folder
from fdflow.store.run_store import RunStore
from tests.servers import PATIENCE_S, clean_env, wait_for

FDFLOW = [sys.executable, "-m", "fdflow"]
# For stopping in good order however busy the machine is. test_signals.py has the forced end.
PATIENT_FDFLOW = [
    sys.executable,
    "-c",
    "from fdflow.cli.main import main; from fdflow.runs import signals; signals.GRACE_S = 600; exit(main())",
]


class Command:
    """Runs in a process group of its own, as in a terminal. A mark in the environment tells its descendants."""

    def __init__(self, words, env, program=FDFLOW, cwd=None):
        self._mark = uuid.uuid4().hex
        self._files = [tempfile.TemporaryFile("w+") for _ in range(2)]  # noqa: SIM115
        self.process = subprocess.Popen(
            [*program, *map(str, words)],
            env=env | {"TEST_COMMAND": self._mark},
            cwd=cwd,
            stdout=self._files[0],
            stderr=self._files[1],
            start_new_session=True,
        )

    def processes(self):
        marked = psutil.process_iter(["environ"])
        return [each for each in marked if (each.info["environ"] or {}).get("TEST_COMMAND") == self._mark]

    def wait(self):
        """Also requires that nothing is left running and that no traceback was shown."""
        self.code = self.process.wait(PATIENCE_S)
        wait_for(lambda: not self.processes(), "the command's children to end", timeout_s=60)
        for file in self._files:
            file.seek(0)
        self.out, self.err = (file.read() for file in self._files)
        assert "Traceback" not in self.out + self.err, self.err
        return self

    def close(self):
        while processes := self.processes():
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.process.wait()
        for file in self._files:
            file.close()


class Bench:
    """One test's commands, with the saboteur in their workers."""

    def __init__(self, folder, prefect_home):
        self.folder, self.run, self.commands = folder, folder / "run", []
        preload = json.dumps([str(Path(__file__).with_name("saboteur.py"))])
        self.env = clean_env(prefect_home, SABOTAGE=str(folder), DASK_DISTRIBUTED__WORKER__PRELOAD=preload)
        (folder / "starts").touch()
        self.sabotage({})

    def sabotage(self, faults):
        open_folder(self.folder).write("faults.json", json.dumps(faults).encode())

    def start(self, *words, env=None, **options):
        self.commands.append(Command(words, self.env | (env or {}), cwd=self.folder, **options))
        return self.commands[-1]

    def plan(self, scenario, *words, out=None, **options):
        workers = [] if {"--workers", "--scheduler"} & set(words) else ["--workers", "2"]
        return self.start("plan", scenario, "--out", out or self.run, *workers, *words, **options)

    def starts(self):
        """The name and the worker's pid of each job that has been started."""
        return [line.split() for line in (self.folder / "starts").read_text().splitlines()]

    def wait_for_job(self, pattern, since=0):
        """Gives its worker's pid."""
        command = self.commands[-1]

        def pids():
            assert command.process.poll() is None, command.wait().err
            return [int(pid) for name, pid in self.starts()[since:] if fnmatch(name, pattern)]

        return wait_for(pids, f"the job {pattern}")[0]

    def prefect(self, query):
        """Rows of the embedded server's database."""
        with closing(sqlite3.connect(Path(self.env["PREFECT_HOME"]) / "prefect.db")) as database:
            return database.execute(query).fetchall()

    def open_in_prefect(self):
        is_open = "where state_type not in ('SCHEDULED', 'COMPLETED', 'FAILED', 'CRASHED', 'CANCELLED')"
        tables = (f"select name, state_type from {table} {is_open}" for table in ("flow_run", "task_run"))
        return self.prefect(" union ".join(tables))

    def close(self):
        for command in self.commands:
            command.close()


def sound_store(run):
    store = RunStore.open(f"{run}/store.zarr")
    store.check()
    return store


def verified_plan(run):
    """The text of plan.json, once the store is found whole and the verifier has accepted the plan in it."""
    sound_store(run)
    text = open_folder(run).read("plan.json").decode()
    assert text == open_run(run).plan.to_json()
    return text
