"""How long the searches on a part run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Efforts:
    """Each is for one site, and a unit is 100,000 moves."""

    draft: float = 0.025  # for each draft that is tried
    redraft: float = 0.05  # for one that would beat a plan
    tidy: float = 0.02
    last_tidy_factor: float = 3.0  # for a whole town, in the search that improves it
    window_factor: float = 0.6  # on the search from a draft, where a city has many windows
    fibre: float = 0.04  # for each set of fibre that is tried from nothing
    spectrum: float = 0.01  # for each narrower band that is tried
    path: float = 0.02  # for each search from new paths to sites that are left out
    search: float = 0.06  # on the best of them
    improve: float = 0.1
    rebuild: float = 0.015  # for each site around a dear link
    gentle: float = 0.01
    growth: float = 0.25  # for each site that is new to a network that is kept
    least_keeping: float = 0.1  # in all, for each search that keeps a network
    survival_factor: float = 2.0  # rings take more moves to settle than trees
    small_sites: int = 40  # below this, effort falls with the square of the size, and every set of fibre is tried


EFFORTS = Efforts()
REAL_GAIN = 0.1
"""As a share of the cheapest radio's price. Less has only shaved watts."""
