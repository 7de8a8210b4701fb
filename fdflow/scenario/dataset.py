"""A scenario as one xarray Dataset, so that workers need none of the user's files."""

import hashlib
import json
import tomllib
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from fdflow.physics.antenna import AntennaPattern
from fdflow.physics.obstacles import Buildings, Surface
from fdflow.physics.paths import PathList
from fdflow.physics.rates import RateModel
from fdflow.scenario.built_units import COLUMNS as UNIT_COLUMNS
from fdflow.scenario.built_units import BuiltUnits
from fdflow.scenario.findings import Notice
from fdflow.scenario.model import Guesses, LinkTable, Scenario, Sites, StepTable
from fdflow.scenario.outside import SIGNAL_COLUMNS, OutsideSignals
from fdflow.scenario.products import Band, Block, Catalogue, Client, Radio, Sector
from fdflow.scenario.settings.applicability import foreign_keys
from fdflow.scenario.settings.catalogue_keys import ENTRIES
from fdflow.scenario.settings.keys import FILE_KEYS, Settings

SITE_COLUMNS = ("lat", "lon", "x_m", "y_m", "height_m", "ground_m", "is_root", "uplink_mbps", "downlink_mbps")
OWN_COLUMNS = ("own_uplink_mbps", "own_downlink_mbps", "given_lat", "given_lon", "default_uplinks", "default_downlinks")
TERM_COLUMNS = (
    "fibre_cost", "site_cost", "relay_cost", "can_relay", "max_radios", "survive_share", "least_share", "value",
    "max_height_m", "standing_mast_m", "dropped",
)  # fmt: skip
LINK_TABLES = ("wired", "allowed", "forbidden", "path_gains", "built", "required", "long_links")
_PATH = "path_"  # starts the names of the columns of `input.paths`
_NOTES, _PLACES = "site_notes", "built_places"  # texts, which change no plan
_GUESSED = "guessed_"  # starts the name of a variable that says how heights were come by, and changes no plan


@cache
def earlier_values(store_format: int, table: str = "defaults") -> dict[str, Any]:
    """By key, such as "cost.link" or "bands.*.rejection_db". `table` may name a shipped scenario instead."""
    formats = tomllib.loads((files("fdflow") / "data" / "earlier-settings.toml").read_text("utf-8"))
    values: dict[str, Any] = {}
    for number in sorted(map(int, formats), reverse=True):
        if number >= store_format:
            values |= formats[str(number)].get(table, {})
    return {key: None if value == "none" else value for key, value in values.items()}


def fill_lacking_keys(stored: dict[str, Any]) -> None:
    """Stored settings that lack a key are older than that key, so it gets the earliest value, never today's default."""
    foreign = foreign_keys(has_catalogue=bool(stored.get("radios") or stored.get("sectors")))
    for key, value in earlier_values(1).items():
        if key in foreign:
            continue
        section, name = key.partition(".")[0], key.rpartition(".")[2]
        if section in ENTRIES:
            tables = stored.get(section, {}).values()
        else:
            tables = [stored.setdefault(section, {}) if "." in key else stored]
        for table in tables:
            table.setdefault(name, value)


