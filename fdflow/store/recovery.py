"""Making an unfinished store fit to resume: a damaged group is set aside with all that rests on it."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

import xarray as xr

from fdflow.store.encoding import encode_group
from fdflow.store.errors import DamagedError
from fdflow.store.folders import METADATA, PENDING, Folder, open_folder
from fdflow.store.run_store import RunStore, format_version

# Each is computed from those before it. Groups under one name, such as two clusters, do not depend on each other.
# A group that is not listed takes the place of OTHER.
OTHER = "*"
RUN_ORDER = (
    "request", "scenario", "trials", "masts", "run", "paths", OTHER, "city", "fibre", "fibres", "partition", "probes",
    "spectrum", "clusters", "earlier", "exposure", "districts",
)  # fmt: skip
STUDY_ORDER = ("design", "scenarios", OTHER, "points", "shared", "result")

# These are numbered by their round, which is made from a merge. Windows, bounds and margins start from its state.
_IN_A_ROUND = {"merges": -1, "rounds": 0, "windows": 1, "bounds": 1, "margins": 1}
log = logging.getLogger(__name__)

SET_ASIDE = ".damaged"
"""After a store's name: the folder beside it that keeps what was taken out."""

RestsOn = Callable[[str, str], bool]
"""Whether the first group was computed from the second, directly or not."""


def run_rests_on(name: str, other: str) -> bool:
    for last in ("report", "plan"):
        if last in (name, other):
            return other != last
    if other.startswith(("bounds", "margins")):  # only the plan uses these
        return False
    return _place_in_run(name) > _place_in_run(other)


def study_rests_on(name: str, other: str) -> bool:
    if any(group.startswith("flow_runs") for group in (name, other)):  # notes for Prefect
        return False
    return _place(name, STUDY_ORDER) > _place(other, STUDY_ORDER)


def _place(name: str, order: tuple[str, ...]) -> int:
    top = name.partition("/")[0]
    return order.index(top if top in order else OTHER)


def _place_in_run(name: str) -> tuple[int, ...]:
    top, _, label = name.partition("/")
    if top not in _IN_A_ROUND:
        return (_place(name, RUN_ORDER),)
    number = re.match(r"\d+", label)
    if top == "bounds" and not number:  # the early bound needs only the city
        return (RUN_ORDER.index("city"), 1)
    return (len(RUN_ORDER), int(number[0]) if number else 0, _IN_A_ROUND[top])


def set_aside_if_nameless(folder: Folder, store_name: str, identity: Sequence[str]) -> None:
    """Sets the whole store aside if its root, or one of the groups that say what it is for, is damaged."""
    if store_name not in folder.entries():
        return
    inside = open_folder(folder.url, store_name)
    if format_version(inside) is None:
        cause = f"The {METADATA} of {inside.url} is missing or damaged"
    else:
        store = RunStore.open(inside.url)
        cause = next(filter(None, (_damage(store, name) for name in identity if store.has(name))), "")
    if not cause:
        return
    target = _new_place(store_name)
    folder.remove(store_name + PENDING)
    folder.move(store_name, target)
    log.warning("%s. The whole store is set aside in %s/%s, and the work starts afresh.", cause, folder.url, target)


def set_aside_damage(folder: Folder, store_name: str, rests_on: RestsOn) -> None:
    """For the holder of the folder's lock. If this is cut short, the next call finishes it."""
    inside = open_folder(folder.url, store_name)
    store = RunStore.open(inside.url)
    groups = list(_commits(store, inside))
    damaged = {name: cause for name in groups if (cause := _damage(store, name))}
    if not damaged:
        return
    resting = [name for name in groups if name not in damaged and any(rests_on(name, other) for other in damaged)]
    target = _new_place(store_name)
    folder.remove(store_name + PENDING)  # a commit that is half made may rest on the damage too
    # Its chunks go too, or the next resume would take them for a damaged group.
    half_made = [name for name in _commits(store, inside) if name not in groups and not store.has(name)]
    # From the top down, so that no group is ever left without what it rests on.
    leaving = [*half_made, *resting, *damaged]
    for name in sorted(leaving, key=lambda name: -sum(rests_on(name, other) for other in leaving)):
        folder.move(f"{store_name}/{name}", f"{target}/{name}")
    log.warning(
        "%s. The damaged groups (%d) and those that rest on them (%d) are set aside in %s/%s, and computed again.",
        next(iter(damaged.values())),
        len(damaged),
        len(resting),
        folder.url,
        target,
    )


def _new_place(store_name: str) -> str:
    return f"{store_name}{SET_ASIDE}/{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}"


def _damage(store: RunStore, name: str) -> str:
    try:
        store.check(name)
    except DamagedError as error:
        return error.finding
    return ""


def _commits(store: RunStore, inside: Folder) -> Iterator[str]:
    """The groups at the top, and in place of one that only holds others, such as "clusters", those others."""
    for name in inside.begun(""):
        members = inside.begun(name)
        try:
            holds_commits = store.was_committed_empty(name)
        except DamagedError:
            holds_commits = any(map(_is_group, inside.read_many([f"{member}/{METADATA}" for member in members])))
            if holds_commits:
                inside.write(f"{name}/{METADATA}", encode_group(xr.Dataset())[METADATA])
                log.warning("The empty group %s of %s was damaged, and is written again.", name, store.url)
        yield from members if holds_commits else [name]


def _is_group(metadata: bytes | None) -> bool:
    try:
        return bool(json.loads(metadata or b"")["node_type"] == "group")
    except (ValueError, LookupError, TypeError):
        return False
