"""Read a scenario file and all that it names, and report every fault at once."""

import hashlib
import re
import tempfile
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.errors import InputError
from fdflow.scenario.catalogue.assembly import read_catalogue
from fdflow.scenario.catalogue.mcs import read_mcs
from fdflow.scenario.catalogue.patterns import read_antenna
from fdflow.scenario.checks.plausibility import doubt_physics, doubt_reflections
from fdflow.scenario.file_names import with_public_names
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.links.built.locations import SECTORS_KEY, fetch_built
from fdflow.scenario.links.built.reader import read_built, with_built
from fdflow.scenario.links.cables import with_cables
from fdflow.scenario.links.length_limit import with_length_limit
from fdflow.scenario.links.paths import read_paths
from fdflow.scenario.links.required import KEY as REQUIRED_KEY
from fdflow.scenario.links.required import check_required, read_required
from fdflow.scenario.links.tables import BUILT, check_conflicts, read_links
from fdflow.scenario.model import Guesses, LinkTable, Scenario, Sites
from fdflow.scenario.overrides import own_or_default, rate_model, with_demand, with_shares
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.files import InputFile, fetch, locate
from fdflow.scenario.reading.frame import offline
from fdflow.scenario.reading.names import SiteNames
from fdflow.scenario.reading.schema import spelling
from fdflow.scenario.reading.table import listed
from fdflow.scenario.reading.text import read_text
from fdflow.scenario.reading.tiles import fetch_tiles
from fdflow.scenario.settings.keys import Settings
from fdflow.scenario.settings.validation import validate_settings
from fdflow.scenario.sites.dropped import KEY as DROPPED_KEY
from fdflow.scenario.sites.dropped import read_dropped, without_dropped
from fdflow.scenario.sites.notes import merged_notes, read_notes
from fdflow.scenario.sites.placement import Obstacles, ground_buildings, merge_sites, on_common_ground, place_antennas
from fdflow.scenario.sites.signals import KEY as SIGNALS_KEY
from fdflow.scenario.sites.signals import read_signals
from fdflow.scenario.sites.siting import moved_on_roofs
from fdflow.scenario.sites.table import SITES, SiteRows, read_sites
from fdflow.scenario.sites.terms import doubt_mast_limits, with_terms
from fdflow.scenario.terrain.area import Area
from fdflow.scenario.terrain.buildings import read_buildings
from fdflow.scenario.terrain.rasters import read_relief
from fdflow.scenario.terrain.sight import without_assumed_clutter

RASTER_KEYS = ("input.terrain", "input.surface", "input.above_terrain")
LINK_FIELDS = {
    "input.allowed_links": "allowed",
    "input.forbidden_links": "forbidden",
    "input.wired_links": "wired",
    BUILT: "built",
    "input.path_gains": "path_gains",
}


def load_scenario(path: str | Path, overrides: Mapping[str, object] | None = None) -> Scenario:
    """Read the scenario at a path or s3:// URL. `overrides` has keys such as "cost.link".

    Raises InputError with every fault that was found. Lesser doubts are in the scenario's `warnings`.
    """
    return read_scenario(str(path), overrides or {}, Findings())


def read_scenario(location: str, overrides: Mapping[str, object], findings: Findings) -> Scenario:
    with tempfile.TemporaryDirectory(prefix="fdflow-") as scratch:
        document = _parse_toml(fetch(location, Path(scratch), limits.MAX_SMALL_BYTES), findings)
    return read_inputs(location, validate_settings(document, overrides, location, findings), findings)


def read_inputs(location: str, settings: Settings | None, findings: Findings) -> Scenario:
    """Read the files that `settings` name, as if they were those of a scenario file at `location`."""
    scenario = None
    if settings is not None:
        with tempfile.TemporaryDirectory(prefix="fdflow-") as scratch, offline(), np.errstate(all="ignore"):
            files, rasters = _fetch_all(location, settings, Path(scratch), findings)
            scenario = _assemble(settings, files, rasters, findings)
        _check_stated_columns(settings, findings)
    findings.raise_faults()
    assert scenario is not None
    scenario = with_cables(scenario, findings)
    if scenario.settings.input.move_on_roof:  # which may bring two more antennas together
        scenario = with_cables(moved_on_roofs(with_length_limit(scenario), findings), findings)
    scenario = with_length_limit(scenario)
    notices = with_public_names(findings.notices(), location, scenario.settings)
    return replace(scenario, warnings=(*notices, *doubt_physics(scenario)))


def _check_stated_columns(settings: Settings, findings: Findings) -> None:
    """A slip in a header's name must not leave the column to a guess."""
    for subject, meanings in settings.columns:
        headers = findings.headers.get(f"columns.{subject}", set())
        for header in meanings if headers else ():
            if spelling(header) not in map(spelling, headers):
                message = f"columns.{subject}: no such column among {listed(sorted(headers))}. Correct or remove it"
                findings.fault(message, shown(header))


