from itertools import permutations

import numpy as np
import pytest

from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Prices
from fdflow.models.paper.report.tables import failure_impact
from tests.builders import make_problem

TREE = "R>A A>R A>B B>A B>C C>B"


def all_on(problem, powered=None):
    links = np.arange(problem.n_links) if powered is None else np.flatnonzero(powered)
    idle = np.zeros(len(links))
    return Allocation(links, np.ones((len(links), 2)), idle, idle, np.ones(problem.n_sites, bool))


def impact_of(links, **fields):
    problem = make_problem(links, **fields)
    impact = failure_impact(problem, all_on(problem))
    return impact.by_link.tolist(), impact.by_site.tolist()


def test_any_failure_in_a_one_way_ring_takes_the_whole_ring():
    assert impact_of("R>A A>B B>C C>R") == ([3, 3, 3, 3], [3, 2, 2, 2])


def test_a_failure_in_a_tree_takes_only_what_lies_behind_it():
    assert impact_of(TREE) == ([3, 3, 2, 2, 1, 1], [3, 2, 1, 0])


def test_a_two_way_ring_survives_all_but_its_root():
    assert impact_of(TREE + " C>R R>C") == ([0] * 8, [3, 0, 0, 0])


def test_a_chain_between_two_roots_survives_either():
    assert impact_of("R>A A>R A>Q Q>A", roots="R Q") == ([0] * 4, [0, 0, 0])


def test_both_directions_of_a_pair_fail_together():
    links = "R>A A>R A>B B>R"
    assert impact_of(links)[0] == [2, 0, 1, 1]
    assert impact_of(links, prices=Prices(link_pricing="pair"))[0] == [2, 2, 1, 1]


def test_an_idle_wire_is_a_way_round():
    problem = make_problem("R>A A>B B>R R>B", wired_mbps=np.array([0, 0, 0, 100.0]))
    assert failure_impact(problem, all_on(problem, [1, 1, 1, 0])).by_link.tolist() == [1, 1, 2]


def test_a_plan_without_links_loses_nothing():
    problem = make_problem("R>A")
    impact = failure_impact(problem, Allocation.empty(problem))
    assert (impact.by_link.tolist(), impact.by_site.tolist()) == ([], [0, 0])


def test_a_ring_deeper_than_the_recursion_limit_is_counted():
    names = ["R", *(f"S{number}" for number in range(1500))]
    by_link, _ = impact_of(" ".join(f"{a}>{b}" for a, b in zip(names, [*names[1:], "R"], strict=True)))
    assert set(by_link) == {1500}


def connected(problem, steps, roots):
    """The sites that have a path in every direction in which they have demand."""
    sites = set(range(problem.n_sites))
    for arcs, demand_mbps in ((steps, problem.downlink_mbps), ([(b, a) for a, b in steps], problem.uplink_mbps)):
        reached = set(roots)
        while more := {b for a, b in arcs if a in reached} - reached:
            reached |= more
        sites -= {site for site in sites - reached if demand_mbps[site] > 0}
    return sites


def cut_off(impact, kind, part):
    directions = (impact.uplink, impact.downlink)
    return {site for each in directions for site in each.sites[slice(*getattr(each, kind)[part])].tolist()}


@pytest.mark.parametrize("pricing", ["direction", "pair"])
def test_random_networks_agree_with_removing_each_part_and_searching(pricing):
    random = np.random.default_rng(1)
    n_lost = 0
    for _ in range(150):
        names = [f"{a}>{b}" for a, b in permutations("RQABCDEFG", 2) if random.random() < 0.27]
        shape = make_problem(" ".join(names), roots="R Q")
        uplink_mbps, downlink_mbps = (random.random((2, shape.n_sites)) < 0.8) * ~shape.is_root * 1.0
        problem = make_problem(
            " ".join(names),
            roots="R Q",
            uplink_mbps=uplink_mbps,
            downlink_mbps=downlink_mbps,
            prices=Prices(link_pricing=pricing),
        )
        steps = list(zip(problem.link_from.tolist(), problem.link_to.tolist(), strict=True))
        served = connected(problem, steps, {0, 1})
        allocation = all_on(problem)
        allocation.served[:] = [site in served for site in range(problem.n_sites)]
        impact = failure_impact(problem, allocation)
        for row, step in enumerate(steps):
            failed = {step, step[::-1]} if pricing == "pair" else {step}
            lost = served - connected(problem, set(steps) - failed, {0, 1})
            assert (impact.by_link[row], cut_off(impact, "link_slices", row)) == (len(lost), lost)
            n_lost += len(lost)
        for site in range(problem.n_sites):
            lost = served - connected(problem, [step for step in steps if site not in step], {0, 1} - {site}) - {site}
            assert (impact.by_site[site], cut_off(impact, "site_slices", site)) == (len(lost), lost)
    assert n_lost > 500
