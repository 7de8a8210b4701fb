"""The steps of a solve."""

from collections.abc import Sequence
from dataclasses import dataclass

from fdflow.engine.rounds import Score
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.objective import score_at


@dataclass(frozen=True, eq=False)
class Step:
    """One step towards a plan. It has passed the verifier if `holds`."""

    stage: str  # "start", "fibre", "spectrum", "search" or "milp"
    design: Design
    cost: float
    elapsed_s: float
    holds: bool = True

    @property
    def score(self) -> Score:
        """Of a step that holds, and so has every pinned link on the air."""
        return score_at(self.design, self.cost)


def best_step(steps: Sequence[Step]) -> Step | None:
    return min((step for step in steps if step.holds), key=lambda step: step.score, default=None)


def earnings(steps: Sequence[Step]) -> dict[str, float]:
    """What each stage saved on the best before it, where both serve and protect as many sites."""
    earned: dict[str, float] = {}
    for index, step in enumerate(steps):
        before = best_step(steps[:index])
        if step.holds and before and score_at(step.design) == score_at(before.design) and step.cost < before.cost:
            earned[step.stage] = earned.get(step.stage, 0.0) + before.cost - step.cost
    return earned
