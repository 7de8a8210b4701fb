"""What to tell a planner about a site that has no path: the least change that gives it one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fdflow.city.openings import Opening, Openings, Step
from fdflow.radio.city import City
from fdflow.radio.roofs import Roofs
from fdflow.radio.sight import TALLEST_MAST_M
from fdflow.result import Unserved
from fdflow.scenario.model import Scenario
from fdflow.scenario.reading.frame import WGS84, offline, transformer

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
        adviser = _Adviser(scenario, city)
        openings = adviser.openings.search()
        for site, name in ((site, city.site_ids[site]) for site in pathless):
            if site not in openings:
                remedied[name] = replace(reasons[name], remedy=_BEYOND_MASTS)
            elif openings[site].opened:
                remedied[name] = adviser.advise(reasons[name], openings[site])
    return remedied


class _Adviser:
    def __init__(self, scenario: Scenario, city: City) -> None:
        self.openings = Openings(scenario, city)
        self._scenario, self._ids, self._max_hops = scenario, city.site_ids, city.rules.max_hops
        self._roofs = Roofs(scenario, self.openings.sight.obstacles)
        with offline():
            self._to_degrees = transformer("the scenario", scenario.crs, WGS84).transform

    def advise(self, unserved: Unserved, opening: Opening) -> Unserved:
        own_roofs = "".join(text for step in opening.opened[-_MOST_LINKS_NAMED:] for text in self._own_roof(step))
        links = [f"from {self._ids[step.inner]} to {self._ids[step.outer]}" for step in opening.opened]
        opens = f"a link {links[0]}" if len(links) == 1 else f"links {_and(links)}"
        if len(links) > _MOST_LINKS_NAMED:
            opens = f"{len(links)} links, the last {links[-1]}"
        changes = _and(list(self._changes(opening)) or ["allow this link in both directions"])
        remedy = f"{changes[0].upper()}{changes[1:]}. That opens {opens}."
        if (weakest := min(opening.opened, key=lambda step: step.mbps)).mbps < self.openings.demand_mbps(weakest.outer):
            remedy += f" It carries only {weakest.mbps:.3g} Mbit/s, so add a relay or use antennas with more gain."
        if len(opening.opened) == 1 and opening.rises_m and opening.hops <= self._max_hops:
            remedy += self._move(opening.opened[0])
        return replace(unserved, reason=unserved.reason + own_roofs, remedy=remedy)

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

    def _own_roof(self, step: Step) -> Iterator[str]:
        ends = [step.outer, step.inner]
        ends_m = self.openings.at_m[ends]
        edge = self.openings.sight.blocking_edge(*ends_m)
        if (end := self._roofs.in_the_way(ends_m, self._scenario.sites.ground_m[ends], edge)) is not None:
            yield f" The own roof of {self._ids[ends[end]]} blocks its path to {self._ids[ends[1 - end]]}."

    def _move(self, step: Step) -> str:
        """The shortest move of either end that opens the link instead, and keeps the links that the site has."""
        at_m, moves = self.openings.at_m, []
        for site, other in (
            ((step.outer, step.inner), (step.inner, step.outer)) if self._scenario.allowed is None else ()
        ):
            spots_m = self._roofs.spots_m(at_m[site], self._scenario.sites.ground_m[site])[1:]
            for end in (other, *self.openings.linked[site]):
                spots_m = spots_m[np.linalg.norm(spots_m - at_m[end], axis=1) <= self.openings.limit_m]
                spots_m = spots_m[self.openings.sight.is_clear(spots_m, at_m[end])]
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
