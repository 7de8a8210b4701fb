"""The factor on interference that stands for the links which are too far away to respond to a window."""

from dataclasses import dataclass

import numpy as np

from fdflow.models.paper.city import window
from fdflow.radio.medium import Medium


@dataclass(frozen=True)
class FarMarginParams:
    sampled_sites: int = 300
    neighbour_rank: int = 3  # a site's path of this rank is about as strong as a link that a plan would use
    per_far_gain: float = 5.0  # chosen on Tokyo and generated cities; it bears on cost and time, never on what holds
    most: float = 4.0  # where nothing obstructs, near interference is high too, and more would only leave sites out


PARAMS = FarMarginParams()


def far_margin(medium: Medium) -> float:
    """Grows with the gains that a site has to all but its loudest, summed, beside its gain to a neighbour."""
    n_sites, n_near = len(medium.xyz_m), window.PARAMS.responding_links
    if n_sites <= n_near:
        return 1.0
    sample = np.unique(np.linspace(0, n_sites - 1, PARAMS.sampled_sites).astype(int))
    ranked = (np.sort(medium.loudness(site))[::-1] for site in sample[:, None])
    neighbour, far = np.array([(gain[PARAMS.neighbour_rank - 1], gain[n_near:].sum(dtype=float)) for gain in ranked]).T
    if medium.near_field is not None:
        far = far + sum(medium.near_field.far_bound().gain_by_azimuth(sample))
    if not far.any():
        return 1.0
    return min(PARAMS.most, 1 + PARAMS.per_far_gain * float(far.mean() / np.median(neighbour[neighbour > 0])))
