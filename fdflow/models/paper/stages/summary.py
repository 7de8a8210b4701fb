"""A round of coordination in numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Summary:
    """What a state is worth, and the counts that decide which wave follows it."""

    stage: str  # what made the state: "clusters", "previous", "repair", "improve", "spectrum" or "overtime"
    n_paid: int
    cost: float = 0.0
    unserved: int = 0
    holds: bool = True  # false while a pinned link is off the air
    elapsed_s: float = 0.0
    repairs: int = 0  # waves so far
    failed_repairs: int = 0  # in a row
    improvements: int = 0
    failed_improvements: int = 0
    keeps_links: bool = False  # the run started from an earlier plan, and changes it only for a real gain
    is_overtime: bool = False  # the usual effort has been made, and waves now use what is left of a time limit
    caution: float = 1.0  # scales the margins with which a district's windows are searched
    refusals: int = 0  # rounds in a row in which the city could not take in all that its districts proposed
    discarded: Mapping[str, int] = field(default_factory=dict)  # on the way from the round before, by work and reason
