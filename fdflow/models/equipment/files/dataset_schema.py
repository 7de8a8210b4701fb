"""What a problem file with a catalogue may hold, and every way in which one can be wrong."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Bools
from fdflow.core.errors import refuse
from fdflow.core.fields import Array
from fdflow.formats import variables
from fdflow.formats.variables import and_more
from fdflow.formats.zarr_reader import Group, Variable
from fdflow.models.equipment.files.standing import STANDING_SETTINGS, STANDING_UNITS, standing_faults
from fdflow.models.equipment.network import ARRAYS, NO_RADIO, EquipmentNetwork
from fdflow.physics.paths import pair_keys
from fdflow.scenario.products import Survive
from fdflow.scenario.settings.applicability import unenforced_in_problem

_OPTIONAL = (
    "fibre_cost",
    "site_cost",
    "relay_cost",
    "can_relay",
    "survive_share",
    "value",
    "wired_mbps",
    "built_radio",
    "is_pinned",
)
_BAND = {
    "band": Array(("band",), "text"),
    "frequency_ghz": Array(("band",), "positive"),
    "width_mhz": Array(("band",), "positive"),
    "duplexing": Array(("band",), "text"),
    "max_eirp_dbm": Array(("band",), "decibel", optional=True),
    "rejection_db": Array(("band",), "limit", optional=True),
    "price_per_mhz": Array(("band",), "amount", optional=True),
    "sector_eirp_dbm": Array(("band",), "decibel", optional=True),
    "duplex_spacing_mhz": Array(("band",), "positive", optional=True),
    "phase_share": Array(("band",), "positive", optional=True),
}
_BLOCK = {
    "block_band": Array(("block",), "index", optional=True),
    "block_low_mhz": Array(("block",), "positive", optional=True),
    "block_high_mhz": Array(("block",), "positive", optional=True),
    "block_max_eirp_dbm": Array(("block",), "decibel", optional=True),
    "block_sector_eirp_dbm": Array(("block",), "decibel", optional=True),
    "block_dfs": Array(("block",), "flag", optional=True),
}
# The fields of each class of product. One with a dimension is a list, and a shorter list is filled with NaN.
_PRODUCT = {
    "name": Array((), "text"),
    "price": Array((), "amount"),
    "min_power_dbm": Array((), "decibel"),
    "max_power_dbm": Array((), "decibel"),
    "noise_figure_db": Array((), "decibel"),
    "gain_dbi": Array((), "decibel"),
    "beamwidth_deg": Array((), "positive", optional=True),
    "floor_db": Array((), "amount", optional=True),
    "side_lobes": Array((), "flag", optional=True),
    "cancellation_db": Array((), "limit"),
    "max_rx_dbm": Array((), "decibel", optional=True),
    "part_number": Array((), "text", optional=True),
    "horizontal_db": Array(("azimuth",), "amount", optional=True),
    "vertical_db": Array(("elevation",), "amount", optional=True),
}
_BAND_PRODUCT = _PRODUCT | {
    "band": Array((), "index"),
    "channel_mhz": Array(("width",), "positive"),
    "mcs_sinr_db": Array(("mcs",), "decibel"),
    "mcs_bit_per_hz": Array(("mcs",), "efficiency"),
    "mcs_max_power_dbm": Array(("mcs",), "decibel", optional=True),
    "mcs_channel_mhz": Array(("mcs",), "positive", optional=True),
}
_SECTOR = {
    "max_links": Array((), "index"),
    "width_deg": Array((), "positive"),
    "vertical_beamwidth_deg": Array((), "positive", optional=True),
    "steered": Array((), "flag", optional=True),
}
_KINDS = {
    "radio": _BAND_PRODUCT | {"full_duplex": Array((), "flag", optional=True)},
    "sector": _BAND_PRODUCT | _SECTOR,
    "client": _PRODUCT,
}


def _named(kind: str, field: str) -> str:
    """A field's variable or dimension: `price` is a radio's, and `sector_price` a sector's."""
    return kind if field == "name" else field if kind == "radio" and field != "band" else f"{kind}_{field}"


