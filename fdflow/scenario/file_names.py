"""How a warning names an input file. Warnings are stored with a run and shown in its report, which gets passed on."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PureWindowsPath

from fdflow.scenario.findings import Notice
from fdflow.scenario.reading.files import locate, split_part
from fdflow.scenario.settings.keys import Settings


def is_absolute(name: str) -> bool:
    """Whether a path or a URL tells where its file lies, wherever it is read from."""
    return "://" in name or name.startswith("~") or bool(PureWindowsPath(name).anchor)


def public_name(name: str) -> str:
    """As it was typed, unless that is absolute: then only its last part."""
    return re.split(r"[/\\]", name.rstrip("/\\"))[-1] if is_absolute(name) else name


def with_public_names(notices: Iterable[Notice], location: str, settings: Settings) -> tuple[Notice, ...]:
    """Readers name a file by where they found it. This names it as the scenario at `location` does."""
    names = {location: public_name(location)}
    for typed in settings.files().values():
        name = split_part(typed)[0]
        where = locate(location, name).rstrip("/")
        names |= dict.fromkeys((where, where.removeprefix("file://")), public_name(name).rstrip("/"))
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    found = re.compile(rf"(?<![\w./-])(?:{'|'.join(map(re.escape, longest_first))})")
    return tuple(replace(each, message=found.sub(lambda match: names[match[0]], each.message)) for each in notices)
