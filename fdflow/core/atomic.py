"""Writing a file so that a reader sees the old content or the new, never a part."""

import errno
import fcntl
import io
import os
import uuid
import zipfile
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from fdflow.core.buckets import filesystem_of
from fdflow.core.errors import FdflowError, InputError
from fdflow.core.outages import patiently

_FLUSHES_AT_ONCE = 8  # more threads are no faster
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY)  # as some network file systems answer


def is_url(path: str | Path) -> bool:
    return "://" in str(path)


def scratch_beside(path: Path) -> Path:
    """An unused name in the same folder, from which a rename is atomic."""
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex}.part")


def _sync_to_device(descriptor: int) -> None:
    """On macOS `os.fsync` stops at the drive's own cache."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def flush(path: Path, *, to_device: bool = True) -> None:
    """Makes a file's content, or a folder's list of names, outlast a power cut."""
    if not os.access(path, os.R_OK):  # a drop folder, which may be written but not opened
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        (_sync_to_device if to_device else os.fsync)(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def flush_all(paths: Iterable[Path]) -> None:
    """Side by side, so that the file system can serve many with one write of its journal."""
    paths = list(paths)
    with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as pool:
        list(pool.map(partial(flush, to_device=False), paths[:-1]))
    if paths:
        flush(paths[-1])  # which empties the drive's cache of the others too


def make_folder(path: Path) -> None:
    """With those above it, and so that they outlast a power cut."""
    missing = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        flush(folder.parent)


def write_text(path_or_url: str | Path, text: str) -> None:
    write_bytes(path_or_url, text.encode())


def write_bytes(path_or_url: str | Path, content: bytes) -> None:
    """Creates missing folders. An object store publishes an object only when it is whole, so it needs no rename."""
    path = str(path_or_url).removeprefix("file://")
    try:
        if is_url(path):
            patiently(path, lambda: filesystem_of(path).pipe_file(path, content))
        elif is_stream(Path(path)):  # a rename would put a plain file in the place of /dev/null
            Path(path).write_bytes(content)
        else:
            target = Path(path).resolve()
            replace_file(target, content, scratch_beside(target))
    except BrokenPipeError:  # no fault: the reader has had enough, as with `| head`
        raise
    except OSError as error:
        raise FdflowError(f"{path}: cannot be written: {error.strerror or error}") from error


def check_writable(path_or_url: str | Path) -> None:
    """Refuses a local path that cannot take a file, so that no work is done for nothing."""
    if is_url(path_or_url):
        return
    path = Path(path_or_url)
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file, such as {path / 'plan.json'}.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{path}: cannot be written, because {folder} is not a folder. Choose another path.")
    if not os.access(path if is_stream(path) else folder, os.W_OK):
        raise InputError(f"{path}: there is no permission to write in {folder}. Choose another path.")


def is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def replace_file(path: Path, content: bytes, scratch: Path) -> None:
    """By way of `scratch`, an unused name in the same folder."""
    make_folder(path.parent)
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            _sync_to_device(file.fileno())
        scratch.replace(path)
        flush(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def zipped(files: Mapping[str, bytes]) -> bytes:
    """Many files as one, which can be written in one step."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, content in files.items():
            archive.writestr(key, content)
    return buffer.getvalue()
