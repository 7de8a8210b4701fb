"""How long each link and each site of a plan is out in an average year, by rain and by failed radios."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from fdflow.core.arrays import Floats
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier.antennas import both_antennas_gain, wanted_gain
from fdflow.physics.atmosphere import MINUTES_PER_YEAR, outage_qualifier, rain_outage_share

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
        rain_outage_min, qualifier
    `sites` has a row for each site. Outages are 0 with fibre, and NaN where a site has no traffic:
        id, has_second_path
        rain_outage_min, hardware_outage_min, outage_min (by both), qualifier, availability_percent
        one_path_rain_outage_min, one_path_hardware_outage_min, one_path_outage_min, one_path_qualifier: the same
            without its second path
    Without a rain rate, outages by rain are NaN and the totals are by hardware alone.
    """

    links: pd.DataFrame
    sites: pd.DataFrame


class _Outage(NamedTuple):
    """Shares of the year."""

    rain: float
    hardware: float
    total: float


def availability(plan: EquipmentPlan, rain_mm_per_h: float) -> Availability:
    """`rain_mm_per_h` is the rate that is exceeded 0.01 % of the time."""
    network, design = plan.network, plan.design
    margin_db = _rain_margin_db(plan, design.load_mbps)
    rain = _rain_share(plan, margin_db, rain_mm_per_h)
    detour_margin_db = _rain_margin_db(plan, np.maximum(design.load_mbps, design.reserved_mbps))
    detour_rain = _rain_share(plan, detour_margin_db, rain_mm_per_h)
    share_up = np.where(design.has_radio, (HOURS_BETWEEN_FAILURES / (HOURS_BETWEEN_FAILURES + HOURS_TO_MEND)) ** 2, 1.0)
    routes = _Routes(plan, 1 - share_up + detour_rain)

    has_fibre = network.is_root | design.is_new_root
    one_path = np.where(has_fibre[:, None], np.zeros(len(_Outage._fields)), np.nan)
    both_paths, has_second_path = one_path.copy(), np.zeros(network.n_sites, bool)
    for site in np.flatnonzero(network.has_demand & design.served & ~has_fibre).tolist():
        first = routes.first(site)
        one_path[site] = both_paths[site] = _in_series(routes.rows(first), rain, share_up)
        # Only a protected site is sure of room on another path.
        if network.needs_protection[site] and not design.exposed[site] and (pair := routes.two_apart(first)):
            kept, detour = map(routes.rows, pair)
            paths = (
                _in_series(kept, rain if pair[0] == first else detour_rain, share_up),
                _in_series(detour, detour_rain, share_up),
            )
            both_paths[site], has_second_path[site] = _in_parallel(*paths), True

    ids, rain_minutes = np.array(network.site_ids, object), MINUTES_PER_YEAR if rain_mm_per_h else np.nan
    links = dict(zip(("from", "to"), ids[network.ends[design.links]].T, strict=True))
    links |= {"rain_margin_db": margin_db, "rain_outage_min": rain * rain_minutes, "qualifier": outage_qualifier(rain)}
    sites = {"id": ids, "has_second_path": has_second_path}
    for prefix, (by_rain, by_hardware, total) in (("", both_paths.T), ("one_path_", one_path.T)):
        sites |= {
            f"{prefix}rain_outage_min": by_rain * rain_minutes,
            f"{prefix}hardware_outage_min": by_hardware * MINUTES_PER_YEAR,
            f"{prefix}outage_min": total * MINUTES_PER_YEAR,
            f"{prefix}qualifier": outage_qualifier(by_rain),
        }
    sites["availability_percent"] = 100 * (1 - both_paths[:, -1])
    return Availability(pd.DataFrame(links), pd.DataFrame(sites))


def _rain_margin_db(plan: EquipmentPlan, load_mbps: Floats) -> Floats:
    """(row,) the deepest fade at which both ways still carry this load, (row, side), and an idle one its first step."""
    network, design = plan.network, plan.design
    margin_db, wired_mbps = np.full((len(design.links), 2), np.inf), network.wired_mbps[design.links]
    needed_mbps = np.minimum(load_mbps, plan.capacity_mbps) - wired_mbps - TRAFFIC_SLACK_MBPS
    antennas_gain, faded_gain = both_antennas_gain(network, design), wanted_gain(network, design)
    for index, radio in enumerate(network.catalogue.band_products):
        rows = np.flatnonzero(design.radio == index)
        first, second = network.ends[design.links[rows]].T
        dry_gain = network.media[radio.band].path_gain[first, second] * antennas_gain[rows]
        dry_sinr = plan.sinr[rows] * (dry_gain / faded_gain[rows])[:, None, None]
        # (row, side, step of either phase): the fade at which that step is lost, and the rate that goes with it.
        with np.errstate(divide="ignore"):
            lost_at_db = 10 * np.log10(dry_sinr)[..., None] - radio.mcs_sinr_db
        lost_at_db = lost_at_db.reshape(len(rows), 2, 2 * len(radio.mcs_sinr_db))
        share_of_time = network.catalogue.band_of(radio).share_of_time
        step_bit_per_hz = np.tile(np.diff(radio.mcs_bit_per_hz, prepend=0), 2) * share_of_time
        left_bit_per_hz = (lost_at_db[..., None, :] >= lost_at_db[..., None]) @ step_bit_per_hz
        width_mhz = network.catalogue.channels.width_mhz[design.channel[rows]]
        is_enough = left_bit_per_hz * width_mhz[:, None, None] >= needed_mbps[rows, :, None]
        margin_db[rows] = lost_at_db.max(axis=-1, where=is_enough, initial=-np.inf)
    return np.asarray(np.where((wired_mbps > 0) & (needed_mbps <= 0), np.inf, margin_db).min(axis=1))


