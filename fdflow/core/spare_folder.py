"""A place for caches and records, for a user who can write neither to a home folder nor to the install."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def is_usable(folder: Path) -> bool:
    """Whether files can be made in it, once it has been created."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def spare_folder(name: str) -> Path | None:
    """The same for all of a user's processes. None if others could write to it, since a cache holds code."""
    with suppress(OSError):
        own = Path(tempfile.gettempdir()) / f"fdflow-{os.getuid()}"
        own.mkdir(mode=0o700, exist_ok=True)
        facts = own.lstat()
        is_shared = facts.st_uid != os.getuid() or facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if stat.S_ISDIR(facts.st_mode) and not is_shared and is_usable(own / name):
            return own / name
    return None
