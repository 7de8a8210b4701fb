"""A path from the side, as the few shapes of a small drawing. A pack has thousands, so none goes through matplotlib."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.propagation import earth_bulge_m, fresnel_radius_m
from fdflow.physics.tracing import CURVED_FROM_M
from fdflow.radio.blocks import city_obstacles
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.scenario.terrain.roofs import tops_m

WIDTH, HEIGHT = 400, 100
"""Of the drawing, whose y runs downwards."""

_SAMPLES_PER_COLUMN = 4  # the highest is drawn, so that a thin wall shows
_ZONE_PLACES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2  # closer at the ends, where the zone curves most
_LEAST_SPAN_M = 10.0
_HIGHEST_Y, _SCALE_LENGTH = 4, 90


class Profile(NamedTuple):
    skyline: str  # an SVG path
    zone: str  # the points of the first Fresnel zone
    near_y: int  # of the two antennas
    far_y: int
    scale: list[tuple[int, float]]  # the lowest and the highest point: y, and the height above the near end's ground
    # Where an obstacle comes nearest to the line of sight, in Fresnel radii; NaN if the files have none on the path.
    tightest_at_m: float
    tightest_below_m: float
    tightest_x: int
    tightest_y: int


class Profiles:
    def __init__(self, scenario: Scenario) -> None:
        self._obstacles, self._ground_m = city_obstacles(scenario), scenario.sites.ground_m
        self._antennas_m = antenna_positions_m(scenario.sites)

    def between(self, near: int, far: int, frequency_ghz: float) -> Profile:
        ends_m, grounds_m = self._antennas_m[[near, far]], self._ground_m[[near, far]]
        offset_m, n_samples = ends_m[1] - ends_m[0], WIDTH * _SAMPLES_PER_COLUMN
        places, run_m = (np.arange(n_samples) + 0.5) / n_samples, float(np.hypot(*offset_m[:2]))
        length_m = max(float(np.linalg.norm(offset_m)), 1e-3)

        def ray_and_zone_m(shares: Floats) -> tuple[Floats, Floats]:
            radius_m = fresnel_radius_m(shares * length_m, (1 - shares) * length_m, frequency_ghz)
            return ends_m[0, 2] + shares * offset_m[2], radius_m

        stated_m = tops_m(self._obstacles, ends_m[0] + places[:, None] * offset_m)
        # Where no file has a height, the tracer takes level ground under a long path, and nothing under a short one.
        bare_m = self._obstacles.earth_m if run_m > CURVED_FROM_M else grounds_m.min()
        top_m = np.where(stated_m > -np.inf, stated_m, bare_m) + earth_bulge_m(places * run_m, (1 - places) * run_m)
        ray_m, zone_m = ray_and_zone_m(places)
        low_m = np.floor(min(top_m.min(), (ray_m - zone_m).min()) - grounds_m[0]) + grounds_m[0]
        span_m = np.ceil(max(top_m.max() - low_m, (ray_m + zone_m).max() - low_m, _LEAST_SPAN_M))
        scale_m = np.array([low_m, low_m + span_m])

        def y(height_m: Floats) -> list[int]:
            return list(np.rint(_HIGHEST_Y + _SCALE_LENGTH * (scale_m[1] - height_m) / span_m).astype(int).tolist())

        columns = y(top_m.reshape(WIDTH, -1).max(axis=1))
        steps = "".join(f"H{x}V{columns[x]}" for x in np.flatnonzero(np.diff(columns, prepend=-1)).tolist())
        middle_m, radius_m = ray_and_zone_m(_ZONE_PLACES)
        outline_x = np.rint(WIDTH * np.append(_ZONE_PLACES, _ZONE_PLACES[::-1])).astype(int)
        outline_y = y(np.append(middle_m + radius_m, (middle_m - radius_m)[::-1]))
        tightest = int(np.where(stated_m > -np.inf, (ray_m - top_m) / zone_m, np.inf).argmin())
        near_y, far_y, tightest_y = y(np.append(ends_m[:, 2], top_m[tightest]))
        return Profile(
            skyline=f"M0 {HEIGHT}{steps}H{WIDTH}V{HEIGHT}Z",
            zone=" ".join(f"{across},{down}" for across, down in zip(outline_x, outline_y, strict=True)),
            near_y=near_y,
            far_y=far_y,
            scale=list(zip(y(scale_m), (scale_m - grounds_m[0]).tolist(), strict=True)),
            tightest_at_m=places[tightest] * run_m if stated_m[tightest] > -np.inf else np.nan,
            tightest_below_m=ray_m[tightest] - top_m[tightest],
            tightest_x=tightest // _SAMPLES_PER_COLUMN,
            tightest_y=tightest_y,
        )
