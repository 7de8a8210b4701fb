"""What a problem file with a catalogue may hold, and every way in which one can be wrong."""

import difflib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Bools
from fdflow.core.fields import Array
from fdflow.core.rules import RULES
from fdflow.formats.faults import refuse
from fdflow.formats.variables import (
    RULE_ATTRIBUTES,
    agreed_sizes,
    and_more,
    attribute_faults,
    shape_fault,
    site_ids,
    value_fault,
)
from fdflow.formats.zarr_reader import Group, Variable
from fdflow.models.equipment.network import ARRAYS, NO_RADIO
from fdflow.physics.paths import pair_keys
from fdflow.scenario.catalogue.products import Survive

_OPTIONAL = ("fibre_cost", "site_cost", "survive_share", "wired_mbps", "built_radio", "is_pinned")
_BAND = {
    "band": Array(("band",), "text"),
    "frequency_ghz": Array(("band",), "positive"),
    "width_mhz": Array(("band",), "positive"),
    "duplexing": Array(("band",), "text"),
    "max_eirp_dbm": Array(("band",), "decibel", optional=True),
    "rejection_db": Array(("band",), "limit", optional=True),
    "price_per_mhz": Array(("band",), "amount", optional=True),
}
_RADIO = {
    "radio": Array(("radio",), "text"),
    "radio_band": Array(("radio",), "index"),
    "price": Array(("radio",), "amount"),
    "min_power_dbm": Array(("radio",), "decibel"),
    "max_power_dbm": Array(("radio",), "decibel"),
    "noise_figure_db": Array(("radio",), "decibel"),
    "gain_dbi": Array(("radio",), "decibel"),
    "beamwidth_deg": Array(("radio",), "positive", optional=True),
    "floor_db": Array(("radio",), "amount", optional=True),
    "cancellation_db": Array(("radio",), "limit"),
    "full_duplex": Array(("radio",), "flag", optional=True),
}
RADIO_LISTS = {
    "channel_mhz": Array(("radio", "width"), "positive"),
    "mcs_sinr_db": Array(("radio", "mcs"), "decibel"),
    "mcs_bit_per_hz": Array(("radio", "mcs"), "efficiency"),
    "horizontal_db": Array(("radio", "azimuth"), "amount", optional=True),
    "vertical_db": Array(("radio", "elevation"), "amount", optional=True),
}
"""A radio that has fewer values than another fills its row with NaN."""
_PATH = {
    "path_band": Array(("path",), "index", optional=True),
    "path_ends": Array(("path", "side"), "index", optional=True),
    "path_bounces": Array(("path",), "index", optional=True),
    "path_gain_db": Array(("path",), "real", optional=True),
    "path_length_m": Array(("path",), "amount", optional=True),
    "path_departure": Array(("path", "xyz"), "real", optional=True),
    "path_arrival": Array(("path", "xyz"), "real", optional=True),
}
VARIABLES = {
    "site": Array(("site",), "text"),
    "xyz_m": Array(("site", "xyz"), "real"),
    **{name: replace(array, optional=name in _OPTIONAL) for name, array in ARRAYS.items()},
    **{name: Array(("site",), rule.kind, optional=True) for name, rule in RULES.items() if rule.used_by},
    **_BAND,
    **_RADIO,
    **RADIO_LISTS,
    "direct_gain": Array(("band", "site", "sender"), "amount"),
    "lists_direct_paths": Array(("band",), "flag", optional=True),
    **_PATH,
}

# Each variable with the field of a `Band`, a `Radio` or a `PathList` that it holds.
BAND_FIELDS = {name: name for name in _BAND} | {"band": "name"}
RADIO_FIELDS = {name: name for name in _RADIO} | {"radio": "name", "radio_band": "band"}
PATH_VARIABLES = {name: name.removeprefix("path_") for name in _PATH if name not in ("path_band", "path_ends")}

_RULE_KEYS = tuple(dict.fromkeys(rule.key for rule in RULES.values()))
_ATTRIBUTES = ("survive", "power_per_w", *_RULE_KEYS)
_TOGETHER = (tuple(_PATH), ("horizontal_db", "vertical_db"))
_TYPES: dict[str, Any] = {"flag": bool, "index": np.int64}
_UNIT_TOLERANCE = 1e-3

Arrays = Mapping[str, NDArray[Any]]


