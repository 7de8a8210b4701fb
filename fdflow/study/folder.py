"""A study's folder: its store, and the files for people."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.scenario.checks.open_ground import refuse_without_obstacles
from fdflow.store.folders import open_folder, refuse_file_in_the_way
from fdflow.store.lock import hold_lock
from fdflow.store.recovery import set_aside_damage, set_aside_if_nameless, study_rests_on
from fdflow.store.run_store import RunStore
from fdflow.study.layout import DESIGN, SCENARIOS, Study
from fdflow.study.tables import csv_text, summary_text

STORE_NAME = "study.zarr"
PICTURE_NAME, TABLE_NAME, SUMMARY_NAME = OUTPUTS = ("study.png", "study.csv", "study.txt")
LOCK_NAME = "study.lock"


@contextmanager
def claim_study(location: str, study: Study) -> Iterator[tuple[Study, RunStore]]:
    """Locks the folder and gives the study as stored, and its store. No one else's file is replaced."""
    folder = open_folder(location)
    refuse_file_in_the_way(folder)
    entries = folder.entries()
    if STORE_NAME not in entries and (taken := [name for name in OUTPUTS if name in entries]):
        raise InputError(f"{location} has {taken[0]}, but is not a study of fdflow's. Choose another --out.")
    for scenario in study.scenarios if STORE_NAME not in entries else ():
        refuse_without_obstacles(scenario.settings)
    with hold_lock(folder.url, LOCK_NAME):
        inside = open_folder(location, STORE_NAME)
        is_unfinished = not set(OUTPUTS) & set(entries)
        if inside.entries():
            RunStore.open(inside.url)  # refuses another program's store, and a newer format
            if is_unfinished:
                set_aside_if_nameless(folder, STORE_NAME, (DESIGN, SCENARIOS))
        store = RunStore.open(inside.url) if inside.entries() else RunStore.create(inside.url)
        if is_unfinished:
            set_aside_damage(folder, STORE_NAME, study_rests_on)
        yield study.commit(store, location), store


def write_outputs(location: str, study: Study, result: Mapping[str, xr.Dataset]) -> None:
    """Writes those that the folder lacks."""
    from fdflow.study.plots import study_png  # slow to import, and workers import this module

    folder, settings = open_folder(location), study.scenarios[0].settings
    contents = {
        PICTURE_NAME: study_png(result, settings.credit, settings.cost.currency),
        TABLE_NAME: csv_text(result).encode("utf-8-sig"),
        SUMMARY_NAME: summary_text(result).encode(),
    }
    for name in contents.keys() - folder.entries():
        folder.write(name, contents[name])
