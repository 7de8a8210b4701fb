"""With sectors the bound never exceeds a plan, and each family of its rows decides some case.

A panel costs 450, has up to three links within 90°, and carries 100 Mbit/s each way. A client costs 100.
"""

import math
import time
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.models.equipment.bound import lower_bound, scope
from fdflow.models.equipment.bound.sectors import proof
from fdflow.models.equipment.bound.sectors.connection import Connection
from fdflow.models.equipment.bound.sectors.hubs import Hubs
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.scenario.products import Catalogue
from tests.models.equipment.brute_sectors import cheapest, tiny_sector_network
from tests.models.equipment.networks import SUB6
from tests.models.equipment.sector_cases import CPE, PANEL, cell, link, one_sector, sector, stated
from tests.models.equipment.worked_cases import CASES

POOLINGS = {
    "no hub pooled": {},
    "relays pooled": {"most_lone_spokes": 0},
    "all pooled, with few aims": {"most_lone_spokes": 0, "most_root_spokes": 0, "most_fine_spokes": 0},
}


@pytest.fixture
def every_bound(monkeypatch):
    """In each of the forms that networks of different sizes get."""
    usual = proof.PARAMS

    def bounds(network, served=True, protected=True):
        for sizes in POOLINGS.values():
            monkeypatch.setattr(proof, "PARAMS", replace(usual, most_iterations=200, **sizes))
            yield lower_bound(network, *(np.broadcast_to(each, network.n_sites) for each in (served, protected)))

    return lambda *arguments: list(bounds(*arguments))


def bound_for_all(network, **budget):
    every = np.ones(network.n_sites, bool)
    return lower_bound(network, every, every, Budget(**budget))


def panels(band=SUB6, clients=(CPE,), **panel):
    return Catalogue((band,), (), (replace(PANEL, **panel),), clients)


def star(*bearings_deg, **fields):
    """Sites 1 km from the root A, which see nothing else."""
    places_m = [(0, 0), *((1000 * np.sin(turn), 1000 * np.cos(turn)) for turn in np.radians(bearings_deg))]
    return cell(places_m, pairs=[(0, site) for site in range(1, len(places_m))], **{"catalogue": panels()} | fields)


def mesh(links, roots="A", **fields):
    """Sites in a row to the north, 100 m apart. A dict gives some sites' values. A relay costs 1,000."""
    pairs = [[ord(site) - ord("A") for site in word] for word in links.split()]
    places_m, roots = [(0, 100 * site) for site in range(np.max(pairs) + 1)], [ord(site) - ord("A") for site in roots]
    network = cell(places_m, pairs=pairs, roots=roots, catalogue=panels(), downlink_mbps=10.0)
    network = replace(network, relay_cost=np.full(network.n_sites, 1000.0))
    for name, values in fields.items():
        if isinstance(values, dict):
            fields[name] = getattr(network, name).copy()
            fields[name][network.find_sites(values)] = list(values.values())
    return replace(network, **fields)


def with_a_needless_sector(network):
    """It reaches nothing, so every plan is one of dishes."""
    catalogue = replace(network.catalogue, sectors=(PANEL,), clients=(CPE,))
    return replace(network, catalogue=catalogue, sector_gain=np.zeros((network.n_links, 1)))


@pytest.mark.parametrize("seed", range(12))
def test_no_form_of_the_bound_exceeds_brute_force(seed, every_bound):
    network = tiny_sector_network(seed)
    cost = cheapest(network)
    assert max(every_bound(network)) <= (math.inf if cost is None else cost + 1e-6)


@pytest.mark.parametrize("name", CASES)
def test_no_form_exceeds_the_cases_with_dishes(name, every_bound):
    """They have wires, built radios, fibre, full duplex, split traffic and failures."""
    case = CASES[name]()
    promise = case.best.served, case.best.served & ~case.best.exposed
    assert max(every_bound(with_a_needless_sector(case.network), *promise)) <= case.cost + 1e-6


def test_it_meets_the_plan_of_one_sector(tmp_path):
    network = cell()
    design = stated(network, one_sector(), tmp_path).design
    assert find_violations(network, design) == []
    assert bound_for_all(network) == pytest.approx(cost_breakdown(network, design).total, rel=1e-4)


def test_it_meets_a_plan_that_is_fed_from_a_client(tmp_path):
    """B's one sector takes in both C and the root, which so needs only a client."""
    places_m = [(500, 1000), (0, 0), (-500, 1000)]
    network = cell(places_m, pairs=[(0, 1), (1, 2)], catalogue=panels(), uplink_mbps=0.0, downlink_mbps=10.0)
    links = [*link("B/1", "A", up=0.0, down=0.0), *link("B/1", "C", up=0.0, down=10.0)]
    links[1]["downlink_mbps"] = 20.0
    document = {"cost": 650, "relays": ["B"], "sectors": [sector("B/1")], "links": links}
    design = stated(network, document, tmp_path).design
    assert find_violations(network, design) == []
    assert bound_for_all(network) == pytest.approx(650, rel=1e-4)


