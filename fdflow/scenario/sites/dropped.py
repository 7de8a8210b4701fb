"""`input.dropped_sites`: sites that stay in the sites file, but lose their demand and get nothing new."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.scenario.findings import EXAMPLES, Findings
from fdflow.scenario.model import Sites
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.names import SiteNames, same_id
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.sites.table import SITES

KEY = "input.dropped_sites"
_SCHEMA = Schema(subject="sites", columns={"id": SITES.columns["id"]}, example="id", max_rows=limits.MAX_SITES)


def read_dropped(file: InputFile, names: SiteNames, findings: Findings) -> Bools:
    """For each row of the sites file."""
    table = read_table(file, _SCHEMA, findings)
    table.require(_SCHEMA, "id")
    is_dropped, n_unknown = np.zeros(len(names.ids), bool), 0
    for row, name in enumerate(table.texts("id")):
        if (found := names.find(name)) is not None:
            is_dropped[found] = True
        elif same_id(name) not in names.left_out:
            n_unknown += 1
            hint = names.hint(name) if n_unknown <= EXAMPLES else ""
            table.fault("unknown site. Use the ids of the sites file, or remove the row", f"{table.place(row)}{hint}")
    table.fact(f"{is_dropped.sum():,} of the sites lose their demand, and get no new link or fibre")
    return is_dropped


def without_dropped(sites: Sites, is_dropped: Bools) -> Sites:
    """Each states a demand of nothing, so that no default gives it one."""
    nothing = {"own_uplink_mbps": 0.0, "own_downlink_mbps": 0.0, "value": 0.0, "fibre_cost": np.inf}
    stated = {name: column for name in nothing if (column := getattr(sites, name)) is not None}
    return replace(sites, **{name: np.where(is_dropped, nothing[name], column) for name, column in stated.items()})  # type: ignore[arg-type]
