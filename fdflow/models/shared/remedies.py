"""What to tell a planner about a site that has no path: the least change that gives it one, or a second."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.plans import Unserved
from fdflow.models.equipment import reach
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.paper.city.network import City
from fdflow.models.shared.offers import Mesh, city_mesh, equipment_mesh
from fdflow.models.shared.openings import Barred, Opening, Openings, PossibleLink
from fdflow.scenario.model import Scenario
from fdflow.scenario.reading.frame import WGS84, offline, transformer
from fdflow.scenario.terrain.roofs import Roofs
from fdflow.scenario.terrain.sight import TALLEST_MAST_M, Sight

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_MOST_LINKS_NAMED = 3
_BEYOND_MASTS = (
    f"No mast of up to {TALLEST_MAST_M:g} m and no longer limit was found to open a link that is allowed and strong "
    "enough. Add a relay or a wire, use antennas with more gain, or bring fibre to this site."
)


def with_remedies(scenario: Scenario, city: City, reasons: Mapping[str, Unserved]) -> dict[str, Unserved]:
    """The same reasons, with a computed remedy for each site without a path that masts and limits can help."""
    remedied = dict(reasons)
    pathless = [site for site, name in enumerate(city.site_ids) if name in reasons and reasons[name].cause == "no-path"]
    if pathless and city.is_root.any():
        adviser = _Adviser(scenario, city_mesh(scenario, city))
        openings = adviser.openings.first_paths()
        for site, name in ((site, city.site_ids[site]) for site in pathless):
            if site not in openings:
                remedied[name] = replace(reasons[name], remedy=_BEYOND_MASTS)
            elif openings[site].opened:
                remedied[name] = adviser.advise(reasons[name], openings[site])
    return remedied


def with_equipment_remedies(
    scenario: Scenario, network: EquipmentNetwork, design: Design, reasons: Mapping[str, Unserved]
) -> dict[str, Unserved]:
    """Likewise, and also for each exposed site without a second path. Any other keeps its own remedy."""
    remedied, ids = dict(reasons), network.site_ids
    causes = np.array([reasons[name].cause if name in reasons else "" for name in ids])
    is_pathless = ~design.served & (causes == "no-path")
    has_one_path = design.exposed & np.isin(causes, ("single-path", "single-root"))
    if (is_pathless | has_one_path).any() and reach.possible_roots(network).any():
        adviser = _Adviser(scenario, equipment_mesh(scenario, network))
        firsts = adviser.openings.first_paths() if is_pathless.any() else {}
        openings = {site: opening for site, opening in firsts.items() if is_pathless[site]}
        openings |= _second_paths(adviser.openings, network, has_one_path)
        for site in (site for site, opening in openings.items() if opening.opened):
            remedied[ids[site]] = adviser.advise(reasons[ids[site]], openings[site])
    return remedied


def _second_paths(openings: Openings, network: EquipmentNetwork, has_one_path: Bools) -> dict[int, Opening]:
    """A path that avoids all of a site's weak points is enough: no other failure cut the site off before."""
    found: dict[int, Opening] = {}
    for weak in reach.weak_points(network) if has_one_path.any() else ():
        is_waiting = has_one_path & (weak.nearest != reach.NOWHERE) & ~np.isin(np.arange(network.n_sites), list(found))
        for gate in np.unique(weak.farthest[is_waiting]):
            is_behind = weak.farthest == gate
            is_cut_off = is_behind | np.isinf(openings.mesh.hops)
            if network.survive == "site":
                is_cut_off[gate] = True
            steps = [] if is_cut_off.all() else openings.steps_into(is_behind, is_cut_off)
            for nearest in np.unique(weak.nearest[is_waiting & is_behind]).tolist():
                barred = _weak_points_from(network, weak, nearest)
                seconds = openings.second_paths(steps, is_cut_off, barred, network.survive_share)
                found |= {site: seconds[site] for site in seconds if is_waiting[site] and weak.nearest[site] == nearest}
    return found


def _weak_points_from(network: EquipmentNetwork, weak: reach.WeakPoints, point: int) -> Barred:
    """This one, and all that lie between it and the roots."""
    sites, links = set(), set()
    while point != reach.NOWHERE:
        if network.survive == "site":
            sites.add(point)
            point = int(weak.nearest[point])
        else:
            links.add(frozenset(network.ends[point].tolist()))
            point = next(int(inner) for inner in weak.nearest[network.ends[point]] if inner != point)
    return Barred(frozenset(sites), frozenset(links))


