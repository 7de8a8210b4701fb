"""The finished run that `--from` names."""

import os

from fdflow.core.errors import InputError
from fdflow.models.choice import model_of
from fdflow.runs.planning import open_store, read_run
from fdflow.runs.request import EarlierRun
from fdflow.scenario.file_names import public_name
from fdflow.scenario.model import Scenario
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME

_INSIDE_A_RUN = ("plan.json", STORE_NAME)  # either stands for its folder


def open_earlier(
    location: str | os.PathLike[str], run: str | os.PathLike[str] | None, scenario: Scenario
) -> EarlierRun:
    """Raises InputError unless it is a finished run of the scenario's model, and another than `run`."""
    typed = os.fspath(location).rstrip("/") or os.fspath(location)
    above, _, last = typed.rpartition("/")
    typed = (above or ".") if last in _INSIDE_A_RUN else typed
    folder = open_folder(typed)
    if run is not None and folder.url == open_folder(run).url:
        raise InputError(f"{typed} cannot be both the earlier run and the new one. Choose another --out.")
    if STORE_NAME not in folder.entries():
        raise InputError(
            f"--from: there is no run in {typed}, since it has no {STORE_NAME}. Give a folder that `fdflow plan --out` "
            "wrote. To start from a table of links, name that as input.built_links."
        )
    if not (store := open_store(typed)).has("plan"):
        raise InputError(f"--from: the run in {typed} is unfinished. Run its `fdflow plan` again to finish it first.")
    record = read_run(store)
    if model_of(record.scenario) is not model_of(scenario):
        has, lacks = ("the scenario", typed) if scenario.settings.has_catalogue else (typed, "the scenario")
        raise InputError(
            f"--from: {has} has a catalogue of radios and {lacks} has none, so that plan's links mean nothing here. "
            "Give a run of the scenario's kind, or leave --from out."
        )
    return EarlierRun(public_name(typed), store, record.plan.to_json())
