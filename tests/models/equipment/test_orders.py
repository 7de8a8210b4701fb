from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from fdflow.core.rules import Rules
from fdflow.models.equipment.built import BuiltLinks
from fdflow.models.equipment.design import Design, Topology, built_design, topology_of
from fdflow.models.equipment.orders import Action, work_steps
from fdflow.models.equipment.orders.changes import Changes
from fdflow.models.equipment.orders.sequence import Sequence
from fdflow.models.equipment.verifier import exact_sinr, radio_mbps, units_bought
from fdflow.scenario.masts import Mast
from tests.models.equipment.order_cases import Link, planned, random_links, town, with_built

A, B, C, D = range(4)
SQUARE = [(0, 0), (1000, 0), (1000, 1000), (0, 1000)]
FAN = [(0, 0), (0, 1000), (30, 1000), (-400, 800)]  # A's dishes to B and to C cannot share a channel


def told(plan):
    """Each step's orders, and who is off the air."""
    ids = plan.network.site_ids
    return [
        (", ".join(f"{order.action} {ids[order.site]}" for order in step.orders), "".join(ids[n] for n in step.off_air))
        for step in work_steps(plan)
    ]


def test_a_plan_from_nothing_is_built_outwards_from_its_fibre():
    network = town(SQUARE, fibre_cost=np.array([np.inf, np.inf, np.inf, 10]))
    assert told(planned(network, [Link(C, B, 1), Link(D, C)], new_roots=[D])) == [
        ("bring in fibre D", ""),
        ("install D, install C", ""),
        ("install C, install B", ""),
    ]


def test_a_network_that_stays_as_it_is_needs_no_work():
    links = [Link(A, B, azimuth_deg=90), Link(B, C, 1)]
    assert told(planned(with_built(town(SQUARE), links), links)) == []


def test_the_new_path_is_made_before_the_old_one_is_broken():
    network = with_built(town(SQUARE), [Link(A, B), Link(B, C, 1)])
    assert told(planned(network, [Link(A, B), Link(A, D, 2), Link(D, C, 3)])) == [
        ("install A, install D", ""),
        ("install D, install C", ""),
        ("switch off C, switch off B", ""),
    ]


def test_a_lone_link_is_retuned_at_its_far_end_first_and_takes_all_behind_it_off_the_air():
    network = with_built(town(SQUARE), [Link(A, B), Link(B, C, 1)])
    assert told(planned(network, [Link(A, B, 3), Link(B, C, 1)])) == [("retune B, retune A", "BC")]
    assert told(planned(network, [Link(A, B, phase=1), Link(B, C, 1)])) == [("change phase B, change phase A", "BC")]
    assert told(planned(network, [Link(A, B, power_dbm=(0, 2)), Link(B, C, 1)])) == [("change power B", "")]


def test_a_link_is_retuned_while_a_new_and_an_old_one_can_stand_in_for_it():
    network = with_built(town(SQUARE), [Link(A, B), Link(B, C, 1)])
    steps = told(planned(network, [Link(A, B, 3), Link(A, C, 2)]))
    assert steps == [("install A, install C", ""), ("retune B, retune A", ""), ("switch off C, switch off B", "")]


def test_two_links_that_swap_channels_do_so_in_one_step():
    network = with_built(town(FAN), [Link(A, B, 0), Link(A, C, 2)])
    ((orders, off_air),) = told(planned(network, [Link(A, B, 2), Link(A, C, 0)]))
    assert (orders, off_air) == ("retune B, retune C, retune A, retune A", "BC")


def test_a_channel_is_cleared_before_a_new_link_takes_it():
    network = with_built(town(FAN), [Link(A, C, 0)])
    assert told(planned(network, [Link(A, B, 0), Link(A, C, 2)])) == [
        ("retune C, retune A", "C"),
        ("install A, install B", ""),
    ]


def test_a_client_moves_to_a_new_sector_before_its_old_one_is_switched_off():
    network = with_built(town(FAN), [Link(A, B, azimuth_deg=0), Link(A, D, azimuth_deg=0)])
    steps = told(planned(network, [Link(A, B, 2, azimuth_deg=350), Link(A, D, 2, azimuth_deg=350)]))
    assert steps == [("install A, move client B", "B"), ("move client D, switch off A", "D")]


