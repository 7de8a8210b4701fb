"""What the solvers share that search over cells: their effort, and how firmly they keep an earlier design."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdflow.core.budget import Budget
from fdflow.engine.rounds import Score
from fdflow.models.equipment.cells.chain import FIRM, MILD, CellChain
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

    @cached_property
    def _chain(self) -> CellChain:
        return CellChain(self._part, self._around, self._seed, self._margin_db)

    @property
    def _is_small(self) -> bool:
        return len(self._part.members) <= PARAMS.small_sites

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
