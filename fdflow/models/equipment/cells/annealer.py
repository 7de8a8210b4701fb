"""Annealing runs over the cells of one part: how the temperature falls, the penalties rise, and kicks are judged."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.bound.backbone import Backbone
from fdflow.models.equipment.cells.kernels.anneal import anneal
from fdflow.models.equipment.cells.kernels.moves import MOVES
from fdflow.models.equipment.cells.kernels.records import BEST, KEPT, NONE
from fdflow.models.equipment.cells.layout import Layout, design_of, layout_of
from fdflow.models.equipment.cells.space import FADES_DB, Space
from fdflow.models.equipment.cells.surroundings import settle_in
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class Cooling:
    """Each pair is a value at the start of a run and at its end."""

    temperature: tuple[float, float]  # as a share of the cheapest cell's price
    per_overload: tuple[float, float]  # for all of a cell's airtime, as a multiple of the price of a cell or a relay
    starts_empty: bool = False  # sites are then cheap to leave out at first, so that a poor start buys nothing dear


FRESH = Cooling((0.25, 0.035), (2.0, 10.0), starts_empty=True)
SKETCH = Cooling((0.8, 0.15), (1.7, 12.0))
AFTER_KICK = Cooling((0.12, 0.02), (3.5, 10.0))
GENTLE = Cooling((0.04, 0.01), (6.0, 30.0))
"""Changes little but what must change."""

POWERS = {"far_power": 6.0, "hub_power": 5.0, "level": 4.0}
SETTINGS = POWERS | {"channel": 8.0, "swap_channels": 3.0}
WITH_THE_SAME_UNITS = SETTINGS | {"rehang": 8.0, "open": 2.0, "drop": 2.0}
EVERY_MOVE = SETTINGS | {
    "aim": 8.0, "rehang": 22.0, "eject": 14.0, "client": 2.0, "open": 6.0, "close_cell": 2.0, "move_cell": 3.0,
    "close_site": 0.5, "move_site": 1.0, "mesh": 1.0, "reverse": 1.0, "fibre": 1.0, "drop": 0.5,
}  # fmt: skip
"""How often each move is tried, relative to the others."""

SKETCH_MOVES = {
    "channel": 2.0, "aim": 4.0, "rehang": 20.0, "eject": 6.0, "client": 1.0, "open": 10.0, "close_cell": 6.0,
    "move_cell": 15.0, "close_site": 8.0, "move_site": 25.0, "fibre": 3.0,
}  # fmt: skip

Kick = tuple[str, float]
"""A move that is forced, with the most that it may add to the cost, in units."""

KICKS = (
    *[("close_cell", 0.0)] * 4, *[("move_cell", 0.2)] * 3, ("move_cell", 1.0), ("close_site", 0.0), ("move_site", 0.0),
    ("move_site", 0.2), ("open", 3.0), ("mesh", 1.0), ("reverse", 1.0), ("fibre", 1.0),
)  # fmt: skip
RELIEFS = (*[("open", math.inf)] * 2, ("move_cell", math.inf), ("move_site", math.inf))


@dataclass(frozen=True)
class AnnealParams:
    """Prices are shares of the cheapest cell's."""

    batches: int = 10  # of a run's moves, between which it looks at the clock
    least_moves_per_link: int = 150  # made whatever the deadline
    per_airtime: float = 0.1  # for airtime in use, which keeps room for the next move
    overload_step: float = 0.02  # of airtime, that any overload counts for beyond its size
    first_left_out: float = 3.0  # for a site, where a run starts empty
    focus: float = 0.4  # the share of moves that start in an overloaded cell, or at a site that is left out
    noise: float = 0.06  # on the estimates by which a link chooses its cell
    backbone_share: float = 0.7  # of a run, in which SCIP's relays and fibre are held
    sketch_backbone_share: float = 0.1
    # A run that ends overloaded or with a site left out goes on, with a penalty that grows in each round.
    closing_rounds: int = 11
    closing_growth: float = 2.3
    closing_share: float = 0.025  # of the run's moves, for each round
    kick_focus: float = 0.8
    kick_tries: int = 100
    kick_moves_per_link: int = 20  # after each kick
    kick_moves: tuple[int, int] = (300, 3000)  # but within these
    relief_share: float = 0.6  # of a run's moves, in addition, for kicks against an overload that it has left
    relief_overload: float = 50.0
    kick_temperature: float = 0.15  # at which a kick that has not paid is kept even so
    kick_overload: float = 5.0  # in judging a kick, as `Cooling.per_overload`
    trim_moves_per_link: int = 60
    per_change: float = 0.2  # for each link that differs from the plan that is to be kept
    per_retune: float = 0.03  # and each of its links that changes channel
    margin_temperature: tuple[float, float] = (1e-2, 2e-4)  # in overloaded airtime under the fades
    rounding_db: float = 0.001  # of margin, since gains are summed in single precision


