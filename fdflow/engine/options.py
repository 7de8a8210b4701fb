"""How a city is to be planned, and how far that has come."""

import time
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class PlanOptions:
    method: Literal["auto", "paper"] = "auto"
    seed: int = 0
    time_limit_s: float | None = None
    effort: float = field(default=1.0, kw_only=True)  # scales every search
    started_at: float = field(default_factory=time.time, compare=False)  # the time limit counts from here


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float  # of the whole run
    cost: float | None = None
    unserved: int | None = None