def _rain_share(plan: EquipmentPlan, margin_db: Floats, rain_mm_per_h: float) -> Floats:
    """(row,) of the year."""
    network, design, share = plan.network, plan.design, np.zeros(len(margin_db))
    for index, radio in enumerate(network.catalogue.band_products if rain_mm_per_h else ()):
        rows = (design.radio == index) & (margin_db < np.inf)
        frequency_ghz, length_m = network.catalogue.band_of(radio).frequency_ghz, network.length_m[design.links[rows]]
        share[rows] = rain_outage_share(margin_db[rows], length_m, frequency_ghz, rain_mm_per_h)
    return share


def _in_series(rows: list[int], rain: Floats, share_up: Floats) -> _Outage:
    """One shower strikes all the links, so a path is out for as long as its worst. Radios fail each by itself."""
    by_rain, by_hardware = float(rain[rows].max(initial=0)), float(1 - share_up[rows].prod())
    return _Outage(by_rain, by_hardware, 1 - (1 - by_rain) * (1 - by_hardware))


def _in_parallel(one: _Outage, other: _Outage) -> _Outage:
    """Rain takes both paths, or only the worse, or neither. A path that it spares may still have a failed radio."""
    better, worse = sorted((one, other))
    by_hardware = better.hardware * worse.hardware
    total = better.rain + (worse.rain - better.rain) * better.hardware + (1 - worse.rain) * by_hardware
    return _Outage(better.rain, by_hardware, total)


class _Routes:
    """Paths, as lists of sites, from a site to a root. `outage` is each row's, and makes a second path's choice."""

    def __init__(self, plan: EquipmentPlan, outage: Floats) -> None:
        network, design = plan.network, plan.design
        self._has_fibre = network.is_root | design.is_new_root
        self._is_uplink = network.uplink_mbps > network.downlink_mbps
        self._graph = nx.DiGraph()
        self._graph.add_edges_from((root, _CORE, {"outage": 0}) for root in np.flatnonzero(self._has_fibre).tolist())
        for row, ends in enumerate(network.ends[design.links].tolist()):
            for side in (side for side in (0, 1) if not self._has_fibre[ends[side]]):
                # What this step towards a root carries and can carry, as downlink and as uplink.
                flows_mbps = design.downlink_mbps[row, 1 - side], design.uplink_mbps[row, side]
                rates_mbps = plan.capacity_mbps[row, 1 - side], plan.capacity_mbps[row, side]
                step = {"row": row, "outage": outage[row], "flow_mbps": flows_mbps, "rate_mbps": rates_mbps}
                self._graph.add_edge(ends[side], ends[1 - side], **step)

    def rows(self, path: list[int]) -> list[int]:
        return [self._graph.edges[step]["row"] for step in pairwise(path)]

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

        def outage(outer: int, inner: int, step: dict[str, Floats]) -> float | None:
            if (inner, outer) in taken:
                return 1.0  # undoing a step of the first path is the last resort
            is_open = (outer, inner) not in taken and (inner == _CORE or step["rate_mbps"][direction] > 0)
            return float(step["outage"]) if is_open else None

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


def assumptions(rain_mm_per_h: float) -> tuple[str, ...]:
    """What the outages rest on, in the words of the report."""
    rain = (
        f"Rain exceeds {rain_mm_per_h:g} mm/h for 0.01 % of the year, and fades follow ITU-R P.530. Outside its range, "
        'from 0.001 to 1 % of the year, an outage is only "better than" or "worse than" that.',
        "A link is out once rain takes it below the step that its traffic needs, or an idle one below its first. The "
        "fade margin may be spent on this, and interference does not fade.",
        "One shower strikes all links together. So a path is out for as long as its worst link, and a site with two "
        "paths for as long as its better path.",
    )
    return (
        *(rain if rain_mm_per_h else ("Rain is not counted, since propagation.rain_mm_per_h is 0.",)),
        f"Each radio fails by itself, once in {HOURS_BETWEEN_FAILURES:,.0f} hours, and takes "
        f"{HOURS_TO_MEND:g} hours to mend. A link has two.",
        "A site's first path is the one that most of its traffic takes. Only a protected site has a second, which "
        "shares no link with the first, takes over at once, and gives it its survive_share.",
        "Fibre, wires and a site's power never fail, and multipath fading is not counted.",
    )