def checked_arrays(group: Group, origin: str) -> Arrays:
    """The variables, with the model's axes and types. They are compared only once each is sound in itself."""
    sizes = agreed_sizes(group.variables.values()) | {"side": 2, "xyz": 3}
    sizes["sender"] = sizes.get("site", 0)
    faults = [*_missing(group), *_misspelt(group), *_setting_faults(group.attrs)]
    faults += [
        f"dimension {dim}: is empty. Give at least one." for dim in ("site", "band", "radio") if sizes.get(dim) == 0
    ]
    for name, variable in group.variables.items():
        spec = VARIABLES[name]
        if fault := shape_fault(variable, spec.dims, sizes) or value_fault(_without_blanks(name, variable), spec.kind):
            faults.append(f"{name}: {fault}")
    refuse(origin, faults)
    arrays = {name: _in_model_order(name, variable) for name, variable in group.variables.items()}
    checks = (_name_faults, _site_faults, _radio_faults, _link_faults, _path_faults)
    refuse(origin, [fault for check in checks for fault in check(arrays)])
    return arrays


def _missing(group: Group) -> Iterator[str]:
    needs = {name: "every problem with a catalogue needs it" for name, spec in VARIABLES.items() if not spec.optional}
    for names in _TOGETHER:
        for given in (name for name in names if name in group.variables):
            needs |= dict.fromkeys(names, f"{given} needs it")
    for name in (name for name in needs if name not in group.variables):
        yield f"{name}: is missing, but {needs[name]}. Add it over ({', '.join(VARIABLES[name].dims)})."


def _misspelt(group: Group) -> Iterator[str]:
    """Other names are the user's own, but a near miss of an absent one would drop a rule in silence."""
    for label, given, known in (
        ("", [*group.variables, *group.other_names], VARIABLES),
        ("attribute ", group.attrs, _ATTRIBUTES),
    ):
        for name in sorted(set(given) - set(known)):
            for near in difflib.get_close_matches(name.lower(), set(known) - set(given), n=1, cutoff=0.87):
                yield f"{label}{name}: is not known. Did you mean {near}?"


def _setting_faults(attrs: Mapping[str, Any]) -> Iterator[str]:
    yield from attribute_faults(attrs, RULE_ATTRIBUTES)
    if "survive" in attrs and attrs["survive"] not in get_args(Survive):
        yield f"attribute survive: is {attrs['survive']!r:.40}. Give 'link' or 'site', or leave it out."
    price = attrs.get("power_per_w", 0)
    if isinstance(price, bool) or not isinstance(price, int | float | np.number) or not 0 <= price < np.inf:
        yield f"attribute power_per_w: is {price!r:.40}. Give a number from 0."


def _without_blanks(name: str, variable: Variable) -> Variable:
    """With a sound value wherever the variable may say that it has none."""
    values = variable.values
    if values.dtype.kind != "f" or name not in (*RADIO_LISTS, "max_eirp_dbm"):
        return variable
    return variable._replace(values=np.where(np.isnan(values) if name in RADIO_LISTS else values == np.inf, 1, values))


def _in_model_order(name: str, variable: Variable) -> NDArray[Any]:
    spec = VARIABLES[name]
    if spec.kind == "text":
        return np.array(site_ids(variable.values), object)
    values = variable.values.transpose([variable.dims.index(dim) for dim in spec.dims])
    return np.array(values, np.float32 if name == "direct_gain" else _TYPES.get(spec.kind, float), order="C")


def _wrong(name: str, is_wrong: Bools | np.bool_, what: str) -> Iterator[str]:
    """`is_wrong` is along the first dimension of the variable."""
    if len(rows := np.flatnonzero(is_wrong)):
        yield f"{name}: at {VARIABLES[name].dims[0]} {rows[0]}{and_more(len(rows))} {what}."


def _name_faults(arrays: Arrays) -> Iterator[str]:
    for name in ("site", "band", "radio"):
        counts = Counter(arrays[name].tolist())
        if repeated := [label for label, count in counts.items() if count > 1]:
            yield f"{name}: has {repeated[0]!r} twice{and_more(len(repeated))}. Give each {name} a name of its own."
        if "" in counts:
            yield f"{name}: has an empty name. Name every {name}."
    yield from _wrong(
        "duplexing", ~np.isin(arrays["duplexing"], ("tdd", "fdd")), "it is not known. Give 'tdd' or 'fdd'"
    )


def _site_faults(arrays: Arrays) -> Iterator[str]:
    if not arrays["is_root"].any() and np.isinf(arrays.get("fibre_cost", np.inf)).all():
        yield "is_root: no site is a root. Mark at least one, or give a site a finite fibre_cost."
    yield from _wrong("survive_share", arrays.get("survive_share", np.zeros(0)) > 1, "it is above 1. Give 0 to 1")


