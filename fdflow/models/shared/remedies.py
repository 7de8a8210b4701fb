"""What to tell a planner about a site that has no path: the least change that gives it one, or a second."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdflow.core.plans import Unserved
from fdflow.models.shared.openings import Mesh, Opening, Openings, PossibleLink
from fdflow.scenario.model import Scenario
from fdflow.scenario.reading.frame import WGS84, offline, transformer
from fdflow.scenario.terrain.roofs import Roofs
from fdflow.scenario.terrain.sight import TALLEST_MAST_M, Sight, describe_clutter

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_MOST_LINKS_NAMED = 3
BEYOND_MASTS = (
    f"No mast of up to {TALLEST_MAST_M:g} m and no longer limit was found to open a link that is allowed and strong "
    "enough. Add a relay or a wire, use antennas with more gain, or bring fibre to this site."
)


class Adviser:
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
        if opening.rises_m and (clutter := describe_clutter(self._scenario)):
            remedy += f" Heights allow for {clutter}; input.above_terrain can say what really stands there."
        return replace(unserved, reason=unserved.reason + own_roofs, remedy=remedy)

    def _link(self, step: PossibleLink) -> str:
        radio = f" with the {step.offer.name}" if step.offer and step.offer.name else ""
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
        # A limit that is not stated lets such a link in by itself, and to state one would end the long links of others.
        follows_masts = opening.rises_m and len(self._scenario.long_links.senders)
        if opening.limit_m > self.openings.limit_m and not follows_masts:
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
