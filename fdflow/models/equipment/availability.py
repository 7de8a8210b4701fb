"""How long each link and each site of a plan is out in an average year, by the weather and by failed radios."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from fdflow.core.arrays import Floats
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.models.equipment.airtime import arc_airtime, busier_unit_airtime
from fdflow.models.equipment.design import NO_UNIT, may_pass_on
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier.antennas import both_antennas_gain, wanted_gain
from fdflow.models.equipment.verifier.rates import step_ladder
from fdflow.physics.propagation import Values
from fdflow.physics.weather.climate import MINUTES_PER_YEAR, Climate, Outages, outage_qualifier
from fdflow.physics.weather.multipath import NO_FADING_M, Hops

_CORE = -1  # a node behind all the roots
# Of the radio at one end of a link. These are typical figures, and no product's.
HOURS_BETWEEN_FAILURES = 100_000.0
HOURS_TO_MEND = 4.0


@dataclass(frozen=True, eq=False)
class Availability:
    """Outages are in minutes a year. A `qualifier` is "better than", "worse than" or empty, and is read before them.

    `links` has a row for each row of the design:
        from, to
        rain_margin_db: the fade, from dry air, at which it first fails to carry its traffic; infinite if a wire does
        rain_outage_min, multipath_outage_min, weather_outage_min (by both), qualifier
    `sites` has a row for each site. Outages are 0 with fibre, and NaN where a site has no traffic:
        id, has_second_path
        rain_outage_min, multipath_outage_min, hardware_outage_min, outage_min (by all), qualifier
        the same with the prefix one_path_: without its second path
        availability_percent
    The outages by a cause that the climate leaves out are NaN, and count as nothing in the totals.
    """

    links: pd.DataFrame
    sites: pd.DataFrame


class _Outage(NamedTuple):
    """Shares of the year."""

    rain: float
    multipath: float
    hardware: float
    total: float


def availability(plan: EquipmentPlan, climate: Climate, more_edges_db: Values = 0.0) -> Availability:
    """`more_edges_db` is what each row's signal loses to obstacles beyond its path's gain."""
    network, design = plan.network, plan.design
    margin_db = _rain_margin_db(plan, design.load_mbps) - more_edges_db
    weather = _outages(plan, margin_db, climate)
    detour_margin_db = _rain_margin_db(plan, np.maximum(design.load_mbps, design.reserved_mbps)) - more_edges_db
    detour_weather = _outages(plan, detour_margin_db, climate)
    radio_up = HOURS_BETWEEN_FAILURES / (HOURS_BETWEEN_FAILURES + HOURS_TO_MEND)
    share_up = np.where(design.has_radio, radio_up**2, 1.0)
    routes = _Routes(plan, 1 - share_up + sum(detour_weather))

    has_fibre = network.is_root | design.is_new_root
    one_path = np.where(has_fibre[:, None], np.zeros(len(_Outage._fields)), np.nan)
    both_paths, has_second_path = one_path.copy(), np.zeros(network.n_sites, bool)
    for site in np.flatnonzero(network.has_demand & design.served & ~has_fibre).tolist():
        first = routes.first(site)
        one_path[site] = both_paths[site] = _in_series(routes.rows(first), weather, share_up)
        # Only a protected site is sure of room on another path.
        if network.needs_protection[site] and not design.exposed[site] and (pair := routes.two_apart(first)):
            kept, detour = map(routes.rows, pair)
            paths = (
                _in_series(kept, weather if pair[0] == first else detour_weather, share_up),
                _in_series(detour, detour_weather, share_up),
            )
            shared_down = 1 - radio_up ** len(routes.units(kept) & routes.units(detour))
            both_paths[site], has_second_path[site] = _in_parallel(*paths, shared_down), True

    ids = np.array(network.site_ids, object)
    rain_minutes = MINUTES_PER_YEAR if climate.rain_mm_per_h else np.nan
    multipath_minutes = MINUTES_PER_YEAR if climate.layering else np.nan
    links = dict(zip(("from", "to"), ids[network.ends[design.links]].T, strict=True))
    links |= {
        "rain_margin_db": margin_db,
        "rain_outage_min": weather.rain * rain_minutes,
        "multipath_outage_min": weather.multipath * multipath_minutes,
        "weather_outage_min": sum(weather) * np.fmax(rain_minutes, multipath_minutes),
        "qualifier": outage_qualifier(weather.rain),
    }
    sites = {"id": ids, "has_second_path": has_second_path}
    for prefix, (by_rain, by_multipath, by_hardware, total) in (("", both_paths.T), ("one_path_", one_path.T)):
        sites |= {
            f"{prefix}rain_outage_min": by_rain * rain_minutes,
            f"{prefix}multipath_outage_min": by_multipath * multipath_minutes,
            f"{prefix}hardware_outage_min": by_hardware * MINUTES_PER_YEAR,
            f"{prefix}outage_min": total * MINUTES_PER_YEAR,
            f"{prefix}qualifier": outage_qualifier(by_rain),
        }
    sites["availability_percent"] = 100 * (1 - both_paths[:, -1])
    return Availability(pd.DataFrame(links), pd.DataFrame(sites))


def _rain_margin_db(plan: EquipmentPlan, load_mbps: Floats) -> Floats:
    """(row,) the deepest fade at which both ways still carry this load, (row, side), and an idle one its first step.

    A shower fades all the links of a sector, so they share its spare airtime in proportion to what each takes.
    """
    network, design = plan.network, plan.design
    wired_mbps, dry_over_faded = network.wired_mbps[design.links], np.ones(len(design.links))
    needed_mbps = np.minimum(load_mbps, plan.capacity_mbps) - wired_mbps - TRAFFIC_SLACK_MBPS
    rate_mbps = plan.capacity_mbps - wired_mbps
    airtime = arc_airtime(needed_mbps, rate_mbps)
    in_turn_mbps = np.minimum(rate_mbps * busier_unit_airtime(design, airtime), rate_mbps - TRAFFIC_SLACK_MBPS)
    needed_mbps = np.where(airtime > 0, in_turn_mbps, needed_mbps)
    antennas_gain, faded_gain = both_antennas_gain(network, design), wanted_gain(network, design)
    for index, radio in enumerate(network.catalogue.band_products):
        rows = np.flatnonzero(design.radio == index)
        first, second = network.ends[design.links[rows]].T
        dry_gain = network.media[radio.band].path_gain[first, second] * antennas_gain[rows]
        dry_over_faded[rows] = dry_gain / faded_gain[rows]
    needed_db, step_mbps = step_ladder(network, design)
    with np.errstate(divide="ignore"):  # (row, side, phase, step): the fade at which each step is lost
        lost_at_db = 10 * np.log10(plan.sinr * dry_over_faded[:, None, None])[..., None] - needed_db[:, :, None]
    margin_db = np.full(needed_mbps.shape, -np.inf)
    for phase, step in np.ndindex(lost_at_db.shape[2:]):
        fade_db = lost_at_db[:, :, phase, step]
        left_mbps = (step_mbps * (lost_at_db >= fade_db[:, :, None, None])).max(axis=3).sum(axis=2)
        margin_db = np.where(left_mbps >= needed_mbps, np.maximum(margin_db, fade_db), margin_db)
    margin_db[~design.has_radio] = np.inf
    return np.asarray(np.where((wired_mbps > 0) & (needed_mbps <= 0), np.inf, margin_db).min(axis=1))


def _outages(plan: EquipmentPlan, margin_db: Floats, climate: Climate) -> Outages:
    """Of each row."""
    network, design, shares = plan.network, plan.design, np.zeros((2, len(margin_db)))
    hops = Hops.between(*network.xyz_m[network.ends[design.links].T])
    for index, radio in enumerate(network.catalogue.band_products):
        rows, frequency_ghz = (
            (design.radio == index) & (margin_db < np.inf),
            network.catalogue.band_of(radio).frequency_ghz,
        )
        shares[:, rows] = climate.outages(margin_db[rows], hops.take(rows), frequency_ghz)
    return Outages(*shares)


def _in_series(rows: list[int], weather: Outages, share_up: Floats) -> _Outage:
    """One shower strikes all the links, so a path is out for as long as its worst. The rest strikes each by itself."""
    by_rain, by_multipath = float(weather.rain[rows].max(initial=0)), float(1 - (1 - weather.multipath[rows]).prod())
    by_hardware = float(1 - share_up[rows].prod())
    return _Outage(by_rain, by_multipath, by_hardware, 1 - max(1 - by_rain - by_multipath, 0) * (1 - by_hardware))


def _in_parallel(one: _Outage, other: _Outage, shared_down: float) -> _Outage:
    """The weather takes both paths, or one, or neither. A path that it spares may have a failed radio.

    The nights with layers are the same for both paths, so multipath too is taken to strike them together.
    `shared_down` is the outage of the sectors that both pass through.
    """
    by_rain, by_multipath = min(one.rain, other.rain), min(one.multipath, other.multipath)
    both, by_hardware = by_rain + by_multipath, one.hardware * other.hardware
    only_one, only_other = (path.rain + path.multipath - both for path in (one, other))
    neither = max(1 - both - only_one - only_other, 0)
    total = both + only_one * other.hardware + only_other * one.hardware + neither * by_hardware
    return _Outage(by_rain, by_multipath, by_hardware + shared_down, min(total + shared_down, 1))


class _Routes:
    """Paths, as lists of sites, from a site to a root. `outage` is each row's, and makes a second path's choice."""

    def __init__(self, plan: EquipmentPlan, outage: Floats) -> None:
        network, design = plan.network, plan.design
        self._has_fibre = network.is_root | design.is_new_root
        self._is_uplink = network.uplink_mbps > network.downlink_mbps
        self._graph, self._unit_at = nx.DiGraph(), design.unit_at.tolist()
        self._graph.add_edges_from((root, _CORE, {"outage": 0}) for root in np.flatnonzero(self._has_fibre).tolist())
        passes_on = may_pass_on(network, design)
        for row, ends in enumerate(network.ends[design.links].tolist()):
            for side in (side for side in (0, 1) if not self._has_fibre[ends[side]] and passes_on[ends[1 - side]]):
                # What this step towards a root carries and can carry, as downlink and as uplink.
                flows_mbps = design.downlink_mbps[row, 1 - side], design.uplink_mbps[row, side]
                rates_mbps = plan.capacity_mbps[row, 1 - side], plan.capacity_mbps[row, side]
                step = {"row": row, "outage": outage[row], "flow_mbps": flows_mbps, "rate_mbps": rates_mbps}
                self._graph.add_edge(ends[side], ends[1 - side], **step)

    def rows(self, path: list[int]) -> list[int]:
        return [self._graph.edges[step]["row"] for step in pairwise(path)]

    def units(self, rows: list[int]) -> set[int]:
        return {unit for row in rows for unit in self._unit_at[row]} - {NO_UNIT}

    def first(self, site: int) -> list[int]:
        """At each site it follows the greatest flow, in the direction in which the first site has more demand."""
        path, direction = [site], int(self._is_uplink[site])
        while not self._has_fibre[path[-1]] and path[-1] in self._graph:
            flows_mbps = {inner: step["flow_mbps"][direction] for inner, step in self._graph[path[-1]].items()}
            if not (onward := [inner for inner, mbps in flows_mbps.items() if mbps > 0 and inner not in path]):
                break  # its demand is so small that the verifier forgives its absence
            path.append(max(onward, key=flows_mbps.__getitem__))
        return path

    def two_apart(self, first: list[int]) -> tuple[list[int], list[int]] | None:
        """Two paths that share no link, of which one is `first` unless that bars every other (Suurballe's method)."""
        taken, direction = set(pairwise(first)), int(self._is_uplink[first[0]])
        units = self.units(self.rows(first))

        def outage(outer: int, inner: int, step: dict[str, Any]) -> float | None:
            if (inner, outer) in taken:
                return 1.0  # undoing a step of the first path is the last resort
            is_open = (outer, inner) not in taken and (inner == _CORE or step["rate_mbps"][direction] > 0)
            shares_a_sector = inner != _CORE and not units.isdisjoint(self._unit_at[step["row"]])
            return float(step["outage"] + shares_a_sector) if is_open else None

        if not self._has_fibre[first[-1]]:
            return None
        try:
            second = list(pairwise(nx.dijkstra_path(self._graph, first[0], _CORE, outage)[:-1]))
        except nx.NetworkXNoPath:
            return None
        steps = [step for step in (*pairwise(first), *second) if step[::-1] not in {*taken, *second}]
        paths = [first[0]], [first[0]]
        for path in paths:
            while not self._has_fibre[path[-1]]:
                steps.remove(step := next(step for step in steps if step[0] == path[-1]))
                path.append(step[1])
        return paths


def assumptions(climate: Climate, has_sectors: bool = False) -> tuple[str, ...]:
    """What the outages rest on, in the words of the report."""
    rain = (
        f"Rain exceeds {climate.rain_mm_per_h:g} mm/h for 0.01 % of the year, and fades follow ITU-R P.530. Outside "
        'its range, from 0.001 to 1 % of the year, an outage is only "better than" or "worse than" that.',
        "One shower strikes all links together. So a path is out for as long as its worst link, and a site with two "
        "paths for as long as its better path.",
    )
    multipath = "Multipath fading is not counted, since propagation.multipath is off."
    if layering := climate.layering:
        multipath = (
            f"Multipath fades links over {NO_FADING_M / 1000:g} km by ITU-R P.530, with a refractivity gradient of "
            f"{layering.refractivity_gradient:g} and a roughness of {layering.roughness_m:g} m. "
            "It adds up along a path."
        )
    on_sectors = "The links of a sector fade together, so each counts only on its own share of the spare airtime."
    return (
        *(rain if climate.rain_mm_per_h else ("Rain is not counted, since propagation.rain_mm_per_h is 0.",)),
        multipath,
        "A link is out once a fade takes it below the step that its traffic needs, or an idle one below its first. "
        "The fade margin may be spent on this, and interference does not fade.",
        *[on_sectors] * has_sectors,
        f"Each radio fails by itself, once in {HOURS_BETWEEN_FAILURES:,.0f} hours, and takes "
        f"{HOURS_TO_MEND:g} hours to mend. A link has two.",
        "A site's first path is the one that most of its traffic takes. Only a protected site has a second, which "
        "shares no link with the first, takes over at once, and gives it its survive_share.",
        "Fibre, wires and a site's power never fail.",
    )