def _parse_toml(file: InputFile, findings: Findings) -> dict[str, Any]:
    text = read_text(file, findings)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        remedy = 'Write key = value, with text in "straight quotes" and decimals with a point'
        if not file.name.lower().endswith(".toml"):
            remedy = "Give a scenario file: `fdflow init` writes one around your sites"
        elif "\\" in line:
            remedy = "Write paths with / or in 'single quotes'"
        raise InputError(f"{file.name}: not valid TOML: {error}{f': {shown(line)}' * bool(line)}. {remedy}") from None


def _fetch_all(
    location: str, settings: Settings, scratch: Path, findings: Findings
) -> tuple[dict[str, InputFile], dict[str, list[InputFile]]]:
    """The files, and the tiles of each raster: none if one is missing. Each of `above_terrain` is its own raster."""
    files: dict[str, InputFile] = {}
    rasters: dict[str, list[InputFile]] = {}
    is_raster_missing = False
    for key, name in settings.files().items():
        where = locate(location, name)
        try:
            if key.startswith(RASTER_KEYS):
                whole = key if "above_terrain" in key else ".".join(key.split(".")[:2])
                rasters.setdefault(whole, []).extend(fetch_tiles(where, scratch, findings))
            elif key == BUILT:
                files |= fetch_built(where, scratch, settings)
            else:
                files[key] = fetch(where, scratch, encoding=settings.input.encoding)
        except InputError as error:
            findings.fault(f"{error} ({key})")
            is_raster_missing |= key.startswith(RASTER_KEYS)
    return files, {} if is_raster_missing else rasters


def _hashes(files: dict[str, InputFile], rasters: dict[str, list[InputFile]]) -> dict[str, str]:
    hashes = {key: file.sha256 for key, file in files.items()}
    if beside := hashes.pop(SECTORS_KEY, None):
        hashes[BUILT] = hashlib.sha256((hashes[BUILT] + beside).encode()).hexdigest()
    for key, tiles in rasters.items():
        joined = "".join(sorted(tile.sha256 for tile in tiles))
        hashes[key] = joined if len(tiles) == 1 else hashlib.sha256(joined.encode()).hexdigest()
    return hashes


def _assemble(
    settings: Settings, files: dict[str, InputFile], rasters: dict[str, list[InputFile]], findings: Findings
) -> Scenario | None:
    """Each file is read even if another is at fault. None if there is no scenario to be had."""
    rows = area = None
    with findings.collecting():
        rows = read_sites(files["input.sites"], settings, findings) if "input.sites" in files else None
    if rows and not np.isnan(rows.lat).all():
        area = Area.around(rows.table.name, rows.lat, rows.lon)
    obstacles = _read_obstacles(settings, files, rasters, area, findings)
    if obstacles.relief and obstacles.relief.terrain_has_cover:
        settings = without_assumed_clutter(settings, findings)
    sites, names, is_guessed = None, rows.names if rows else None, np.zeros(0, bool)
    if rows and area:
        obstacles = on_common_ground(rows, area, obstacles, findings)
        sites, names, is_guessed = _sites(rows, area, obstacles, settings, files, findings)
    parts = _read_link_tables(settings, files, names, findings)
    parts |= _read_radio(settings, files, findings)
    if SIGNALS_KEY in files:
        with findings.collecting():
            parts["outside"] = read_signals(files[SIGNALS_KEY], names, findings)
    if BUILT in files and settings.has_catalogue and (sites is None or "catalogue" not in parts):
        with findings.collecting():
            read_built(files[BUILT], settings, findings)
    if sites is None or area is None or names is None:
        return None
    if "required" in parts:
        check_required(sites, parts["required"], parts.get("forbidden", LinkTable()), findings)
    scenario = Scenario(
        settings=settings,
        crs=area.crs,
        sites=sites,
        buildings=obstacles.footprints.prisms() if obstacles.footprints else None,
        surface=obstacles.relief.surface() if obstacles.relief else None,
        input_hashes=_hashes(files, rasters),
        guesses=_guesses(is_guessed, obstacles),
        **parts,
    )
    if BUILT in files and scenario.catalogue:
        with findings.collecting():
            scenario = with_built(scenario, files[BUILT], files.get(SECTORS_KEY), names, findings)
    sites = with_shares(with_demand(scenario.sites, settings.demand), settings.rules.survive_share)
    scenario = _with_pins(replace(scenario, sites=sites), findings)
    if "input.paths" in files:
        with findings.collecting():
            scenario = replace(scenario, paths=read_paths(files["input.paths"], scenario, findings))
    doubt_reflections(scenario, findings)
    return scenario


