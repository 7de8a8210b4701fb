"""Where a run came from, as far as a report may tell it: no part of that is an absolute path."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Command:
    scenario: str = "scenario.toml"
    run: str = "run"
    preset: str | None = None  # of `fdflow demo`, which takes no scenario; empty for its default one
    overrides: tuple[tuple[str, str], ...] = ()  # each key of a `--set`, with its value
    incomplete: tuple[str, ...] = ("scenario.toml", "run")  # the names whose folder is left out, or that are guesses


@dataclass(frozen=True)
class Origin:
    command: Command = field(default_factory=Command)
    earlier_run: str = ""  # from whose plan it started
    earlier_plan: Mapping[str, Any] | None = None  # as its plan.json has it
