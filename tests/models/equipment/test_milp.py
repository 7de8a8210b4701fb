"""Small problems are solved whole, and match the best of all plans."""

import numpy as np
import pytest

from fdflow.core.program import ALL, Limits
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.milp.refine import refine
from fdflow.models.equipment.milp.scip import LazyProgram, Work
from fdflow.models.equipment.network import NO_RADIO
from fdflow.models.equipment.verifier import Survival, capacity_mbps, cost_breakdown, find_violations
from tests.models.equipment.brute_force import optimum, tiny_network
from tests.models.equipment.networks import free_space

SEEDS = range(40)


def rank(network, design):
    return design.n_unserved, design.n_exposed, cost_breakdown(network, design).total


def refined(network, start, members=None, **arguments):
    """The last design, once each is seen to hold, to beat the one before, and to survive on what it has reserved."""
    members = np.flatnonzero(~network.is_root) if members is None else members
    best = start
    for design in refine(network, start, members, **arguments):
        assert find_violations(network, design) == []
        assert find_violations(network, best) or rank(network, design) < rank(network, best)
        assert (design.load_mbps <= design.reserved_mbps + 1e-6).all()
        assert (design.reserved_mbps <= capacity_mbps(network, design) + 1e-3).all()
        assert network.survive is None or not list(Survival(network, design, design.reserved_mbps).check())
        best = design
    return best


@pytest.mark.parametrize("seed", SEEDS)
def test_tiny_problems_match_brute_force(seed):
    network = tiny_network(seed)
    design, best = refined(network, Design.empty(network)), optimum(network)
    if best is None:
        assert find_violations(network, design)
    else:
        assert find_violations(network, design) == []
        assert rank(network, design) == pytest.approx(best, rel=1e-4)


def test_the_tiny_problems_come_with_and_without_each_feature():
    def features(network):
        rules = network.rules
        limits = rules.max_hops, rules.max_neighbours, rules.root_uplink_mbps
        return [
            network.survive == "link",
            network.survive == "site",
            np.isfinite(network.fibre_cost).any(),
            network.wired_mbps.any(),
            (network.built_radio != NO_RADIO).any(),
            network.is_pinned.any(),
            network.site_cost.any(),
            network.catalogue.bands[0].price_per_mhz > 0,
            rules.min_angle_deg > 0,
            *np.isfinite(limits),
        ]

    counts = np.sum([features(tiny_network(seed)) for seed in SEEDS], axis=0)
    assert 3 <= counts.min() <= counts.max() <= len(SEEDS) - 3


def test_six_sites_that_must_survive_get_one_ring():
    turns = np.linspace(0, 2 * np.pi, 7, endpoint=False)
    places_m = 200 * np.column_stack([np.cos(turns), np.sin(turns)])
    network = free_space(places_m, survive="link", uplink_mbps=5.0, downlink_mbps=10.0)
    assert rank(network, refined(network, Design.empty(network))) == pytest.approx((0, 0, 7 * 400), abs=0.1)


def test_a_row_that_a_solution_breaks_joins_the_tree():
    program = LazyProgram()
    chosen = program.add_binaries(np.zeros(3, bool), cost=[-3.0, -2.0, -2.0])

    def judge(values):
        """The first excludes each other one."""
        others = [other for other in chosen[1:] if values[0] + values[other] > 1]
        for other in others:
            program.add_rows("excludes", [other], (ALL, 1, chosen[[0, other]]), upper=1)
        return not others

    assert program.search(Limits(100), Work(), judge)[0].tolist() == [0, 1, 1]


def test_an_error_inside_the_tree_reaches_the_caller():
    program = LazyProgram()
    program.add_binaries(np.zeros(2, bool), cost=-1.0)
    with pytest.raises(ZeroDivisionError):
        program.search(Limits(100), Work(), lambda _: 1 / 0)
