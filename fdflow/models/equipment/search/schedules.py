"""The kinds of run: how warm each is, and how hard on what fails."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Schedule:
    """Each pair is a value at the start of a run and at its end, as a share of the cheapest radio's price."""

    temperature: tuple[float, float]
    per_db: tuple[float, float]  # of SINR that a receiver lacks
    per_left_out: tuple[float, float]  # a site that is exposed; one that is unserved counts twice
    # They are hard to be rid of once bought. The first two leave the start's alone, and as good as bar all others:
    # "barred" for good, so that a run may find nothing, and "trusted" until the run has failed without them.
    dear_radios: Literal["barred", "trusted", "deterred", "allowed"] = "deterred"
    tidiness: float = 0.0  # the price of a link of typical length; see `tidiness.py`
    holds_powers: bool = False  # no link that keeps its channel is turned down, as it otherwise is to make room
    power_factor: float = 1.0  # on the price of a higher power, and of leaving an old one

    @property
    def trusts_radios(self) -> bool:
        return self.dear_radios in ("barred", "trusted")


FRESH = Schedule((0.25, 0.10), (0.02, 0.12), (1.2, 6.0))
"""From nothing. Sites are cheap to leave out at first, so that no dear radio is bought for the sake of a poor start."""
REHEAT = Schedule((0.25, 0.10), (0.025, 0.15), (6.0, 12.0))
DRAFTED = Schedule((0.16, 0.05), (0.035, 0.3), (12.0, 30.0), "trusted", tidiness=0.12)
"""From a draft, whose dear radios should be enough. Short links leave more room in the air."""
REDRAFTED = replace(DRAFTED, dear_radios="barred")
"""From a draft that is of use only if it works at its price."""
TIDYING = Schedule((0.11, 0.03), (0.06, 1.0), (30.0, 40.0), "barred", tidiness=0.6)
"""For the tidiest plan at the start's price."""
GENTLE = Schedule((0.04, 0.02), (0.2, 0.5), (6.0, 20.0), dear_radios="allowed")
"""Changes little but what must change."""
AROUND = Schedule((0.06, 0.02), (0.2, 0.8), (6.0, 20.0), dear_radios="allowed", holds_powers=True)
"""Fits new links in around those that are kept, where even another power counts as a change."""
STRICT = Schedule((0.2, 0.05), (0.8, 3.0), (6.0, 20.0), dear_radios="allowed", holds_powers=True, power_factor=3.5)
"""The same, where it counts nearly as much as another channel."""
GROWING = Schedule((0.2, 0.02), (0.04, 0.5), (6.0, 20.0), dear_radios="allowed")
"""Warm enough to rearrange new links, and then cold enough to take back each change that was not needed."""
