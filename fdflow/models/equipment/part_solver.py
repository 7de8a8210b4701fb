"""What every solver of one part of a city keeps: its steps, each judged by the verifier."""

import time
from abc import ABC, abstractmethod

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.rounds import Score
from fdflow.models.equipment import reach
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.money.stages import earlier_stages
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import pinned_off_air, score
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.verifier import cost_breakdown, find_stage_violations, find_violations


def hopeless_sites(network: EquipmentNetwork) -> tuple[Bools, Bools]:
    """The sites that no plan can serve, and the others that none can protect."""
    servable = reach.servable(network)
    return ~servable, servable & ~reach.protectable(network)


class PartSolver(ABC):
    """Its searches hear and spare the links that the city's design, `around`, has outside the part.

    Its `steps` are on the part's own network.
    """

    def __init__(self, part: Part, around: Design, seed: list[int], margin_db: float) -> None:
        self._part, self._network, self._around, self._seed = part, part.network, around, seed
        self._margin_db, self._began_at = margin_db, time.time()
        self._share = len(part.members) / max(1, (~part.city.is_root).sum())  # of the price of spectrum
        unservable, unprotectable = hopeless_sites(self._network)
        self._unavoidable = Score(0, int(unservable.sum()), int(unprotectable.sum()), 0.0)
        self.steps: list[Step] = []
        self._scores: dict[Step, Score] = {}
        if len(pinned_off_air(self._network, present := part.own(around))) == 0:
            self._record("start", present)

    @property
    def best(self) -> Step | None:
        """For the city, which pays for spectrum only once."""
        return min((step for step in self.steps if step.holds), key=self._score_in_city, default=None)

    @abstractmethod
    def prefer(self, design: Design) -> None:
        """From now on, each change to this design must save more than a little."""

    @abstractmethod
    def keep(self, earlier: Design, budget: Budget) -> None:
        """From a design that may no longer hold, with few changes."""

    @abstractmethod
    def repair(self, budget: Budget, n_failures: int) -> None:
        """For the sites that are left out: with little change to the others, unless that has failed before."""

    @abstractmethod
    def improve(self, budget: Budget) -> None:
        """From the best step."""

    @abstractmethod
    def start_over(self, fibre: Ints, budget: Budget) -> None:
        """From nothing but fibre at these sites."""

    def _found(self, stage: str, design: Design | None) -> Step | None:
        discard("find", "its search met no state in which all links work", int(design is None))
        return None if design is None else self._record(stage, design)

    def _record(self, stage: str, design: Design) -> Step | None:
        """The step, if it holds."""
        cost, holds = cost_breakdown(self._network, design).total, not find_violations(self._network, design)
        if holds and (stages := earlier_stages(self._network, design)):
            holds = not find_stage_violations(self._network, [*stages, design])
        self.steps.append(Step(stage, design, cost, time.time() - self._began_at, holds))
        discard("find", "the verifier rejects it", int(not holds))
        return self.steps[-1] if holds else None

    def _score_in_city(self, step: Step) -> Score:
        if step not in self._scores:
            spectrum = cost_breakdown(self._network, step.design).spectrum
            self._scores[step] = score(self._network, step.design).less((1 - self._share) * spectrum)
        return self._scores[step]