_PRODUCTS = {
    _named(kind, field): replace(array, dims=(kind, *(_named(kind, dim) for dim in array.dims)))
    for kind, fields in _KINDS.items()
    for field, array in fields.items()
}
_PATH = {
    "path_band": Array(("path",), "index", optional=True),
    "path_ends": Array(("path", "side"), "index", optional=True),
    "path_bounces": Array(("path",), "index", optional=True),
    "path_gain_db": Array(("path",), "real", optional=True),
    "path_length_m": Array(("path",), "amount", optional=True),
    "path_departure": Array(("path", "xyz"), "real", optional=True),
    "path_arrival": Array(("path", "xyz"), "real", optional=True),
}
_OUTSIDE = {
    "outside_site": Array(("signal",), "index", optional=True),
    "outside_centre_mhz": Array(("signal",), "positive", optional=True),
    "outside_width_mhz": Array(("signal",), "positive", optional=True),
    "outside_dbm": Array(("signal",), "decibel", optional=True),
}
VARIABLES = {
    "site": Array(("site",), "text"),
    "xyz_m": Array(("site", "xyz"), "real"),
    **{name: replace(array, optional=name in _OPTIONAL) for name, array in ARRAYS.items()},
    **variables.RULE_VARIABLES,
    **_BAND,
    **_BLOCK,
    **_PRODUCTS,
    "sector_links_to": Array(("sector", "client"), "flag"),
    "sector_links_to_own_kind": Array(("sector",), "flag", optional=True),
    "direct_gain": Array(("band", "site", "sender"), "amount"),
    "lists_direct_paths": Array(("band",), "flag", optional=True),
    **_PATH,
    **_OUTSIDE,
    "outside_azimuth_deg": Array(("signal",), "real", optional=True),
    **STANDING_UNITS,
    **STANDING_SETTINGS,
}

# Each variable with the field of a `Band`, a `Block`, a product or a `PathList` that it holds.
BAND_FIELDS = {name: name for name in _BAND} | {"band": "name"}
BLOCK_FIELDS = {name: name.removeprefix("block_") for name in _BLOCK if name != "block_band"}
PRODUCT_FIELDS = {kind: {_named(kind, field): field for field in fields} for kind, fields in _KINDS.items()}
PATH_VARIABLES = {name: name.removeprefix("path_") for name in _PATH if name not in ("path_band", "path_ends")}

_PRICES = ("power_per_w", "channel_change_price")
_ATTRIBUTES = ("survive", *_PRICES, "budget", "spend_on_margin", *variables.RULE_ATTRIBUTES)
_TOGETHER = (
    tuple(_PATH),
    tuple(_OUTSIDE),
    tuple(STANDING_UNITS),
    *((_named(kind, "horizontal_db"), _named(kind, "vertical_db")) for kind in _KINDS),
)
_MAY_BE_NAN = {name for name, array in _PRODUCTS.items() if len(array.dims) > 1}
_MAY_BE_NAN |= {"sector_eirp_dbm", "sector_vertical_beamwidth_deg", "duplex_spacing_mhz"}
_MAY_BE_NAN |= {"block_max_eirp_dbm", "block_sector_eirp_dbm", "outside_azimuth_deg", *STANDING_SETTINGS}
_NO_LIMIT_IF_INFINITE = ("eirp_dbm", "mcs_max_power_dbm")  # how their names end
_MOST_CHANNELS = 100_000  # of one width in one band
_NAMED = ("site", "band", *_KINDS)
_ALWAYS = "every problem with a catalogue needs it"
_UNIT_TOLERANCE = 1e-3

Arrays = Mapping[str, NDArray[Any]]


def checked_arrays(group: Group, origin: str) -> Arrays:
    """The variables, with the model's axes and types. They are compared only once each is sound in itself."""
    sizes = variables.agreed_sizes(group.variables.values()) | {"side": 2, "xyz": 3}
    sizes["sender"] = sizes.get("site", 0)
    faults = [*_missing(group), *variables.misspelt(group, VARIABLES, _ATTRIBUTES), *_setting_faults(group.attrs)]
    faults += unenforced_in_problem({*group.variables, *group.other_names, *group.attrs}, "equipment")
    faults += [f"dimension {dim}: is empty. Give at least one." for dim in _NAMED if sizes.get(dim) == 0]
    for name, variable in group.variables.items():
        if fault := variables.variable_fault(
            _without_blanks(name, variable), VARIABLES[name].dims, VARIABLES[name].kind, sizes
        ):
            faults.append(f"{name}: {fault}")
    refuse(origin, faults)
    arrays = {name: _in_model_order(name, variable) for name, variable in group.variables.items()}
    checks = (_name_faults, _site_faults, _band_faults, _product_faults, _link_faults, _path_faults)
    refuse(origin, [fault for check in checks for fault in check(arrays)])
    return arrays


