"""The searches over cells. Each gives a design that is not yet verified, or None if it met no state that holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.bound.backbone import Backbone
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.kernels.records import KEPT, NONE
from fdflow.models.equipment.cells.layout import Layout
from fdflow.models.equipment.cells.schedules import (
    AFTER_KICK,
    FRESH,
    GENTLE,
    HOT,
    RELIEVING,
    SAVING,
    SETTINGS_AND_AIM,
    SKETCH_MOVES,
    SPENDING,
    TIDY,
    Cooling,
    Kicks,
)
from fdflow.models.equipment.cells.valued_chain import BudgetChain
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.tidiness import tidiness_weights
from fdflow.models.equipment.verifier import cost_breakdown


@dataclass(frozen=True)
class SearchParams:
    """Shares are of a run's moves, and prices are multiples of the price unit."""

    backbone_share: float = 0.7  # in which SCIP's relays and fibre are held
    sketch_backbone_share: float = 0.1
    relief_share: float = 0.6  # in addition, for kicks against an overload that a run has left
    # A run that still is overloaded or leaves a site out goes on, with a penalty that grows in each round.
    closing_rounds: int = 11
    closing_growth: float = 2.3
    closing_share: float = 0.025  # for each round
    closing_moves_per_link: int = 30  # at least
    kick_moves_per_link: int = 20  # after each kick
    kick_moves: tuple[int, int] = (300, 3000)  # but within these
    kick_temperature: float = 0.15  # at which a kick that has not paid is kept even so
    large_overload: float = 0.1  # counts twice in judging a kick, since it may hide a relay that is missing
    spending_kick_share: float = 0.5
    last_price: float = 0.2  # of money at the end of a run under a budget, as a share of its price before
    per_unserved: float = 3.0  # in judging a kick, as a multiple of an exposed site
    setting_share: float = 0.5  # in which a start that has no settings yet keeps all its links
    per_length: float = 0.08  # in tidying, for a link of typical length
    per_tidy_airtime: float = 0.01
    tie: float = 0.005  # by which a plan may be dearer in all, if its links are each shorter by a typical length


PARAMS = SearchParams()


def build(chain: CellChain, start: Design, cooling: Cooling, n_moves: float, budget: Budget) -> Design | None:
    """With no guidance."""
    chain.begin(start)
    chain.cool(cooling, n_moves, budget)
    _close(chain, n_moves, budget)
    return chain.finish()


def set_up(chain: CellChain, start: Design, n_moves: float, budget: Budget) -> Design | None:
    """From links whose settings do not work yet. A search that could drop them would do so at once."""
    chain.begin(start)
    moves, chain.moves = chain.moves, SETTINGS_AND_AIM
    chain.cool(AFTER_KICK, PARAMS.setting_share * n_moves, budget.share(PARAMS.setting_share))
    chain.moves = moves
    chain.cool(AFTER_KICK, (1 - PARAMS.setting_share) * n_moves, budget)
    _close(chain, n_moves, budget)
    return chain.finish()


def tidy(chain: CellChain, start: Design, n_moves: float, budget: Budget) -> Design | None:
    """For the same price: shorter links, fewer hops and fewer units on a roof."""
    chain.begin(start)
    network, weights, usual = chain.space.part.network, chain.weights, chain.state.weights.copy()
    if not (chain.has_best and len(start.links) and network.has_demand.any()):
        return None
    per_m, per_mbps, per_pair = chain.unit * PARAMS.per_length * np.array(tidiness_weights(network))
    site_mbps = np.maximum(network.uplink_mbps, network.downlink_mbps)[network.has_demand].mean()
    weights["per_m"], weights["per_hop"], weights["per_roof_pair"] = per_m, per_mbps * site_mbps, per_pair
    weights["per_airtime"], weights["per_overspent"] = chain.unit * PARAMS.per_tidy_airtime, chain.unbearable
    weights["tie_share"] = PARAMS.tie / PARAMS.per_length / len(start.links)
    # Until powers are trimmed at the end, a few watts would outweigh all that is gained.
    weights["per_mw"] *= cost_breakdown(network, start).power > PARAMS.tie * chain.unit
    is_steered, chain.is_steered = chain.is_steered, False
    with _excusing_the_left_out(chain):
        chain.cool(TIDY, n_moves, budget)
    chain.is_steered, chain.state.weights[:] = is_steered, usual
    chain.forget_best()
    return chain.finish()


