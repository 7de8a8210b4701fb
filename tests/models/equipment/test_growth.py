"""Planning from built links, on small random networks."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.models.equipment.built import NO_PHASE, BuiltLinks
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.solver import ClusterSolver
from fdflow.models.equipment.growth import grow
from fdflow.models.equipment.margin.stage import spend_on_margin
from fdflow.models.equipment.milp.refine import refine
from fdflow.models.equipment.network import NO_RADIO
from fdflow.models.equipment.objective import count_changes
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.search.mending import mend
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.scenario.products import Catalogue
from tests.models.equipment.networks import DISH, SUB6, dishes, free_space
from tests.models.equipment.random_networks import FEATURES, random_network

QUICK = Budget(0.2)
TWO_CHANNELS = Catalogue((replace(SUB6, width_mhz=40.0),), (replace(DISH, channel_mhz=(20.0,)),))


def as_built(network, design, *, pinned=False, price=200.0):
    """The network in which the design stands."""
    rows, is_root = design.rows(design.has_radio).by_link(), network.is_root | design.is_new_root
    columns = {name: rows.at_ends(getattr(rows.units, name)) for name in vars(rows.units) if name != "site"}
    built_radio = np.full(network.n_links, NO_RADIO)
    built_radio[rows.links] = np.where(network.catalogue.is_sector(rows.radio), NO_RADIO, rows.radio)
    return replace(
        network,
        standing=BuiltLinks(**columns | {"channel": rows.channel}, links=rows.links, unit=rows.unit_at),
        built_radio=built_radio,
        is_pinned=np.isin(np.arange(network.n_links), rows.links) & pinned,
        is_root=is_root,
        uplink_mbps=network.uplink_mbps * ~is_root,
        downlink_mbps=network.downlink_mbps * ~is_root,
        channel_change_price=price,
    )


def settings(design):
    """By link: the product, channel, phase and power at both ends."""
    rows = design.rows(design.has_radio)
    ends = [rows.at_ends(getattr(rows.units, name)) for name in ("product", "channel", "phase", "power_dbm")]
    return dict(zip(rows.links.tolist(), np.hstack(ends).tolist(), strict=True))


def fresh(network):
    solver = ClusterSolver(Part.whole(network), Design.empty(network), [0])
    solver.solve([np.zeros(0, np.int64)], QUICK)
    return solver.best.design


def grown(network):
    solver = grow(network, lambda around: ClusterSolver(Part.whole(network), around, [0]), QUICK)
    design = spend_on_margin(network, solver.best.design, QUICK).design
    assert find_violations(network, design) == []
    return design


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_that_is_given_back_as_built_comes_out_unchanged(seed):
    rng = np.random.default_rng(seed)
    features = {each for each in FEATURES if rng.random() < 0.25} - {"no roots", "built", "pinned"}
    network = random_network(100 + seed, features, most_sites=9)
    design = spend_on_margin(network, fresh(network), QUICK).design
    achieved = {
        "uplink_mbps": network.uplink_mbps * design.served,
        "downlink_mbps": network.downlink_mbps * design.served,
        "survive_share": network.survive_share * ~design.exposed,
    }
    built = as_built(replace(network, **achieved), design, pinned=seed % 2 == 1 and not network.wired_mbps.any())
    if built.is_built.any():
        assert settings(grown(built)) == settings(design)
    else:
        assert grow(built, None, QUICK) is None


@pytest.mark.parametrize(("n_built", "survive"), [(12, None), (12, "link"), (3, None)])
def test_new_sites_join_a_pinned_network_without_a_change_of_channel(n_built, survive):
    places_m = np.random.default_rng(1).uniform(0, 900, (15, 2))
    network = free_space(places_m, roots=(0, 1), uplink_mbps=5.0, downlink_mbps=10.0, survive=survive)
    links = np.flatnonzero((network.ends < 2 + n_built).all(axis=1))
    first = Part(network, np.arange(2, 2 + n_built), np.arange(2 + n_built), links)
    standing = first.in_city(spend_on_margin(first.network, fresh(first.network), QUICK).design)

    built = as_built(network, standing, pinned=True)
    design = grown(built)
    assert (design.n_unserved, design.n_exposed, count_changes(built, design)) == (0, 0, 0)
    assert cost_breakdown(built, design).radios <= DISH.price * (13 - n_built) * (2 if survive else 1)


def in_a_row(**fields):
    """A-B stands on one of two channels. C lies right behind B, so A-C needs the other."""
    network = free_space([(0, 0), (300, 0), (600, 1)], [(0, 1), (0, 2)], catalogue=TWO_CHANNELS, **fields)
    return network, dishes(network, [0], radio=[0], channel_mhz=[20], channel=[0], phase=[0], power_dbm=[5, 5])


def test_a_new_link_goes_around_a_built_one_which_keeps_even_its_powers():
    network, standing = in_a_row()
    found = settings(grown(as_built(network, standing)))
    assert found[0] == settings(standing)[0]
    assert found[1][2] == 1


def test_an_idle_built_link_stays_on_the_air_while_another_site_joins():
    network = free_space([(0, 0), (300, 0), (0, 300), (-300, 0)])
    links = network.find_links(np.array([0, 0, 1]), np.array([1, 2, 2]))
    standing = dishes(
        network, links, radio=[0] * 3, channel_mhz=[20] * 3, channel=[0, 1, 2], phase=[0] * 3, power_dbm=[0] * 6
    )
    design = grown(as_built(network, standing))
    assert design.n_unserved == 0
    assert settings(standing).items() < settings(design).items()


def too_narrow(**choices):
    """B has outgrown its link's 20 MHz. It can get a wider channel, or a link to a second root for 400."""
    network = free_space([(0, 0), (300, 0), (300, 300)], [(0, 1), (1, 2)], roots=(0, 2), downlink_mbps=150.0)
    standing = dishes(network, [0], radio=[0], channel_mhz=[20], channel=[0], phase=[0], power_dbm=[5, 5])
    return as_built(network, standing, **choices)


