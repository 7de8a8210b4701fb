import numpy as np
import pytest

from fdflow.models.paper.allocation import Iteration
from fdflow.models.paper.files.iterations import iterations_from_dataset, iterations_to_dataset
from fdflow.store.run_store import RunStore
from tests.builders import make_allocation, make_problem
from tests.models.paper.worked_cases import RING, TRIANGLE, TWO_WAY

PROBLEM = make_problem(TRIANGLE)
HISTORY = (
    Iteration("search", make_allocation(PROBLEM, TWO_WAY, unserved="B"), 50.02, 0.5, holds=False),
    Iteration("milp", make_allocation(PROBLEM, {name: RING[name] for name in ("R>A", "B>R", "A>B")}), 70.03, 1.5),
)


@pytest.mark.parametrize("history", [HISTORY, HISTORY[:1], ()])
def test_iterations_on_different_links_come_back_from_a_store(history, tmp_path):
    store = RunStore.create(tmp_path / "store.zarr")
    store.commit("iterations", iterations_to_dataset(PROBLEM, history))
    for read, written in zip(iterations_from_dataset(store.read("iterations")), history, strict=True):
        np.testing.assert_equal(vars(read.allocation), vars(written.allocation))
        assert vars(read) | {"allocation": None} == vars(written) | {"allocation": None}


def test_capacity_is_the_exact_rate_of_each_slot():
    capacity_mbps = iterations_to_dataset(PROBLEM, HISTORY).capacity_mbps.sel(link=4)
    assert capacity_mbps.values == pytest.approx(np.array([[0, 0], [20 * np.log2(1 + 1e4), 0]]))