def test_a_sector_is_retuned_after_its_clients_and_before_it_gets_new_ones():
    network = with_built(town(FAN), [Link(A, B, azimuth_deg=0), Link(A, C, azimuth_deg=0)])
    assert told(planned(network, [Link(A, site, 1, azimuth_deg=0) for site in (B, C, D)])) == [
        ("retune B, retune C, retune A", "BC"),
        ("install D", ""),
    ]


def test_a_roof_with_room_for_one_unit_loses_the_old_one_first():
    rules = Rules(max_neighbours=np.array([9.0, 9, 1, 9]))
    network = with_built(town(SQUARE, rules=rules), [Link(A, B), Link(B, C, 1)])
    steps = told(planned(network, [Link(A, B), Link(A, C, 2)]))
    assert steps == [("switch off C, switch off B, install A, install C", "C")]


def test_a_site_that_the_plan_gives_up_is_named_when_it_goes():
    network = with_built(town(SQUARE), [Link(A, B), Link(B, C, 1)])
    assert told(planned(network, [Link(A, B)])) == [("switch off C, switch off B", "C")]


def test_built_dishes_whose_settings_are_not_known_are_set_and_not_bought():
    network = replace(with_built(town(SQUARE), [Link(A, B)]), standing=BuiltLinks())
    assert told(planned(network, [Link(A, B, 1)])) == [("set B, set A", "B")]


def test_each_stage_starts_from_the_one_before():
    network = town(FAN, budget=(500.0, 500.0))
    first = planned(network, [Link(A, C, 0)])
    steps = work_steps(planned(network, [Link(A, B, 0), Link(A, C, 2)], earlier_stages=(first,)))
    assert [(step.stage, step.orders[0].action) for step in steps] == [(1, "install"), (2, "retune"), (2, "install")]
    assert {order.after.in_plan for order in steps[0].orders} == {order.after.in_plan for order in steps[1].orders}


def on_the_air(changes, is_on):
    """By the verifier's own SINR for just these rows, which must give each unit one setting."""
    network, both = changes.network, changes.both
    ends = {name: both.at_ends(column)[is_on] for name, column in vars(both.units).items()}
    state = Design.of_ends(Topology(**topology_of(both.rows(is_on))), changes.labels[is_on], **ends)
    assert all((state.at_ends(getattr(state.units, name)) == column).all() for name, column in ends.items())
    works = (radio_mbps(network, state, exact_sinr(network, state)) > 0).all(axis=1)
    graph = nx.Graph(network.ends[state.links[works]].tolist())
    graph.add_node(0)
    return nx.node_connected_component(graph, 0)


@pytest.mark.parametrize("seed", range(16))
def test_on_random_towns_no_step_leaves_a_site_off_the_air_by_the_verifiers_sinr(seed):
    rng = np.random.default_rng(seed)
    places_m = rng.uniform(0, 1500, (14, 2))
    built = random_links(places_m, rng, sectors=seed % 4 > 0)
    network = with_built(town(places_m), built)
    plan = planned(network, random_links(places_m, rng, built, sectors=seed % 4 > 0))
    changes = Changes(network, built_design(network), plan.design)
    is_on, served = changes.stands.copy(), set(np.flatnonzero(plan.design.served))
    before = on_the_air(changes, is_on)
    for outcome in Sequence(changes, plan).steps():
        for job in (changes.jobs[job] for job in outcome.jobs):
            is_on[job.off], is_on[job.on] = False, True
        after = on_the_air(changes, is_on)
        assert before & served <= after and before - after <= outcome.off_air <= before
        before = after
    assert (is_on == changes.is_wanted).all() and served <= before
    actions = [order.action for step in work_steps(plan) for order in step.orders]
    n_bought = units_bought(network, plan.design).sum()
    assert actions.count(Action.INSTALL) == n_bought
    assert actions.count(Action.SWITCH_OFF) == len(built_design(network).units) + n_bought - len(plan.design.units)


def test_a_mast_goes_up_before_its_links_and_takes_the_standing_ones_off_the_air():
    masts = {"masts": (Mast("B", 10, 20, 1000),), "site_cost": np.array([0.0, 1000, 0, 0])}
    network = with_built(town(SQUARE, **masts), built := [Link(A, B), Link(B, C, 1)])
    assert told(planned(network, [*built, Link(B, D, 2)])) == [("raise mast B", "BC"), ("install B, install D", "")]
