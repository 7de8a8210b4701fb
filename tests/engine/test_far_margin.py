import numpy as np
import pytest

from fdflow.models.paper.city.window import FAR, far_margin
from fdflow.physics.paths import PathList
from fdflow.radio.medium import Medium


def street(n_sites, far_gain):
    """Sites in a row. Each has a gain of 1 to the three on either side, and `far_gain` to all others."""
    sites = np.arange(n_sites)
    apart = np.abs(sites[:, None] - sites)
    gain = np.select([apart == 0, apart <= 3], [0, 1], far_gain).astype(np.float32)
    return Medium(np.column_stack([100.0 * sites, np.zeros((n_sites, 2))]), gain, PathList.joined([]))


@pytest.mark.parametrize(
    ("n_sites", "far_gain", "expected"),
    [(200, 0.5, 1), (421, 0, 1), (421, 1e-3, 1 + FAR.per_far_gain * 200 * 1e-3), (421, 0.5, FAR.most)],
    ids=["all respond", "far sites unheard", "200 far sites", "open country"],
)
def test_the_margin_follows_from_the_citys_own_far_gains(n_sites, far_gain, expected):
    assert far_margin(street(n_sites, far_gain)) == pytest.approx(expected)
