"""Which sites are roots, which are leaves that relay for no other, and what makes each one so."""

import re
from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.scenario.findings import shown
from fdflow.scenario.reading.cells import NEGATIONS, NO, NOT_GIVEN, YES, as_text
from fdflow.scenario.reading.names import SiteNames
from fdflow.scenario.reading.schema import spelling, words
from fdflow.scenario.reading.status import STATUSES
from fdflow.scenario.reading.table import Column, Table, listed

SETTING = "values.role"
RELAY_WORDS = {"hub", "core"}  # roots to some, and radio relays to others
ROOT_WORDS = {"root", "pop", "gateway", "gw", "fibre", "fiber", "supernode", "donor", "pointofpresence", *RELAY_WORDS}
PLACE_WORDS = {"site", "node", "rooftop", "roof", "pole", "tower", "mast"}
LEAF_WORDS = {"cn", "client", "cpe", "subscriber", "customer", "leaf"}
SERVING_WORDS = {"dn", "relay", "repeater", "ap", "smallcell", "mesh"}
SITE_WORDS = LEAF_WORDS | SERVING_WORDS | PLACE_WORDS
NEUTRAL_WORDS = {"point", "location", "main", "primary", "existing", *PLACE_WORDS}
_MOST_NAMED = 500


class Role(NamedTuple):
    """`kind` is "root", "hub" (a root unless something else says), "site", "leaf", "demand", "absent", or ""."""

    kind: str = ""
    source: str = ""


def role_of(text: str) -> str:
    """A kind of `Role`. Every word must bear it out: "Fibre site" is a root, but "Fibre planned" is not known."""
    parts = _stems(text)
    telling = set(parts) - NEUTRAL_WORDS
    if "?" in text or "absent" in [STATUSES.get(word) for word in words(text) if len(word) > 6]:
        return ""
    if "".join(parts) in ROOT_WORDS or (telling and telling <= ROOT_WORDS):
        return "hub" if telling <= RELAY_WORDS else "root"
    if telling == {"demand"}:
        return "demand"
    if telling & ROOT_WORDS:
        return "site" if telling <= ROOT_WORDS | NEGATIONS else ""
    stems = {*parts, "".join(parts)}
    if stems & LEAF_WORDS and not stems & (SERVING_WORDS | NEGATIONS):
        return "leaf"
    return "site" if stems & SITE_WORDS else ""


def mentions_root(text: str) -> bool:
    return bool(ROOT_WORDS & set(_stems(text)))


def _stems(text: str) -> list[str]:
    """Without plurals and serial numbers. A year stays, as in "Fibre 2030"."""
    stems = (word if re.fullmatch(r"20\d\d", word) else word.rstrip("0123456789") for word in words(text))
    return [stem.removesuffix("s") for stem in stems if stem]


def read_roles(table: Table, stated: Mapping[str, str], has_named_roots: bool) -> list[Role]:
    """From a role column or the innermost KML folder that names a role, weighed against a yes-or-no column."""
    told = {spelling(text): role for text, role in stated.items()}
    roles = [Role()] * len(table)
    if table.folders:
        by_folder = {path: _folder_role(table, path, told) for path in dict.fromkeys(table.folders)}
        roles = [by_folder[path] for path in table.folders]
    is_sole = not has_named_roots and not table.columns.keys() & {"is_root", "is_hub"}
    for position, column in reversed(list(enumerate(table.sources("role")))):
        own = _column_roles(table, column, told, is_sole and not position)
        roles = _outranking(table, own, roles)
    switches = [Role()] * len(table)
    for column in reversed(table.sources("is_root")):
        switches = _outranking(table, _switches(table, column, "root", told), switches)
    # To say that a site is no root does not say that it relays.
    switches = [
        role if (switch.kind, role.kind) == ("site", "leaf") else switch
        for switch, role in zip(switches, roles, strict=True)
    ]
    is_settled = any(role.kind == "root" for role in roles)
    roles = _outranking(table, switches, roles, is_fault=is_settled)
    for column in table.sources("is_hub"):
        roles = _with_hubs(table, _switches(table, column, "hub", told), roles)
    return roles


def _folder_role(table: Table, path: str, told: Mapping[str, str]) -> Role:
    for name in reversed(path.split("\n")):
        if kind := told.get(spelling(name)) or role_of(name):
            table.findings.read_as(SETTING, name, _as_stated(kind), kind != "hub")
            return Role(kind, f"the folder {shown(name)}")
        if mentions_root(name):
            table.findings.read_as(SETTING, name, "site", is_sure=False)
            message = f"a folder's name gives no certain role. If it holds roots, say so under [{SETTING}]"
            table.doubt(message, shown(name))
    return Role()


def _column_roles(table: Table, column: Column, told: Mapping[str, str], is_sole: bool) -> list[Role]:
    """`is_sole` if nothing else names the roots, so that any word that is not known may be meant for one."""
    texts = list(map(as_text, column.cells))
    given = [text for text in dict.fromkeys(texts) if text.lower() not in NOT_GIVEN]
    is_switch = all(text.lower() in YES | NO for text in given) and is_sole
    known = {}
    for text in given:
        plain = "site" if text.lower() in NO else "root" if is_switch else role_of(text)
        known[text] = Role(kind := told.get(spelling(text), plain), f"{shown(text)} in {shown(column.header)}")
        if kind or is_sole or mentions_root(text):
            table.findings.read_as(SETTING, text, _as_stated(kind), kind not in ("", "hub"))
    remedy = f'Write root or site, or say under [{SETTING}] which each value is, as in "Headend" = "root"'
    unknown = [text for text in given if not known[text].kind]
    slips = {text for text in unknown[:1000] if get_close_matches(text.lower(), ["root", "gateway"], cutoff=0.85)}
    for row, text in enumerate(texts):
        if text in slips:
            table.fault(f"unknown role in {shown(column.header)}. {remedy}", table.with_value(row, text))
        elif text in known and not known[text].kind and (is_sole or mentions_root(text)):
            message = f"an unknown role in {shown(column.header)} makes no root. {remedy}"
            table.doubt(message, table.with_value(row, text))
    return [known.get(text, Role()) for text in texts]