def _missing(group: Group) -> Iterator[str]:
    """A problem needs radios unless it has sectors, and has all the variables of each kind of product or none."""
    kinds = {dim for name in group.variables for dim in VARIABLES[name].dims if dim in _KINDS}
    absent = _KINDS.keys() - (kinds if "sector" in kinds else kinds | {"radio"})
    needs = {
        name: next((f"its {dim}s need it" for dim in spec.dims if dim in ("sector", "client")), _ALWAYS)
        for name, spec in VARIABLES.items()
        if not spec.optional and absent.isdisjoint(spec.dims)
    }
    for names in _TOGETHER:
        for given in (name for name in names if name in group.variables):
            needs |= dict.fromkeys(names, f"{given} needs it")
    for given in (name for name in _BLOCK if name in group.variables):
        needs |= dict.fromkeys(("block_band", "block_low_mhz", "block_high_mhz"), f"{given} needs it")
    if "outside_azimuth_deg" in group.variables:
        needs |= dict.fromkeys(_OUTSIDE, "outside_azimuth_deg needs it")
    for given in (name for name in STANDING_SETTINGS if name in group.variables):
        needs |= dict.fromkeys(STANDING_UNITS, f"{given} needs it")
    for name in (name for name in needs if name not in group.variables):
        yield f"{name}: is missing, but {needs[name]}. Add it over ({', '.join(VARIABLES[name].dims)})."


def _setting_faults(attrs: Mapping[str, Any]) -> Iterator[str]:
    yield from variables.attribute_faults(attrs, variables.RULE_ATTRIBUTES)
    if not isinstance(wish := attrs.get("spend_on_margin", False), bool | np.bool_):
        yield f"attribute spend_on_margin: is {wish!r:.40}. Give true or false, or leave it out."
    if "survive" in attrs and attrs["survive"] not in get_args(Survive):
        yield f"attribute survive: is {attrs['survive']!r:.40}. Give 'link' or 'site', or leave it out."
    for name in (name for name in _PRICES if not _is_amount(attrs.get(name, 0))):
        yield f"attribute {name}: is {attrs[name]!r:.40}. Give a number from 0."
    if not all(map(_is_amount, stated_budget(attrs))):
        yield f"attribute budget: is {attrs['budget']!r:.40}. Give a number from 0, or a list of them for stages."


def stated_budget(attrs: Mapping[str, Any]) -> list[Any]:
    budget = attrs.get("budget", [])
    return list(budget) if isinstance(budget, list | tuple | np.ndarray) else [budget]


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < np.inf


def check_standing(arrays: Arrays, network: EquipmentNetwork, origin: str) -> None:
    for name, is_wrong, what in standing_faults(arrays, network):
        refuse(origin, list(_wrong(name, is_wrong, what)))


def _without_blanks(name: str, variable: Variable) -> Variable:
    """With a sound value wherever the variable may say that it has none."""
    values = variable.values
    if values.dtype.kind != "f" or not (name in _MAY_BE_NAN or name.endswith(_NO_LIMIT_IF_INFINITE)):
        return variable
    is_blank = np.isnan(values) & (name in _MAY_BE_NAN) | (values == np.inf) & name.endswith(_NO_LIMIT_IF_INFINITE)
    return variable._replace(values=np.where(is_blank, 1, values))


def _in_model_order(name: str, variable: Variable) -> NDArray[Any]:
    spec = VARIABLES[name]
    if spec.kind == "text":
        return np.array(variables.site_ids(variable.values), object)
    values = variable.values.transpose([variable.dims.index(dim) for dim in spec.dims])
    return np.array(values, np.float32 if name == "direct_gain" else variables.DTYPES.get(spec.kind, float), order="C")


def _wrong(name: str, is_wrong: Bools | np.bool_, what: str) -> Iterator[str]:
    """`is_wrong` is along the first dimension of the variable."""
    if len(rows := np.flatnonzero(is_wrong)):
        yield f"{name}: at {VARIABLES[name].dims[0]} {rows[0]}{and_more(len(rows))} {what}."


def _name_faults(arrays: Arrays) -> Iterator[str]:
    products: Counter[str] = Counter()
    for name in (name for name in _NAMED if name in arrays):
        counts = products if name in _KINDS else Counter()  # a plan tells products apart by their names alone
        counts.update(arrays[name].tolist())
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
    if "outside_site" in arrays:
        is_unknown = arrays["outside_site"] >= len(arrays["site"])
        yield from _wrong("outside_site", is_unknown, "it is no site. Give a position in `site`, from 0")
        yield from _wrong(
            "outside_dbm", arrays["outside_dbm"] >= 0, "it is not below 0 dBm. A level takes a minus sign"
        )


