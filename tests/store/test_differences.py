import numpy as np
import pytest
import xarray as xr

from fdflow.store.differences import as_difference, in_full
from fdflow.store.run_store import RunStore


def state(links, flows, power=1.0):
    flows = np.array(flows, float)
    variables = {
        "flow": (("link", "side"), np.column_stack([np.ones(len(links)), flows])),
        "power": ("link", np.full(len(links), power)),
        "served": ("site", [True, False]),
    }
    return xr.Dataset(variables, {"link": np.array(links, int)}, {"cost": power})


def commit(store, name, dataset, earlier):
    store.commit(name, as_difference(store, dataset, earlier, "link", ["power"]))
    xr.testing.assert_identical(in_full(store, store.read(name)), dataset)
    return store.read(name)


@pytest.fixture
def store(tmp_path):
    store = RunStore.create(tmp_path / "store.zarr")
    store.commit("first", state([1, 2, 3, 4, 5], [10, 20, 30, 40, 50]))
    return store


def test_only_new_and_altered_rows_are_stored_whatever_their_order(store):
    stored = commit(store, "second", state([5, 9, 1, 3, 2], [50, 90, 10, 31, 20], power=2.0), "first")
    assert stored["flow"].values[:, 1].tolist() == [90, 31]
    assert stored["base_row"].values.tolist() == [4, -1, 0, -1, 1]
    assert stored["power"].values.tolist() == [2.0] * 5


def test_a_difference_is_always_from_a_whole_group_and_gives_way_to_one_once_half_has_changed(store):
    assert commit(store, "second", state([1, 2, 3, 4], [10, 20, 30, 40]), "first").sizes["changed_link"] == 0
    assert commit(store, "third", state([1, 2, 3, 6], [10, 20, 30, 60]), "second").attrs["differs_from"] == "first"
    assert "differs_from" not in commit(store, "fourth", state([1, 2, 7, 6], [10, 20, 70, 60]), "third").attrs
    assert commit(store, "fifth", state([1, 2, 7], [10, 20, 70]), "fourth").attrs["differs_from"] == "fourth"


def test_a_state_may_have_no_links(store):
    assert "differs_from" not in commit(store, "empty", state([], []), "first").attrs
    assert "differs_from" not in commit(store, "next", state([1], [10]), "empty").attrs


def test_a_round_is_whole_if_the_one_before_it_has_an_earlier_layout(store):
    same = state([1, 2, 3, 4, 5], [10, 20, 30, 40, 50])
    store.commit("narrow", same.assign(flow=same["flow"][:, 0]))
    assert "differs_from" not in commit(store, "more", same.assign(unit=("link", np.arange(5))), "first").attrs
    assert "differs_from" not in commit(store, "wider", same, "narrow").attrs
