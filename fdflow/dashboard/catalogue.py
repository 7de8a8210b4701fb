"""Finds the runs under RUNS and keeps them current, reading as little as it can."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from fdflow.core.errors import FdflowError
from fdflow.dashboard.runs import PLAN_NAME, REPORT_NAME, Run, Snapshot, parse_run_status, start_order
from fdflow.dashboard.sources import Listing, Source, UnreadableError
from fdflow.store.errors import StoreError
from fdflow.store.status import STATUS_NAME, is_dead

FRESH_S = 2.0
MAX_DEPTH = 2
MAX_STATUS_BYTES = 2**20
_NEVER_RUNS = (".zarr", "lost+found")

# Each look into a bucket is a request that costs time and money, so runs that have ended take turns.
MAX_TURNS = 50
UNFINISHED_REST_S = 30.0
LONGEST_REST_S = 900.0
_THREADS = 10  # the size of the S3 client's connection pool


@dataclass(frozen=True)
class _Seen:
    """A folder as it was last listed: a run, or else perhaps a parent of runs."""

    at: float
    run: Run | None
    subfolders: tuple[str, ...] = ()

    def due_at(self) -> float:
        """The longer ago a plan was finished, the less likely it is to be replaced."""
        if self.run is None or not self.run.is_finished:
            return self.at + UNFINISHED_REST_S
        return self.at + min(LONGEST_REST_S, (self.at - self.run.last_seen_at) / 10)


class RunIndex:
    def __init__(self, source: Source, clock: Callable[[], float] = time.time) -> None:
        self.source = source
        self.clock = clock
        self._seen: dict[str, _Seen] = {}
        self._snapshot = Snapshot()
        self._tried_at: float | None = None
        self._refreshing = threading.Lock()

    def snapshot(self) -> Snapshot:
        """While one caller refreshes it, the others get the last one and do not queue behind a slow bucket."""
        if self._refreshing.acquire(blocking=self._tried_at is None):
            try:
                if self._tried_at is None or not 0 <= self.clock() - self._tried_at < FRESH_S:
                    self._snapshot = self._refreshed()
                    self._tried_at = self.clock()
            finally:
                self._refreshing.release()
        return self._snapshot

    def _refreshed(self) -> Snapshot:
        seen: dict[str, _Seen] = {}
        try:
            folders = _visible("", self.source.list_folder(""))
            for _ in range(MAX_DEPTH):
                level = self._visit(folders)
                seen |= level
                folders = tuple(subfolder for entry in level.values() for subfolder in entry.subfolders)
        except (StoreError, UnreadableError) as error:
            return replace(self._snapshot, fault=str(error))
        self._seen = seen
        runs = sorted((entry.run for entry in seen.values() if entry.run), key=start_order, reverse=True)
        return Snapshot(tuple(runs), self.clock())

    def _visit(self, folders: Sequence[str]) -> dict[str, _Seen]:
        if not self.source.is_remote:
            return {folder: self._look(folder) for folder in folders}
        known = {folder: self._seen[folder] for folder in folders if folder in self._seen}
        resting = {folder: entry for folder, entry in known.items() if not self._must_look(folder, entry)}
        due = [folder for folder, entry in resting.items() if entry.due_at() <= self.clock()]
        turns = sorted(due, key=lambda folder: resting[folder].due_at())[:MAX_TURNS]
        wanted = [folder for folder in folders if folder not in resting] + turns
        with ThreadPoolExecutor(_THREADS) as pool:
            return resting | dict(zip(wanted, pool.map(self._look, wanted), strict=True))

    @staticmethod
    def _must_look(folder: str, entry: _Seen) -> bool:
        if entry.run is None:
            return bool(entry.subfolders) and "/" not in folder  # a new run may have appeared in it
        return entry.run.state == "running"

    def _look(self, folder: str) -> _Seen:
        now = self.clock()
        try:
            listing = self.source.list_folder(folder)
        except UnreadableError as error:
            was_removed = isinstance(error.__cause__, FileNotFoundError)
            return _Seen(now, None if was_removed else Run(folder, "damaged", {}, damage=str(error)))
        if not is_run(listing):
            return _Seen(now, None, _visible(folder, listing))
        return _Seen(now, self._read_run(folder, listing.files, now))

    def _read_run(self, folder: str, files: dict[str, str], now: float) -> Run:
        if STATUS_NAME not in files:
            return Run(folder, "damaged", files, damage=f"{STATUS_NAME} is missing, or is not a plain file.")
        last = self._seen[folder].run if folder in self._seen else None
        if last and last.status and last.state != "running" and last.files == files:
            return last
        try:
            status = parse_run_status(self.source.read(folder, STATUS_NAME, MAX_STATUS_BYTES))
        except StoreError:
            raise
        except FdflowError as error:
            return Run(folder, "damaged", files, damage=str(error))
        return Run(folder, "crashed" if is_dead(status, now) else status.state, files, status)


def is_run(listing: Listing) -> bool:
    return STATUS_NAME in listing.files or (PLAN_NAME in listing.files and REPORT_NAME in listing.files)


def _visible(parent: str, listing: Listing) -> tuple[str, ...]:
    names = [name for name in listing.folders if not name.startswith(".") and not name.endswith(_NEVER_RUNS)]
    return tuple(f"{parent}/{name}".lstrip("/") for name in names)
