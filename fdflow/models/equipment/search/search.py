"""Annealing runs on one window: how the temperature falls and the penalties rise."""

import math
import time
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.core.jit import Records
from fdflow.engine.rounds import Score
from fdflow.models.equipment.branches import roots_of
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.anneal import AnnealState
from fdflow.models.equipment.search.changes import Reluctance
from fdflow.models.equipment.search.records import NONE, OUTSIDE, WEIGHTS
from fdflow.models.equipment.search.schedules import GENTLE, Schedule
from fdflow.models.equipment.search.window import Scope, SearchSpace
from fdflow.models.equipment.tidiness import tidiness_weights
from fdflow.models.equipment.useful_radios import dish_price_unit


@dataclass(frozen=True)
class SearchParams:
    """Prices are shares of the cheapest radio's."""

    moves_per_effort: int = 100_000  # so that a unit of effort is about a second
    least_moves: int = 3000  # made whatever the deadline
    batches: int = 100  # of moves at the same weights
    reset_every: int = 8  # batches, after which the links outside go back to their own powers
    # A radio's premium is its price above the cheapest. A run starts with it raised by these factors.
    inner_premium: float = 3.0  # away from roots, where one would be bought for every overlong chain
    duplex_premium: float = 1.6  # for full duplex, which looks cheaper than it is while interference counts for little
    premium_fades: tuple[float, float] = (0.5, 0.8)  # between these shares of a run
    barring_premium: float = 20.0  # for every one but the start's, where those are trusted
    per_load: float = 0.015  # for a receiver at its limit, which keeps room for the next move
    per_power_db: float = 0.004  # above the least power
    urging: float = 0.6  # what each batch adds to the urgency of a link that fails, where the radios are trusted
    urgency_kept: float = 0.9  # from one batch to the next
    harm: float = 0.5  # how much of a new link's harm is taken to remain after power control
    focus: float = 0.5  # the share of moves at links that fail
    retune_share: float = 0.05
    # A run that may buy nothing gives up after so many batches, if it has this many failing receivers for each site.
    hopeless_after: int = 50
    hopeless_share: float = 0.15
    # Where the radios are trusted, a run that ends with a failing receiver first has more batches.
    easing_batches: int = 50
    easing_growth: float = 1.025  # of the penalty, in each
    barring_fades: tuple[float, float] = (0.4, 0.7)  # between these shares of them
    # A run that ends with a failing receiver or a site left out goes on, with penalties that double in each round.
    closing_rounds: int = 12
    closing_share: float = 0.015  # of the run's moves, for each round
    watts_share: float = 1e-4  # of a cost
    most_harmed: int = 8  # receivers outside a window, that its result may leave failing
    switch_share: float = 0.1  # of the moves on routes, where links stay on the air when idle


_NONE_LEFT_OUT = Score(0, 0, 0, 0.0)
PARAMS = SearchParams()


