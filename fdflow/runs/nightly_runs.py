"""The folder that a schedule fills: how its runs are named, and which of them the next one starts from."""

import json
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from fdflow.core.errors import FdflowError
from fdflow.runs.reading import open_store, read_run
from fdflow.store.errors import DamagedError, StoreError
from fdflow.store.folders import open_folder
from fdflow.store.status import read_status

_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z-[0-9a-f]{8}")


@dataclass(frozen=True)
class GoodRun:
    name: str
    url: str
    plan: dict[str, Any]  # as in plan.json


def name_for_flow_run(runs: str, flow_run_id: UUID) -> str:
    """Names sort by time. A flow run that Prefect starts again gets the name that it had, and so resumes."""
    name = f"{datetime.now(UTC):%Y-%m-%dT%H%M%SZ}-{flow_run_id.hex[-8:]}"
    return next((taken for taken in scheduled_runs(runs) if taken[-8:] == name[-8:]), name)


def seed_of_run(name: str, seed: int) -> int:
    """Differs from run to run, so that each tries moves that the last did not."""
    return (seed + zlib.crc32(name.encode())) % 2**63


def scheduled_runs(runs: str) -> list[str]:
    """Their names, latest first. Whatever else lies in the folder is not the schedule's."""
    return [name for name in reversed(open_folder(runs).entries()) if _NAME.fullmatch(name)]


def last_good_run(runs: str, before: str, on_skip: Callable[[str], None]) -> GoodRun | None:
    """The latest run before `before` that finished, and whose stored plan can be read and passes the verifier."""
    for name in scheduled_runs(runs):
        try:
            if name < before:
                return _read_good_run(name, open_folder(runs, name).url)
        except FdflowError as error:
            if isinstance(error, StoreError) and not isinstance(error, DamagedError):
                raise  # storage that fails says nothing about the run in it
            on_skip(f"Passing over {name}: {error}")
    return None


def _read_good_run(name: str, url: str) -> GoodRun:
    if read_status(url).state not in ("completed", "partial"):
        raise FdflowError("it did not finish.")
    store = open_store(url)
    store.check("run")  # the next run reads it too
    return GoodRun(name, url, json.loads(read_run(store).plan.to_json()))
