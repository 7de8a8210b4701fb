"""The clearance that a candidate link needs, and whether a path would have it if its antennas stood elsewhere."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.propagation import CLEAR_V, USUAL_K
from fdflow.physics.tracing import CURVED_FROM_M, Edge, roofs_m, trace_paths
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import Scenario, frequencies_ghz, scenario_obstacles
from fdflow.scenario.settings.keys import Settings
from fdflow.scenario.terrain.roofs import FARTHEST_MOVE_M

TALLEST_MAST_M = 300.0
UP = np.array([0.0, 0.0, 1.0])
CLUTTER_FROM_M = 200.0
"""Whoever puts up an antenna can see what stands this near, and picks a spot with a view. So clutter starts here."""
_CLEAR_V_AT_LEAST_K = -0.3 * math.sqrt(2)  # 30 % of the first Fresnel zone, as ITU-R P.530 asks over long obstacles


class ClearanceTest(NamedTuple):
    """At this k, and with clutter of this height on the raster, no edge's v may be above `clear_v`."""

    k_factor: float = USUAL_K
    clutter_m: float = 0.0
    clear_v: float = CLEAR_V


def assumed_clutter_m(scenario: Scenario) -> float:
    """The height of the trees and houses that are assumed where the files give only the bare ground, or else 0."""
    named = scenario.settings.input
    is_known = scenario.buildings or scenario.paths is not None or named.surface or named.above_terrain
    return scenario.settings.propagation.clutter_m if named.terrain and not is_known else 0.0


def without_assumed_clutter(settings: Settings, findings: Findings) -> Settings:
    """For a terrain that is a surface model, on which clutter would count twice. A height that is stated stays."""
    models = settings.propagation
    if "clutter_m" in models.model_fields_set:
        return settings
    findings.fact(
        "input.terrain is a surface model by its name, so no clutter is assumed. Else set propagation.clutter_m"
    )
    models = models.model_construct(models.model_fields_set, **dict(models) | {"clutter_m": 0.0})
    return settings.model_copy(update={"propagation": models})


def describe_clutter(scenario: Scenario) -> str:
    """Empty where none is assumed, or where every link is listed."""
    if scenario.allowed is not None or not (clutter_m := assumed_clutter_m(scenario)):
        return ""
    return f"{clutter_m:g} m of assumed clutter (propagation.clutter_m), from {CLUTTER_FROM_M:g} m off each antenna"


def least_k_factor(scenario: Scenario) -> float | None:
    """The k down to which long paths must hold. None if that is not asked, or if their loss is not by diffraction."""
    models = scenario.settings.propagation
    is_asked = models.multipath and models.min_k_factor < USUAL_K
    return models.min_k_factor if is_asked and models.obstructed == "knife-edge" and scenario.paths is None else None


def further_tests(scenario: Scenario) -> tuple[ClearanceTest, ...]:
    """Those that a candidate must pass besides the usual one."""
    clutter_m, k_factor = assumed_clutter_m(scenario), least_k_factor(scenario)
    tests = [] if k_factor is None else [ClearanceTest(k_factor, 0.0, _CLEAR_V_AT_LEAST_K)]
    if clutter_m:
        tests += [test._replace(clutter_m=clutter_m) for test in (ClearanceTest(), *tests)]
    return tuple(tests)


@dataclass(frozen=True, eq=False)
class Sight:
    """Ends are (path, 3), or (3,) for one that all paths share. Paths are judged as candidate links are."""

    obstacles: Obstacles
    frequency_ghz: float
    further: tuple[ClearanceTest, ...] = ()

    @classmethod
    def over_roofs(cls, scenario: Scenario) -> "Sight":
        """For paths between any spots on the sites' roofs, at the frequency that needs the most clearance."""
        x_m, y_m = (
            np.array([axis.min() - FARTHEST_MOVE_M, axis.max() + FARTHEST_MOVE_M])
            for axis in (scenario.sites.x_m, scenario.sites.y_m)
        )
        return cls(scenario_obstacles(scenario, x_m, y_m), frequencies_ghz(scenario)[0], further_tests(scenario))

    def edges(self, starts_m: Floats, ends_m: Floats, test: ClearanceTest, least_v: float) -> Floats:
        """(path, 3) as `trace_paths` gives them, with the clutter in each top. A lower k bears on long paths alone."""
        edges = np.tile([least_v, np.nan, np.nan], (len(ends_m), 1))
        is_tested = (test.k_factor == USUAL_K) | (np.hypot(*(ends_m - starts_m)[:, :2].T) > CURVED_FROM_M)
        starts_m, ends_m = (points_m[is_tested] - test.clutter_m * UP for points_m in (starts_m, ends_m))
        spared_m = CLUTTER_FROM_M if test.clutter_m else 0.0
        found = trace_paths(self.obstacles, starts_m, ends_m, self.frequency_ghz, least_v, test.k_factor, spared_m)
        edges[is_tested] = found + test.clutter_m * UP
        return edges

    def worst_v(self, starts_m: Floats, ends_m: Floats) -> Floats:
        """The diffraction parameter of each path: `CLEAR_V` if it is clear, and infinite from inside a building.

        A path that fails only a further test is as far above `CLEAR_V` as it is above that test's limit.
        """
        starts_m, ends_m = (np.array(points_m, order="C") for points_m in np.broadcast_arrays(starts_m, ends_m))
        v = trace_paths(self.obstacles, starts_m, ends_m, self.frequency_ghz, CLEAR_V)[:, 0]
        for points_m in (starts_m, ends_m):
            v[roofs_m(self.obstacles, points_m) >= points_m[:, 2]] = np.inf
        for test in self.further:
            is_clear = v <= CLEAR_V
            v[is_clear] += self.edges(starts_m[is_clear], ends_m[is_clear], test, test.clear_v)[:, 0] - test.clear_v
        return v

    def is_clear(self, starts_m: Floats, ends_m: Floats) -> Bools:
        return self.worst_v(starts_m, ends_m) <= CLEAR_V

    def blocking_edge(self, start_m: Floats, end_m: Floats) -> Edge | None:
        edge = Edge(*trace_paths(self.obstacles, start_m, end_m[None], self.frequency_ghz, CLEAR_V)[0].tolist())
        return edge if edge.v > CLEAR_V else None

    def least_rise_m(self, starts_m: Floats, ends_m: Floats, at_start: bool, at_end: bool) -> Floats:
        """The least rise of the chosen ends, in tenths of a metre, that clears each path; infinite if no mast does."""

        def clears(tenths: Floats) -> Bools:
            rise_m = tenths[:, None] / 10 * UP
            return self.is_clear(starts_m + at_start * rise_m, ends_m + at_end * rise_m)

        blocked, clear = np.full(len(ends_m), -1.0), np.full(len(ends_m), 10 * TALLEST_MAST_M)
        is_possible = clears(clear)
        while (clear - blocked > 1).any():
            middle = np.ceil((blocked + clear) / 2)
            is_clear = clears(middle)
            blocked, clear = np.where(is_clear, blocked, middle), np.where(is_clear, middle, clear)
        return np.where(is_possible, clear / 10, np.inf)