@pytest.mark.parametrize(
    ("choices", "n_changes"), [({"price": 300.0}, 1), ({"price": 450.0}, 0), ({"price": 0.0, "pinned": True}, 0)]
)
def test_a_built_link_changes_its_channel_only_where_that_pays_and_never_if_pinned(choices, n_changes):
    network = too_narrow(**choices)
    design = grown(network)
    assert (design.n_unserved, count_changes(network, design), len(design.links)) == (0, n_changes, 2 - n_changes)


def test_scip_leaves_a_pinned_link_on_its_channel():
    network = too_narrow(pinned=True)
    *_, design = refine(network, Design.empty(network), np.array([1]))
    assert (design.n_unserved, count_changes(network, design)) == (0, 0)


def test_mending_moves_the_new_link_and_gives_the_pinned_one_its_power_back():
    network, standing = in_a_row()
    built, traffic = as_built(network, standing, pinned=True), np.array([[50.0, 20.0]] * 2)
    clashing = dishes(
        built, [0, 1], radio=[0, 0], channel_mhz=[20, 20], channel=[0, 0], phase=[0, 0], power_dbm=[5] * 4,
        downlink_mbps=traffic * (1, 0), uplink_mbps=traffic * (0, 1), reserved_mbps=traffic, served=np.ones(3, bool),
    )  # fmt: skip
    powered = mend(built, clashing, None, [0])
    assert find_violations(built, powered.design) == []
    assert settings(powered.design)[0] == settings(standing)[0]


def test_a_built_link_whose_phases_and_powers_are_not_known_gets_some_on_its_own_channel():
    network, standing = in_a_row()
    built = as_built(network, standing, pinned=True)
    unknown = replace(built.standing, phase=np.full((1, 2), NO_PHASE), power_dbm=np.full((1, 2), np.nan))
    design = grown(replace(built, standing=unknown))
    assert (design.n_unserved, design.channel.tolist()) == (0, [0, 1])


@pytest.mark.parametrize("solve", [fresh, lambda network: [*refine(network, Design.empty(network), [1, 2])][-1]])
def test_a_required_link_is_on_the_air_and_on_the_bill(solve):
    network = free_space([(0, 0), (300, 0), (0, 300)], is_pinned=np.array([False, False, True]))
    design = solve(network)
    assert 2 in design.links
    assert (design.n_unserved, cost_breakdown(network, design).radios) == (0, 2 * DISH.price)


def test_a_built_link_makes_way_for_a_required_one():
    network = free_space([(0, 0), (300, 0), (0, 300)], rules=Rules(max_neighbours=np.array([1.0, 2.0, 2.0])))
    standing = dishes(
        network, [0, 2], radio=[0, 0], channel_mhz=[40, 20], channel=[0, 3], phase=[0, 1], power_dbm=[5] * 4
    )
    design = grown(replace(as_built(network, standing), is_pinned=np.array([False, True, False])))
    assert (design.n_unserved, design.links.tolist()) == (0, [1, 2])


def test_a_site_joins_behind_one_whose_traffic_is_split_over_two_links():
    places_m, pairs = [(0, 0), (600, 0), (300, 300), (300, 600)], [(0, 2), (1, 2), (2, 3)]
    network = free_space(places_m, pairs, (0, 1), downlink_mbps=np.array([0, 0, 120.0, 10.0]))
    standing = dishes(
        network, [0, 1], radio=[0, 0], channel_mhz=[20, 20], channel=[0, 2], phase=[0, 0], power_dbm=[5] * 4
    )
    design = grown(as_built(network, standing, pinned=True))
    assert design.n_unserved == 0
    assert settings(standing).items() < settings(design).items()