def _read_obstacles(
    settings: Settings,
    files: dict[str, InputFile],
    rasters: dict[str, list[InputFile]],
    area: Area | None,
    findings: Findings,
) -> Obstacles:
    footprints = relief = None
    if "input.buildings" in files:
        with findings.collecting():
            footprints = read_buildings(files["input.buildings"], settings, area, findings)
    if rasters and area:
        with findings.collecting():
            relief = read_relief(rasters, settings.input, area, findings)
    return ground_buildings(Obstacles(footprints, relief), findings)


def _with_pins(scenario: Scenario, findings: Findings) -> Scenario:
    """`links.pin_built` is for the links that state no pin. With a catalogue, a forbidden link is exempt from it."""
    built = scenario.built
    if scenario.settings.input.built_links is None:
        return scenario
    pins = own_or_default(built.values, scenario.settings.links.pin_built, len(built.values))
    binding = np.nan_to_num(built.values) if scenario.catalogue else pins
    check_conflicts(scenario.sites.ids, replace(built, values=binding), scenario.forbidden, findings)
    return replace(scenario, built=replace(built, values=pins), own_pins=built.values)


def _read_link_tables(
    settings: Settings, files: dict[str, InputFile], names: SiteNames | None, findings: Findings
) -> dict[str, Any]:
    """Fields of the scenario. With a catalogue, built links wait until the rest of it is there."""
    parts: dict[str, Any] = {}
    for key, name in LINK_FIELDS.items():
        if key in files and not (key == BUILT and settings.has_catalogue):
            with findings.collecting():
                parts[name] = read_links(key, files[key], names, settings, findings)
    if REQUIRED_KEY in files:
        with findings.collecting():
            parts["required"] = read_required(files[REQUIRED_KEY], names, settings, findings)
    return parts


def _read_radio(settings: Settings, files: dict[str, InputFile], findings: Findings) -> dict[str, Any]:
    radio = settings.radio
    parts: dict[str, Any] = {"rate": rate_model(radio)}
    if settings.has_catalogue:
        return parts | read_catalogue(settings, files, findings)
    if "radio.mcs_table" in files:
        with findings.collecting():
            sinr_db, mbps, parts["has_sensitivities"] = read_mcs(files["radio.mcs_table"], radio, findings)
            parts["rate"] = rate_model(radio, sinr_db, mbps)
    if "antenna.pattern" in files:
        with findings.collecting():
            parts["antenna_pattern"] = read_antenna(
                files["antenna.pattern"],
                "radio.frequency_ghz",
                radio.frequency_ghz,
                findings,
                settings.antenna.gain_dbi,
            )
    return parts


def _sites(
    rows: SiteRows,
    area: Area,
    obstacles: Obstacles,
    settings: Settings,
    files: dict[str, InputFile],
    findings: Findings,
) -> tuple[Sites, SiteNames, Bools]:
    """The sites with only the demand that they state, their names, and which of their heights are guesses."""
    height_m, ground_m, is_guessed = place_antennas(rows, area, obstacles, settings.input, findings)
    terms: dict[str, Any] = rows.terms
    sites = Sites(
        ids=tuple(rows.names.ids),
        lat=rows.lat,
        lon=rows.lon,
        x_m=area.x_m,
        y_m=area.y_m,
        height_m=height_m,
        ground_m=ground_m,
        is_root=rows.is_root,
        uplink_mbps=rows.uplink_mbps,
        downlink_mbps=rows.downlink_mbps,
        own_uplink_mbps=rows.uplink_mbps,
        own_downlink_mbps=rows.downlink_mbps,
        **terms,
    )
    names, is_dropped = rows.names, np.zeros(len(sites.ids), bool)
    doubt_mast_limits(rows.table, sites, settings)
    if DROPPED_KEY in files:
        with findings.collecting():
            is_dropped = read_dropped(files[DROPPED_KEY], names, findings)
            sites = without_dropped(sites, is_dropped)
    if within_m := settings.input.merge_within_m:
        sites, site_of, antennas = merge_sites(sites, within_m, findings)
        names, is_guessed = names.merged(site_of), is_guessed[antennas]
    if is_dropped.any():  # a roof stays while one of its nodes does
        sites = replace(sites, dropped=1.0 * (np.bincount(names.site_of, ~is_dropped) == 0))
    if settings.has_catalogue:
        notes = read_notes(files["input.sites"], rows.table, with_terms(SITES).told(settings.columns.sites))
        sites = replace(sites, notes=merged_notes(notes, list(names.site_of)))
    return sites, names, is_guessed


def _guesses(is_guessed: Bools, obstacles: Obstacles) -> Guesses:
    guesses = Guesses(sites=np.flatnonzero(is_guessed))
    if obstacles.footprints:
        guesses = replace(guesses, buildings=np.flatnonzero(obstacles.footprints.is_guessed))
    return replace(guesses, cells=obstacles.relief.guessed_runs()) if obstacles.relief else guesses