def scenario_to_dataset(scenario: Scenario) -> xr.Dataset:
    """Each variable costs a store several requests, so columns share one. Attributes are JSON text, which has `inf`."""
    sites = scenario.sites
    columns = [name for name in (*SITE_COLUMNS, *OWN_COLUMNS, *TERM_COLUMNS) if getattr(sites, name) is not None]
    variables: dict[str, Any] = {
        "site": ("site", np.array(sites.ids, dtype=object)),
        "sites": (
            ("site", "site_column"),
            np.column_stack([getattr(sites, name) for name in columns]).astype(float),
            {"columns": " ".join(columns)},
        ),
    }
    for name in LINK_TABLES:
        table = getattr(scenario, name)
        if table is not None and (len(table.senders) or name == "allowed"):
            rows = np.column_stack([table.senders, table.receivers, table.values]).astype(float)
            variables[name] = ((f"{name}_row", "link_column"), rows, {"columns": "sender receiver value"})
    if scenario.own_pins is not None and len(scenario.own_pins):
        variables["own_pins"] = ("built_row", scenario.own_pins)
    if scenario.built_radios is not None and len(scenario.built_radios):
        variables["built_radios"] = ("built_row", scenario.built_radios)
    if len(units := scenario.built_units):
        dims = "built_link", "side", "unit_column"
        variables["built_units"] = (dims, units.as_table(), {"columns": " ".join(UNIT_COLUMNS)})
        variables[_PLACES] = ("built_link", np.array(units.places, dtype=object))
    if len(scenario.outside):
        rows = np.column_stack([getattr(scenario.outside, name) for name in SIGNAL_COLUMNS])
        variables["outside"] = (("signal", "signal_column"), rows, {"columns": " ".join(SIGNAL_COLUMNS)})
    for name, positions in asdict(scenario.guesses).items():
        if len(positions):
            variables[f"{_GUESSED}{name}"] = ((f"{_GUESSED}{name}_row", "run_end")[: positions.ndim], positions)
    attrs = {
        "crs": scenario.crs,
        "settings": scenario.settings.model_dump_json(),
        "rate": json.dumps(asdict(scenario.rate)),
        "has_sensitivities": json.dumps(scenario.has_sensitivities),
        "warnings": json.dumps([asdict(notice) for notice in scenario.warnings]),
        "input_hashes": json.dumps(dict(scenario.input_hashes)),
    }
    if sites.notes:
        variables[_NOTES] = ("site", np.array([json.dumps(dict(own)) for own in sites.notes], dtype=object))
    if scenario.catalogue is not None:
        attrs["catalogue"] = json.dumps(asdict(scenario.catalogue))
        attrs["step_tables"] = json.dumps({name: asdict(table) for name, table in scenario.step_tables.items()})
    return xr.Dataset(variables | _physical_variables(scenario), attrs=attrs)


def _physical_variables(scenario: Scenario) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    if (buildings := scenario.buildings) is not None:
        variables["building_xy_m"] = (("vertex", "axis"), buildings.xy_m)
        variables["ring_offsets"] = ("ring_edge", buildings.ring_offsets)
        variables["building_offsets"] = ("building_edge", buildings.building_offsets)
        variables["building_top_m"] = ("building", buildings.top_m)
        if buildings.underside_m is not None:
            variables["building_underside_m"] = ("building", buildings.underside_m)
    if (surface := scenario.surface) is not None:
        grid = {"west_m": float(surface.west_m), "south_m": float(surface.south_m), "cell_m": float(surface.cell_m)}
        variables["surface_top_m"] = (("surface_row", "surface_column"), surface.top_m, grid)
    if scenario.paths is not None:
        variables |= scenario.paths.to_variables(_PATH)
    if (pattern := scenario.antenna_pattern) is not None:
        variables["horizontal_db"] = ("azimuth", pattern.horizontal_db, {"gain_dbi": float(pattern.gain_dbi)})
        variables["vertical_db"] = ("elevation", pattern.vertical_db)
    return variables