def build_on(chain: CellChain, start: Design, backbone: Backbone, n_moves: float, budget: Budget) -> Design | None:
    """It first holds to the backbone's relays and fibre. It never gives a link to an idle root."""
    return _build_on(chain, start, backbone, FRESH, PARAMS.backbone_share, n_moves, budget)


def sketch(chain: CellChain, start: Design, backbone: Backbone, n_moves: float, budget: Budget) -> Design | None:
    """As `build_on`, with a new chain that from then on ignores interference. Relays then move far more freely."""
    chain.weights["is_sketch"] = True
    chain.use_moves(SKETCH_MOVES)
    return _build_on(chain, start, backbone, HOT, PARAMS.sketch_backbone_share, n_moves, budget)


def improve(chain: CellChain, start: Design, n_moves: float, budget: Budget) -> Design | None:
    """An iterated local search: a large move is forced, a short run repairs it, and the outcome is judged."""
    chain.begin(start)
    _close(chain, n_moves / 4, budget)
    if not chain.has_best:
        return None
    with _excusing_the_left_out(chain):
        for _ in _kicks(chain, SAVING, n_moves, budget):
            pass
    _close(chain, n_moves / 4, budget)
    return chain.finish()


def spend(
    chain: BudgetChain, start: Design, cooling: Cooling, n_moves: float, budget: Budget, kicks: bool = True
) -> Design | None:
    """Under a budget. Cooling finds the price of money, and kicks then search at that price."""
    chain.begin(start)
    kick_share = PARAMS.spending_kick_share * kicks
    chain.cool(cooling, (1 - kick_share) * n_moves, budget.share(1 - kick_share))
    chain.is_steered = False
    for _ in _kicks(chain, SPENDING, kick_share * n_moves, budget):
        pass
    _use_up(chain, n_moves, budget)
    chain.is_steered = True
    return chain.finish()


def _use_up(chain: BudgetChain, n_moves: float, budget: Budget) -> None:
    """Makes the present state hold, and then spends what the best one has left over."""
    weights, prices = chain.weights, chain.state.stages["price"]
    per_overspent, true_prices = weights["per_overspent"], prices.copy()
    n_moves = max(PARAMS.closing_moves_per_link * chain.n_links, PARAMS.closing_share * n_moves)
    n_moves = PARAMS.closing_moves_per_link * chain.n_links if budget.is_out_of_time else n_moves
    penalty = AFTER_KICK.per_overload[1]
    for _ in range(PARAMS.closing_rounds):
        chain.run(Cooling(GENTLE.temperature, (penalty, penalty := penalty * PARAMS.closing_growth)), n_moves)
        weights["per_overspent"] *= PARAMS.closing_growth
        if chain.now["overload"] + chain.now["overspent"] + chain.now["n_faults"] == 0:
            break
    if chain.has_best:
        chain.go_to_best()
        prices *= PARAMS.last_price
        weights["per_overspent"] = chain.unbearable
        chain.run(Cooling(GENTLE.temperature, (penalty, penalty)), 2 * n_moves)
    weights["per_overspent"], prices[:] = per_overspent, true_prices


def _build_on(
    chain: CellChain, start: Design, backbone: Backbone, cooling: Cooling, held: float, n_moves: float, budget: Budget
) -> Design | None:
    """`held` is the share of the run that holds to the backbone."""
    chain.begin(start)
    with _without_links_at(chain, backbone.idle_roots):
        with _holding(chain, backbone):
            chain.cool(FRESH, held * n_moves, budget.share(held), (0.0, PARAMS.backbone_share))
        chain.cool(cooling, (1 - held) * n_moves, budget, (held, 1.0))
        _relieve(chain, PARAMS.relief_share * n_moves, budget)
        _close(chain, n_moves, budget)
    return chain.finish()


def _relieve(chain: CellChain, n_moves: float, budget: Budget) -> None:
    """An overload that cooling has left often takes another relay, which no single move repays."""
    if not chain.is_complete and chain.now["overload"] + chain.now["n_faults"] > 0:
        for _ in _kicks(chain, RELIEVING, n_moves, budget):
            if chain.is_complete:
                return


