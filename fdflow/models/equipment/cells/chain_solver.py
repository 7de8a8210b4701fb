"""What the solvers share that search over cells: their effort, spectrum, tidiness, and an earlier design."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.engine.rounds import Score
from fdflow.models.equipment.cells import searches
from fdflow.models.equipment.cells.chain import FIRM, MILD, CellChain
from fdflow.models.equipment.cells.less_choice import least_link_price, with_less_fibre, without_slow_products
from fdflow.models.equipment.cells.spectrum import LeaseTrials
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.kept import is_mostly_new, kept_settings
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import PartSolver


@dataclass(frozen=True)
class EffortParams:
    moves: float = 1e6  # for a part of the usual size
    usual_sites: int = 120  # below this, moves fall with the square of the size
    fewer_moves: float = 0.3  # above it they fall with this power of the size, since each takes longer
    least_moves: float = 15_000
    small_sites: int = 12  # a part of so few is also annealed hot, several times
    small_sites_with_relays: int = 36  # and so is one of so many, if no more have demand
    town_sites: int = 45  # of a whole network, which is cheap to search and in which one sector is much of the cost
    # Efforts are shares of a part's moves.
    lease_effort: float = 0.2  # for each width of a band that has a price
    narrowing_factor: float = 2.0  # on that, for each search on the next narrower width after the long one
    narrowings: int = 2
    town_narrowings: int = 10
    hopeless_share: float = 0.2  # of the sites; a search that leaves out as many more was not close
    most_hopeless: int = 3
    tidy_effort: float = 0.06
    less_fibre_effort: float = 0.7  # for each plan with one root less
    most_link_share: float = 0.85  # of a plan's cost, that is for clients and dishes
    low_effort: float = 0.5  # of the usual; with less, a large part goes without what only seldom gains


PARAMS = EffortParams()


class ChainSolver(PartSolver):
    """With `keeps_units` it only fits the units of the design that it is to prefer."""

    def __init__(
        self, part: Part, around: Design, seed: list[int], margin_db: float = 0.0, keeps_units: bool = False
    ) -> None:
        self._preferred: Design | None = None
        self._keeps_units, self._reluctance, size = keeps_units, MILD, len(part.members) / PARAMS.usual_sites
        self._moves = PARAMS.least_moves + PARAMS.moves * size ** (2 if size < 1 else -PARAMS.fewer_moves)
        super().__init__(part, around, seed, margin_db)

    def solve(self, budget: Budget) -> None:
        """From nothing, and also with less on offer."""
        fast = without_slow_products(self._part, self._chain.space.offers.is_of_use)
        has_fibre = np.isfinite(self._network.fibre_cost[self._part.is_member]).any() and self._is_thorough(budget)
        self._solve(budget.share(0.6 if fast or has_fibre else 0.95))
        if fast and self._may_pay(fast) and self._gains_on(fast, budget.share(0.5)):
            self.improve(budget.share(0.5))
        while has_fibre and self.best is not None and (part := with_less_fibre(self._part, self.best.design)):
            has_fibre = self._gains_on(part, budget.scaled(PARAMS.less_fibre_effort).share(0.6))
        self._tidy(budget)

    def prefer(self, design: Design) -> None:
        self._preferred = design
        self._chain.prefer(design, self._keeps_units, self._reluctance)

    def keep(self, earlier: Design, budget: Budget) -> None:
        self._reluctance = MILD if self._keeps_units or is_mostly_new(self._network, earlier) else FIRM
        self.prefer(earlier)
        self._chain.tolerate_harm()
        self._grow(earlier, budget)

    @abstractmethod
    def _grow(self, start: Design, budget: Budget) -> None:
        """Makes it hold, and adds the sites that it leaves out."""

    @abstractmethod
    def _solve(self, budget: Budget) -> None:
        """From nothing, with all that is on offer."""

    def _gains_on(self, part: Part, budget: Budget) -> bool:
        """Plans a part with less on offer, and says whether that is now the best."""
        before, other = self.best, type(self)(part, self._around, self._seed, self._margin_db)
        if not budget.is_out_of_time:
            other._solve(budget)
        if other.best is not None and other.best is not other.steps[0]:
            self._record("search", other.best.design)
        return self.best is not before

    def _may_pay(self, part: Part) -> bool:
        """Not if the best step's links would cost about all that it does with this part's cheapest units alone."""
        if self.best is None or self._leaves_out_more(self.best):
            return True
        score = self._score_in_city(self.best)
        least_cost = self.best.design.has_radio.sum() * least_link_price(part.network)
        return bool(least_cost < PARAMS.most_link_share * (score.cost + score.surcharge))

    def _leaves_out_more(self, step: Step) -> bool:
        """Than it must, of the sites that are to be served at any price."""
        return self._unavoidable.leaves_out_less(self._score_in_city(step)) and not self._part.budget

    def _is_thorough(self, budget: Budget) -> bool:
        return budget.effort >= PARAMS.low_effort or self._is_small

    @abstractmethod
    def _try_lease(self, start: Design | None, n_moves: float, budget: Budget) -> Step | None:
        """A short search from nothing, or from a design that has channels which are no longer open."""

    def _choose_spectrum(self, budget: Budget) -> None:
        def search(lease: Bools, best: Step, left: Budget) -> Step | None:
            return self._on_lease(lease, None, left)

        if self._chain.spectrum.ladders and self.best is not None:
            trials = LeaseTrials(self._chain.spectrum, self.best, self._score_in_city, search)
            trials.widen(self._most_for_spectrum, budget)
        self._keep_to_spectrum()

    def _narrow_spectrum(self, budget: Budget) -> None:
        """Whether a search fits into little is much a matter of luck, so several short ones beat one long one."""

        def search(lease: Bools, best: Step, left: Budget) -> Step | None:
            step, n_hopeless = self._on_lease(lease, best.design, left), 0
            most_unserved = best.design.n_unserved + PARAMS.hopeless_share * self._network.has_demand.sum()
            for _ in range(PARAMS.town_narrowings if self._is_a_town else PARAMS.narrowings):
                if self.best is not best or n_hopeless == PARAMS.most_hopeless or left.is_out_of_time:
                    break
                step = self._on_lease(lease, None, left.scaled(PARAMS.narrowing_factor).share(0.5))
                n_hopeless += step is None or step.design.n_unserved > most_unserved
            return step

        if self._chain.spectrum.ladders and self.best is not None and self._preferred is None:
            LeaseTrials(self._chain.spectrum, self.best, self._score_in_city, search).narrow(budget)
        self._keep_to_spectrum()

    def _on_lease(self, lease: Bools, start: Design | None, budget: Budget) -> Step | None:
        self._chain.lease(lease)
        n_moves = max(PARAMS.least_moves, PARAMS.lease_effort * self._moves) * budget.effort
        return self._try_lease(start, n_moves, budget)

    def _most_for_spectrum(self, step: Step) -> float:
        if self._part.budget:
            return self._part.budget[0]
        score = self._score_in_city(step)
        return math.inf if self._leaves_out_more(step) else (score.cost + score.surcharge) / self._share

    def _keep_to_spectrum(self) -> None:
        """That of the best step, unless sites that are left out may need more."""
        if self.best is None or self._preferred is not None or not self._chain.spectrum.ladders:
            return
        if self._leaves_out_more(self.best):
            self._chain.open_spectrum(self.best.design)
        else:
            self._chain.lease(self._chain.spectrum.used_by(self.best.design))

    def _tidy(self, budget: Budget) -> None:
        """No design that is to be kept is changed for this."""
        if self.best is not None and self._preferred is None and not budget.is_out_of_time:
            self._keep_to_spectrum()
            n_moves = PARAMS.tidy_effort * self._moves * budget.effort
            if (found := searches.tidy(self._chain, self.best.design, n_moves, budget)) is not None:
                self._record("search", found)

    @cached_property
    def _chain(self) -> CellChain:
        return CellChain(self._part, self._around, self._seed, self._margin_db)

    @property
    def _is_small(self) -> bool:
        n_asking, n_members = self._network.has_demand.sum(), len(self._part.members)
        return bool(n_asking <= PARAMS.small_sites and n_members <= PARAMS.small_sites_with_relays)

    @property
    def _is_a_town(self) -> bool:
        return PARAMS.small_sites < len(self._part.members) <= PARAMS.town_sites and self._share == 1

    @property
    def _best_design(self) -> Design:
        return self._part.own(self._around) if self.best is None else self.best.design

    def _score_in_city(self, step: Step) -> Score:
        """With the chain's price for each link of the preferred design that is lost or retuned."""
        score, design = super()._score_in_city(step), step.design
        if self._preferred is None:
            return score
        kept = kept_settings(self._network, design.links, self._preferred)
        is_same = design.has_radio & (design.radio == kept.radio)
        is_lost = self._preferred.has_radio & ~np.isin(self._preferred.links, design.links[is_same])
        n_retuned = (is_same & ~kept.has_channel(design)).sum()
        changes = self._reluctance.per_loss * is_lost.sum() + self._reluctance.per_retune * n_retuned
        return score.less(-self._chain.unit * float(changes))