def scenario_from_dataset(dataset: xr.Dataset) -> Scenario:
    arrays = {str(name): variable.to_numpy() for name, variable in dataset.variables.items()}
    columns = dict(zip(dataset["sites"].attrs["columns"].split(), arrays["sites"].T.copy(), strict=True))
    columns["is_root"] = columns["is_root"] > 0
    rate = json.loads(dataset.attrs["rate"])
    parts: dict[str, Any] = {
        name: LinkTable(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2].copy())
        for name, rows in arrays.items()
        if name in LINK_TABLES
    }
    if "built_units" in arrays:
        parts["built_units"] = BuiltUnits.of(arrays["built_units"], tuple(map(str, arrays[_PLACES])))
    if "outside" in arrays:
        site, *levels = arrays["outside"].T.copy()
        parts["outside"] = OutsideSignals(site.astype(np.int64), *levels)
    if "building_top_m" in arrays:
        names = ("building_xy_m", "ring_offsets", "building_offsets", "building_top_m")
        parts["buildings"] = Buildings(*(arrays[name] for name in (*names, "building_underside_m") if name in arrays))
    if "surface_top_m" in arrays:
        grid = dataset["surface_top_m"].attrs
        parts["surface"] = Surface(arrays["surface_top_m"], grid["west_m"], grid["south_m"], grid["cell_m"])
    if f"{_PATH}first" in arrays:
        parts["paths"] = PathList.from_dataset(dataset, _PATH)
    if "horizontal_db" in arrays:
        gain_dbi = dataset["horizontal_db"].attrs["gain_dbi"]
        parts["antenna_pattern"] = AntennaPattern(gain_dbi, arrays["horizontal_db"], arrays["vertical_db"])
    if "catalogue" in dataset.attrs:
        parts |= _catalogue_from_json(dataset.attrs["catalogue"], dataset.attrs["step_tables"])
    notes = tuple(map(json.loads, arrays.get(_NOTES, ())))
    settings = json.loads(dataset.attrs["settings"])
    fill_lacking_keys(settings)
    return Scenario(
        settings=Settings.model_validate(settings),
        crs=dataset.attrs["crs"],
        sites=Sites(ids=tuple(map(str, arrays["site"])), notes=notes, **columns),
        rate=RateModel(**_with_tuples(rate)),
        has_sensitivities=json.loads(dataset.attrs.get("has_sensitivities", "false")),
        own_pins=arrays.get("own_pins"),
        built_radios=arrays.get("built_radios"),
        guesses=Guesses(**{name.removeprefix(_GUESSED): arrays[name] for name in arrays if name.startswith(_GUESSED)}),
        warnings=tuple(Notice(**notice) for notice in json.loads(dataset.attrs["warnings"])),
        input_hashes=json.loads(dataset.attrs["input_hashes"]),
        **parts,
    )


def _catalogue_from_json(catalogue: str, step_tables: str) -> dict[str, Any]:
    entries = json.loads(catalogue)
    bands = tuple(
        Band(**band | {"blocks": tuple(Block(**block) for block in band.get("blocks", ()))})
        for band in entries["bands"]
    )
    products: dict[str, Any] = {
        kind.section: tuple(kind(**_with_tuples(entry)) for entry in entries.get(kind.section, ()))
        for kind in (Radio, Sector, Client)
    }
    return {
        "catalogue": Catalogue(bands, **products),
        "step_tables": {name: StepTable(**_with_tuples(table)) for name, table in json.loads(step_tables).items()},
    }


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}


def scenario_fingerprint(scenario: Scenario) -> str:
    """A SHA-256 of the settings and of all that was read, but not of where the files lie or how they are spelt."""
    dataset = scenario_to_dataset(scenario)
    settings = scenario.settings.model_dump(exclude=set(ENTRIES))  # the catalogue stands for those
    for section, name in (key.split(".") for key in FILE_KEYS):
        settings.get(section, {}).pop(name, None)
    digest = hashlib.sha256(json.dumps([settings, scenario.crs, dataset.attrs["rate"], scenario.sites.ids]).encode())
    digest.update(dataset.attrs.get("catalogue", "").encode())
    for name in sorted(
        name for name in map(str, dataset.data_vars) if not name.startswith((_GUESSED, _NOTES, _PLACES))
    ):
        array = dataset[name].to_numpy()
        digest.update(json.dumps([name, array.shape, dataset[name].attrs], sort_keys=True).encode())
        digest.update(np.where(np.isnan(array), np.nan, array).tobytes())  # NaN has many bit patterns
    return digest.hexdigest()
