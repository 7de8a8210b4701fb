"""A commented scenario file around a user's own files."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fdflow.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.load import read_inputs
from fdflow.scenario.presets import PRESETS
from fdflow.scenario.reading.files import locate, split_part
from fdflow.scenario.settings import Settings
from fdflow.scenario.summary import neighbour_distances_m
from fdflow.scenario.validation import known_keys, validate_settings

INTRODUCTION = """\
# An fdflow scenario. Files are named relative to this one.
# A line that starts with # shows a default, or an example of something that is off. Remove the # to change it.
"""
NOTES = {
    "name": "shown in the report",
    "credit": "the data's credit, shown under maps",
    "input.sites": "CSV, xlsx, GeoJSON, GeoPackage, KML or KMZ",
    "input.buildings": "footprints with heights or storeys",
    "input.terrain": "GeoTIFF of the bare ground",
    "input.surface": "GeoTIFF of the ground with all that stands on it",
    "input.above_terrain": "GeoTIFFs of heights above the terrain",
    "input.allowed_links": "from,to: the only radio links to consider",
    "input.forbidden_links": "from,to",
    "input.wired_links": "from,to,capacity_mbps",
    "input.built_links": "from,to, or an earlier run; these cost nothing",
    "input.path_gains": "from,to,gain_db: measured, in place of the model",
    "input.roots": "ids of sites with fibre, besides those marked in the file",
    "input.crs": "of x and y, and of files that state none",
    "input.encoding": "of text that is not Unicode",
    "input.altitude": 'what an altitude counts from: "above-ground" or "above-sea"',
    "input.mast_m": "above the roof, for sites without a height",
    "input.storey_m": "for buildings that give only storeys",
    "input.building_height_m": "for buildings without a height; else the median of the rest",
    "input.building_height_column": "if the attribute has an unusual name",
    "input.obstacle_unit": "of bare heights in buildings and rasters",
    "radio.frequency_ghz": "the carrier",
    "radio.subchannels": "how many the plan may use",
    "radio.subchannel_mhz": "the width of each",
    "radio.noise_dbm": "per subchannel, noise figure included",
    "radio.link_power_dbm": "the most for one link, over all subchannels",
    "radio.site_power_dbm": "the most for all links of one site",
    "radio.duplex": '"half": no site sends and receives on one subchannel',
    "radio.cancellation_db": "from a site's transmitters to its receivers; inf is perfect",
    "radio.max_bit_per_hz": "the radio's top rate",
    "radio.shannon_gap_db": "how far the radio falls short of Shannon's rate",
    "radio.mcs_table": "sinr_db,mbps: steps in place of Shannon's curve",
    "radio.max_eirp_dbm": "a regulator's limit",
    "radio.fade_margin_db": "kept in reserve on every link",
    "antenna.gain_dbi": "on the axis",
    "antenna.beamwidth_deg": "between the half-power points",
    "antenna.floor_db": "the most loss off the axis",
    "antenna.pattern": "an MSI/Planet file, in place of these three",
    "propagation.line_of_sight": 'or "winner-b1", "winner-b5a"',
    "propagation.obstructed": 'or "winner-b1", "winner-b5f"',
    "propagation.rain_mm_per_h": "the rain that links must survive",
    "propagation.gas": "absorption by the air; it matters at 60 GHz",
    "links.max_length_m": "of a candidate link",
    "links.pin_built": "keep every built link on the air",
    "demand.uplink_mbps": "of each site that states none",
    "demand.downlink_mbps": "likewise",
    "access.subchannels": "how many belong to the access network, and are free",
    "access.limit_dbm": "the most interference into an access cell",
    "access.gain_dbi": "of the access receiver",
    "access.interference_dbm": "from the access network into a backhaul receiver",
    "cost.power_per_w": "per watt sent",
    "cost.link": "per link",
    "cost.subchannel": "per subchannel, once for the city",
    "cost.link_pricing": '"direction", or "pair": both directions cost one link',
    "rules.max_hops": "to or from a root",
    "rules.max_neighbours": "that a site has radios towards",
    "rules.min_angle_deg": "between a site's neighbours",
    "rules.root_capacity_mbps": "of a root's fibre, in each direction",
}
EXAMPLES: dict[str, object] = {
    "input.buildings": "buildings.geojson",
    "input.terrain": "terrain.tif",
    "input.surface": "surface.tif",
    "input.above_terrain": ("buildings.tif", "trees.tif"),
    "input.allowed_links": "allowed.csv",
    "input.forbidden_links": "forbidden.csv",
    "input.wired_links": "wired.csv",
    "input.built_links": "built.csv",
    "input.path_gains": "gains.csv",
    "input.roots": ("A", "B"),
    "input.crs": "EPSG:25832",
    "input.encoding": "cp1252",
    "input.building_height_m": 15,
    "input.building_height_column": "roof_height",
    "input.obstacle_unit": "ft",
    "radio.mcs_table": "mcs.csv",
    "radio.max_eirp_dbm": 36,
    "antenna.pattern": "antenna.msi",
    "rules.max_hops": 6,
    "rules.max_neighbours": 4,
    "rules.root_capacity_mbps": 10_000,
}


def toml_value(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps("none" if value is None else value, ensure_ascii=False).replace("\x7f", "\\u007f")


def render_scenario(values: Mapping[str, object]) -> str:
    """Every key with a note. Those that are not in `values` are commented out."""
    lines = [INTRODUCTION]
    current = ""
    for key, default in known_keys().items():
        section, _, name = key.rpartition(".")
        if section != current:
            lines += ["", f"[{(current := section)}]"]
        setting = f"{name} = {toml_value(values[key] if key in values else EXAMPLES.get(key, default))}"
        lines.append(f"{setting if key in values else f'# {setting}':<39}  # {NOTES[key]}")
    return "\n".join(lines) + "\n"


def write_scenario(path: Path, files: Mapping[str, str], preset: str | None, overrides: Mapping[str, object]) -> None:
    """`files` maps keys to names as typed in the working folder. Never replaces a file."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is left as it is. Choose another name with --out")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another place with --out")
    values: dict[str, object] = {"name": _name_after(files["input.sites"])}
    values |= {key: _as_seen_from(path, name) for key, name in files.items()}
    values |= (PRESETS[preset] if preset else {}) | dict(overrides)
    findings = Findings()
    settings = validate_settings({}, values, str(path), findings)
    findings.raise_faults()
    assert settings is not None
    if "links.max_length_m" not in overrides and (reach_m := _fitting_reach_m(path, settings)):
        values["links.max_length_m"] = reach_m
    try:
        content = render_scenario(values).encode()
        with path.open("xb") as file:
            file.write(content)
    except (FileExistsError, PermissionError, UnicodeError) as error:
        raise InputError(f"{path} cannot be written ({error}). Choose another name with --out") from None


def _name_after(sites: str) -> str:
    path = Path(sites).absolute()
    return (path.parent.name if path.stem.lower() == "sites" else path.stem) or "city"


def _as_seen_from(scenario: Path, name: str) -> str:
    if "://" in name:
        return name
    if not Path(split_part(locate(".", name))[0]).is_file():
        raise InputError(f"{name}: no such file. Check the name")
    if Path(name).is_absolute() and not Path(name).is_relative_to(scenario.parent.resolve()):
        return Path(name).as_posix()
    return Path(os.path.relpath(name, scenario.parent.resolve())).as_posix()


def _fitting_reach_m(path: Path, settings: Settings) -> float | None:
    """A length that gives nine sites in ten three neighbours, if the present one does not."""
    try:
        sites = read_inputs(str(path), settings, Findings()).sites
    except InputError:
        return None  # `fdflow check` says why, and the remedy may be a key in this very file
    needed_m = float(np.quantile(neighbour_distances_m(sites, 3), 0.9))
    return 100.0 * math.ceil(needed_m / 100) if settings.links.max_length_m < needed_m < math.inf else None
