"""The `plan.json` of an earlier run, as what is built."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.geojson import parse_json
from fdflow.scenario.reading.names import SiteNames, same_id
from fdflow.scenario.reading.text import peek, read_text

_ROUNDING_MBPS = 1.0  # an exported table's traffic does not add up exactly


class EarlierPlan(NamedTuple):
    links: dict[tuple[str, str], str]  # each direction that was bought, with its radio; blank in the paper's model
    new_roots: list[str]
    feeders: list[str]  # the roots that its traffic shows, new or not


def read_plan(file: InputFile, findings: Findings) -> EarlierPlan | None:
    """None if the file is a table instead."""
    start = peek(file)
    if not start.startswith("{") or "Feature" in start:
        return None
    plan, *others = parse_json(file.name, read_text(file, findings))
    if others or not isinstance(links := plan.get("links"), list):
        return None
    rows = [link for link in links if isinstance(link, dict)]
    has_catalogue = "new_roots" in plan or ("status" in plan and any("power_dbm" in row for row in rows))
    if rows and not has_catalogue and not any("power_w" in row for row in rows):
        return None
    try:
        if not has_catalogue:
            return EarlierPlan({_ends(link): "" for link in links if sum(link["power_w"]) > 0}, [], [])
        if isinstance(new_roots := plan.get("new_roots", []), list):
            bought = {_ends(link): same_id(link["radio"]) for link in links if link["radio"] is not None}
            outwards = [(*_ends(row), row.get("downlink_mbps", 0) - row.get("uplink_mbps", 0)) for row in links]
            return EarlierPlan(bought, list(map(same_id, new_roots)), find_feeders(outwards))
    except (ValueError, TypeError, KeyError, OverflowError):
        pass
    raise InputError(f"{file.name}: this is not a plan. Name a run, its plan.json, or a table from,to")


def find_feeders(outwards: Iterable[tuple[str, str, float]]) -> list[str]:
    """From each sender and receiver with their downlink less their uplink: only at a root does more leave than come."""
    fed_mbps: dict[str, float] = defaultdict(float)
    for sender, receiver, mbps in outwards:
        fed_mbps[sender] += mbps
        fed_mbps[receiver] -= mbps
    return [site for site, mbps in fed_mbps.items() if mbps > _ROUNDING_MBPS]


def _ends(link: dict[str, Any]) -> tuple[str, str]:
    return same_id(link["from"]), same_id(link["to"])


def find_ends(
    file: InputFile, pair: tuple[str, str], names: SiteNames | None, findings: Findings
) -> tuple[int, int] | None:
    """Their rows in the sites file. Sites may have gone since the run."""
    if names is None:
        return None
    sender, receiver = map(names.find, pair)
    if sender is not None and receiver is not None and sender != receiver:
        return sender, receiver
    message = f"{file.name}: built links to sites that are not in the sites file were left out. Check the ids"
    findings.doubt(message, " to ".join(map(shown, pair)))
    return None