def _band_faults(arrays: Arrays) -> Iterator[str]:
    if "block_band" in arrays:
        is_unknown = arrays["block_band"] >= len(arrays["band"])
        yield from _wrong("block_band", is_unknown, "it is no band. Give a position in `band`, from 0")
    if "phase_share" in arrays:
        yield from _wrong("phase_share", arrays["phase_share"] >= 1, "it is not below 1. Give phase 0's share of time")


def _product_faults(arrays: Arrays) -> Iterator[str]:
    for kind in (kind for kind in _KINDS if kind in arrays):
        own = {field: arrays[name] for name, field in PRODUCT_FIELDS[kind].items() if name in arrays}
        for field, is_wrong, what in _field_faults(own, arrays["width_mhz"]):
            yield from _wrong(_named(kind, field), is_wrong, what)


def _field_faults(own: Arrays, band_mhz: NDArray[Any]) -> Iterator[tuple[str, Bools | np.bool_, str]]:
    """Of the products of one kind: a field, the products at which it is wrong, and why."""
    yield "min_power_dbm", own["min_power_dbm"] > own["max_power_dbm"], "it is above max_power_dbm. Correct one"
    if "horizontal_db" in own:
        has_one_cut = np.isnan(own["horizontal_db"]).all(axis=1) != np.isnan(own["vertical_db"]).all(axis=1)
        yield "horizontal_db", has_one_cut, "the pattern has one cut. Give it and vertical_db, or neither"
    if "band" not in own:
        return
    yield "band", (is_unknown := own["band"] >= len(band_mhz)), "it is no band. Give a position in `band`, from 0"
    yield "channel_mhz", np.isnan(own["channel_mhz"]).all(axis=1), "it has no width. Give at least one"
    if not is_unknown.any():
        counts = band_mhz[own["band"], None] / own["channel_mhz"]
        yield "channel_mhz", (counts < 1).any(axis=1), "a channel is wider than its band. Remove it, or widen the band"
        is_narrow = (counts > _MOST_CHANNELS).any(axis=1)
        yield "channel_mhz", is_narrow, f"its band would have over {_MOST_CHANNELS:,} channels. Give both widths in MHz"
    is_blank = np.isnan(own["mcs_sinr_db"])
    is_uneven = (is_blank != np.isnan(own["mcs_bit_per_hz"])).any(axis=1) | is_blank.all(axis=1)
    yield "mcs_sinr_db", is_uneven, "steps are missing. Give at least one, each with its mcs_bit_per_hz"
    for field in (field for field in ("mcs_max_power_dbm", "mcs_channel_mhz") if field in own):
        is_partial = (np.isnan(own[field]) != is_blank).any(axis=1) & ~np.isnan(own[field]).all(axis=1)
        yield field, is_partial, "only some steps have one. Give it for each step, or for none"
    step_mhz = np.nan_to_num(own.get("mcs_channel_mhz", np.zeros(is_blank.shape)))
    has_steps = (own["channel_mhz"][:, :, None] == step_mhz[:, None]).any(axis=2) | np.isnan(own["channel_mhz"])
    is_lacking = step_mhz.any(axis=1) & ~has_steps.all(axis=1)
    yield "mcs_channel_mhz", is_lacking, "a width in channel_mhz has no steps. Give it some, or remove it"
    follows = np.tri(is_blank.shape[1], k=-1, dtype=bool) & (step_mhz[:, :, None] == step_mhz[:, None])
    for field in ("mcs_sinr_db", "mcs_bit_per_hz"):
        falls = (follows & (own[field][:, :, None] <= own[field][:, None])).any(axis=(1, 2))
        yield field, falls, "the steps are out of order. Each must be above the one before of its width"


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
    gain = arrays.get("desired_gain", np.zeros((len(arrays["ends"]), 0)))
    built = arrays.get("built_radio", np.full(len(gain), NO_RADIO))
    is_known = np.isin(built, np.arange(NO_RADIO, gain.shape[1]))
    yield from _wrong("built_radio", ~is_known, f"it is no radio. Give a position in `radio`, or {NO_RADIO} for none")
    can_stay = ((built[:, None] == np.arange(gain.shape[1])) & (gain > 0)).any(axis=1)
    can_stay |= (built == NO_RADIO) & np.hstack([gain, arrays.get("sector_gain", gain)]).any(axis=1)
    is_stranded = arrays.get("is_pinned", np.zeros(len(gain), bool)) & is_known & ~can_stay
    yield from _wrong(
        "is_pinned", is_stranded, "no radio can stay on it. Give it a gain for its built_radio, or without one for any"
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
