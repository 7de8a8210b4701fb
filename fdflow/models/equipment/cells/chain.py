"""The Markov chain of a search over cells: its state and weights, and runs of its kernel."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.core.jit import Record
from fdflow.models.equipment.cells import schedules
from fdflow.models.equipment.cells.kept import keep_design, kept_links
from fdflow.models.equipment.cells.kernels.anneal import anneal
from fdflow.models.equipment.cells.kernels.move_kinds import MOVES
from fdflow.models.equipment.cells.kernels.records import BEST, KEPT, NONE
from fdflow.models.equipment.cells.layout import Layout, design_of, layout_of
from fdflow.models.equipment.cells.products import channel_choices
from fdflow.models.equipment.cells.schedules import Cooling, Kick
from fdflow.models.equipment.cells.space import Space
from fdflow.models.equipment.cells.spectrum import Spectrum
from fdflow.models.equipment.cells.surroundings import settle_in
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.part import Part
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class ChainParams:
    """Prices are multiples of the price unit."""

    batches: int = 10  # of a run's moves, between which it looks at the clock
    least_moves_per_link: int = 150  # made whatever the deadline
    per_airtime: float = 0.1  # for airtime in use, which keeps room for the next move
    overload_step: float = 0.02  # of airtime, that any overload counts for beyond its size
    first_left_out: float = 3.0  # for a site, where a run starts empty
    unserved_factor: float = 3.0  # on that, where a site can also be served but exposed
    focus: float = 0.4  # the share of moves that start where there is trouble
    kick_focus: float = 0.8
    kick_tries: int = 100
    noise: float = 0.06  # on the estimates by which a link chooses its cell
    trim_moves_per_link: int = 60
    per_adjustment: float = 0.01  # for each unit that is built or to be kept firmly, whose power or aim changes
    per_harm: float = 6.0  # as `Cooling.per_overload`, for a cell around
    rounding_db: float = 0.001  # of margin, since gains are summed in single precision


PARAMS = ChainParams()
_NO_BEST = 2**62  # as the unserved sites of the best state


class Reluctance(NamedTuple):
    """To change a design that is to be kept. Prices are multiples of the price unit, for each link."""

    per_loss: float
    per_retune: float
    keeps_powers: bool


MILD = Reluctance(0.2, 0.03, keeps_powers=False)
"""A change must save more than a little."""
FIRM = Reluctance(1.0, 0.2, keeps_powers=True)
"""A change must be needed, or save much."""


class CellChain:
    """Its designs are on the part's network. It hears and spares the links that the city's design has outside that.

    Where money decides which sites are served, it keeps to those of that design, unless it `chooses_sites`.
    """

    is_steered = False  # whether runs correct the price of money

    def __init__(
        self, part: Part, city_design: Design, seed: list[int], margin_db: float = 0.0, chooses_sites: bool = False
    ) -> None:
        self.space, self.random = Space.of(part, city_design), np.random.default_rng(seed)
        self.problem, self.state = self.space.problem, self.space.new_state(int(self.random.integers(2**63)))
        self.unit, self.spectrum = schedules.price_unit(part.network, self.space.offers), Spectrum.of(self.space)
        self.dearest = self._dearest_site = schedules.dearest_site(
            part.network, self.space.offers, part.own(city_design)
        )
        self.n_links, self._prepaid = self.space.first_around, 0.0
        self.weights = weights = self.state.weights[0]
        weights["margin"], weights["per_mw"] = from_db(margin_db + PARAMS.rounding_db), part.city.power_per_w / 1000
        weights["margin_around"] = from_db(PARAMS.rounding_db)
        weights["overload_step"], weights["focus"] = PARAMS.overload_step, PARAMS.focus
        weights["per_airtime"], weights["noise"] = self.unit * PARAMS.per_airtime, self.unit * PARAMS.noise
        weights["per_adjustment"] = self.unit * PARAMS.per_adjustment
        if part.city.weighs_money and not chooses_sites:
            members = self.problem.sites[: len(part.members)]
            members["asks"] &= city_design.served[part.members]
            members["needs_protection"] &= ~city_design.exposed[part.members]
            members["share"] *= members["needs_protection"]
        self.use_moves(schedules.EVERY_MOVE)
        settle_in(self.space, self.state, city_design)
        self.open_spectrum(city_design)

    def use_moves(self, moves: Mapping[str, float]) -> None:
        """But for those that can do nothing here."""
        has_fibre = np.isfinite(self.problem.sites["fibre_cost"][: self.problem.n_members]).any()
        is_of_use = {"mesh": self.problem.products["meshes"].any(), "fibre": has_fibre}
        is_of_use["restore"] = len(self.problem.kept_links) > 0
        is_of_use["ring"] = self.problem.n_feeds > self.problem.n_members
        self.moves = {name: share for name, share in moves.items() if is_of_use.get(name, True)}

    def tolerate_harm(self) -> None:
        """Later runs may overload cells around at a price, and leave it to the merge to mend those."""
        self.weights["per_harm"] = self.unit * PARAMS.per_harm

    def open_spectrum(self, design: Design) -> None:
        """Later runs may use any channel at its price. They favour those that this design has."""
        self._use_spectrum(np.zeros(len(self.spectrum.price), bool), self.spectrum.used_by(design), is_closed=False)

    def lease(self, pieces: Bools) -> None:
        """Later runs take these as paid for, and keep to them and to the channels of built links."""
        built = self.spectrum.used_by(built_design(self.space.part.network))
        self._use_spectrum(pieces, pieces | built, is_closed=True)

    def _use_spectrum(self, paid: Bools, favoured: Bools, is_closed: bool) -> None:
        if self.spectrum.ladders:
            problem, part, is_favoured = self.problem, self.space.part, self.spectrum.channels_in(favoured)
            problem.piece_price[:] = self.spectrum.price * ~paid
            table, problem.products["n_channels"] = channel_choices(
                part.city.catalogue, problem.products, problem.most_dbm, is_favoured | (not is_closed), is_favoured
            )
            self.problem = problem._replace(channels_of=table)
            self.space = replace(self.space, problem=self.problem)
            self.state.stages["limit"] += self._prepaid - (prepaid := float(self.spectrum.price[paid].sum()))
            self._prepaid = prepaid

    def prefer(self, design: Design, keeps_units: bool = False, reluctance: Reluctance = MILD) -> None:
        """Later runs pay for each change to its links and channels."""
        weights = self.weights
        keep_design(self.problem.arcs, design, self.unit * reluctance.per_loss, reluctance.keeps_powers)
        self.problem = self.problem._replace(kept_links=kept_links(self.problem.arcs))
        self.problem.kept_clients[:] = layout_of(self.space, design).links["product"]
        weights["per_retune"] = self.unit * reluctance.per_retune
        self.use_moves(self.moves | {"restore": schedules.EVERY_MOVE["restore"]})
        if keeps_units:
            weights["keeps_units"], self.moves = True, schedules.WITH_THE_SAME_UNITS

    @property
    def now(self) -> Record:
        """The tally of the present state."""
        return self.state.tally[KEPT]

    @property
    def best(self) -> Record:
        """That of the best state that holds."""
        return self.state.tally[BEST]

    @property
    def has_best(self) -> bool:
        return bool(self.best["n_unserved"] < _NO_BEST)

    @property
    def is_complete(self) -> bool:
        """Whether the best state leaves out no site that some plan might serve or protect."""
        return bool(self.best["n_unserved"] + self.best["n_exposed"] == 0)

    @property
    def unbearable(self) -> float:
        """A `per_overload` at which the least overload outweighs any price."""
        return self.dearest / PARAMS.overload_step / self.unit

    @property
    def per_exposed(self) -> float:
        """At the end of a run."""
        return self.dearest

    @property
    def unserved_factor(self) -> float:
        return PARAMS.unserved_factor if self.problem.n_feeds > self.problem.n_members else 1.0

    def begin(self, start: Design) -> None:
        if (price := schedules.dearest_site(self.space.part.network, self.space.offers, start)) > self._dearest_site:
            self._dearest_site = price
            self._price_left_out()
        layout_of(self.space, start).put(self.state)
        self.forget_best()

    def forget_best(self) -> None:
        """For when the problem has changed. The present state is the best, if it holds."""
        self.best["n_unserved"] = _NO_BEST
        self.refresh()

    def refresh(self) -> None:
        """Works the present state out anew, which also fills the arrays that each move overwrites."""
        anneal(self.problem, self.state, 0, NONE)

    def go_to(self, layout: Layout) -> None:
        layout.put(self.state)
        self.refresh()

    def go_to_best(self) -> None:
        self.go_to(Layout.of(self.state, BEST))

    def cool(self, cooling: Cooling, n_moves: float, budget: Budget, span: tuple[float, float] = (0.0, 1.0)) -> None:
        """Over this span of the schedule. A batch that is late makes only the least moves."""
        least_moves, began_at, seconds = PARAMS.least_moves_per_link * self.n_links, time.time(), budget.seconds_left
        marks = np.linspace(*span, PARAMS.batches + 1)
        for batch in range(PARAMS.batches):
            is_late = (time.time() - began_at) * PARAMS.batches > seconds * (batch + 1)
            n_now = (min(least_moves, n_moves) if is_late else n_moves) / PARAMS.batches
            self.run(cooling, n_now, marks[batch], marks[batch + 1])

    def run(self, cooling: Cooling, n_moves: float, start: float = 0.0, end: float = 1.0) -> None:
        weights, n_moves = self.weights, math.ceil(n_moves)
        for name, growth, scale, (first, last) in (
            ("temperature", "temperature_growth", self.unit, cooling.temperature),
            ("per_overload", "overload_growth", self.unit, cooling.per_overload),
            ("per_exposed", "left_out_growth", 1.0, self._left_out_span(cooling)),
        ):
            weights[name] = scale * first * (last / first) ** start
            weights[growth] = (last / first) ** ((end - start) / max(1, n_moves))
        weights["per_unserved"] = weights["per_exposed"] * self.unserved_factor
        self._anneal(self.moves, n_moves)

    def kick(self, kick: Kick) -> None:
        self.weights["most_rise"], self.weights["focus"] = self.unit * kick.most_rise, PARAMS.kick_focus
        self._anneal(self.moves, PARAMS.kick_tries, MOVES.index(kick.move))
        self.weights["focus"] = PARAMS.focus

    def finish(self) -> Design | None:
        """The best state with its powers trimmed, and not yet verified; or None if no state has held."""
        if not self.has_best:
            return None
        self.go_to_best()
        weights = self.weights
        per_airtime, weights["per_airtime"], weights["temperature"] = weights["per_airtime"], 0.0, 0.0
        weights["per_overload"], weights["overload_growth"] = self.unbearable * self.unit, 1.0
        self._anneal(schedules.POWERS, PARAMS.trim_moves_per_link * self.n_links)
        weights["per_airtime"] = per_airtime
        self.go_to_best()
        return design_of(self.space, self.state)

    def _price_left_out(self) -> None:
        self.dearest = self._dearest_site

    def _left_out_span(self, cooling: Cooling) -> tuple[float, float]:
        """The energy of an exposed site at the start of a run, and at its end."""
        return PARAMS.first_left_out * self.unit if cooling.starts_empty else self.dearest, self.dearest

    def _anneal(self, moves: Mapping[str, float], n_moves: int, forced: int = NONE) -> None:
        shares = np.cumsum([moves.get(name, 0.0) for name in MOVES])
        self.state.move_shares[:] = shares / shares[-1]
        anneal(self.problem, self.state, n_moves if self.n_links else 0, forced)
