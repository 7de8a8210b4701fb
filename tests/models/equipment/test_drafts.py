"""Drafts: what they make of the air, that their books are right, and that a search can build on them."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import USUAL, Budget
from fdflow.models.equipment.branches import hops_to_roots, roots_of
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.solver import ClusterSolver
from fdflow.models.equipment.draft.dishes import Dishes
from fdflow.models.equipment.draft.drafter import Drafter, can_draft
from fdflow.models.equipment.draft.sketch import Air, Sketcher
from fdflow.models.equipment.draft.sources import list_sources
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.search.schedules import DRAFTED, TIDYING
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.scenario.products import Band, Catalogue
from tests.models.equipment.networks import DISH, SUB6, free_space
from tests.models.equipment.random_networks import random_network

NO_FIBRE = np.zeros(0, np.int64)
TRUNK = replace(DISH, name="trunk", band=1, price=1400.0, channel_mhz=(400.0,), gain_dbi=36.0, beamwidth_deg=2.0)
WITH_TRUNKS = Catalogue((SUB6, Band("high", 24.0, 1600.0, "tdd")), (DISH, TRUNK))


def town(seed, n_sites, roots=(0,), **fields):
    """A dish carries two of its sites."""
    places_m = np.random.default_rng(seed).uniform(0, 500, (n_sites, 2))
    return free_space(places_m, roots=roots, catalogue=WITH_TRUNKS, downlink_mbps=75.0, **fields)


def drafted(network, air_share=0.8, budget=USUAL, fibre=NO_FIBRE):
    return Drafter(network, [fibre], np.zeros(network.n_sites), [0]).draft(air_share, budget, trades_fibre=True)


def annealer(network):
    scope = Scope(np.flatnonzero(~network.is_root), np.arange(network.n_links))
    return WindowAnnealer(network, Design.empty(network), scope, [0])


def test_three_links_at_23_db_fill_a_channel_of_dishes_whose_floor_is_30_db():
    dishes = Dishes(town(0, 4))
    # A fourth would hear three others at -30 dB, and needs 23 dB and the margin. The band has four such slots.
    assert dishes.full_air == pytest.approx(1 / 3 / 4)
    assert dishes.common_mbps == 160  # at 32 dB it could share its channel with none


def test_a_root_gets_trunks_only_once_its_air_is_full():
    n_trunks = [(drafted(town(0, n_sites)).radio == 1).sum() for n_sites in (10, 70)]
    assert n_trunks[0] == 0 < n_trunks[1] <= 3


@pytest.mark.parametrize(("fibre_cost", "n_bought"), [(100.0, 1), (50_000.0, 0)])
def test_fibre_is_bought_where_it_costs_less_than_the_links_that_it_saves(fibre_cost, n_bought):
    network = town(1, 30, fibre_cost=np.where(np.arange(30) == 7, fibre_cost, np.inf))
    assert drafted(network, fibre=np.array([7] * (1 - n_bought), np.int64)).is_new_root.sum() == n_bought


def test_every_drafted_site_outlives_the_loss_of_any_other_site():
    network = town(2, 50, roots=(0, 1), survive="site", survive_share=np.full(50, 0.5))
    design = drafted(network)
    ends = network.ends[design.links]
    assert design.n_unserved == 0 and len(ends) <= 48 + 48 / 4 + 2
    for lost in range(network.n_sites):
        hops = hops_to_roots(ends[(ends != lost).all(axis=1)], network.is_root)
        assert np.isfinite(np.delete(hops, lost)).all()


@pytest.mark.parametrize(
    "features",
    [
        {"site", "shares", "fibre"},
        {"link", "relays", "dead ends"},
        {"hops", "neighbours", "root capacity", "relay cost"},
        {"site", "no roots", "fibre", "blocked"},
    ],
    ids=lambda features: ", ".join(sorted(features)),
)
def test_the_running_cost_is_the_true_one_and_a_search_makes_a_plan_of_any_draft(features):
    networks = (random_network(seed, features | {"heavy"}, 24) for seed in range(12))
    networks = [network for network in networks if can_draft(network)][:3]
    assert networks
    for network in networks:
        dishes, random = Dishes(network), np.random.default_rng(0)
        sources = list_sources(network, dishes, np.flatnonzero(network.is_root | np.isfinite(network.fibre_cost)))
        sketcher, air = Sketcher(network, dishes, sources, random), Air(*np.full((2, network.n_sites), 0.3), 1.0)
        sketch = sketcher.sketch(sources.trunk < 0, air, None, 300, 1.0)
        if (sketch.chains.entries["source"][sketch.chains.chain_of[sketch.chains.chain_of >= 0], 0] >= 0).all():
            assert sketcher.sketch(sketch.is_open, air, sketch, 0, 1.0).cost == pytest.approx(sketch.cost)
        draft = drafted(network, budget=Budget(0.05))
        hops = hops_to_roots(network.ends[draft.links], roots_of(network, draft))
        assert (hops[draft.served & network.has_demand] <= network.rules.max_hops).all()
        assert find_violations(network, annealer(network).run(draft, DRAFTED, Budget(0.05))) == []


def test_what_stands_and_light_traffic_are_left_to_the_search():
    network = town(0, 8)
    assert can_draft(network)
    assert not can_draft(
        replace(network, downlink_mbps=network.downlink_mbps / 50, uplink_mbps=network.uplink_mbps * 0)
    )
    assert not can_draft(replace(network, built_radio=np.where(np.arange(network.n_links) == 0, 0, -1)))


def test_a_design_that_a_search_has_found_works_again_as_its_start():
    network = town(3, 60, roots=(0, 1), survive="site", survive_share=np.full(60, 0.5))
    found = annealer(network).run(drafted(network), DRAFTED, Budget(1.0))
    again = annealer(network).run(found, TIDYING, Budget(0.0))
    assert find_violations(network, again) == []
    assert cost_breakdown(network, again).radios <= cost_breakdown(network, found).radios


def test_seeds_agree_on_a_crowded_town():
    network, costs = town(4, 66), []
    for seed in range(2):
        solver = ClusterSolver(Part.whole(network), Design.empty(network), [seed])
        solver.solve([NO_FIBRE], USUAL)
        assert solver.best.design.n_unserved == 0
        costs.append(solver.best.cost)
    assert max(costs) <= 1.04 * min(costs) and max(costs) <= 65 * 400 + 3 * 1000 + 1
