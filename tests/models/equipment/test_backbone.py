"""The choice of fibre and relays that a search with sectors starts from."""

import time
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound import backbone
from fdflow.models.equipment.bound.backbone import choose_backbone
from tests.models.equipment.sector_cases import cell
from tests.models.equipment.test_sector_bound import mesh, panels


def names(network, budget=Budget()):  # noqa: B008
    """Of the best one's new roots, relays and idle roots."""
    best = choose_backbone(network, budget, 0)[0]
    return tuple("".join(network.site_ids[site] for site in sites) for sites in vars(best).values())


def town(seed, n_sites=50, **fields):
    """Sites see 350 m far. Some cannot relay, some have no demand, and some can get fibre."""
    rng = np.random.default_rng(seed)
    places_m = rng.uniform(0, 1200, (n_sites, 2))
    pairs = np.argwhere(np.triu(np.linalg.norm(places_m[:, None] - places_m, axis=2) < 350, 1)).tolist()
    has_demand = rng.random(n_sites) < 0.9
    return cell(
        places_m,
        pairs=pairs,
        catalogue=panels(max_links=20),
        uplink_mbps=has_demand * 1.0,
        downlink_mbps=has_demand * 3.0,
        relay_cost=rng.choice([0.0, 500.0], n_sites),
        can_relay=rng.random(n_sites) < 0.7,
        fibre_cost=np.where(rng.random(n_sites) < 0.1, 4000.0, np.inf),
        rules=Rules(max_hops=3),
        **fields,
    )


def assert_serves(network, chosen):
    is_relay, is_root = (np.isin(np.arange(network.n_sites), sites) for sites in (chosen.relays, chosen.new_roots))
    assert network.can_relay[is_relay].all() and np.isfinite(network.fibre_cost[is_root]).all()
    is_root |= network.is_root
    is_root[chosen.idle_roots] = False
    built = replace(network, is_root=is_root, can_relay=is_relay, fibre_cost=np.full(network.n_sites, np.inf))
    hops = reach.fewest_hops(built, reach.directions(built)[1])
    assert (hops[is_relay | (reach.servable(network) & network.has_demand)] <= network.rules.max_hops).all()


@pytest.mark.parametrize(
    ("network", "expected"),
    [
        pytest.param(mesh("AB AC"), ("", "", ""), id="no relay"),
        pytest.param(mesh("AB AC BD CD", relay_cost={"B": 1100.0}), ("", "C", ""), id="the cheaper relay"),
        pytest.param(mesh("AB AC BD CD", relay_cost={"B": 1100.0}, can_relay={"C": False}), ("", "B", ""), id="barred"),
        pytest.param(mesh("AB BC CD", fibre_cost={"C": 1500.0}), ("C", "", ""), id="fibre for two relays"),
        pytest.param(mesh("AB BC CD", fibre_cost={"C": 4000.0}), ("", "BC", ""), id="dear fibre"),
        pytest.param(mesh("AB BC CD", fibre_cost={"C": 4e3}, rules=Rules(max_hops=2)), ("C", "", ""), id="hops"),
        pytest.param(mesh("AC BC", roots="AB", site_cost={"A": 700.0, "B": 300.0}), ("", "", "A"), id="idle root"),
        pytest.param(
            mesh("AB AC BD BE CD CE", downlink_mbps={"D": 60.0, "E": 60.0}), ("", "BC", ""), id="one feed is too few"
        ),
        pytest.param(
            mesh("AB AC BC", fibre_cost={"B": 500.0}, rules=Rules(root_downlink_mbps=15.0)),
            ("B", "", ""),
            id="capacity",
        ),
        pytest.param(mesh("AB BC", can_relay={"B": False}), ("", "", ""), id="out of reach"),
        pytest.param(mesh("AC AD BC BD CE DE", roots="AB", survive="link"), ("", "CD", ""), id="two feeders"),
    ],
)
def test_it_takes_the_cheapest_hubs_that_can_carry_the_traffic(network, expected):
    assert names(network) == expected


@pytest.mark.parametrize("seed", range(3))
def test_each_backbone_is_distinct_and_reaches_every_site(seed):
    network = town(seed)
    found = choose_backbone(network, Budget(0.3), seed)
    assert 1 <= len(found) == len({repr(each) for each in found}) <= 3
    for chosen in found:
        assert_serves(network, chosen)


def test_the_same_seed_gives_the_same_backbones():
    assert len({repr(choose_backbone(town(0), Budget(0.3), 7)) for _ in range(2)}) == 1


@pytest.mark.parametrize("budget", [Budget(0.0), Budget(deadline=time.time())])
def test_without_time_or_effort_it_is_greedy(budget):
    (chosen,) = choose_backbone(network := town(1), budget, 0)
    assert_serves(network, chosen)


def test_a_large_city_gets_one_backbone_with_fibre_for_its_traffic(monkeypatch):
    monkeypatch.setattr(backbone, "PARAMS", replace(backbone.PARAMS, most_sites=0))
    network = mesh("AB AC AD BC BD", fibre_cost={"B": 500.0}, rules=Rules(root_downlink_mbps=15.0))
    assert names(network) == ("B", "", "")
    monkeypatch.setattr(backbone, "PARAMS", replace(backbone.PARAMS, tile_sites=20))
    (chosen,) = choose_backbone(network := town(2), Budget(), 0)
    assert_serves(network, chosen)