class WindowAnnealer:
    def __init__(self, network: EquipmentNetwork, design: Design, scope: Scope, seed: list[int]) -> None:
        self._network, self._random = network, np.random.default_rng(seed)
        self.window = SearchSpace(network, DishPairs.of(network, design), scope)
        self.unit, self._tidiness = dish_price_unit(network), tidiness_weights(network)
        self._dearest_relay = float(network.relay_cost[scope.members].max(initial=0))
        self._dearest = _dearest_site(network) + 3 * self._dearest_relay + self.unit
        self._weights = weights = np.zeros(1, WEIGHTS)
        weights["per_load"] = self.unit * PARAMS.per_load
        weights["harm"], weights["focus"], weights["retune_share"] = PARAMS.harm, PARAMS.focus, PARAMS.retune_share
        weights["per_mw"], weights["only_tunes"] = network.power_per_w / 1000, len(scope.members) == 0

    def prefer(self, design: Design, reluctance: Reluctance) -> None:
        """In later runs each change to its links and channels has a price."""
        self.window.prefer(design, reluctance)

    def leave_routes(self, routed: Design) -> None:
        """In later runs these branches keep their links and their traffic. Each start must have those links."""
        self.window.leave_routes(DishPairs.of(self._network, routed))

    def confine(self, is_open: Bools, is_paid: Bools | None = None) -> None:
        """Later runs use only these channels. Unless told which are paid for, they take all as that."""
        self.window.confine(is_open, np.ones_like(is_open) if is_paid is None else is_paid)

    def run(
        self, start: Design, schedule: Schedule, budget: Budget, unavoidable: Score = _NONE_LEFT_OUT
    ) -> Design | None:
        """The best design in which every receiver works, if any was met. It is not yet verified.

        The last design is preferred if only a few links outside fail, since those can be re-tuned later, and it leaves
        fewer sites out or saves on trusted radios. `unavoidable` counts the members that no plan can serve, and those
        that none can protect.
        """
        pairs = DishPairs.of(self._network, start)
        state = self._anneal(pairs, schedule, budget, unavoidable)
        now, best = _standing(state)
        is_ahead = now < best if schedule.trusts_radios else now[:2] < best[:2]
        found = self.window.now(state) if is_ahead and _is_mendable(state) else state.best
        if found is state.best and best[0] > len(self.window.sites):
            return None
        is_off_air = self._network.is_pinned[self.window.links] & (found.links["slot"] == NONE)
        return None if is_off_air.any() else self.window.design_of(found, pairs).as_design(self._network)

    def retune(self, start: Design, budget: Budget) -> Design:
        """As `run`, but where some receiver always fails it gives the last state."""
        pairs = DishPairs.of(self._network, start)
        state = self._anneal(pairs, GENTLE, budget, _NONE_LEFT_OUT)
        found = state.best if state.graph.tally[2]["n_unserved"] == 0 else self.window.now(state)
        return self.window.design_of(found, pairs).as_design(self._network)

    def _anneal(self, start: DishPairs, schedule: Schedule, budget: Budget, unavoidable: Score) -> AnnealState:
        weights, began_at, seconds = self._weights, time.time(), budget.seconds_left
        n_moves = max(PARAMS.least_moves, PARAMS.moves_per_effort * budget.effort)
        self._weigh(schedule, 0.0)
        has_idle_links = self.window.changes.stays.any() or self._network.is_pinned[self.window.links].any()
        weights["trades_fibre"], weights["switch_share"] = False, PARAMS.switch_share * has_idle_links
        self._steer(schedule, start)
        state = self.window.start(start, weights, int(self._random.integers(2**63)), schedule.holds_powers)
        self.window.run(state, weights, 0)
        for batch in range(PARAMS.batches):
            if schedule.dear_radios == "deterred":
                deterrence = np.interp(batch / PARAMS.batches, PARAMS.premium_fades, (1, 0))
                self.window.radios.steering["deterrence"] = deterrence
            if batch % PARAMS.reset_every == 0:
                self.window.reset_outside_powers(state, start)
            if schedule.dear_radios == "barred" and batch == PARAMS.hopeless_after and self._is_hopeless(state):
                return state
            is_late = (time.time() - began_at) * PARAMS.batches > seconds * (batch + 1)
            self._weigh(schedule, batch / (PARAMS.batches - 1))
            weights["trades_fibre"] = 2 * batch > PARAMS.batches
            _urge(state, PARAMS.urging * schedule.trusts_radios)
            self.window.run(state, weights, int((PARAMS.least_moves if is_late else n_moves) / PARAMS.batches))
        if schedule.trusts_radios:
            self._ease(state, budget, n_moves, may_buy=schedule.dear_radios == "trusted")
        is_complete = _standing(state)[0][:2] <= (unavoidable.unserved, unavoidable.exposed)
        if schedule.dear_radios != "barred" and not (schedule.trusts_radios and is_complete and _is_mendable(state)):
            self._close(state, budget, n_moves, unavoidable)
        return state

    def _is_hopeless(self, state: AnnealState) -> bool:
        most_failing = max(PARAMS.most_harmed, PARAMS.hopeless_share * state.graph.n_members)
        return bool(state.graph.counts[0]["n_failing"] > most_failing)

    def _steer(self, schedule: Schedule, start: DishPairs) -> None:
        network, links, radios = self._network, self.window.links, self.window.radios
        is_feeder = roots_of(network, start)[network.ends[links]].any(axis=1)
        by_link = np.where(is_feeder, 1.0, PARAMS.inner_premium)
        by_radio = [PARAMS.duplex_premium if radio.full_duplex else 1.0 for radio in network.catalogue.radios]
        factor = np.outer(by_link, by_radio)
        if schedule.trusts_radios:
            _, own, row = np.intersect1d(links, start.links, return_indices=True)
            factor[:] = PARAMS.barring_premium
            factor[own, start.radio[row]] = 1.0
        radios.deterrent[:] = (network.radio_price[links] - self.unit).clip(min=0) * (factor - 1)
        radios.steering[0] = schedule.trusts_radios, *np.multiply(self._tidiness, schedule.tidiness * self.unit)

    def _weigh(self, schedule: Schedule, progress: float) -> None:
        def at(span: tuple[float, float]) -> float:
            return float(self.unit * span[0] * (span[1] / span[0]) ** progress)

        weights = self._weights
        weights["temperature"], weights["per_db"] = at(schedule.temperature), at(schedule.per_db)
        weights["per_power_db"] = self.unit * PARAMS.per_power_db * schedule.power_factor
        # With a penalty below the price of a relay, a run sheds relays that it never gets back.
        per_exposed = at(schedule.per_left_out) + self._dearest_relay
        weights["per_exposed"], weights["per_unserved"] = per_exposed, 2 * per_exposed

    def _ease(self, state: AnnealState, budget: Budget, n_moves: float, may_buy: bool) -> None:
        """Goes on while receivers fail in a state that would be the best. It may allow dear radios by degrees."""
        for batch in range(PARAMS.easing_batches):
            now, best = _standing(state)
            if now >= best or _is_mendable(state) or budget.is_out_of_time:
                break
            if not may_buy and state.graph.counts[0]["n_failing"] > PARAMS.most_harmed:
                break
            barring = np.interp(batch / PARAMS.easing_batches, PARAMS.barring_fades, (1, 1 - may_buy))
            self.window.radios.steering["deterrence"] = barring**3
            self._weights["per_db"] *= PARAMS.easing_growth
            _urge(state, PARAMS.urging * barring)
            self.window.run(state, self._weights, int(n_moves / PARAMS.batches))
        self.window.radios.steering["deterrence"], state.graph.urgency[:] = 0.0, 1.0

    def _close(self, state: AnnealState, budget: Budget, n_moves: float, unavoidable: Score) -> None:
        """In the end a site outweighs any price, and a failing receiver outweighs a site."""
        weights: Records = self._weights
        tally = state.graph.tally
        growth = (4 * self._dearest / weights["per_exposed"][0]) ** (3 / PARAMS.closing_rounds)
        for _ in range(PARAMS.closing_rounds):
            now, best = tally[1], tally[2]
            is_complete = not unavoidable.leaves_out_less(Score(0, best["n_unserved"], best["n_exposed"], 0.0))
            if is_complete and (now["shortfall_db"] == 0 or now["cost"] - now["steer"] >= best["cost"]):
                return
            weights["per_exposed"] = min(weights["per_exposed"][0] * max(growth, 1), 4 * self._dearest)
            weights["per_unserved"] = 4 * weights["per_exposed"]
            weights["per_db"] *= max(2.0, (100 * self._dearest / self.unit) ** (1.3 / PARAMS.closing_rounds))
            share = 0.0 if budget.is_out_of_time else PARAMS.closing_share
            self.window.run(state, weights, int(max(PARAMS.least_moves / 3, share * n_moves)))


