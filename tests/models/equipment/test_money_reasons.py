"""What money leaves out. A cheap link costs 400, and a panel with its first client 550."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.rules import Rules
from fdflow.models.equipment.chains import first_site
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.reasons import explain
from tests.models.equipment.brute_force import tiny_network, tiny_uneven_network
from tests.models.equipment.brute_money import all_stages
from tests.models.equipment.brute_sectors import tiny_sector_network
from tests.models.equipment.networks import dishes
from tests.models.equipment.sector_cases import cell, link, sector, stated
from tests.models.equipment.worked_cases import BAND, make_network


def with_b_served(network, is_exposed=False):
    design = dishes(network, [0], radio=[0], channel_mhz=[10], channel=[0], phase=[0], power_dbm=[0, 0])
    is_b = np.arange(network.n_sites) == 1
    return replace(design, served=design.served | is_b, exposed=is_b & is_exposed)


@pytest.mark.parametrize(
    ("links", "fields", "cause", "reason", "remedy"),
    [
        ("AB BC", {"value": {"C": 300.0}}, "value", "about 400, and its value is 300", "above 400"),
        ("AB BC", {"value": {"C": 800.0}, "relay_cost": {"B": 500.0}}, "value", "about 900,", "above 900"),
        ("AB BC", {"value": {"C": 600.0}, "down": 150.0}, "value", "about 700,", "above 700"),
        ("AB BC", {"value": {"C": 0.0}, "budget": (9000.0,)}, "value", "Its value is 0", "above 0"),
        ("AB BC", {"budget": (300.0, 350.0)}, "budget", "400, and 250 of the budget of 650 is left", "by about 151"),
        ("AB BC", {"budget": (650.0,), "fibre_cost": {"C": 300.0}}, "budget", "about 300,", "by about 51"),
        ("AB BC", {"budget": (900.0,), "site_cost": {"C": 150.0}, "value": {"C": 70.0}}, "budget", "is 70", "blank"),
        ("AB AC", {"budget": (950.0,), "bands": (replace(BAND, price_per_mhz=10.0),)}, "budget", "about 500,", "51"),
        ("AB AC", {"budget": (9000.0,)}, "search", "A path from A", "seed"),
        ("AB AC", {"value": {"C": 500.0}}, "search", "A path from A", "seed"),
        ("AB CD", {"budget": (400.0,)}, "no-path", "no root", "link to B"),
    ],
)  # fmt: skip
def test_why_money_leaves_c_out(links, fields, cause, reason, remedy):
    network = make_network(links, **fields)
    why = explain(network, with_b_served(network))["C"]
    assert (why.cause, reason in why.reason, remedy in why.remedy) == (cause, True, True), why


@pytest.mark.parametrize(("budget", "cause"), [((700.0,), "budget"), ((900.0,), "search"), ((), "search")])
def test_a_site_is_exposed_for_lack_of_money_only_under_a_budget(budget, cause):
    network = make_network("AB BC", roots="AC", survive="link", budget=budget, value={"B": 10.0})
    why = explain(network, with_b_served(network, is_exposed=True))["B"]
    assert why.cause == cause and ("Protecting it would cost about 400" in why.reason) == (cause == "budget")


@pytest.mark.parametrize(("downlink_mbps", "price"), [(25.0, 100), (60.0, 400)])
def test_a_site_costs_one_client_while_a_sector_has_airtime_for_it(downlink_mbps, price, tmp_path):
    network = cell(budget=(600.0,), downlink_mbps=downlink_mbps)
    links = link("A/1", "B", down=downlink_mbps)
    document = {"cost": 550, "sectors": [sector("A/1")], "links": links, "unserved": ["C", "D"]}
    why = explain(network, stated(network, document, tmp_path).design)["C"]
    assert f"Reaching it would cost about {price}," in why.reason


def test_a_budget_that_buys_nothing_names_the_first_site():
    """B and C need 0 dBm for their downlink and -10 dBm for their uplink, which costs 0.11 at this price."""
    network = make_network("AB AC CD", budget=(400.0,), site_cost={"B": 50.0}, power_per_w=100.0)
    reasons = explain(network, Design.empty(network))
    assert {why.cause for why in reasons.values()} == {"budget"} and list(reasons) == ["B", "C", "D"]
    assert reasons["C"].reason == "The budget of 400 buys nothing. The first site, C, would cost 400.11."
    assert reasons["D"].reason.endswith("This one alone would cost about 800.")
    assert reasons["D"].remedy == "Raise cost.budget to at least 400.11."


@pytest.mark.parametrize(("max_hops", "first"), [(math.inf, ("D", 1200, 3)), (2, ("D", 1400, 2)), (1, None)])
def test_the_first_site_may_lie_behind_relays(max_hops, first):
    network = make_network("AB BC CD AE* DE*", rules=Rules(max_hops=max_hops))
    is_d = np.arange(5) == 3
    network = replace(network, uplink_mbps=10.0 * is_d, downlink_mbps=30.0 * is_d)
    assert first_site(network) == first


@pytest.mark.parametrize("make", [tiny_network, tiny_uneven_network, tiny_sector_network])
@pytest.mark.parametrize("seed", range(0, 16, 2))
def test_the_first_site_costs_what_brute_force_finds(make, seed):
    network = make(seed)
    network, least = replace(network, is_pinned=np.zeros(network.n_links, bool), survive=None), math.inf
    for stage in sorted(all_stages(network), key=lambda stage: stage.cost):
        if stage.cost < least and (stage.served & network.has_demand).any():
            least = min(least, stage.settle())
    first = first_site(network)
    assert (first.cost if first else math.inf) == pytest.approx(least, abs=2e-3)
