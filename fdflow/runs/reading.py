"""Opening a finished run."""

import os

from fdflow.engine.publish import read_record
from fdflow.engine.record import Record
from fdflow.models.choice import city_model
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME, RunStore


def read_run(store: RunStore) -> Record:
    return read_record(city_model(store))


def open_run(run: str | os.PathLike[str]) -> Record:
    """A finished run, from its folder or URL."""
    return read_run(open_store(run))


def open_store(run: str | os.PathLike[str]) -> RunStore:
    return RunStore.open(open_folder(run, STORE_NAME).url)
