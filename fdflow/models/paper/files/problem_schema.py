"""What a problem file may hold, and every way in which one can be wrong."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.core.fields import Array, Scalar, declared
from fdflow.core.rules import RULES, switched_off
from fdflow.formats import variables
from fdflow.formats.variables import and_more
from fdflow.formats.zarr_reader import Group
from fdflow.models.paper.network import Prices, Problem
from fdflow.physics.rates import RateModel
from fdflow.scenario.settings.applicability import unenforced_in_problem

MAX_SIZES = {"site": 200_000, "subchannel": 256, "mcs": 256}

SCALARS: dict[type, dict[str, Scalar]] = {
    owner: {
        name: replace(scalar, attribute=scalar.attribute or name) for name, scalar in declared(owner, Scalar).items()
    }
    for owner in (RateModel, Problem, Prices)
}
VARIABLES = {
    "site": Array(("site",), "text"),
    **declared(Problem, Array),
    **declared(RateModel, Array),
    **variables.RULE_VARIABLES,
}
ATTRIBUTES = {
    scalar.attribute: scalar for scalars in SCALARS.values() for scalar in scalars.values()
} | variables.RULE_ATTRIBUTES


def expected_dims(name: str, group: Group) -> tuple[str, ...]:
    """A file has an access cell for each site, unless it is a window cut from a city, which guards more."""
    dims = VARIABLES[name].dims
    return dims if group.attrs.get("is_window") else tuple(dim.replace("cell", "site") for dim in dims)


def find_faults(group: Group) -> list[str]:
    """Checks between variables use only those that are sound in themselves, so that one fault is named once."""
    faults = [
        *_missing(group),
        *variables.misspelt(group, VARIABLES, ATTRIBUTES),
        *variables.attribute_faults(group.attrs, ATTRIBUTES),
    ]
    faults += unenforced_in_problem({*group.variables, *group.other_names, *group.attrs}, "paper")
    sizes = variables.agreed_sizes(group.variables.values())
    sound = {}
    for name, variable in group.variables.items():
        if fault := variables.variable_fault(variable, expected_dims(name, group), VARIABLES[name].kind, sizes):
            faults.append(f"{name}: {fault}")
        else:
            sound[name] = variable.values
    for dim, most in MAX_SIZES.items():
        if not 1 <= sizes.get(dim, 1) <= most:
            faults.append(f"dimension {dim}: has length {sizes[dim]:,}. It must be from 1 to {most:,}.")
    return [*faults, *_site_faults(sound), *_link_faults(sound, sizes), *_diagonal_faults(sound, group)]


def _missing(group: Group) -> Iterator[str]:
    have = group.variables
    needs = {name: "every problem needs it" for name, spec in VARIABLES.items() if not spec.optional}
    if "is_access" in have and have["is_access"].values.dtype.kind in "biuf" and have["is_access"].values.any():
        needs |= dict.fromkeys(("access_gain", "access_limit_w"), "access subchannels need it")
    for pair in (("mcs_sinr_db", "mcs_bit_per_hz"), ("x_m", "y_m")):
        if any(name in have for name in pair):
            needs |= dict.fromkeys(pair, f"{' and '.join(pair)} go together")
    for name, rule in RULES.items():
        if group.attrs.get(rule.key, switched_off(name)) != switched_off(name):
            needs |= dict.fromkeys(rule.needs, f"{rule.key} needs it")
    for name in (name for name in needs if name not in have):
        yield f"{name}: is missing, but {needs[name]}. Add it over ({', '.join(expected_dims(name, group))})."
    for name, scalar in ATTRIBUTES.items():
        if not scalar.optional and name not in group.attrs:
            yield f"attribute {name}: is missing. Add it."


def _site_faults(sound: Mapping[str, NDArray[Any]]) -> Iterator[str]:
    if "site" in sound:
        counts = Counter(variables.site_ids(sound["site"]))
        if repeated := [site for site, count in counts.items() if count > 1]:
            yield f"site: has the duplicate id {repeated[0]!r}{and_more(len(repeated))}. Give each site its own."
        if "" in counts:
            yield "site: has an empty id. Name every site."
    if "is_root" in sound and not sound["is_root"].any():
        yield "is_root: no site is a root. Mark at least one."


def _link_faults(sound: Mapping[str, NDArray[Any]], sizes: Mapping[str, int]) -> Iterator[str]:
    n_sites = sizes.get("site", 0)
    for name in (name for name in ("link_from", "link_to") if name in sound):
        if len(wrong := np.flatnonzero(sound[name] >= n_sites)):
            yield (
                f"{name}: is {sound[name][wrong[0]]:g} at link {wrong[0]}{and_more(len(wrong))}. "
                f"Give positions in `site`, from 0 to {n_sites - 1}."
            )
    if "link_from" in sound and "link_to" in sound:
        if len(loops := np.flatnonzero(sound["link_from"] == sound["link_to"])):
            yield f"link_from, link_to: link {loops[0]} joins a site to itself{and_more(len(loops))}. Remove it."
        ends = np.column_stack([sound["link_from"], sound["link_to"]])
        if len(again := np.setdiff1d(np.arange(len(ends)), np.unique(ends, axis=0, return_index=True)[1])):
            yield f"link_from, link_to: link {again[0]} duplicates an earlier one{and_more(len(again))}. Remove it."


def _diagonal_faults(sound: Mapping[str, NDArray[Any]], group: Group) -> Iterator[str]:
    if "interference_gain" not in sound or group.attrs.get("is_window"):
        return
    dims = group.variables["interference_gain"].dims
    diagonal = np.diagonal(sound["interference_gain"], axis1=dims.index("link"), axis2=dims.index("source"))
    if len(wrong := np.unique(np.nonzero(diagonal)[-1])):
        yield (
            f"interference_gain: its diagonal is not zero at link {wrong[0]}{and_more(len(wrong))}. "
            "A link's own gain belongs in desired_gain."
        )