PARAMS = AnnealParams()


class CellAnnealer:
    """Its designs are on the part's network, and not yet verified. A run gives None if it met no state that holds.

    It hears and spares the links that the city's design has outside the part.
    """

    def __init__(self, part: Part, city_design: Design, seed: list[int], margin_db: float = 0.0) -> None:
        self._space, self._random = Space.of(part, part.others(city_design)), np.random.default_rng(seed)
        self._problem, self._state = self._space.problem, self._space.new_state(int(self._random.integers(2**63)))
        self._n_links = self._space.first_around
        self._unit, self._dearest = cell_price(part.city), _dearest_site(part.network)
        self._unit = max(self._unit, float(np.median(np.append(part.city.relay_cost[part.members], 0))) / 2)
        self._weights = weights = self._state.weights[0]
        weights["margin"], weights["per_mw"] = from_db(margin_db + PARAMS.rounding_db), part.city.power_per_w / 1000
        weights["overload_step"], weights["focus"] = PARAMS.overload_step, PARAMS.focus
        weights["per_airtime"], weights["noise"] = self._unit * PARAMS.per_airtime, self._unit * PARAMS.noise
        self._moves = self._of_use(EVERY_MOVE)
        settle_in(self._space, self._state, city_design)

    def prefer(self, design: Design, keeps_units: bool = False) -> None:
        """Later runs keep its links and channels unless a change saves more than a little."""
        layout, preferred, weights = layout_of(self._space, design), self._problem.preferences, self._weights
        links = layout.links
        preferred["arc"], preferred["product"] = np.where(links["cell"] == NONE, NONE, links["arc"]), links["product"]
        preferred["channel"] = np.append(layout.cells["channel"], 0)[links["cell"]]
        weights["per_change"], weights["per_retune"] = self._unit * PARAMS.per_change, self._unit * PARAMS.per_retune
        weights["keeps_units"], self._moves = keeps_units, WITH_THE_SAME_UNITS if keeps_units else self._moves

    def build(self, start: Design, backbone: Backbone | None, n_moves: float, budget: Budget) -> Design | None:
        """It first holds to the backbone, if there is one. It never gives a link to the backbone's idle roots."""
        self._begin(start)
        self._build(backbone, FRESH, PARAMS.backbone_share, n_moves, budget)
        return self._finish()

    def sketch(self, start: Design, backbone: Backbone, n_moves: float, budget: Budget) -> Design | None:
        """As `build`, for an annealer that ignores interference. Relays then move far more freely."""
        self._weights["is_sketch"], self._moves = True, self._of_use(SKETCH_MOVES)
        self._begin(start)
        self._build(backbone, SKETCH, PARAMS.sketch_backbone_share, n_moves, budget)
        return self._finish()

    def adjust(self, start: Design, n_moves: float, budget: Budget) -> Design | None:
        self._begin(start)
        self._cool(GENTLE, n_moves, budget)
        self._close(n_moves, budget)
        return self._finish()

    def improve(self, start: Design, n_moves: float, budget: Budget) -> Design | None:
        """An iterated local search: a large move is forced, a short run repairs it, and the outcome is judged."""
        self._begin(start)
        self._close(n_moves / 4, budget)
        if not self._has_best:
            return None
        with self._excusing_the_left_out():
            self._iterate(n_moves, budget)
        self._close(n_moves / 4, budget)
        return self._finish()

    def raise_margins(
        self, start: Design, most_cost: float, may_aim: bool, n_moves: float, budget: Budget
    ) -> Design | None:
        """With the same links, and on spectrum that is paid for. More watts add at most `most_cost`."""
        state, weights, channels = self._state, self._weights, self._problem.channels
        self._problem.piece_price[self._problem.piece_price > 0] = self._dearest
        for paid in channels[start.units.channel]:
            self._problem.piece_price[paid["first_piece"] : paid["end_piece"]] = 0.0
        weights["n_fades"], weights["per_airtime"], weights["focus"] = len(FADES_DB), 0.0, 0.0
        self._begin(start)
        per_faded = most_cost / (1 + state.tally[KEPT]["faded_overload"])
        weights["per_faded"], weights["per_retune"] = (
            per_faded,
            min(weights["per_retune"], per_faded * PARAMS.per_retune),
        )
        self._moves = self._of_use(SETTINGS | {"aim": EVERY_MOVE["aim"] * may_aim})
        first, last = (per_faded / self._unit * each for each in PARAMS.margin_temperature)
        self._cool(Cooling((first, last), (self._dearest / PARAMS.overload_step / self._unit,) * 2), n_moves, budget)
        return self._finish()

    def _build(self, backbone: Backbone | None, cooling: Cooling, held: float, n_moves: float, budget: Budget) -> None:
        """`held` is the share of the run that holds to the backbone."""
        if backbone is None:
            self._cool(cooling, n_moves, budget)
            self._close(n_moves, budget)
            return
        with self._without_links_at(backbone.idle_roots):
            with self._holding(backbone):
                self._cool(FRESH, held * n_moves, budget.share(held), (0.0, PARAMS.backbone_share))
            self._cool(cooling, (1 - held) * n_moves, budget, (held, 1.0))
            self._relieve(PARAMS.relief_share * n_moves, budget)
            self._close(n_moves, budget)

    def _of_use(self, moves: Mapping[str, float]) -> dict[str, float]:
        products, sites = self._problem.products, self._problem.sites[: self._problem.n_members]
        is_idle = {
            "mesh": not products["meshes"].any(),
            "fibre": np.isinf(sites["fibre_cost"]).all(),
        }
        return {name: share for name, share in moves.items() if not is_idle.get(name)}

    def _begin(self, start: Design) -> None:
        layout_of(self._space, start).put(self._state)
        self._forget_best()

    def _forget_best(self) -> None:
        self._state.tally[BEST]["n_unserved"] = 1 + self._problem.n_members
        anneal(self._problem, self._state, 0, NONE)

    @property
    def _has_best(self) -> bool:
        return bool(self._state.tally[BEST]["n_unserved"] <= self._problem.n_members)

    @contextmanager
    def _holding(self, backbone: Backbone) -> Iterator[None]:
        """Only its relays may relay. They are paid for, and want a feed even without demand."""
        sites, part, moves = self._problem.sites, self._space.part, self._moves
        true_sites, is_relay = sites.copy(), np.isin(self._space.sites, part.sites[backbone.relays])
        sites["can_relay"], sites["asks"] = sites["can_relay"] & is_relay, sites["asks"] | is_relay
        sites["relay_cost"][is_relay] = sites["site_cost"][is_relay] = 0.0
        self._moves = {name: share for name, share in moves.items() if name != "fibre"}
        yield
        sites[:], self._moves = true_sites, moves
        self._forget_best()

    @contextmanager
    def _without_links_at(self, sites: Ints) -> Iterator[None]:
        arc_between, is_barred = self._problem.arc_between, np.isin(self._space.sites, self._space.part.sites[sites])
        true_arcs, arc_between[is_barred], arc_between[:, is_barred] = arc_between.copy(), NONE, NONE
        yield
        arc_between[:] = true_arcs

    @contextmanager
    def _excusing_the_left_out(self) -> Iterator[None]:
        """From the best state, and back to the best. Else each run would overload a cell for their sake, in vain."""
        state, members = self._state, self._problem.sites[: self._problem.n_members]
        self._return_to_best()
        true_members, places = members.copy(), state.places[KEPT, : len(members)]
        members["asks"] &= places["is_root"] | (places["parent"] != NONE)
        members["needs_protection"] &= places["is_root"] | state.visits["is_safe"][: len(members)]
        members["share"] *= members["needs_protection"]
        self._forget_best()
        yield
        self._return_to_best()
        members[:] = true_members
        self._forget_best()

    def _return_to_best(self) -> None:
        Layout.of(self._state, BEST).put(self._state)
        anneal(self._problem, self._state, 0, NONE)

    def _cool(self, cooling: Cooling, n_moves: float, budget: Budget, span: tuple[float, float] = (0.0, 1.0)) -> None:
        """Over this span of the schedule. A batch that is late makes only the least moves."""
        least_moves, began_at, seconds = PARAMS.least_moves_per_link * self._n_links, time.time(), budget.seconds_left
        marks = np.linspace(*span, PARAMS.batches + 1)
        for batch in range(PARAMS.batches):
            is_late = (time.time() - began_at) * PARAMS.batches > seconds * (batch + 1)
            n_now = (min(least_moves, n_moves) if is_late else n_moves) / PARAMS.batches
            self._run(cooling, n_now, marks[batch], marks[batch + 1])

    def _run(self, cooling: Cooling, n_moves: float, start: float = 0.0, end: float = 1.0) -> None:
        weights, n_moves = self._weights, math.ceil(n_moves)
        least_left_out = PARAMS.first_left_out * self._unit if cooling.starts_empty else self._dearest
        for name, growth, scale, (first, last) in (
            ("temperature", "temperature_growth", self._unit, cooling.temperature),
            ("per_overload", "overload_growth", self._unit, cooling.per_overload),
            ("per_exposed", "left_out_growth", 1.0, (least_left_out, self._dearest)),
        ):
            weights[name] = scale * first * (last / first) ** start
            weights[growth] = (last / first) ** ((end - start) / max(1, n_moves))
        weights["per_unserved"] = weights["per_exposed"] * (1 + 2 * (self._problem.n_feeds > self._problem.n_members))
        self._anneal(self._moves, n_moves)

    def _anneal(self, moves: Mapping[str, float], n_moves: int, forced: int = NONE) -> None:
        shares = np.cumsum([moves.get(name, 0.0) for name in MOVES])
        self._state.move_shares[:] = shares / shares[-1]
        anneal(self._problem, self._state, n_moves if self._n_links else 0, forced)

    def _iterate(self, n_moves: float, budget: Budget) -> None:
        for _ in self._kicks(KICKS, PARAMS.kick_overload, n_moves, budget):
            pass

    def _relieve(self, n_moves: float, budget: Budget) -> None:
        """An overload that cooling has left often takes another relay, which no single move repays."""
        now = self._state.tally[KEPT]
        if self._is_complete or now["overload"] + now["n_faults"] == 0:
            return
        for _ in self._kicks(RELIEFS, PARAMS.relief_overload, n_moves, budget):
            if self._is_complete:
                return

    def _kicks(self, offered: Sequence[Kick], per_overload: float, n_moves: float, budget: Budget) -> Iterator[None]:
        """One at each step. It ends in the state that was last kept."""
        state, kicks = self._state, [kick for kick in offered if kick[0] in self._moves]
        per_kick = int(np.clip(PARAMS.kick_moves_per_link * self._n_links, *PARAMS.kick_moves))
        layout, energy = Layout.of(state, KEPT), self._energy(per_overload)
        for _ in range(int(n_moves / per_kick)):
            if budget.is_out_of_time:
                break
            if kicks:
                self._kick(*kicks[self._random.integers(len(kicks))])
            self._run(AFTER_KICK, per_kick)
            if self._energy(per_overload) < energy + self._unit * PARAMS.kick_temperature * self._random.exponential():
                layout, energy = Layout.of(state, KEPT), self._energy(per_overload)
            else:
                layout.put(state)
                anneal(self._problem, state, 0, NONE)
            yield

    @property
    def _is_complete(self) -> bool:
        best = self._state.tally[BEST]
        return bool(best["n_unserved"] + best["n_exposed"] == 0)

    def _kick(self, move: str, most_rise: float) -> None:
        self._weights["most_rise"], self._weights["focus"] = self._unit * (most_rise - PARAMS.noise), PARAMS.kick_focus
        self._anneal(self._moves, PARAMS.kick_tries, MOVES.index(move))
        self._weights["focus"] = PARAMS.focus

    def _energy(self, per_overload: float) -> float:
        tally, per_overload = self._state.tally[KEPT], self._unit * per_overload
        overload = tally["overload"] + tally["n_faults"]
        # A large overload is never mended for less than it saves, and may hide a relay that is missing.
        broken = per_overload * overload * (1 + overload / PARAMS.overload_step / 5)
        left_out = self._dearest * (3 * tally["n_unserved"] + tally["n_exposed"])
        return float(
            tally["cost"] + tally["changes"] + left_out + broken + self._weights["per_airtime"] * tally["airtime"]
        )

    def _close(self, n_moves: float, budget: Budget) -> None:
        """In the end a site outweighs any price, and an overload outweighs a site."""
        now, best, penalty = self._state.tally[KEPT], self._state.tally[BEST], GENTLE.per_overload[0]
        for _ in range(PARAMS.closing_rounds):
            if self._is_complete and (now["overload"] == 0 or now["cost"] >= best["cost"]):
                return
            cooling = Cooling(AFTER_KICK.temperature, (penalty, penalty := penalty * PARAMS.closing_growth))
            share = 0.0 if budget.is_out_of_time else PARAMS.closing_share
            self._run(cooling, max(PARAMS.least_moves_per_link * self._n_links / 5, share * n_moves))

    def _finish(self) -> Design | None:
        """The best state, with its powers trimmed."""
        if not self._has_best:
            return None
        weights = self._weights
        self._return_to_best()
        per_airtime, weights["per_airtime"], weights["temperature"] = weights["per_airtime"], 0.0, 0.0
        weights["per_overload"], weights["overload_growth"] = self._dearest / PARAMS.overload_step, 1.0
        self._anneal(POWERS, PARAMS.trim_moves_per_link * self._n_links)
        weights["per_airtime"] = per_airtime
        self._return_to_best()
        return design_of(self._space, self._state)


def cell_price(network: EquipmentNetwork) -> float:
    """Of the cheapest sector or pair of dishes that has one."""
    return min(
        (each.price for each in network.catalogue.band_products if each.price > 0), default=network.catalogue.price_unit
    )


def _dearest_site(network: EquipmentNetwork) -> float:
    """More than it can cost to serve one more site, by fibre or over a few relays with the dearest units."""
    catalogue = network.catalogue
    units = 2 * max(max(each.price for each in catalogue.products), cell_price(network))
    power = 2 * network.power_per_w * max(from_db(each.max_power_dbm - 30) for each in catalogue.products)
    hop = units + power + (network.site_cost + network.relay_cost).max(initial=0)
    spectrum = sum(band.width_mhz * band.price_per_mhz for band in catalogue.bands)
    return float(3 * hop + spectrum + network.fibre_cost[network.fibre_cost < math.inf].max(initial=0))
