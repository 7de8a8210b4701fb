"""Blocks, unequal phases, step powers and steps by width: each solver alone, beside the best of all plans."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.errors import InputError
from fdflow.models.equipment.bound.proof import count_links
from fdflow.models.equipment.bound.relaxation import Form
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.dataset import network_from_dataset, network_to_dataset
from fdflow.models.equipment.search.power import PowerControl
from fdflow.models.equipment.search.schedules import FRESH
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.verifier import find_violations
from fdflow.store.encoding import normalise
from tests.models.equipment.brute_force import optimum, tiny_uneven_network
from tests.models.equipment.networks import free_space
from tests.models.equipment.random_networks import random_network
from tests.models.equipment.test_bound import in_form, promises
from tests.models.equipment.test_milp import rank, refined

UNEVEN = {"blocks", "phase share", "step powers", "steps by width"}


def annealed(network):
    start, scope = Design.empty(network), Scope(np.flatnonzero(~network.is_root), np.arange(network.n_links))
    return WindowAnnealer(network, start, scope, [0]).run(start, FRESH, Budget(0.05))


@pytest.mark.parametrize("seed", range(10))
def test_the_milp_meets_brute_force_and_neither_the_bound_nor_the_search_passes_it(seed):
    network = tiny_uneven_network(seed)
    *left_out, cost = best = optimum(network)
    assert rank(network, refined(network, Design.empty(network))) == pytest.approx(best, rel=1e-4)
    assert any(
        count_links(task) <= cost + 1e-9 and all(in_form(task, form, 0.02) <= cost for form in Form)
        for task in promises(network, *left_out)
    )
    found = annealed(network)
    assert find_violations(network, found) == []
    assert rank(network, found) >= (*left_out, cost - 1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_what_the_search_finds_holds_and_so_do_its_least_powers(seed):
    network = random_network(seed, UNEVEN | {"heavy"}, most_sites=12)
    found = annealed(network)
    assert find_violations(network, found) == []
    powered = PowerControl(network, found).least_powers(found)
    assert (len(powered.failing), find_violations(network, powered.design)) == (0, [])


@pytest.fixture
def network():
    catalogue = tiny_uneven_network(0).catalogue
    dish, dearer = catalogue.radios
    plain = replace(dearer, mcs_max_power_dbm=(), max_rx_dbm=-25.0)
    paired = replace(catalogue.bands[0], name="paired", duplexing="fdd", duplex_spacing_mhz=400.0, phase_share=0.5)
    bands = (*catalogue.bands, replace(paired, blocks=(replace(paired.blocks[1], dfs=True, sector_eirp_dbm=9.0),)))
    return free_space([(0, 0), (100, 0)], catalogue=replace(catalogue, bands=bands, radios=(dish, plain)))


def test_a_problem_file_keeps_all_of_it(network):
    assert network.catalogue.radios[0].mcs_channel_mhz and network.catalogue.radios[0].mcs_max_power_dbm
    assert network_from_dataset(normalise(network_to_dataset(network))).catalogue == network.catalogue


@pytest.mark.parametrize(
    ("name", "place", "value", "words"),
    [
        ("block_band", 0, 2, "block_band: at block 0 it is no band"),
        ("block_high_mhz", 0, 5110, "band 'low': two of its blocks share 5100 to 5110 MHz"),
        ("duplex_spacing_mhz", 1, np.nan, "band 'paired': .* Add duplex_spacing_mhz"),
        ("phase_share", 0, 1, "phase_share: at band 0 it is not below 1"),
        ("mcs_max_power_dbm", (0, 1), np.nan, "at radio 0 only some steps have one"),
        ("channel_mhz", (0, 0), 10, "a width in channel_mhz has no steps"),
        ("mcs_sinr_db", (0, 4), 7, "at radio 0 the steps are out of order"),
    ],
)
def test_a_fault_in_a_problem_file_is_named(network, name, place, value, words):
    dataset = normalise(network_to_dataset(network))
    dataset[name].values[place] = value
    with pytest.raises(InputError, match=words):
        network_from_dataset(dataset)
