"""Choosing a draft's sources: a local search over sets of fibre, each with the hubs that pay at its roots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.draft.dishes import Dishes
from fdflow.models.equipment.draft.kernels.records import AZIMUTH_BINS, MOST_SITES, NONE, TRUNK
from fdflow.models.equipment.draft.sketch import Air, Sketch, Sketcher
from fdflow.models.equipment.draft.sources import list_sources
from fdflow.models.equipment.network import EquipmentNetwork


@dataclass(frozen=True)
class DraftParams:
    """Moves are for each site."""

    usual_air: float = 0.75  # a draft that counts on less of it also weighs the nuisance of its links more
    shared_factor: float = 3.0  # an excess costs so much more where other parts' links, which stay, take all air
    excess_air: float = 20.0  # in the price of a common dish, for all of a root's air once more
    trial_moves: float = 600.0  # for each choice of sources
    cold_factor: float = 3.0  # for the first
    careful_moves: float = 2500.0  # for each choice of hubs, with the best fibre
    last_moves: float = 15000.0  # with the sources settled, to save the last few links
    warmth: float = 0.8  # of a sketch that goes on from another
    fibre_trials: int = 10  # sets of fibre, each with its own hubs
    fibre_offers: int = 4  # the cheapest, which are tried in place of the present fibre and beside it
    finalists: int = 2  # of those, since a short trial can err by a link or two
    idle_hubs: int = 2  # that are tried without, in vain
    calm_air: float = 0.5  # added to a root's use of its air, in ranking its hubs among the idle
    hidden_gain: float = 3.0  # in that price: what a first hub may save beyond the excess, in links and nuisance
    hub_swaps: int = 6  # hubs are added by their rate alone, and a better placed one may be as fast
    dishes_of_a_hub: float = 10.0  # its own air holds about so many full ones, however fast its trunk is


PARAMS = DraftParams()


def can_draft(network: EquipmentNetwork) -> bool:
    """Drafts know nothing of what stands. Nor do chains suit traffic so light that one dish feeds a large tree."""
    if network.is_built.any() or network.is_pinned.any() or network.wired_mbps.any():
        return False
    may_have_root = (network.is_root | np.isfinite(network.fibre_cost)).any()
    if not (may_have_root and network.desired_gain.any() and network.has_demand.any()):
        return False
    dishes = Dishes(network)
    return dishes.is_priced and 1 <= dishes.common_mbps / dishes.site_mbps <= MOST_SITES / 2


class Drafter:
    def __init__(
        self, network: EquipmentNetwork, fibre_sets: Sequence[Ints], n_others: Floats, seed: list[int]
    ) -> None:
        """It starts from these sets of fibre. `n_others` counts each site's links that belong to other parts."""
        self._network, self._random = network, np.random.default_rng(seed)
        self._dishes = dishes = Dishes(network)
        offers = np.flatnonzero(np.isfinite(network.fibre_cost) & ~network.is_root)
        offers = offers[np.argsort(network.fibre_cost[offers], kind="stable")]
        offers = np.union1d(offers[: PARAMS.fibre_offers + max(map(len, fibre_sets))], np.concatenate(fibre_sets))
        self._sources = sources = list_sources(network, dishes, np.union1d(np.flatnonzero(network.is_root), offers))
        self._sketcher, self._is_hub = Sketcher(network, dishes, sources, self._random), sources.trunk != NONE
        self._is_offer = ~self._is_hub & ~network.is_root[sources.site]
        self._starts = [~self._is_hub & (~self._is_offer | np.isin(sources.site, sites)) for sites in fibre_sets]
        most_mbps = PARAMS.dishes_of_a_hub * dishes.common_mbps
        self._trunk_mbps = dishes.top_mbps[sources.trunk, sources.radio].clip(max=most_mbps) * self._is_hub
        self._taken_air = dishes.full_air * n_others
        self._air, self._budget = Air(np.zeros(0), np.zeros(0), 1.0), Budget()
        self._last: Sketch | None = None

    def draft(self, air_share: float, budget: Budget, trades_fibre: bool) -> Design:
        """That counts on so much of the air at each source. A later draft goes on from the one before."""
        excess_cost = PARAMS.excess_air * (1 + PARAMS.shared_factor * self._taken_air)
        caution = (PARAMS.usual_air / air_share) ** 2
        self._air, self._budget = Air((air_share - self._taken_air).clip(min=0), excess_cost, caution), budget
        moves, finalists = PARAMS.careful_moves, self._choose_fibre(PARAMS.fibre_trials if trades_fibre else 1)
        sketches = [self._fit_hubs(self._sketch(each.is_open, each, moves), moves) for each in finalists]
        best = self._swap_hubs(min(sketches, key=lambda sketch: sketch.cost))
        self._last = best = _better(best, self._sketch(best.is_open, best, PARAMS.last_moves))
        self._starts = [best.is_open & ~self._is_hub]
        return self._sketcher.design_of(best)

    def _sketch(self, is_open: Bools, start: Sketch | None, moves: float) -> Sketch:
        moves *= min(1.0, self._budget.effort)
        return self._sketcher.sketch(is_open, self._air, start, moves, 1.0 if start is None else PARAMS.warmth)

    def _choose_fibre(self, n_trials: int) -> list[Sketch]:
        tried: dict[bytes, Sketch] = {}
        best, waiting = None, iter(self._starts)
        while len(tried) < n_trials and not (tried and self._budget.is_out_of_time):
            untried = (each for each in waiting if each.tobytes() not in tried)
            if (is_root := next(untried, None)) is None and best is not None:
                is_root = next((each for each in self._other_fibre(best) if each.tobytes() not in tried), None)
            if is_root is None:
                break
            start = best or self._last
            is_open = is_root if start is None else is_root | start.is_open & self._may_be_hub(is_root)
            sketch = self._sketch(is_open, start, PARAMS.trial_moves * (PARAMS.cold_factor if start is None else 1))
            tried[is_root.tobytes()] = sketch = self._fit_hubs(sketch, PARAMS.trial_moves)
            best = sketch if best is None else _better(best, sketch)
        return sorted(tried.values(), key=lambda sketch: sketch.cost)[: PARAMS.finalists]

    def _other_fibre(self, sketch: Sketch) -> Iterator[Bools]:
        """With one root fewer, with one more, and with one in place of another."""
        is_root, by_price = sketch.is_open & ~self._is_hub, np.argsort(self._sketcher.source_cost, kind="stable")
        bought = by_price[(self._is_offer & is_root)[by_price]][::-1].tolist()
        offers = by_price[(self._is_offer & ~is_root)[by_price]][: PARAMS.fibre_offers].tolist()
        changes = [[root] for root in bought] + [[offer] for offer in offers[:2]]
        changes += [[root, offer] for offer in offers for root in bought] + [[offer] for offer in offers[2:]]
        return (is_root ^ np.isin(np.arange(len(is_root)), change) for change in changes)

    def _may_be_hub(self, is_open: Bools) -> Bools:
        """The hubs at open roots, on whose site no source is open."""
        sources = self._sources
        return np.asarray(self._is_hub & is_open[sources.root] & ~np.isin(sources.site, sources.site[is_open]))

    def _fit_hubs(self, sketch: Sketch, moves: float) -> Sketch:
        """Adds hubs where roots are short of air, and then takes away those that carry least."""
        while not self._budget.is_out_of_time and (is_open := self._with_more_hubs(sketch)) is not None:
            if (trial := self._sketch(is_open, sketch, moves)).cost >= sketch.cost:
                break
            sketch = trial
        is_needed = ~self._is_hub
        while (is_needed & self._is_hub).sum() < PARAMS.idle_hubs and not self._budget.is_out_of_time:
            if not len(hubs := np.flatnonzero(sketch.is_open & ~is_needed)):
                break
            used_air = sketch.chains.used[self._sources.root[hubs], :AZIMUTH_BINS].mean(axis=1)
            load = sketch.chains.used[hubs, TRUNK:].max(axis=1) / self._sketcher.source_cost[hubs].clip(min=1)
            hub = hubs[(load * (PARAMS.calm_air + used_air)).argmin()]
            trial = self._sketch(sketch.is_open & (np.arange(len(is_needed)) != hub), sketch, moves)
            is_needed[hub], sketch = trial.cost >= sketch.cost, _better(sketch, trial)
        return sketch

    def _with_more_hubs(self, sketch: Sketch) -> Bools | None:
        """One at each root whose excess would pay for one; or else one at the root with the most."""
        is_open, cost = sketch.is_open.copy(), self._sketcher.source_cost
        excess = self._sketcher.excess_air(sketch, self._air)
        for root in np.argsort(-excess[: self._sources.n_roots], kind="stable"):
            hubs = np.flatnonzero(self._may_be_hub(is_open) & (self._sources.root == root))
            is_first = (is_open == sketch.is_open).all()
            if len(hubs := hubs[cost[hubs] - 1 < excess[root] + PARAMS.hidden_gain * is_first]):
                gain = (self._trunk_mbps[hubs] - self._dishes.common_mbps) / (cost[hubs] - 1).clip(min=0.1)
                is_open[hubs[gain.argmax()]] = True
        return None if (is_open == sketch.is_open).all() else is_open

    def _swap_hubs(self, sketch: Sketch) -> Sketch:
        """Each for another that is as fast, at any root."""
        for _ in range(PARAMS.hub_swaps):
            hubs = np.flatnonzero(sketch.is_open & self._is_hub)
            if self._budget.is_out_of_time or not len(hubs):
                break
            hub, is_open = self._random.choice(hubs), sketch.is_open.copy()
            is_alike = (self._trunk_mbps >= self._trunk_mbps[hub]) & (self._sources.radio == self._sources.radio[hub])
            if len(others := np.flatnonzero(self._may_be_hub(is_open) & is_alike)):
                is_open[[hub, self._random.choice(others)]] = False, True
                sketch = _better(sketch, self._sketch(is_open, sketch, PARAMS.careful_moves))
        return sketch


def _better(one: Sketch, other: Sketch) -> Sketch:
    return other if other.cost < one.cost else one
