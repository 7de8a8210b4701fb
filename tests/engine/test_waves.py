import numpy as np
import pytest

from fdflow.engine.rounds import Summary
from fdflow.models.paper.stages.waves import Pace, _may_improve


@pytest.mark.parametrize(("n_sites", "patience"), [(12, 2), (50, 4), (120, 5), (245, 4), (501, 1), (100_000, 1)])
def test_waves_end_after_so_many_idle_ones_unless_there_is_overtime(n_sites, patience):
    def goes_on(idle, waves):
        return _may_improve(Summary("improve", improvements=idle, failed_improvements=idle), Pace(waves), n_sites)

    assert goes_on(patience - 1, 20) and not goes_on(patience, 20)
    assert goes_on(patience, np.inf)
