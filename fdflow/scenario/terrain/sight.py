"""Whether paths would be clear if their antennas stood elsewhere, or higher."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.propagation import CLEAR_V
from fdflow.physics.tracing import Edge, roofs_m, trace_paths
from fdflow.scenario.model import Scenario, frequencies_ghz, scenario_obstacles
from fdflow.scenario.terrain.roofs import FARTHEST_MOVE_M

TALLEST_MAST_M = 300.0
UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Sight:
    """Ends are (path, 3), or (3,) for one that all paths share. Paths are judged as candidate links are."""

    obstacles: Obstacles
    frequency_ghz: float

    @classmethod
    def over_roofs(cls, scenario: Scenario) -> "Sight":
        """For paths between any spots on the sites' roofs, at the frequency that needs the most clearance."""
        x_m, y_m = (
            np.array([axis.min() - FARTHEST_MOVE_M, axis.max() + FARTHEST_MOVE_M])
            for axis in (scenario.sites.x_m, scenario.sites.y_m)
        )
        return cls(scenario_obstacles(scenario, x_m, y_m), frequencies_ghz(scenario)[0])

    def worst_v(self, starts_m: Floats, ends_m: Floats) -> Floats:
        """The diffraction parameter of each path: `CLEAR_V` if it is clear, and infinite from inside a building."""
        starts_m, ends_m = (np.array(points_m, order="C") for points_m in np.broadcast_arrays(starts_m, ends_m))
        v = trace_paths(self.obstacles, starts_m, ends_m, self.frequency_ghz, CLEAR_V)[:, 0]
        for points_m in (starts_m, ends_m):
            v[roofs_m(self.obstacles, points_m) >= points_m[:, 2]] = np.inf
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
