from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.errors import InputError
from fdflow.core.rules import Rules
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.dataset import is_equipment, network_from_dataset, network_to_dataset
from fdflow.models.equipment.files.dataset_schema import VARIABLES
from fdflow.models.equipment.network import ARRAYS
from fdflow.models.paper.files.problem_file import problem_to_dataset
from fdflow.store.encoding import normalise
from tests.builders import make_problem
from tests.models.equipment.scenarios import catalogue_scenario
from tests.models.equipment.test_channels import all_gains


@pytest.fixture(scope="module")
def network():
    places = {"A": (0, 0, 20), "B": (100, 0, 20), "C": (0, 100, 25)}
    network = trace_network(catalogue_scenario(places, (), {"propagation.reflections": 1}))
    dish, compact = network.catalogue.radios
    measured = replace(dish, horizontal_db=(0.0, 9.0, 30.0, 9.0), vertical_db=(0.0, 20.0))
    rules = Rules(max_hops=3.0, max_neighbours=np.array([1.0, 2, np.inf]), root_uplink_mbps=50.0)
    catalogue = replace(network.catalogue, radios=(measured, compact))
    return replace(network, catalogue=catalogue, rules=rules, survive="site", power_per_w=2.0)


@pytest.fixture
def dataset(network):
    return normalise(network_to_dataset(network))


def test_a_network_comes_back_whole_whatever_the_order_of_dimensions(network, dataset):
    again = network_from_dataset(dataset.transpose(*reversed(list(dataset.dims))))
    assert (again.catalogue, again.site_ids) == (network.catalogue, network.site_ids)
    assert (again.survive, again.power_per_w) == ("site", 2)
    assert all(np.array_equal(getattr(again, name), getattr(network, name)) for name in ARRAYS)
    assert all(np.all(limit == getattr(network.rules, name)) for name, limit in vars(again.rules).items())
    assert dataset.sizes["path"] == 6
    assert np.array_equal(all_gains(again), all_gains(network))
    assert is_equipment(dataset)
    assert not is_equipment(problem_to_dataset(make_problem("A>R")))


def test_what_is_optional_may_be_left_out(network, dataset):
    optional = [name for name in dataset.variables if VARIABLES[name].optional]
    bare = network_from_dataset(dataset.drop_vars(optional).drop_attrs())
    assert all(np.array_equal(getattr(bare, name), getattr(network, name)) for name in ARRAYS)
    assert (bare.survive, bare.rules.keys_in_force(), len(bare.media[0].paths)) == (None, [], 0)


@pytest.mark.parametrize(
    ("name", "place", "value", "words"),
    [
        ("desired_gain", (1, 0), -70, "desired_gain: is -70 at link 1, radio 0.*linear and not in dB"),
        ("ends", (2, 1), 3, "ends: at link 2 it is no site"),
        ("ends", 1, (2, 0), "ends: at link 1 the first end is not below the second"),
        ("ends", 1, (0, 1), "ends: at link 1 the link repeats"),
        ("built_radio", 0, 2, "built_radio: at link 0 it is no radio"),
        ("is_root", 0, False, "no site is a root"),
        ("survive_share", 1, 50, "survive_share: at site 1 it is above 1"),
        ("duplexing", 0, "half", "duplexing: at band 0 it is not known"),
        ("radio_band", 1, 2, "radio_band: at radio 1 it is no band"),
        ("channel_mhz", (0, 1), 160, "channel_mhz: at radio 0 a channel is wider than its band"),
        ("channel_mhz", (1, 0), np.nan, "channel_mhz: at radio 1 it has no width"),
        ("mcs_sinr_db", (0, 1), 2, "mcs_sinr_db: at radio 0 the steps are out of order"),
        ("mcs_bit_per_hz", (0, 2), np.nan, "at radio 0 steps are missing"),
        ("min_power_dbm", 1, 30, "min_power_dbm: at radio 1 it is above max_power_dbm"),
        ("vertical_db", 0, np.nan, "at radio 0 the pattern has one cut"),
        ("path_gain_db", 4, 90, "path_gain_db: at path 4 it is above 0 dB"),
        ("path_bounces", 0, 0, "path_bounces: at path 0 it is 0, but direct_gain has that path"),
        ("path_arrival", 2, (0, 0, 0), "path_arrival: at path 2 its length is not 1"),
    ],
)
def test_a_wrong_value_is_named_with_its_place(dataset, name, place, value, words):
    dataset[name].values[place] = value
    with pytest.raises(InputError, match=f"(?s)^mine.zarr: .*{words}"):
        network_from_dataset(dataset, "mine.zarr")


def test_all_faults_of_form_are_named_at_once(dataset):
    faulty = dataset.rename_vars(fibre_cost="fiber_cost").drop_vars(["price", "path_band"]).isel(sender=[0, 1])
    with pytest.raises(InputError) as caught:
        network_from_dataset(faulty.assign_attrs(survive="all", max_hops=2.5, power_per_w=-1))
    for words in (
        "7 faults", "Did you mean fibre_cost?", "price: is missing", "path_band: is missing", "length 2 along sender",
        "survive: is 'all'", "max_hops: is 2.5", "power_per_w: is -1",
    ):  # fmt: skip
        assert words in str(caught.value)
