"""The files that `input.built_links` stands for: a table, or a run's or an export's folder."""

import os
import re
from pathlib import Path

from fdflow.core.errors import InputError
from fdflow.scenario.links.tables import BUILT
from fdflow.scenario.reading.files import InputFile, fetch
from fdflow.scenario.settings.keys import Settings

SECTORS_KEY = f"{BUILT}.sectors"


def fetch_built(location: str, scratch: Path, settings: Settings) -> dict[str, InputFile]:
    """The links, and under `SECTORS_KEY` any table of sectors that lies beside them as it does in an export."""

    def first_of(*locations: str) -> InputFile | None:
        for each in locations:
            try:
                return fetch(each, scratch, encoding=encoding)
            except InputError as error:
                if "no such file" not in str(error):
                    raise
        return None

    encoding = settings.input.encoding
    if not _is_folder(location):
        file = fetch(location, scratch, encoding=encoding)
    elif found := first_of(*(f"{location.rstrip('/')}/{name}" for name in ("plan.json", "links.csv"))):
        file = found
    else:
        raise InputError(f"{location}: has no plan.json and no links.csv. Name a finished run, an export, or a table")
    stem, suffix = file.name[:-4], file.name[-4:]
    if not settings.sectors or suffix.lower() != ".csv":
        return {BUILT: file}
    beside = f"{stem}-sectors{suffix}", re.sub(r"[^/]*$", "sectors.csv", file.name, count=1)
    sectors = first_of(*(name for name in beside if name != file.name))
    return {BUILT: file} | ({SECTORS_KEY: sectors} if sectors else {})


def _is_folder(location: str) -> bool:
    """A bucket has no folders, so there a folder is whatever does not end like a file."""
    if "://" in location:
        return not re.search(r"\.[A-Za-z]\w{1,6}(#.*)?$", location)
    return os.path.isdir(location)  # noqa: PTH112 (Path raises for a name that is too long)
