"""A lock on a folder or bucket prefix, which a dead process does not keep."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ValidationError

from fdflow.core.atomic import make_folder
from fdflow.core.errors import FdflowError
from fdflow.store.errors import StoreError, storage_errors
from fdflow.store.folders import BucketFolder, Folder, open_folder
from fdflow.store.status import DEAD_AFTER_S, Heartbeat, beating, is_on_this_machine, is_seen_gone, own_heartbeat

_unreleased: set[str] = set()
"""The leases that this process has left, but could not remove from their bucket."""


class LockedError(FdflowError):
    """Another live process holds the lock."""


def hold_lock(location: str | os.PathLike[str], name: str) -> AbstractContextManager[Callable[[], bool]]:
    """Raises LockedError if it is held. Gives a function that says whether it is still this process's.

    A lock in a bucket is lost if its holder stalls for so long that another process takes it for dead.
    """
    folder = open_folder(location)
    return _lease(folder, name) if isinstance(folder, BucketFolder) else _file_lock(folder, name)


def _locked(url: str, holder: Heartbeat | None = None) -> LockedError:
    who = f" (process {holder.pid} on {holder.host})" if holder else ""
    return LockedError(f"{url} is locked: another run is using it{who}. Wait for it, stop it, or use another folder.")


@contextmanager
def _file_lock(folder: Folder, name: str) -> Iterator[Callable[[], bool]]:
    """The operating system releases it when the process ends."""
    lock = FileLock(Path(folder.url) / name, blocking=False, thread_local=False)
    with storage_errors(folder.url):
        make_folder(Path(folder.url))
        try:
            lock.acquire()
        except Timeout:
            raise _locked(folder.url) from None
    try:
        yield lambda: True
    finally:
        lock.release()


@contextmanager
def _lease(folder: BucketFolder, name: str) -> Iterator[Callable[[], bool]]:
    """Holders are numbered, and the highest has the lock. Of all that find it dead, one can create the next."""
    earlier = _numbers(folder, name)
    if earlier:
        _wait_out(folder, f"{name}/{earlier[-1]}")
    number = max(earlier, default=0) + 1
    key, lost = f"{name}/{number}", threading.Event()

    def renew() -> None:
        if max(_numbers(folder, name), default=None) != number:
            lost.set()
        elif not lost.is_set():
            folder.write(key, own_heartbeat().model_dump_json().encode())

    if not folder.create(key, own_heartbeat().model_dump_json().encode()):
        raise _locked(folder.url)
    _unreleased.discard(f"{folder.url}/{key}")
    try:
        renew()
        if lost.is_set():
            raise _locked(folder.url)
        for dead in earlier:
            folder.remove(f"{name}/{dead}")
        with beating(renew):
            yield lambda: not lost.is_set()
    finally:
        try:
            folder.remove(key)
        except StoreError:
            _unreleased.add(f"{folder.url}/{key}")


def _numbers(folder: BucketFolder, name: str) -> list[int]:
    return sorted(int(entry) for entry in folder.entries(name) if entry.isdecimal())


def _wait_out(folder: BucketFolder, key: str) -> None:
    """Returns if the holder is dead or gone. One on another machine is watched until it beats or its time is up.

    Its time is told by the bucket's clock alone, since two machines' clocks need not agree.
    """
    first = holder = _read_holder(folder, key)
    while holder and not _has_left(holder, f"{folder.url}/{key}"):
        age_s = folder.age_s(key)
        if age_s is None or age_s > DEAD_AFTER_S:
            return
        if is_on_this_machine(holder) or holder != first:
            raise _locked(folder.url, holder)
        time.sleep(0.5)
        holder = _read_holder(folder, key)


def _has_left(holder: Heartbeat, lease: str) -> bool:
    return is_seen_gone(holder) or (lease in _unreleased and is_on_this_machine(holder) and holder.pid == os.getpid())


def _read_holder(folder: BucketFolder, key: str) -> Heartbeat | None:
    try:
        return Heartbeat.model_validate_json(folder.read(key) or b"")
    except ValidationError:
        return None
