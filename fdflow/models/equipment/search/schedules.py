"""The kinds of run: how warm each is, and how hard on what fails."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """Each pair is a value at the start of a run and at its end, as a share of the cheapest radio's price."""

    temperature: tuple[float, float]
    per_db: tuple[float, float]  # of SINR that a receiver lacks
    per_left_out: tuple[float, float]  # a site that is exposed; one that is unserved counts twice
    # Dear radios are hard to be rid of once bought, so they are deterred. That fades between these shares of a run.
    deters: tuple[float, float] | None = (0.5, 0.8)
    trusts_radios: bool = False  # the start's are not deterred, and all other dear ones are as good as barred
    tidiness: float = 0.0  # the price of a link of typical length; see `tidiness.py`
    holds_powers: bool = False  # no link that keeps its channel is turned down, as it otherwise is to make room
    power_factor: float = 1.0  # on the price of a higher power, and of leaving an old one


FRESH = Schedule((0.25, 0.10), (0.02, 0.12), (1.2, 6.0))
"""From nothing. Sites are cheap to leave out at first, so that no dear radio is bought for the sake of a poor start."""
REHEAT = Schedule((0.25, 0.10), (0.025, 0.15), (6.0, 12.0))
DRAFTED = Schedule((0.16, 0.05), (0.035, 0.3), (8.0, 16.0), (0.85, 1.0), trusts_radios=True, tidiness=0.12)
"""From a draft, whose dear radios should be enough. Short links leave more room in the air."""
TIDYING = Schedule((0.12, 0.03), (0.15, 2.0), (30.0, 30.0), (1.0, 2.0), trusts_radios=True, tidiness=0.8)
"""For the tidiest plan at the start's price."""
GENTLE = Schedule((0.04, 0.02), (0.2, 0.5), (6.0, 20.0), deters=None)
"""Changes little but what must change."""
AROUND = Schedule((0.06, 0.02), (0.2, 0.8), (6.0, 20.0), deters=None, holds_powers=True)
"""Fits new links in around those that are kept, where even another power counts as a change."""
STRICT = Schedule((0.2, 0.05), (0.8, 3.0), (6.0, 20.0), deters=None, holds_powers=True, power_factor=3.5)
"""The same, where it counts nearly as much as another channel."""
GROWING = Schedule((0.2, 0.02), (0.04, 0.5), (6.0, 20.0), deters=None)
"""Warm enough to rearrange new links, and then cold enough to take back each change that was not needed."""