def _close(chain: CellChain, n_moves: float, budget: Budget) -> None:
    """In the end a site outweighs any price, and an overload outweighs a site."""
    now, best, penalty = chain.now, chain.best, GENTLE.per_overload[0]
    growth = max(PARAMS.closing_growth, (chain.unbearable / penalty) ** (1 / (PARAMS.closing_rounds - 3)))
    for _ in range(PARAMS.closing_rounds):
        if chain.is_complete and (now["overload"] == 0 or now["cost"] >= best["cost"]):
            return
        share = 0.0 if budget.is_out_of_time else PARAMS.closing_share
        cooling = Cooling(AFTER_KICK.temperature, (penalty, penalty := penalty * growth))
        chain.run(cooling, max(PARAMS.closing_moves_per_link * chain.n_links, share * n_moves))


def _kicks(chain: CellChain, offered: Kicks, n_moves: float, budget: Budget) -> Iterator[None]:
    """One at each step, after which the chain is in the state that was last kept."""
    kicks = [kick for kick in offered.kicks if kick.move in chain.moves]
    shares = np.array([kick.share for kick in kicks])
    per_kick = int(np.clip(PARAMS.kick_moves_per_link * chain.n_links, *PARAMS.kick_moves))
    layout, energy = Layout.of(chain.state, KEPT), _energy(chain, offered)
    for _ in range(int(n_moves / per_kick)):
        if budget.is_out_of_time:
            return
        chain.kick(kicks[chain.random.choice(len(kicks), p=shares / shares.sum())])
        chain.run(AFTER_KICK, per_kick)
        if _energy(chain, offered) < energy + chain.unit * PARAMS.kick_temperature * chain.random.exponential():
            layout, energy = Layout.of(chain.state, KEPT), _energy(chain, offered)
        else:
            chain.go_to(layout)
        yield


def _energy(chain: CellChain, kicks: Kicks) -> float:
    now = chain.now
    overload, in_use = now["overload"] + now["n_faults"], chain.weights["per_airtime"] * now["airtime"]
    broken = chain.unit * kicks.per_overload * overload * (1 + overload / PARAMS.large_overload)
    broken += chain.weights["per_harm"] * now["harm"] + chain.weights["per_overspent"] * now["overspent"]
    left_out = chain.per_exposed * (PARAMS.per_unserved * now["n_missing"] + now["n_exposed"]) + now["penalties"]
    return float(now["spending"] + now["changes"] + left_out + broken + in_use)


@contextmanager
def _holding(chain: CellChain, backbone: Backbone) -> Iterator[None]:
    """Only its relays may relay. They are paid for, and want a feed even without demand."""
    sites, space, moves = chain.problem.sites, chain.space, chain.moves
    true_sites, is_relay = sites.copy(), np.isin(space.sites, space.part.sites[backbone.relays])
    sites["can_relay"], sites["asks"] = sites["can_relay"] & is_relay, sites["asks"] | is_relay
    sites["relay_cost"][is_relay] = sites["site_cost"][is_relay] = 0.0
    chain.use_moves({name: share for name, share in moves.items() if name != "fibre"})
    yield
    sites[:], chain.moves = true_sites, moves
    chain.forget_best()


@contextmanager
def _without_links_at(chain: CellChain, sites: Ints) -> Iterator[None]:
    arc_between, is_barred = chain.problem.arc_between, np.isin(chain.space.sites, chain.space.part.sites[sites])
    true_arcs, arc_between[is_barred], arc_between[:, is_barred] = arc_between.copy(), NONE, NONE
    yield
    arc_between[:] = true_arcs


@contextmanager
def _excusing_the_left_out(chain: CellChain) -> Iterator[None]:
    """From the best state, and back to the best. Else each run would overload a cell for their sake, in vain."""
    members = chain.problem.sites[: chain.problem.n_members]
    chain.go_to_best()
    true_members, places = members.copy(), chain.state.places[KEPT, : len(members)]
    members["asks"] &= places["is_root"] | (places["parent"] != NONE) | members["is_optional"]
    is_exposed = (places["parent"] != NONE) & ~chain.state.visits["is_safe"][: len(members)] & ~members["is_optional"]
    members["needs_protection"] &= members["asks"] & ~is_exposed
    members["share"] *= members["needs_protection"]
    chain.forget_best()
    yield
    chain.go_to_best()
    members[:] = true_members
    chain.forget_best()