def _switches(table: Table, column: Column, kind: str, told: Mapping[str, str]) -> list[Role]:
    """Beside a role, a column such as `gateway` may be about something else, so there a strange value is no fault."""
    report = table.doubt if "role" in table.columns or column is not table.columns.get("is_root") else table.fault
    roles = []
    for row, text in enumerate(map(as_text, column.cells)):
        found = told.get(spelling(text)) or (kind if text.lower() in YES else "site" if text.lower() in NO else "")
        if not found and text.lower() not in NOT_GIVEN:
            message = f"{shown(column.header)} is neither yes nor no, and is not used there"
            report(f"{message}. Correct it, or say what it means under [{SETTING}]", table.with_value(row, text))
        roles.append(Role(found, f"{shown(text)} in {shown(column.header)}"))
    return roles


def _outranking(table: Table, first: list[Role], second: list[Role], is_fault: bool = False) -> list[Role]:
    """`first` where it says anything. A source that marks no root at all is about something else, and cannot differ."""
    can_differ = any(map(_is_root, second))
    for row, (one, other) in enumerate(zip(first, second, strict=True)):
        if can_differ and one.kind and other.kind and _is_root(one) != _is_root(other):
            is_grave = is_fault and other.kind != "hub"
            (table.fault if is_grave else table.doubt)(
                f"two columns disagree on whether a site is a root{'' if is_grave else ', and the first counts'}. "
                'Correct one, or call it "unused" under [columns.sites]',
                f"{table.place(row)}: {one.source}, but {other.source}",
            )
    return [one if one.kind else other for one, other in zip(first, second, strict=True)]


def _with_hubs(table: Table, hubs: list[Role], roles: list[Role]) -> list[Role]:
    """A column of hubs gives the roots only if nothing else does."""
    if not any(map(_is_root, roles)):
        return [hub if _is_root(hub) else role for hub, role in zip(hubs, roles, strict=True)]
    is_relay = np.array([_is_root(hub) and not _is_root(role) for hub, role in zip(hubs, roles, strict=True)])
    table.doubt_rows(is_relay, "hubs that nothing else marks as roots were taken for relays. Else see input.roots")
    return roles


def _is_root(role: Role) -> bool:
    return role.kind in ("root", "hub")


def _as_stated(kind: str) -> str:
    return {"hub": "root", "demand": "absent", "": "site"}.get(kind, kind)


def find_roots(table: Table, names: SiteNames, roles: list[Role], named: tuple[str, ...]) -> Bools:
    """Those that their role or `input.roots` makes roots; failing both, their names."""
    roles = roles.copy()
    for name in named:
        if (row := names.find(name)) is None:
            remedy = names.remedy(name)
            table.findings.fault(
                f"input.roots: no such site in {table.name}. {remedy or _naming_remedy(table)}",
                shown(name) + ("" if remedy else names.hint(name)),
            )
        else:
            roles[row] = Role("root", "input.roots")
    if not any(map(_is_root, roles)) and not table.columns.keys() & {"role", "is_root", "is_hub"}:
        for row, name in enumerate(names.ids):
            if role_of(name) in ("root", "hub") or re.match(r"(P[Oo]P|GW|ROOT)\d*[ _-]|.*[ _-](P[Oo]P|GW)\d*$", name):
                roles[row] = Role("root", "its name")
                table.doubt("no role is given, so roots were told by name. Add a role column", table.place(row))
    by_source: dict[str, list[str]] = {}
    for row, role in enumerate(roles):
        if _is_root(role):
            by_source.setdefault(role.source, []).append(names.ids[row])
        if role.kind == "hub":
            table.doubt(
                f"{role.source} was taken for a root, but is often a relay with no fibre. "
                f'Say "root" or "site" under [{SETTING}]',
                table.place(row),
            )
    for source, ids in by_source.items():
        count = "a root" if len(ids) == 1 else f"{len(ids):,} roots"
        table.fact(f"{count} by {source}: {listed(ids, _MOST_NAMED)}")
    is_root = np.array(list(map(_is_root, roles)))
    if is_root.all():
        table.doubt("every site is a root, so there is nothing to plan. Check the roles")
    return is_root


def _naming_remedy(table: Table) -> str:
    if headers := [column.header for column in table.sources("id")]:
        return f"Write it as it stands in {' or '.join(map(shown, headers))}"
    return f'No column gives ids. Add one, or call one of {listed(table.unused)} "id" under [columns.sites]'


def with_leaves(table: Table, roles: list[Role], is_root: Bools, terms: dict[str, Floats]) -> dict[str, Floats]:
    """The terms with `can_relay` for every site: as its own cell says, or else as its role does."""
    stated = terms.get("can_relay", np.full(len(roles), np.nan))
    is_leaf = np.array([role.kind == "leaf" for role in roles]) & np.isnan(stated) & ~is_root
    for source, count in Counter(roles[row].source for row in np.flatnonzero(is_leaf)).items():
        table.fact(
            f"{count:,} of the sites may not relay, by {source}. To allow it, write yes in a column can_relay, or "
            f'call that role "site" under [{SETTING}]'
        )
    if "can_relay" not in terms and not is_leaf.any():
        return terms
    return terms | {"can_relay": np.where(np.isnan(stated), ~is_leaf, stated)}
