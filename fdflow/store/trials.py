"""A trial is a whole plan of a run's scenario at other antenna heights. Its groups lie under `trials/` in the store."""

import re

import xarray as xr

from fdflow.store.run_store import Content, RunStore

TRIALS = "trials"
_SHARED = "scenario"


class Trial(RunStore):
    """Those groups as a store of their own, which has the run's scenario too."""

    def __init__(self, run: RunStore, number: int) -> None:
        self._run, self.number, self.group = run, number, f"{TRIALS}/{number:04d}"
        self.url, self.id, self.first_format = run.url, f"{run.id}/{self.group}", run.first_format

    def name_in_run(self, name: str) -> str:
        return name if name == _SHARED else f"{self.group}/{name}".removesuffix("/")

    def has(self, name: str) -> bool:
        return self._run.has(self.name_in_run(name))

    def names(self, parent: str) -> list[str]:
        return [name.removeprefix(f"{self.group}/") for name in self._run.names(self.name_in_run(parent))]

    def _publish(self, name: str, content: Content) -> bool:
        return self._run.commit(self.name_in_run(name), content)

    def _load(self, name: str) -> tuple[xr.Dataset, list[str]]:
        return self._run._load(self.name_in_run(name))


def holder_of(run: RunStore, name: str) -> tuple[RunStore, str]:
    """The trial that a group of a run belongs to, or else the run itself, and the group's name there."""
    inside = re.fullmatch(rf"{TRIALS}/(\d+)/(.+)", name)
    return (Trial(run, int(inside[1])), inside[2]) if inside else (run, name)
