"""The folder that a schedule fills: how its runs are named, which of them the next starts from, and what it changed."""

import json
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from fdflow.core.errors import FdflowError
from fdflow.report.changes import PlanChanges
from fdflow.report.text import markdown_text
from fdflow.runs.planning import open_store, read_run
from fdflow.store.errors import DamagedError, StoreError
from fdflow.store.folders import open_folder
from fdflow.store.status import read_status

_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z-[0-9a-f]{8}")
CHANGES_NAME = "changes.json"
MOST_LISTED = 200  # Prefect's UI chokes on a long artifact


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


def changes_json(changes: PlanChanges, previous: str | None) -> str:
    return json.dumps({"previous": previous, **asdict(changes), "cost_change": changes.cost_change}, indent=1) + "\n"


def changes_markdown(changes: PlanChanges, previous: str | None) -> str:
    lists = {heading: [_entry(each, changes.joint) for each in found] for heading, found in changes.lists.items()}
    title = f"# Changes since {previous}" if previous else "# The first plan"
    return "\n\n".join([title, f"{changes}.", *(_section(*item) for item in lists.items() if item[1])]) + "\n"


def _entry(entry: str | tuple[str, ...], joint: str) -> str:
    """A site; a link's two ends; or those with what it was and what it is now."""
    if isinstance(entry, str):
        return entry
    return f" {joint} ".join(entry[:2]) + (f": {' to '.join(entry[2:])}" if entry[2:] else "")


def _section(heading: str, names: Sequence[str]) -> str:
    lines = [markdown_text(name) for name in names[:MOST_LISTED]]
    if len(names) > MOST_LISTED:
        lines.append(f"and {len(names) - MOST_LISTED:,} more, in {CHANGES_NAME}")
    return f"## {heading}\n\n" + "\n".join(f"- {line}" for line in lines)
