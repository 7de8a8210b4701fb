"""How much a piece of work may spend. Every loop that could run long is handed one of these."""

import math
import time
from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True)
class Budget:
    """Work ends when it has made its effort, or at the deadline if that comes first.

    Effort is counted, not timed, so work that is not cut short gives the same result on every machine. A deadline only
    ever cuts work short. Work goes on until the deadline only where its effort is infinite.
    """

    effort: float = 1.0  # as a multiple of the work's usual amount
    deadline: float | None = None  # the `time.time()` by which to hand in the best so far
    timeout_s: float = math.inf  # work that takes this much longer than it was told to has hung

    @classmethod
    def within(cls, time_limit_s: float | None) -> Self:
        """The usual effort, with a deadline that counts from now."""
        return cls(deadline=None if time_limit_s is None else time.time() + time_limit_s)

    @property
    def seconds_left(self) -> float:
        return math.inf if self.deadline is None else self.deadline - time.time()

    @property
    def is_out_of_time(self) -> bool:
        return self.seconds_left <= 0

    @property
    def fills_time(self) -> bool:
        """Whether only the deadline ends the work."""
        return math.isinf(self.effort)

    @property
    def hung_after_s(self) -> float:
        """How long from now the work may run before it is given up. Never less than it was told to work for."""
        return self.timeout_s + (max(0.0, self.seconds_left) if self.fills_time else 0.0)

    def scaled(self, factor: float) -> Self:
        return replace(self, effort=factor * self.effort)

    def share(self, of_time_left: float) -> Self:
        """With a deadline that leaves the rest of the time to what follows."""
        return self.keeping((1 - of_time_left) * max(0.0, self.seconds_left))

    def keeping(self, reserve_s: float) -> Self:
        """With a deadline that is this much earlier."""
        return self if self.deadline is None else replace(self, deadline=self.deadline - reserve_s)

    def until_deadline(self) -> Self:
        """For time that is left after the usual effort. Without a deadline there is none."""
        return replace(self, effort=0.0 if self.deadline is None else math.inf)

    def without_deadline(self) -> Self:
        return replace(self, deadline=None)


USUAL = Budget()
"""The usual effort, however long it takes."""
