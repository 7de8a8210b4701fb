"""A problem file's variables and attributes: checking them, and how they hold the fields that every network has."""

import difflib
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.core.fields import MAX_STEP_BIT_PER_HZ, Array, Kind, Scalar
from fdflow.core.networks import BaseNetwork
from fdflow.core.rules import RULES, Rules, switched_off
from fdflow.formats.zarr_reader import Group, Variable

MAX_MAGNITUDE = 1e12
DTYPES: dict[Kind, type] = {"text": object, "flag": bool, "index": np.int64}  # any other kind is float
_EXPECTED: dict[Kind, str] = {
    "flag": "true or false",
    "index": "a whole number from 0",
    "real": "a finite number",
    "decibel": "a number of dB between -200 and 200",
    "amount": f"a number from 0 to {MAX_MAGNITUDE:g}, linear and not in dB",
    "positive": f"a number above 0 and up to {MAX_MAGNITUDE:g}, linear and not in dB",
    "limit": "a number from 0, or inf",
    "count": "a whole number from 0, or inf",
    "efficiency": f"a number from 0 to {MAX_STEP_BIT_PER_HZ}, in bit/s/Hz and not in Mbit/s",
}
RULE_ATTRIBUTES = {rule.key: Scalar(rule.kind, rule.key, optional=True) for rule in RULES.values()}
RULE_VARIABLES = {name: Array(("site",), rule.kind, optional=True) for name, rule in RULES.items() if rule.used_by}


def misspelt(group: Group, variables: Collection[str], attributes: Collection[str]) -> Iterator[str]:
    """Other names are the user's own, but a near miss of an absent one would drop a rule in silence."""
    names = {*group.variables, *group.other_names}
    for label, given, known in (("", names, set(variables)), ("attribute ", set(group.attrs), set(attributes))):
        for name in sorted(given - known):
            for near in difflib.get_close_matches(name.lower(), known - given, n=1, cutoff=0.87):
                yield f"{label}{name}: is not known. Did you mean {near}?"


def attribute_faults(attrs: Mapping[str, Any], known: Mapping[str, Scalar]) -> Iterator[str]:
    for name in (name for name in known if name in attrs):
        value, kind = attrs[name], known[name].values
        if isinstance(kind, tuple):
            if value not in kind:
                yield f"attribute {name}: is {value!r:.40}. Give {' or '.join(map(repr, kind))}."
            continue
        is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if not is_number or not (abs(value) < 1e300 or value == math.inf) or not _fits(np.array(float(value)), kind):
            yield f"attribute {name}: is {value!r:.40}. Give {_EXPECTED[kind].removesuffix(', linear and not in dB')}."


def agreed_sizes(variables: Iterable[Variable]) -> dict[str, int]:
    """The length that most variables give each dimension, so that the odd one out gets the blame."""
    votes = Counter(entry for variable in variables for entry in zip(variable.dims, variable.values.shape, strict=True))
    sizes = {dim: size for (dim, size), _ in reversed(votes.most_common())}
    return sizes | ({"source": sizes["link"]} if "link" in sizes else {})


def variable_fault(variable: Variable, dims: tuple[str, ...], kind: Kind, sizes: Mapping[str, int]) -> str | None:
    """What is wrong with its shape, or else with its values."""
    shorter = dims[:-1] if dims[1:] and dims[-1] == "subchannel" else dims
    if sorted(variable.dims) not in (sorted(dims), sorted(shorter)):
        return f"has dimensions ({', '.join(variable.dims)}). Give it ({', '.join(dims)})."
    for dim, size in zip(variable.dims, variable.values.shape, strict=True):
        if size != sizes[dim]:
            return f"has length {size} along {dim}. Give it {sizes[dim]}, one for each {dim.replace('source', 'link')}."
    return _value_fault(variable, kind)


def _fits(values: NDArray[Any], kind: Kind) -> NDArray[np.bool_]:
    match kind:
        case "flag":
            fits = (values == 0) | (values == 1)
        case "index":
            fits = (values >= 0) & (values <= MAX_MAGNITUDE) & (values == np.floor(values))
        case "count":
            fits = (values >= 0) & (values == np.floor(values))
        case "limit":
            fits = values >= 0
        case "amount":
            fits = (values >= 0) & (values <= MAX_MAGNITUDE)
        case "positive":
            fits = (values > 1 / MAX_MAGNITUDE**3) & (values <= MAX_MAGNITUDE)
        case "efficiency":
            fits = (values >= 0) & (values <= MAX_STEP_BIT_PER_HZ)
        case "decibel":
            fits = np.abs(values) <= 200
        case _:
            fits = np.abs(values) <= MAX_MAGNITUDE
    return np.asarray(fits)


def _value_fault(variable: Variable, kind: Kind) -> str | None:
    values = variable.values
    if kind == "text":
        return None if values.dtype.kind in "OUSTiu" else f"holds {values.dtype} values. Give each site a text id."
    if values.dtype.kind not in "biuf":
        return f"holds {values.dtype} values. Each must be {_EXPECTED[kind]}."
    wrong = ~_fits(values, kind)
    if not wrong.any():
        return None
    first = np.unravel_index(wrong.argmax(), values.shape)
    place = ", ".join(f"{dim} {index}" for dim, index in zip(variable.dims, first, strict=True))
    shown = "NaN" if np.isnan(values[first]) else f"{values[first]:g}"
    return f"is {shown} at {place}{and_more(int(wrong.sum()))}. Each value must be {_EXPECTED[kind]}."


def and_more(count: int) -> str:
    return f" (and wrong in {count - 1:,} more places)" if count > 1 else ""


def stated_rules(network: BaseNetwork) -> tuple[dict[str, float], dict[str, Floats]]:
    """The attributes for the rules in force, and a variable over `site` for each limit that no attribute can state."""
    attrs, limits = {}, vars(network.rules)
    for name, rule in RULES.items():
        alike = [limits[other] for other in RULES if RULES[other].key == rule.key]
        if all(np.ndim(limit) == 0 and limit == alike[0] != switched_off(name) for limit in alike):
            attrs[rule.key] = float(alike[0])
    stated = vars(Rules.from_keys(attrs))
    by_site = [name for name, limit in limits.items() if np.ndim(limit) or limit != stated[name]]
    return attrs, {name: np.full(network.n_sites, limits[name], float) for name in by_site}


def base_fields(arrays: Mapping[str, Any], attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The ids, demand and rules of a `BaseNetwork`. A root's own traffic goes straight to its fibre."""
    return {
        "site_ids": site_ids(arrays["site"]),
        **{name: np.where(arrays["is_root"], 0.0, arrays[name]) for name in ("uplink_mbps", "downlink_mbps")},
        "rules": replace(Rules.from_keys(attrs), **{name: arrays[name] for name in RULES if name in arrays}),
    }


def site_ids(values: NDArray[Any]) -> tuple[str, ...]:
    return tuple(site.decode(errors="replace") if isinstance(site, bytes) else str(site) for site in values.tolist())
