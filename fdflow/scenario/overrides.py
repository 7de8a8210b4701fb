"""Settings changed from the command line or from Python, on top of a scenario's own."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.errors import InputError
from fdflow.core.fields import MAX_STEP_BIT_PER_HZ
from fdflow.physics.rates import RateModel
from fdflow.scenario.catalogue.assembly import make_catalogue, measured_patterns
from fdflow.scenario.checks.plausibility import doubt_physics
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.links.length_limit import is_length_stated, with_length_limit
from fdflow.scenario.links.paths import paths_in_use
from fdflow.scenario.model import LinkTable, Scenario, Sites
from fdflow.scenario.products import Catalogue
from fdflow.scenario.settings.keys import DemandSettings, RadioSettings, Settings
from fdflow.scenario.settings.validation import validate_settings
from fdflow.scenario.spectrum import refuse_new_overlaps

READING_SECTIONS = ("input", "columns", "values")
"""Their keys say how the files are read."""


def parse_overrides(texts: Sequence[str]) -> dict[str, object]:
    """Read each `section.key=value`. The value is TOML, or else a bare string."""
    overrides: dict[str, object] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"--set {shown(text)}: write section.key=value, such as cost.link=25")
        try:
            (overrides[key],) = tomllib.loads(f"value = {value}").values()
        except (ValueError, RecursionError):
            overrides[key] = value
    return overrides


def apply_overrides(scenario: Scenario, overrides: Mapping[str, object]) -> Scenario:
    """The scenario under other settings. No file is read, so the keys that say what to read cannot change."""
    findings = Findings()
    before = scenario.settings
    settings = validate_settings(before.model_dump(exclude_unset=True), overrides, "settings", findings)
    findings.raise_faults()
    assert settings is not None
    changed = [
        f"{section}.{key}"
        for section in READING_SECTIONS
        for key, value in getattr(settings, section)
        if value != getattr(getattr(before, section), key) and key != "open_ground"
    ]
    changed += [key for key, name in settings.files().items() if name != before.files().get(key)]
    if changed:
        raise InputError(
            f"{changed[0]} cannot change once the files are read: set it in the scenario file, or with `plan --set`"
        )
    if settings.has_catalogue != before.has_catalogue:
        raise InputError(
            "a catalogue cannot come or go once the files are read: change the scenario file, or use `plan --set`"
        )
    if scenario.paths is not None:
        paths_in_use(str(settings.input.paths), scenario.paths, settings)
    outdated = doubt_physics(scenario)
    scenario = with_length_limit(_with_settings(_with_catalogue(scenario, settings), settings))
    kept = (notice for notice in scenario.warnings if notice not in outdated)
    return replace(scenario, warnings=(*kept, *doubt_physics(scenario)))


def rate_model(radio: RadioSettings, sinr_db: Sequence[float] = (), mbps: Sequence[float] = ()) -> RateModel:
    steps = tuple(round(rate, 9) / radio.subchannel_mhz for rate in mbps)
    if max(steps, default=0) > MAX_STEP_BIT_PER_HZ:
        raise InputError(
            f"{radio.mcs_table}: {max(mbps):g} Mbit/s on {radio.subchannel_mhz:g} MHz is over {MAX_STEP_BIT_PER_HZ} "
            "bit/s/Hz. Give rates in Mbit/s for one subchannel, and set radio.subchannel_mhz to its width"
        )
    return RateModel(radio.subchannel_mhz, radio.max_bit_per_hz, radio.shannon_gap_db, tuple(sinr_db), steps)


def own_or_default(own: Floats | None, default: float, count: int) -> Floats:
    return np.full(count, float(default)) if own is None else np.where(np.isnan(own), float(default), own)


def with_demand(sites: Sites, demand: DemandSettings) -> Sites:
    """What each site states, and `demand` for each of its nodes that states nothing."""

    def total(own: Floats | None, n_defaults: Floats | None, default: float) -> Floats:
        mbps = own_or_default(own, default, len(sites.ids))
        return (mbps if n_defaults is None else mbps + n_defaults * default) * ~sites.is_root

    return replace(
        sites,
        uplink_mbps=total(sites.own_uplink_mbps, sites.default_uplinks, demand.uplink_mbps),
        downlink_mbps=total(sites.own_downlink_mbps, sites.default_downlinks, demand.downlink_mbps),
    )


def with_shares(sites: Sites, rule_share: float) -> Sites:
    """A merged site follows `rules.survive_share` where that asks for more than any of its nodes states."""
    if sites.least_share is None or sites.survive_share is None:
        return sites
    stricter = np.where(sites.least_share > rule_share, sites.least_share, np.nan)
    return replace(sites, survive_share=np.where(np.isnan(sites.least_share), sites.survive_share, stricter))


def _with_catalogue(scenario: Scenario, settings: Settings) -> Scenario:
    if scenario.catalogue is None or not settings.has_catalogue:
        return scenario
    findings, built_radios, required = Findings(), scenario.built_radios, scenario.required
    entries = settings.radios | settings.sectors
    tables = {name: scenario.step_tables[name] for name, entry in entries.items() if entry.mcs_table}
    catalogue = make_catalogue(settings, measured_patterns(scenario.catalogue), tables, findings)
    findings.raise_faults()
    refuse_new_overlaps(scenario.catalogue, catalogue)
    if built_radios is not None:
        built_radios = _moved_products(built_radios, scenario.catalogue, catalogue, "input.built_links")
    products, is_named = required.values.copy(), np.isfinite(required.values)
    named = products[is_named].astype(np.int64)
    products[is_named] = _moved_products(named, scenario.catalogue, catalogue, "input.required_links")
    required = replace(required, values=products)
    units = scenario.built_units
    at_ends = _moved_products(units.product.ravel(), scenario.catalogue, catalogue, "input.built_links")
    scenario = replace(scenario, built_units=replace(units, product=at_ends.reshape(-1, 2)))
    return replace(scenario, catalogue=catalogue, step_tables=tables, built_radios=built_radios, required=required)


def _moved_products(products: Ints, before: Catalogue, now: Catalogue, key: str) -> Ints:
    """The positions that the products of a link table have in another catalogue."""
    position = {product.table: index for index, product in enumerate(now.products)}
    tables = [before.products[product].table for product in products]
    if gone := sorted(set(tables) - position.keys()):
        raise InputError(f"{gone[0]} cannot be removed, since links of {key} have it. Keep it")
    return np.array([position[table] for table in tables], np.int64)


def _with_settings(scenario: Scenario, settings: Settings) -> Scenario:
    sites, built, rate, pattern = scenario.sites, scenario.built, scenario.rate, scenario.antenna_pattern
    before = scenario.settings
    if settings.demand != before.demand:
        sites = with_demand(sites, settings.demand)
    sites = with_shares(sites, settings.rules.survive_share)
    if settings.links.pin_built != before.links.pin_built:
        built = replace(built, values=own_or_default(scenario.own_pins, settings.links.pin_built, len(built.values)))
    if not is_length_stated(before) or settings.links.max_length_m != before.links.max_length_m:
        scenario = replace(scenario, long_links=LinkTable())
    if settings.radio.mcs_table is None and before.radio.mcs_table is not None:
        rate = RateModel()
    if settings.antenna.pattern is None and before.antenna.pattern is not None:
        pattern = None
    shift_db = (before.radio.noise_dbm - settings.radio.noise_dbm) * scenario.has_sensitivities
    thresholds_db = [sinr_db + shift_db for sinr_db in rate.mcs_sinr_db]
    rate = rate_model(settings.radio, thresholds_db, [step * rate.subchannel_mhz for step in rate.mcs_bit_per_hz])
    return replace(scenario, settings=settings, sites=sites, built=built, rate=rate, antenna_pattern=pattern)