def _radio_faults(arrays: Arrays) -> Iterator[str]:
    widths_mhz, band = arrays["channel_mhz"], arrays["radio_band"]
    is_unknown = band >= len(arrays["band"])
    yield from _wrong("radio_band", is_unknown, "it is no band. Give a position in `band`, from 0")
    yield from _wrong("channel_mhz", np.isnan(widths_mhz).all(axis=1), "it has no width. Give at least one")
    if not is_unknown.any():
        is_too_wide = (widths_mhz > arrays["width_mhz"][band, None]).any(axis=1)
        yield from _wrong("channel_mhz", is_too_wide, "a channel is wider than its band. Remove it, or widen the band")
    is_reversed = arrays["min_power_dbm"] > arrays["max_power_dbm"]
    yield from _wrong("min_power_dbm", is_reversed, "it is above max_power_dbm. Correct one")
    is_blank = np.isnan(arrays["mcs_sinr_db"])
    is_uneven = (is_blank != np.isnan(arrays["mcs_bit_per_hz"])).any(axis=1) | is_blank.all(axis=1)
    yield from _wrong("mcs_sinr_db", is_uneven, "steps are missing. Give at least one, each with its mcs_bit_per_hz")
    for name in ("mcs_sinr_db", "mcs_bit_per_hz"):
        falls = np.array([(np.diff(steps[~np.isnan(steps)]) <= 0).any() for steps in arrays[name]])
        yield from _wrong(name, falls, "the steps are out of order. Each must be above the one before")
    if "horizontal_db" in arrays:
        has_one_cut = np.isnan(arrays["horizontal_db"]).all(axis=1) != np.isnan(arrays["vertical_db"]).all(axis=1)
        yield from _wrong("horizontal_db", has_one_cut, "the pattern has one cut. Give it and vertical_db, or neither")


def _end_faults(name: str, arrays: Arrays) -> Iterator[str]:
    first, second = arrays[name].T
    n_sites = len(arrays["site"])
    yield from _wrong(
        name, (arrays[name] >= n_sites).any(axis=1), f"it is no site. Give positions from 0 to {n_sites - 1}"
    )
    yield from _wrong(name, first >= second, "the first end is not below the second. Give two sites, the lower first")


def _link_faults(arrays: Arrays) -> Iterator[str]:
    yield from _end_faults("ends", arrays)
    is_unordered = np.diff(pair_keys(*arrays["ends"].T), prepend=-1) <= 0
    yield from _wrong("ends", is_unordered, "the link repeats or is out of order. Sort by first end, then by second")
    gain = arrays["desired_gain"]
    built = arrays.get("built_radio", np.full(len(gain), NO_RADIO))
    is_known = np.isin(built, np.arange(NO_RADIO, gain.shape[1]))
    yield from _wrong("built_radio", ~is_known, f"it is no radio. Give a position in `radio`, or {NO_RADIO} for none")
    can_stay = ((built[:, None] == np.arange(gain.shape[1])) & (gain > 0)).any(axis=1)
    is_stranded = arrays.get("is_pinned", np.zeros(len(gain), bool)) & is_known & ~can_stay
    yield from _wrong(
        "is_pinned", is_stranded, "no radio can stay. Give the link a built_radio that has a desired_gain"
    )


def _path_faults(arrays: Arrays) -> Iterator[str]:
    if "path_band" not in arrays:
        return
    yield from _end_faults("path_ends", arrays)
    band, bounces = arrays["path_band"], arrays["path_bounces"]
    yield from _wrong("path_band", band >= len(arrays["band"]), "it is no band. Give a position in `band`, from 0")
    yield from _wrong("path_gain_db", arrays["path_gain_db"] > 0, "it is above 0 dB. A loss takes a minus sign")
    yield from _wrong("path_bounces", bounces > np.iinfo(np.uint8).max, "it is above 255. Give the path's bounces")
    is_twice = (bounces == 0) & ~np.isin(band, np.flatnonzero(arrays.get("lists_direct_paths", np.zeros(0))))
    yield from _wrong("path_bounces", is_twice, "it is 0, but direct_gain has that path. Set lists_direct_paths")
    for name in ("path_departure", "path_arrival"):
        is_skew = np.abs(np.linalg.norm(arrays[name], axis=1) - 1) > _UNIT_TOLERANCE
        yield from _wrong(name, is_skew, "its length is not 1. Give a unit vector: east, north and up")
