import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fdflow.core.rules import Rules
from fdflow.models.equipment.design import NO_UNIT, Design
from fdflow.models.equipment.verifier import Failure, Survival, capacity_mbps
from fdflow.models.equipment.verifier import survival as survival_module
from tests.models.equipment.networks import free_space
from tests.models.equipment.worked_cases import CASES, WIRE, make_design, make_network
from tests.models.paper.random_problems import seeded


def random_mesh(seed):
    """Wires of whole and unequal rates, so that no case is within rounding of its limit. Its traffic may be false."""
    rng = np.random.default_rng(seed)
    n_sites = int(rng.integers(4, 9))
    pairs = [pair for pair in itertools.combinations(range(n_sites), 2) if rng.random() < 0.55]
    fibre_mbps = [rng.choice([np.inf, 6, 12], n_sites) if rng.random() < 0.4 else np.inf for _ in range(2)]
    network = free_space(
        rng.uniform(0, 400, (n_sites, 2)),
        pairs,
        roots=range(rng.integers(1, 3)),
        uplink_mbps=2.0 * rng.integers(3, size=n_sites),
        downlink_mbps=2.0 * rng.integers(3, size=n_sites),
        wired_mbps=rng.choice([0.0, 2, 3, 4, 6, 9], (len(pairs), 2)),
        survive="site",
        survive_share=rng.choice([0.5, 1], n_sites),
        rules=Rules(root_uplink_mbps=fibre_mbps[0], root_downlink_mbps=fibre_mbps[1]),
    )
    traffic_mbps = rng.integers(4, size=(2, len(pairs), 2)) * float(rng.random() < 0.3)
    return network, replace(
        Design.empty(network),
        links=np.arange(len(pairs)),
        unit_at=np.full((len(pairs), 2), NO_UNIT),
        uplink_mbps=traffic_mbps[0],
        downlink_mbps=traffic_mbps[1],
        is_new_root=np.arange(n_sites) == rng.integers(2, 12),
        served=rng.random(n_sites) < 0.9,
        exposed=rng.random(n_sites) < 0.1,
    )


def plain_program(network, design, failure):
    """A x ≤ b and the most of each x, for the whole network: x is the uplink and then the downlink of each arc."""
    is_up = np.array([failure != ("site", site) for site in range(network.n_sites)])
    works = np.array([is_up[ends].all() and failure != ("link", row) for row, ends in enumerate(network.ends)], bool)
    everyone = np.arange(network.n_sites)[:, None]
    out = 1.0 * (everyone == network.ends.ravel()) - (everyone == network.ends[:, ::-1].ravel())
    is_root, rules = network.is_root | design.is_new_root, network.rules
    share = network.survive_share * (design.served & ~design.exposed & ~is_root & is_up)
    rows, limits = [np.hstack([np.eye(out.shape[1])] * 2)], [network.wired_mbps.ravel() * works.repeat(2)]
    for own, demand_mbps, fibre_mbps in (
        (np.hstack([out, 0 * out]), network.uplink_mbps, rules.root_uplink_mbps),
        (np.hstack([0 * out, -out]), network.downlink_mbps, rules.root_downlink_mbps),
    ):
        rows += [own[~is_root], -own]
        limits += [
            (share * demand_mbps)[~is_root],
            np.where(is_root, np.minimum(fibre_mbps, 1e6), -share * demand_mbps),
        ]
    return np.vstack(rows), np.concatenate(limits)


@pytest.mark.parametrize(("sites_per_tile", "most_area_links"), [(150, 1000), (2, 1000), (1, 1), (1, 6)])
@seeded(30)
@given(st.integers(0, 2**32))
def test_the_proof_agrees_with_a_plain_linear_program(sites_per_tile, most_area_links, seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(survival_module, "_SITES_PER_TILE", sites_per_tile)
        patch.setattr(survival_module, "_MOST_AREA_LINKS", most_area_links)
        check_against_a_plain_program(*random_mesh(seed))


def reroute(network, design, failure):
    return Survival(network, design, capacity_mbps(network, design)).reroute(failure)


def check_against_a_plain_program(network, design):
    survival = Survival(network, design, network.wired_mbps)
    for failure in [None, *survival.failures()] if network.n_links else []:
        rows, limits = plain_program(network, design, failure)
        routes = survival.reroute(failure)
        if routes is None:
            assert linprog(np.zeros(rows.shape[1]), rows, limits).status == 2
        else:
            assert np.min(routes) >= 0
            assert (rows @ np.ravel(routes) <= limits + 1.01e-3).all()
        if routes is None and failure is None:
            return  # the design is rejected, and no failure is tried


def test_uplink_and_downlink_must_fit_at_once():
    """When A-B fails B's uplink takes C>D, which E's downlink fills. Each would fit there alone."""
    wires = {"AB": (0, 30), "BC": (30, 0), "AC": (30, 0), "CD": (59.99, 0), "AD": (0, 30), "DE": (30, 0)}
    demand = {"up": 0.0, "down": 0.0, "uplink_mbps": {"B": 30}, "downlink_mbps": {"E": 30}}
    for spare_mbps, survives in ((59.99, False), (60, True)):
        network = make_network(" ".join(wires), **demand, wired_mbps=wires | {"CD": (spare_mbps, 0)})
        design = make_design(network, " ".join(wires), "AB ACDE", **dict.fromkeys(wires, WIRE))
        assert (reroute(network, design, Failure("link", 0)) is not None) == survives


def test_routes_change_only_where_a_failure_makes_them():
    case = CASES["only_a_share_is_owed"]()  # rows A-B, A-C and B-C; B is owed 20 and C 80
    assert reroute(case.network, case.best, None)[1].tolist() == [[20, 0], [80, 0], [0, 0]]
    assert reroute(case.network, case.best, Failure("link", 2))[1].tolist() == [[20, 0], [80, 0], [0, 0]]
    uplink_mbps, downlink_mbps = reroute(case.network, case.best, Failure("link", 1))
    assert downlink_mbps.tolist() == [[100, 0], [0, 0], [80, 0]]
    assert uplink_mbps.tolist() == [[0, 12.5], [0, 0], [0, 10]]
