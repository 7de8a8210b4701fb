"""An audit in a few lines, for the terminal. Names are as typed."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from fdflow.models.equipment.audit.levels import SUSPECT_DB
from fdflow.models.equipment.audit.result import Audit
from fdflow.report.text import counted

_MOST_LINES = 10  # of one kind
_MOST_LINKS = 5


def headline(audit: Audit) -> str:
    short = f"{counted(len(audit.unserved), 'site')} short, by {audit.shortfall_mbps:,.1f} Mbit/s in all"
    count = len(audit.breaches)
    breaks = f", with {count:,} {'breach' if count == 1 else 'breaches'} of the rules" * bool(count)
    return ("all demand is carried" if audit.carries_all_demand else short) + breaks


def growth_percent(factor: float) -> int:
    """Rounded down, so that it is safe to rely on."""
    return math.floor(round(100 * (factor - 1), 3))


def summary_rows(audit: Audit) -> list[tuple[str, str]]:
    """Each with its label."""
    sites, links = audit.sites, audit.links
    short = sites[~sites["served"]].sort_values("shortfall_mbps", ascending=False, kind="stable")
    lines = {
        "short": [f"{site['id']}: {_shortfall(site)}. {site['reason']}" for site in short.to_dict("records")],
        "exposed": [f"{site['id']}: {site['reason']}" for site in sites[sites["exposed"]].to_dict("records")],
        "breach": list(map(str, audit.breaches)),
        "level": list(_levels(links)),
    }
    weakest = links.dropna(subset="sinr_db").sort_values("margin_db", na_position="first", kind="stable")
    return [
        ("served", f"{int(sites['served'].sum()):,} of {counted(len(sites), 'site')} in full"),
        ("judged", f"{counted(len(links) // 2, 'link')}, the weakest first"),
        *(("link", _link(row)) for row in weakest.head(_MOST_LINKS).to_dict("records")),
        *(("growth", _growth(branch)) for branch in audit.growth.head(1).to_dict("records")),
        *(("failure", line) for line in _failures(audit.failures)),
        *((label, line) for label, some in lines.items() for line in _first_of(some)),
        *(("assumed", assumption) for assumption in audit.assumptions),
    ]


def _first_of(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + [f"and {more:,} more, which the report lists"] * (more > 0)


def _shortfall(site: dict[Any, Any]) -> str:
    return "lacks " + " and ".join(
        f"{site[f'{way}link_shortfall_mbps']:,.1f} of {site[f'{way}link_mbps']:,.1f} Mbit/s {way}"
        for way in ("down", "up")
        if round(site[f"{way}link_shortfall_mbps"], 3)
    )


def _link(row: dict[Any, Any]) -> str:
    margin = "no step at its power" if pd.isna(row["margin_db"]) else f"margin {row['margin_db']:z.1f} dB"
    heard = [(row["outside_dbm"], "other people's signals")]
    heard += [(row["interferer_dbm"], f"{row['interferer_from']}>{row['interferer_to']}")]
    loudest = max((each for each in heard if pd.notna(each[0])), default=None)
    hears = f"loudest interferer {loudest[1]} at {loudest[0]:.0f} dBm" if loudest else "no interferer"
    return f"{row['from']}>{row['to']}: SINR {row['sinr_db']:z.1f} dB, {margin}, {hears}"


def _growth(branch: dict[Any, Any]) -> str:
    if (percent := growth_percent(branch["growth_factor"])) < 0:
        return f"none: {branch['fills_first']} is full at {100 + percent} % of the demand"
    return f"demand can grow by {percent:,} % before {branch['fills_first']} is full"


def _failures(failures: pd.DataFrame) -> Iterator[str]:
    """The worst of each kind."""
    for failure in failures.drop_duplicates("kind").to_dict("records"):
        others = int((failures["kind"] == failure["kind"]).sum()) - 1
        more = f"; {counted(others, 'other ' + failure['kind'])} would cut off some" * bool(others)
        yield f"{failure['kind']} {failure['name']} would cut off {counted(failure['sites_lost'], 'site')}{more}"
    if failures.empty:
        yield "no single failure cuts a site off"


def _levels(links: pd.DataFrame) -> Iterator[str]:
    measured = links.dropna(subset="difference_db")
    if measured.empty:
        return
    yield (
        f"{len(measured):,} measured, in the median {measured['difference_db'].median():+z.1f} dB from the prediction; "
        f"{counted(int(links['misaligned'].sum()) // 2, 'link')} {SUSPECT_DB:g} dB or more below it"
    )
    low = measured[measured["misaligned"]].sort_values("difference_db", kind="stable")
    for row in low[~(low.index // 2).duplicated()].to_dict("records"):
        yield (
            f"{row['from']}-{row['to']} is probably misaligned: {row['to']} hears {row['measured_dbm']:.1f} dBm, "
            f"and {row['predicted_dbm']:.1f} dBm is predicted"
        )
