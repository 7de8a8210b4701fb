"""Which model uses which key. A model refuses every key that is not declared for it, so that none is ignored.

The fields of `Rules` are not listed here: each names its models in `enforced_by`.
"""

from collections.abc import Iterable, Iterator

from fdflow.core.rules import RULES, ModelName

_SHARED_BY_SECTION = {
    "input": (
        "sites buildings terrain surface above_terrain allowed_links forbidden_links wired_links built_links paths "
        "roots crs encoding altitude mast_m merge_within_m move_on_roof storey_m building_height_m "
        "building_height_column obstacle_unit open_ground cable_within_m required_links"
    ),
    "columns": "sites links buildings",
    "values": "role status",
    "radio": "fade_margin_db",
    "propagation": (
        "line_of_sight obstructed reflections material raster_walls side_lobes all_edges clutter_m gas rain_mm_per_h "
        "polarisation wet_antenna_db multipath refractivity_gradient roughness_m min_k_factor near_field_m"
    ),
    "rules": "availability_percent",
    "links": "max_length_m pin_built",
    "demand": "uplink_mbps downlink_mbps",
    "cost": "power_per_w",
}
_SHARED_KEYS = (
    "name",
    "credit",
    *(f"{section}.{name}" for section, names in _SHARED_BY_SECTION.items() for name in names.split()),
)

_NO_ACCESS = "a catalogue has no access network, so leave its spectrum out of bands.NAME.width_mhz"
_STEPS = "give the rates in radios.NAME.mcs"

# The keys of the paper's model alone, each with what to write in a catalogue.
PAPER_KEYS = {
    "input.path_gains": "gains differ from band to band, so give input.paths, which has a frequency in each row",
    "radio.frequency_ghz": "set bands.NAME.frequency_ghz",
    "radio.subchannels": "set bands.NAME.width_mhz",
    "radio.subchannel_mhz": "set radios.NAME.channel_mhz",
    "radio.noise_dbm": "set radios.NAME.noise_figure_db",
    "radio.link_power_dbm": "set radios.NAME.max_power_dbm",
    "radio.site_power_dbm": "limit each radio with radios.NAME.max_power_dbm",
    "radio.duplex": "set radios.NAME.full_duplex and bands.NAME.duplexing",
    "radio.cancellation_db": "set radios.NAME.cancellation_db",
    "radio.max_bit_per_hz": _STEPS,
    "radio.shannon_gap_db": _STEPS,
    "radio.mcs_table": "set radios.NAME.mcs_table",
    "radio.max_eirp_dbm": "set bands.NAME.max_eirp_dbm",
    **{f"antenna.{key}": f"set radios.NAME.{key}" for key in ("gain_dbi", "beamwidth_deg", "floor_db", "pattern")},
    **{f"access.{key}": _NO_ACCESS for key in ("subchannels", "limit_dbm", "gain_dbi", "interference_dbm")},
    "cost.link": "set radios.NAME.price",
    "cost.subchannel": "set bands.NAME.price_per_mhz",
    "cost.link_pricing": "set radios.NAME.price, which is for both ends and both directions",
}
CATALOGUE_KEYS = (
    "input.outside_signals",
    "input.dropped_sites",
    "rules.survive",
    "rules.survive_share",
    "cost.relay",
    "cost.budget",
    "cost.mast_per_m",
    "cost.channel_change",
    "cost.currency",
    "links.spend_on_margin",
)
ADD_A_CATALOGUE = "add [bands.NAME] and [radios.NAME] tables, as `fdflow init --preset operator` writes them"

MODELS_OF_KEY: dict[str, tuple[ModelName, ...]] = {
    **dict.fromkeys(_SHARED_KEYS, ("paper", "equipment")),
    **dict.fromkeys(PAPER_KEYS, ("paper",)),
    **dict.fromkeys(CATALOGUE_KEYS, ("equipment",)),
    **{f"rules.{rule.key}": rule.enforced_by for rule in RULES.values()},
}

# The limits and prices that only the other model's problem files have, other than rules.
_FOREIGN_IN_PROBLEMS = {
    "paper": "fibre_cost site_cost can_relay power_per_w outside_dbm budget channel_change_price standing_link",
    "equipment": (
        "duplex max_bit_per_hz shannon_gap_db site_power_w link_power_w is_built access_limit_w "
        "cost_power_per_w cost_link cost_subchannel link_pricing"
    ),
}


def why_refused(key: str, has_catalogue: bool) -> str | None:
    """Why a scenario of this kind cannot have the key, and what to do; None if it can."""
    models = MODELS_OF_KEY.get(key, ())
    if ("equipment" if has_catalogue else "paper") in models:
        return None
    if not models:
        return "is used by neither model. Remove it"
    if not has_catalogue:
        return f"needs a catalogue of radios. Remove it, or {ADD_A_CATALOGUE}"
    return f"has no meaning with a catalogue of radios. Remove it; {PAPER_KEYS.get(key, 'it would not be enforced')}"


def foreign_keys(has_catalogue: bool) -> list[str]:
    """The declared keys that a scenario of this kind cannot have."""
    return [key for key in MODELS_OF_KEY if why_refused(key, has_catalogue)]


def unenforced_in_problem(names: Iterable[str], model: ModelName) -> Iterator[str]:
    """A fault for each of a problem file's variables and attributes that states what this model would ignore."""
    for name in sorted(names):
        models = MODELS_OF_KEY.get(f"rules.{RULES[name].key if name in RULES else name}")
        if name in _FOREIGN_IN_PROBLEMS[model].split() or (models is not None and model not in models):
            kind = "in the paper's model" if model == "paper" else "with a catalogue"
            yield f"{name}: is not enforced in a problem {kind}. Remove it, or rename it if it is a note of your own."