NO_RELAYS = {"can_relay": np.zeros(4, bool)}
STRONG = replace(CPE, name="strong", price=300.0)
MUTE = replace(CPE, max_power_dbm=-30, min_power_dbm=-30)


@pytest.mark.parametrize(
    ("network", "cost"),
    [
        pytest.param(star(-45, 0, 45, **NO_RELAYS), 750, id="at the edges of one sector"),
        pytest.param(star(-46, 0, 46, **NO_RELAYS), 1200, id="width"),
        pytest.param(star(0, 120, 240, **NO_RELAYS), 1650, id="width, all round"),
        pytest.param(star(0, 5, 10, catalogue=panels(max_links=2), **NO_RELAYS), 1200, id="max_links"),
        pytest.param(star(0, 5, 10, downlink_mbps=34.0, **NO_RELAYS), 1200, id="airtime out"),
        pytest.param(
            star(0, 5, 10, catalogue=panels(clients=(replace(CPE, max_power_dbm=-10),)), uplink_mbps=20.0, **NO_RELAYS),
            1200,
            id="airtime back, at 40 Mbit/s",
        ),
        pytest.param(
            star(0, 5, 10, catalogue=panels(replace(SUB6, phase_share=0.75)), uplink_mbps=45.0, **NO_RELAYS),
            1200,
            id="airtime both ways",
        ),
        pytest.param(
            star(0, catalogue=panels(clients=(MUTE, STRONG), links_to=("cpe", "strong")), can_relay=np.zeros(2, bool)),
            750,
            id="a client that cannot answer",
        ),
        pytest.param(star(0, 120, 240, rules=Rules(max_neighbours=2), **NO_RELAYS), math.inf, id="radios"),
        pytest.param(mesh("AB BC"), 1000 + 2 * 450 + 200, id="a relay"),
        pytest.param(mesh("AB BC", can_relay={"B": False}), math.inf, id="can_relay"),
        pytest.param(mesh("AB BC", fibre_cost={"C": 900.0}, site_cost={"C": 70.0}), 900 + 550, id="fibre, and no mast"),
        pytest.param(mesh("AC BC", roots="AB", site_cost={"A": 700.0, "B": 300.0}), 300 + 550, id="an idle root"),
        pytest.param(
            mesh("AC AD BC BD", roots="AB", rules=Rules(root_downlink_mbps=15.0), site_cost={"A": 700.0, "B": 300.0}),
            1000 + 650,
            id="the fibre of both roots",
        ),
        pytest.param(mesh("AC BC", roots="AB", survive="link"), 2 * 550, id="two links to survive"),
        pytest.param(mesh("AB", survive="link"), math.inf, id="no second link"),
        pytest.param(mesh("AB", catalogue=panels(links_to=("panel",))), 1000 + 2 * 450, id="sector to sector"),
        pytest.param(mesh("AB", downlink_mbps={"B": 101.0}), math.inf, id="flow"),
    ],
)  # fmt: skip
def test_each_family_of_rows_decides_a_case(network, cost, every_bound):
    exact, *pooled = every_bound(network)
    assert exact == pytest.approx(cost, rel=1e-4) and max(exact, *pooled) <= cost


@pytest.mark.parametrize(("max_hops", "relays"), [(math.inf, "BCD"), (3, "BF")])
def test_relays_must_join_a_root_within_the_hop_limit(max_hops, relays):
    """B and D alone are beside every site, but nothing joins them. The dear F is a short cut to E."""
    network = mesh("AB BC CD DE BF EF DF", relay_cost={"F": 5000.0}, rules=Rules(max_hops=max_hops))
    hubs = Hubs(ServiceTask.utmost(network))
    connection = Connection(hubs)
    connection.solve(Budget())
    best = connection.choices[0]
    assert "".join(network.site_ids[site] for site in hubs.site[best & hubs.is_relay]) == relays
    assert connection.bound == pytest.approx(connection.weight @ best, rel=1e-4)


def test_without_time_or_effort_clients_and_masts_are_still_counted():
    network = mesh("AB BC", site_cost={"C": 70.0})
    assert bound_for_all(network, deadline=time.time()) == bound_for_all(network, effort=0.0) == 450


def test_serving_nothing_costs_nothing():
    assert lower_bound(cell(), np.zeros(4, bool), np.zeros(4, bool)) == 0


def test_a_larger_network_gets_the_same_bound_each_time():
    """Its 24 sites need 600 Mbit/s, and at three links each eight panels."""
    network = cell(np.random.default_rng(0).uniform(0, 900, (26, 2)), roots=(0, 1), catalogue=panels())
    first, second = (bound_for_all(network, effort=0.02) for _ in range(2))
    assert first == second >= 24 * 100 + 8 * 450 - 1


def test_the_scope_names_sectors():
    assert "any radios, sectors, aims, relays" in scope(cell())
