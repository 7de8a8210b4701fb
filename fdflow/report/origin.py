"""The command that made a run, as far as a report may tell it: no part of it is an absolute path."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Origin:
    scenario: str = "scenario.toml"
    run: str = "run"
    preset: str | None = None  # of `fdflow demo`, which takes no scenario; empty for its default one
    overrides: tuple[tuple[str, str], ...] = ()  # each key of a `--set`, with its value
    incomplete: tuple[str, ...] = ("scenario.toml", "run")  # the names whose folder is left out, or that are guesses
