"""What a design carries as it is set, judged by the verifier and against plans whose traffic is known."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.rules import Rules
from fdflow.models.equipment.design import Design, topology_of
from fdflow.models.equipment.files.plan_file import read_design
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.standing import carried
from fdflow.models.equipment.verifier import Survival, capacity_mbps, cost_breakdown, find_violations
from fdflow.scenario.channel_table import NO_CHANNEL
from tests.builders import SHARED, needs_shared
from tests.models.equipment import sector_cases, test_best_plans, test_best_sector_plans
from tests.models.equipment.networks import with_units
from tests.models.equipment.random_networks import FEATURES, random_network
from tests.models.equipment.random_sectors import SECTOR_FEATURES, random_sector_network
from tests.models.equipment.worked_cases import CASES, make_design, make_network


def stripped(network, design):
    """Its radios and its fibre, with no wire alone, no traffic and no site served."""
    design = design.rows(design.has_radio)
    idle = dict.fromkeys(("uplink_mbps", "downlink_mbps", "reserved_mbps"), 0 * design.load_mbps)
    kept = {"links": design.links, "is_new_root": design.is_new_root}
    return replace(design, **topology_of(Design.empty(network)) | idle | kept)


def assert_served_again(network, design):
    bare = stripped(network, design)
    found = carried(network, bare)
    assert find_violations(network, found) == []
    assert (found.n_unserved, found.n_exposed) <= (design.n_unserved, design.n_exposed)
    if np.array_equal(found.served, design.served) and np.array_equal(found.exposed, design.exposed):
        assert cost_breakdown(network, found).total <= cost_breakdown(network, design).total + 1e-6
    np.testing.assert_equal(vars(found.units), vars(bare.units))
    np.testing.assert_array_equal(found.links[found.has_radio], bare.links)
    if network.survive and not network.offers_sectors:  # reserves are no rates, and so say nothing of airtime
        assert not any(Survival(network, found, found.reserved_mbps).check())


def random_case(seed):
    rng = np.random.default_rng(seed)
    features = {*rng.choice(FEATURES, rng.integers(2, 8)), *rng.choice(SECTOR_FEATURES, 2)} - {"no roots"}
    features |= {("link", "site", "heavy")[seed % 3]}
    return (random_sector_network if seed % 2 else random_network)(seed, features, 9)


@pytest.mark.parametrize("name", CASES)
def test_each_plan_made_by_hand_is_served_again(name):
    case = CASES[name]()
    assert_served_again(case.network, case.best)


@pytest.mark.parametrize("seed", range(6))
def test_a_solvers_plan_is_served_again(seed):
    network = random_case(seed)
    assert_served_again(network, solve(network).design)


@needs_shared
@pytest.mark.parametrize("name", ["munich-sub6", "munich-mixed", "munich-survive"])
def test_the_best_plans_with_dishes_are_served_again(name):
    path = test_best_plans.FOLDER / f"{name}.best.json"
    stated, _ = test_best_plans.read_on_table(str(path), *test_best_plans.city(name))
    assert_served_again(stated.network, stated.design)


@needs_shared
@pytest.mark.parametrize("name", ["munich-wisp", "munich-mesh", "tuscany/semproniano"])
def test_the_best_plans_with_sectors_are_served_again(name):
    network = test_best_sector_plans.network_of(name)
    assert_served_again(network, read_design(str(SHARED / "sectors" / f"{name}.best.json"), network).design)


def carry(links, **fields):
    """Each link carries 100 Mbit/s each way."""
    network = make_network(links, **fields)
    design = carried(network, make_design(network, links, ""))
    assert find_violations(network, design) == []
    return network.ids_of(~design.served), network.ids_of(design.exposed), network.ids_of(design.is_relay)


def test_a_full_link_serves_two_small_sites_rather_than_one_large():
    assert carry("AB BC BD", downlink_mbps={"B": 80, "C": 50, "D": 50}) == (["B"], [], ["B"])


def test_a_site_without_a_value_comes_first_and_then_the_most_value():
    fields = {"downlink_mbps": {"B": 20, "C": 80, "D": 40, "E": 40}}
    assert carry("AB BC BD BE", value={"C": 500, "D": 200, "E": 200}, **fields)[0] == ["D", "E"]
    assert carry("AB BC BD BE", value={"C": 500, "E": 200}, **fields)[0] == ["C"]


def test_a_detour_is_taken_only_within_the_hop_limit():
    fields = {"downlink_mbps": {"B": 150, "C": 0, "D": 0}}
    assert carry("AB AC BD CD", rules=Rules(max_hops=3), **fields)[0] == []
    assert carry("AB AC BD CD", rules=Rules(max_hops=2), **fields)[0] == ["B"]


def test_a_ring_protects_as_many_as_its_links_have_room_for():
    unserved, exposed, _ = carry("AB AD BC CD", survive="link", downlink_mbps={"B": 30, "C": 60, "D": 50})
    assert unserved == [] and len(exposed) == 1


@pytest.mark.parametrize(("dear", "cheap"), ["BC", "CB"])
def test_the_cheaper_of_two_relays_is_paid(dear, cheap):
    assert carry("AB AC BD CD", relay_cost={dear: 900, cheap: 100}) == ([], [], [cheap])


def test_a_link_without_a_channel_stays_idle():
    network = make_network("AB BC")
    design = make_design(network, "AB BC", "")
    found = carried(network, with_units(design, channel=[*design.units.channel[:2], NO_CHANNEL, NO_CHANNEL]))
    assert network.ids_of(~found.served) == ["C"] and found.load_mbps.any(axis=1).tolist() == [True, False]


@pytest.mark.parametrize(("downlink_mbps", "n_unserved"), [(80 / 3, 0), (27.0, 1), (41.0, 2), (81.0, 3)])
def test_a_sectors_clients_share_its_airtime(downlink_mbps, n_unserved, tmp_path):
    network = sector_cases.cell(downlink_mbps=downlink_mbps)
    design = sector_cases.stated(network, sector_cases.one_sector(), tmp_path).design
    found = carried(network, stripped(network, design))
    assert capacity_mbps(network, found).min() == 80
    assert (found.n_unserved, find_violations(network, found)) == (n_unserved, [])
