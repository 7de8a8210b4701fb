"""Which sites are roots."""

from dataclasses import replace

import numpy as np

from fdflow.model.arrays import Bools
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.cells import NO, NOT_GIVEN, YES, parse_switch
from fdflow.scenario.reading.schema import words
from fdflow.scenario.reading.table import Table

ROOT_WORDS = {"root", "pop", "hub", "gateway", "gw", "fibre", "fiber", "supernode", "donor", "core", "pointofpresence"}
SITE_WORDS = {"site", "dn", "cn", "node", "client", "cpe", "relay", "repeater", "subscriber", "customer", "leaf"}
SITE_WORDS |= {"rooftop", "roof", "pole", "tower", "mast", "ap", "smallcell", "mesh"}
NEGATIONS = {"no", "non", "not", "without"}


def role_of(text: str) -> str | None:
    """One of "root", "site", "demand" for Terragraph Planner's points of demand, or None. "Fibre site" is a root."""
    parts = [word.rstrip("0123456789") for word in words(text)]
    names = {*parts, *(word.removesuffix("s") for word in parts), "".join(parts)}
    if names & ROOT_WORDS:
        return "site" if names & NEGATIONS else "root"
    if "demand" in names:
        return "demand"
    return "site" if names & SITE_WORDS else None


def with_one_role_column(table: Table, named: tuple[str, ...]) -> Table:
    """Of a `type` and a `fibre` column only one says which are the roots; the other is about something else."""
    if "role" not in table.columns or not (named or "is_root" in table.columns):
        return table
    surplus = "is_root" if "root" in map(role_of, set(table.texts("role"))) else "role"
    unused = [*table.unused, table.columns[surplus].header] if surplus in table.columns else table.unused
    return replace(table, columns={key: table.columns[key] for key in table.columns if key != surplus}, unused=unused)


def read_roles(table: Table, findings: Findings) -> list[str]:
    """From a role column, or else from the innermost KML folder that names a role. Empty where nothing says."""
    texts = table.texts("role")
    known = {text: role_of(text) for text in set(texts)}
    known |= {text: "root" for text in known if text.lower() in YES and known.keys() <= {*YES, *NO, ""}}
    known |= {text: "site" for text in known if text.lower() in NO}
    by_folder = {path: next(filter(None, map(role_of, reversed(path.split("\n")))), "") for path in set(table.folders)}
    roles = []
    for row, text in enumerate(texts):
        if not known[text] and text.lower() not in NOT_GIVEN:
            findings.fault(
                f"{table.name}: unknown role in {shown(table.columns['role'].header)}. "
                "Write root (or POP, hub, gateway, fibre) or site (or DN, CN, node)",
                f"{table.place(row)}: {shown(text)}",
            )
        roles.append(known[text] or (by_folder[table.folders[row]] if table.folders else ""))
    return roles


def find_roots(table: Table, ids: list[str], roles: list[str], named: tuple[str, ...], findings: Findings) -> Bools:
    """Those that their role, a yes-or-no column or `input.roots` makes roots; failing all three, their names."""
    is_root: Bools = np.array([role == "root" for role in roles]) | (
        table.parse("is_root", parse_switch, findings.fault) == 1
    )
    wanted = set(named)
    for name in sorted(wanted - set(ids)):
        findings.fault(f"input.roots: no such site in {table.name}. Write the id as it stands there", shown(name))
    is_root |= np.array([name in wanted for name in ids])
    if not is_root.any() and not table.columns.keys() & {"role", "is_root"}:
        is_root = np.array([role_of(name) == "root" for name in ids])
        for row in np.flatnonzero(is_root):
            findings.doubt(
                f"{table.name}: no role is given, so roots were told by name. Add a role column", table.place(row)
            )
    if not is_root.any():
        findings.fault(
            f"{table.name}: no root. Give each site that has fibre the role root (or POP, hub, gateway) "
            "in a column called role, or list them in input.roots"
        )
    elif is_root.all():
        findings.doubt(f"{table.name}: every site is a root, so there is nothing to plan. Check the roles")
    return is_root