def _standing(state: AnnealState) -> list[tuple[int, int, float]]:
    """Of the present state and of the best: the sites unserved and exposed, and the cost but for a trifle of watts."""
    now, best = state.graph.tally[1:]
    costs = now["cost"] - now["steer"], best["cost"] * (1 - PARAMS.watts_share)
    return [(each["n_unserved"], each["n_exposed"], cost) for each, cost in zip((now, best), costs, strict=True)]


def _failing_links(state: AnnealState) -> Ints:
    return np.asarray(state.air.ends["link"][state.air.failing[: state.graph.counts[0]["n_failing"]]])


def _urge(state: AnnealState, step: float) -> None:
    """A shortfall that no single move lessens is then worth passing on to other links, which may have a cure."""
    urgency = state.graph.urgency
    urgency[:] = 1 + PARAMS.urgency_kept * (urgency - 1)
    urgency[_failing_links(state)] += step


def _is_mendable(state: AnnealState) -> bool:
    failing = _failing_links(state)
    return len(failing) <= PARAMS.most_harmed and bool((state.graph.links["role"][failing] == OUTSIDE).all())


def _dearest_site(network: EquipmentNetwork) -> float:
    """More than it can cost to serve one more site, by fibre or by a few of the dearest links."""
    catalogue = network.catalogue
    link = max(radio.price for radio in catalogue.radios) + network.site_cost.max(initial=0)
    spectrum = sum(band.width_mhz * band.price_per_mhz for band in catalogue.bands)
    power = 2 * network.power_per_w * max(10 ** (radio.max_power_dbm / 10 - 3) for radio in catalogue.radios)
    return float(3 * (link + power) + spectrum + network.fibre_cost[network.fibre_cost < math.inf].max(initial=0))
