"""How a city is to be planned, and how far that has come."""

import math
import time
from dataclasses import dataclass, field
from typing import Literal

from fdflow.core.errors import InputError

Method = Literal["auto", "paper"]


@dataclass(frozen=True)
class PlanOptions:
    method: Method = "auto"
    seed: int = 0
    time_limit_s: float | None = None
    effort: float = field(default=1.0, kw_only=True)  # scales every search
    changes_little: bool = field(default=False, kw_only=True)  # of the earlier run's plan, even where more would pay
    started_at: float = field(default_factory=time.time, compare=False)  # the time limit counts from here


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float  # of the whole run
    cost: float | None = None
    unserved: int | None = None


def check_options(method: str, seed: int, time_limit_s: float | None) -> None:
    if method not in ("auto", "paper"):
        raise InputError(f'There is no method {method!r}. Use "auto" or "paper".')
    if not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 to 2^63 - 1.")
    if time_limit_s is not None and not 0 < time_limit_s < math.inf:
        raise InputError(f"The time limit is {time_limit_s}. Give a number of seconds above zero, or none.")
