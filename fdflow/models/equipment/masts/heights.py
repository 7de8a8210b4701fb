"""How far each antenna may rise, and the scenario in which some have."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.scenario.dataset import scenario_from_dataset
from fdflow.scenario.masts import Mast
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

MASTS = "masts"
"""The group of a store that has each site's `rise_m` above the heights of its scenario."""

STEP_M = 1.0
"""Masts are bought by the whole metre. Only one that ends at its site's limit has a shorter last step."""

_DECIMALS = 6  # of a metre, so that sums of heights are the numbers that a user would type


def headroom_m(scenario: Scenario) -> Floats:
    """(site,) how far the plan may raise each antenna.

    None moves where that would disturb what is known: a link that is built and aligned, a gain that is given for the
    stated height, or a table of paths.
    """
    sites = scenario.sites
    if scenario.settings.cost.mast_per_m is None or sites.max_height_m is None or scenario.paths is not None:
        return np.zeros(len(sites.ids))
    room_m = np.nan_to_num(sites.max_height_m - sites.height_m).clip(min=0).round(_DECIMALS) * ~sites.is_dropped
    for table in scenario.built, scenario.path_gains:
        room_m[table.senders] = room_m[table.receivers] = 0.0
    return np.asarray(room_m)


def in_steps(rise_m: Floats, room_m: Floats) -> Floats:
    """Rounded up to what can be bought."""
    return np.asarray(np.minimum(STEP_M * np.ceil((rise_m / STEP_M).round(_DECIMALS - 2)), room_m).clip(min=0))


def with_masts(scenario: Scenario, rise_m: Floats) -> Scenario:
    """Each mast's price becomes part of its `site_cost`, so every search, bound and budget counts it."""
    if not rise_m.any():
        return scenario
    sites, price = scenario.sites, rise_m * (scenario.settings.cost.mast_per_m or 0.0)
    height_m = np.where(rise_m > 0, (sites.height_m + rise_m).round(_DECIMALS), sites.height_m)
    masts = tuple(
        Mast(sites.ids[site], float(sites.height_m[site]), float(height_m[site]), round(float(price[site]), _DECIMALS))
        for site in np.flatnonzero(rise_m)
    )
    site_cost = price + (0.0 if sites.site_cost is None else np.nan_to_num(sites.site_cost))
    return replace(scenario, sites=replace(sites, height_m=height_m, site_cost=site_cost), masts=masts)


def planned_scenario(store: RunStore) -> Scenario:
    """Of a run or a trial, with the antennas where that has raised them to."""
    scenario = scenario_from_dataset(store.read("scenario"))
    return with_masts(scenario, store.read(MASTS)["rise_m"].values) if store.has(MASTS) else scenario


def rise_to_m(scenario: Scenario, tops_m: Mapping[str, float]) -> Floats:
    """(site,) how far each antenna is below the top of another run's mast."""
    sites = scenario.sites
    return np.asarray((np.array([tops_m.get(site, 0.0) for site in sites.ids]) - sites.height_m).clip(min=0))


def mast_tops_m(standing_m: Mapping[str, float], bought: Iterable[Mast]) -> dict[str, float]:
    return {**standing_m, **{mast.site: mast.to_m for mast in bought}}


def on_standing_masts(scenario: Scenario, tops_m: Mapping[str, float]) -> Scenario:
    """With its antennas at least as high as those masts, which are owned and so free."""
    if not tops_m:
        return scenario
    sites, has_mast = scenario.sites, np.isin(scenario.sites.ids, [*tops_m, *scenario.sites.standing_masts_m])
    height_m = with_masts(scenario, rise_to_m(scenario, tops_m)).sites.height_m
    sites = replace(sites, height_m=height_m, standing_mast_m=np.where(has_mast, height_m, np.nan))
    return replace(scenario, sites=sites, masts=())