class _Adviser:
    def __init__(self, scenario: Scenario, mesh: Mesh) -> None:
        self.openings = Openings(scenario, mesh)
        self._scenario, self._ids, self._max_hops = scenario, scenario.sites.ids, mesh.max_hops
        self._roofs = Roofs(scenario, self.openings.sight.obstacles)
        with offline():
            self._to_degrees = transformer("the scenario", scenario.crs, WGS84).transform

    def advise(self, unserved: Unserved, opening: Opening) -> Unserved:
        own_roofs = "".join(text for step in opening.opened[-_MOST_LINKS_NAMED:] for text in self._own_roof(step))
        links = [self._link(step) for step in opening.opened]
        opens = f"a link {links[0]}" if len(links) == 1 else f"links {_and(links)}"
        if len(links) > _MOST_LINKS_NAMED:
            opens = f"{len(links)} links, the last {links[-1]}"
        changes = _and(list(self._changes(opening)) or ["allow this link in both directions"])
        remedy = f"{changes[0].upper()}{changes[1:]}. That opens {opens}."
        if (weakest := min(opening.opened, key=lambda step: step.mbps)).is_too_weak:
            remedy += f" It carries only {weakest.mbps:.3g} Mbit/s, so add a relay or use antennas with more gain."
        if len(opening.opened) == 1 and opening.rises_m and opening.hops <= self._max_hops:
            remedy += self._move(opening.opened[0])
        return replace(unserved, reason=unserved.reason + own_roofs, remedy=remedy)

    def _link(self, step: PossibleLink) -> str:
        radio = f" with the radio {step.offer.name}" if step.offer and step.offer.name else ""
        return f"from {self._ids[step.inner]} to {self._ids[step.outer]}{radio}"

    def _sight(self, step: PossibleLink) -> Sight:
        assert step.offer is not None
        return self.openings.sights[step.offer.model.frequency_ghz]

    def _sight_of_link(self, site: int, other: int) -> Sight:
        """At the lowest frequency at which a link that exists is clear, so that a move takes no radio from it."""
        start_m, end_m = self.openings.at_m[[site]], self.openings.at_m[[other]]
        clear = (sight for sight in self.openings.sights.values() if sight.is_clear(start_m, end_m)[0])
        return next(clear, self.openings.sight)

    def _changes(self, opening: Opening) -> Iterator[str]:
        for site, rise_m in opening.rises_m.items():
            height_m = math.ceil(round(10 * (self._scenario.sites.height_m[site] + rise_m), 6)) / 10
            yield f"raise the mast at {self._ids[site]} by {rise_m:.1f} m (to height_m {height_m:.1f})"
        if opening.limit_m > self.openings.limit_m:
            yield f"raise links.max_length_m to {math.ceil(opening.limit_m)}"
        if opening.hops > self._max_hops:
            yield f"raise rules.max_hops to {opening.hops:.0f}"
        for step in opening.opened if self._scenario.allowed is not None else ():
            yield f"add {self._ids[step.inner]},{self._ids[step.outer]} to input.allowed_links"

    def _own_roof(self, step: PossibleLink) -> Iterator[str]:
        ends = [step.outer, step.inner]
        ends_m = self.openings.at_m[ends]
        edge = self._sight(step).blocking_edge(*ends_m)
        if (end := self._roofs.in_the_way(ends_m, self._scenario.sites.ground_m[ends], edge)) is not None:
            yield f" The own roof of {self._ids[ends[end]]} blocks its path to {self._ids[ends[1 - end]]}."

    def _move(self, step: PossibleLink) -> str:
        """The shortest move of either end that opens the link instead, and keeps the links that the site has."""
        at_m, moves = self.openings.at_m, []
        for site, other in (
            ((step.outer, step.inner), (step.inner, step.outer)) if self._scenario.allowed is None else ()
        ):
            spots_m = self._roofs.spots_m(at_m[site], self._scenario.sites.ground_m[site])[1:]
            kept = {end: self._sight_of_link(site, end) for end in self.openings.mesh.linked[site]}
            for end, sight in ({other: self._sight(step)} | kept).items():
                spots_m = spots_m[np.linalg.norm(spots_m - at_m[end], axis=1) <= self.openings.limit_m]
                spots_m = spots_m[sight.is_clear(spots_m, at_m[end])]
            moves += [(math.dist(spot_m, at_m[site]), site, spot_m[0], spot_m[1]) for spot_m in spots_m[:1]]
        if not moves:
            return ""
        distance_m, site, x_m, y_m = min(moves)
        heading = _COMPASS[round(math.atan2(x_m - at_m[site, 0], y_m - at_m[site, 1]) / (math.pi / 4)) % 8]
        lon, lat = self._to_degrees(x_m, y_m)
        offer = "" if self._scenario.settings.input.move_on_roof else "; input.move_on_roof = true looks for such spots"
        return (
            f" Or move the antenna of {self._ids[site]} {distance_m:.0f} m {heading} on its roof, at the same level, "
            f"to lat {lat:.7f}, lon {lon:.7f}{offer}."
        )


def _and(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
