"""One path in detail: what stands in its way, what would clear it, and its link budget."""

import difflib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.errors import InputError
from fdflow.physics.propagation import CLEAR_V
from fdflow.physics.tracing import CURVED_FROM_M, Edge, roofs_m
from fdflow.radio.diffraction import extra_diffraction_db, is_in
from fdflow.radio.fades import WantedLosses, loss_terms_db, losses_if_clear
from fdflow.radio.multipath import Aimed, own_fade_db, own_reflections, route_m
from fdflow.radio.path_model import PathModel
from fdflow.scenario.findings import shown
from fdflow.scenario.model import LinkTable, Scenario, Sites, antenna_positions_m, scenario_obstacles
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.terrain.roofs import Roofs, tops_m
from fdflow.scenario.terrain.sight import ClearanceTest, Sight, further_tests

_ANY_V = -1e9


@dataclass(frozen=True, eq=False)
class Reflection:
    bounces: int
    length_m: float
    share_db: float  # of the direct path's power, through both antennas
    route_m: Floats  # (point, 3) from the sender to the receiver


class PathSurvey(ABC):
    """The path from one site of a scenario to another at one frequency, judged by the code that builds the city."""

    def __init__(self, scenario: Scenario, sender_id: str, receiver_id: str) -> None:
        self.scenario = scenario
        self.sender, self.receiver = _find_site(scenario, sender_id), _find_site(scenario, receiver_id)
        if self.sender == self.receiver:
            raise InputError(f"Both ends are {shown(sender_id)}. Name two different sites.")
        self.ends = _pick_sites(scenario.sites, [self.sender, self.receiver])
        self.ends_m = antenna_positions_m(self.ends)
        self.length_m = float(np.linalg.norm(self.ends_m[1] - self.ends_m[0]))
        self.run_m = float(np.linalg.norm(self.ends_m[1, :2] - self.ends_m[0, :2]))
        self._obstacles = scenario_obstacles(scenario, self.ends.x_m, self.ends.y_m)
        self.below_roof_m = roofs_m(self._obstacles, self.ends_m) - self.ends_m[:, 2]
        tests = self._further_tests()
        self._sight = Sight(self._obstacles, scenario.settings.radio.frequency_ghz, tests)
        self.edge = self._worst_edge(ClearanceTest())
        # The worst edge in each further test that bears on this path: at the least k, and over assumed clutter.
        self.further_edges = {test: edge for test in tests if (edge := self._worst_edge(test))}
        self.is_clear = bool((self.below_roof_m < 0).all()) and (self.edge is None or self.edge.v <= CLEAR_V)
        self.is_clear &= all(edge.v <= test.clear_v for test, edge in self.further_edges.items())
        self.is_long_link = len(self.listed(scenario.long_links)) > 0
        self.is_too_long = self.length_m > scenario.settings.links.max_length_m and not self.is_long_link

    @property
    @abstractmethod
    def is_candidate(self) -> bool:
        """Whether a plan may build this link as a radio link."""

    @property
    @abstractmethod
    def has_direct_path(self) -> bool:
        """Only a table of paths can lack one."""

    @property
    @abstractmethod
    def _aimed(self) -> Aimed:
        """Among the two ends alone. Its first link is this one, if that has a direct path."""

    def listed(self, table: LinkTable | None) -> Floats:
        """The values that a table holds for this link: none if it is not in it."""
        table = table or LinkTable()
        return np.asarray(table.values[(table.senders == self.sender) & (table.receivers == self.receiver)])

    def extra_mast_m(self, *, at_sender: bool, at_receiver: bool) -> float | None:
        """The least rise of the chosen antennas, in tenths of a metre, that clears the path. None if no mast does."""
        (rise_m,) = self._sight.least_rise_m(self.ends_m[:1], self.ends_m[1:], at_sender, at_receiver)
        return float(rise_m) if math.isfinite(rise_m) else None

    def tops_m(self, places: Floats) -> Floats:
        """The top of all that stands at each share of the way, or -inf."""
        top_m = tops_m(self._obstacles, self.ends_m[0] + places[:, None] * (self.ends_m[1] - self.ends_m[0]))
        return top_m.clip(min=self._obstacles.earth_m) if self.run_m > CURVED_FROM_M else top_m

    @property
    def is_earth_worst(self) -> bool:
        """Whether the worst edge is the bulge of ground that no file describes."""
        if self.edge is None or self.edge.top_m != self._obstacles.earth_m:
            return False
        point_m = self.ends_m[:1] + self.edge.t * (self.ends_m[1] - self.ends_m[0])
        return self.run_m > CURVED_FROM_M and bool(tops_m(self._obstacles, point_m)[0] < self.edge.top_m)

    @cached_property
    def own_roof_end(self) -> int | None:
        """The end, 0 or 1, whose own roof is the worst obstacle."""
        return Roofs(self.scenario, self._obstacles).in_the_way(self.ends_m, self.ends.ground_m, self.edge)

    @cached_property
    def reflections(self) -> list[Reflection]:
        """The strongest first."""
        aimed = self._aimed
        _, rows, shares = own_reflections(aimed, np.arange(int(self.has_direct_path)))
        paths, xyz_m = aimed.medium.whole_list, aimed.medium.xyz_m
        return [
            Reflection(int(paths.bounces[row]), float(paths.length_m[row]), share_db, route_m(xyz_m, paths, row))
            for row, share_db in zip(rows, (10 * np.log10(shares)).tolist(), strict=True)
        ]

    @property
    def own_fade_db(self) -> float:
        return float(own_fade_db(self._aimed, np.arange(int(self.has_direct_path))).sum())

    @cached_property
    def losses(self) -> WantedLosses:
        """Those that it would bear if it were built, whatever its clearance."""
        scenario, frequency_ghz, start = self.scenario, self._sight.frequency_ghz, np.zeros(1, np.int64)
        more_edges_db, low_k_db = extra_diffraction_db(self._ends_alone(scenario), start, start + 1, frequency_ghz)
        losses = losses_if_clear(scenario, self.sender, start + self.receiver, frequency_ghz)
        return losses._replace(more_edges_db=more_edges_db, low_k_db=low_k_db)

    def _terms_db(self, model: PathModel, codes: Ints, path_gain: float, gain_dbi: float) -> dict[str, float]:
        """Of the link budget. `model` and the obstruction `codes` are those of the two ends alone."""
        if len(self.listed(self.scenario.path_gains)) or self.scenario.paths is not None:
            path_db = {"path gain, as given": 10 * math.log10(path_gain)}
        else:
            names = f"distance ({model.line_of_sight})", f"obstruction ({model.obstructed})", "gas"
            losses_db = model.losses_db(0, slice(1, 2), codes)
            path_db = {name: -loss_db.item() for name, loss_db in zip(names, losses_db, strict=True)}
        return {
            "sending antenna": gain_dbi,
            **path_db,
            **{name: -loss_db for name, loss_db in loss_terms_db(self.scenario, self.losses, self.length_m).items()},
            "receiving antenna": gain_dbi,
        }

    def _ends_alone(self, scenario: Scenario) -> Scenario:
        """With these two sites, and this link as their only candidate."""
        link, given_db = LinkTable(np.array([0]), np.array([1]), np.ones(1)), self.listed(scenario.path_gains)[-1:]
        empty = LinkTable()
        return replace(
            scenario,
            sites=self.ends,
            allowed=link,
            path_gains=replace(link, values=given_db) if len(given_db) else empty,
            paths=None if scenario.paths is None else scenario.paths.between(self.sender, self.receiver),
            wired=empty,
            long_links=empty,
            forbidden=empty,
            built=empty,
            required=empty,
            built_radios=None,
            outside=OutsideSignals(),
            whole_earth_m=self._obstacles.earth_m,
        )

    def _further_tests(self) -> tuple[ClearanceTest, ...]:
        """None bears on a measured path, and no assumed clutter on one that is listed as allowed or built."""
        scenario, (first, second) = self.scenario, np.array([[self.sender], [self.receiver]])
        is_measured, *is_listed = (
            is_in(table or LinkTable(), first, second)[0]
            for table in (scenario.path_gains, scenario.allowed, scenario.built_or_required)
        )
        return tuple(
            test for test in further_tests(scenario) if not (is_measured or (test.clutter_m and any(is_listed)))
        )

    def _worst_edge(self, test: ClearanceTest) -> Edge | None:
        ends_m = self.ends_m
        first, second = (0, 1) if self.sender < self.receiver else (1, 0)  # as the city traces it
        v, t, top_m = self._sight.edges(ends_m[[first]], ends_m[[second]], test, _ANY_V)[0]
        return None if np.isnan(t) else Edge(float(v), float(1 - t if first else t), float(top_m))


def _find_site(scenario: Scenario, site_id: str) -> int:
    ids = scenario.sites.ids
    if site_id in ids:
        return ids.index(site_id)
    folded = {name.casefold(): name for name in ids}
    nearest = [folded[name] for name in difflib.get_close_matches(site_id.casefold(), folded, n=1)]
    remedy = f"Did you mean {shown(nearest[0])}?" if nearest else f"Its ids are such as {shown(ids[0])}."
    raise InputError(f"{scenario.settings.input.sites}: has no site {shown(site_id)}. {remedy}")


def _pick_sites(sites: Sites, positions: list[int]) -> Sites:
    columns = {spec.name: getattr(sites, spec.name) for spec in fields(sites)}
    picked: dict[str, Any] = {
        name: column[positions] for name, column in columns.items() if isinstance(column, np.ndarray)
    }
    return replace(sites, ids=tuple(sites.ids[position] for position in positions), notes=(), **picked)
