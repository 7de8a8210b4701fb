"""Which groups of a store are computed from which."""

import re

# Each is computed from those before it. Groups under one name, such as two clusters, do not depend on each other.
# A group that is not listed takes the place of OTHER.
OTHER = "*"
RUN_ORDER = (
    "request", "scenario", "run", "paths", OTHER, "city", "fibre", "fibres", "partition", "probes", "spectrum",
    "clusters", "earlier", "exposure", "districts",
)  # fmt: skip
STUDY_ORDER = ("design", "scenarios", OTHER, "points", "shared", "result")

# These are numbered by their round, which is made from a merge. Windows and bounds start from its state.
_IN_A_ROUND = {"merges": -1, "rounds": 0, "windows": 1, "bounds": 1}


def run_rests_on(name: str, other: str) -> bool:
    for last in ("report", "plan"):
        if last in (name, other):
            return other != last
    if other.startswith("bounds"):  # only the plan uses a bound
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
