"""Each physical limit against exact rates, and the case-by-case search against SCIP on the same rows."""

import itertools
from dataclasses import replace

import numpy as np
from pyscipopt import Model, quicksum

from fdflow.models.paper.bound.capacity import LinkCapacity
from fdflow.models.paper.bound.instance import FREE, Instance
from fdflow.models.paper.bound.refutation import Refutation, Verdict
from fdflow.models.paper.bound.sharing import PairLimits
from tests.builders import make_problem
from tests.models.paper.bound.planted import exact_mbps, planted_plan, random_powers, random_radio


def test_capacity_is_water_filling_over_the_best_subchannels():
    problem = make_problem("R>A", subchannels=4, desired_gain=np.array([[1e-13, 4e-12, 0, 2e-12]]))
    # The level is (1 + 1/4 + 1/2) / 2 watts, too low for the third best subchannel.
    two_best = 20 * np.log2(4 * 0.875 * 2 * 0.875)
    capacities = [LinkCapacity(problem).with_paid(n_paid)[0] for n_paid in range(5)]
    np.testing.assert_allclose(capacities, [0, 20 * np.log2(5), two_best, two_best, two_best], rtol=1e-4)


def test_no_powers_beat_a_links_capacity_or_a_pairs_limit():
    rng, closest = np.random.default_rng(0), []
    for _ in range(60):
        problem = random_radio(rng, "R>A R>B A>B B>R A>R")
        instance = Instance(problem, np.ones(3, bool))
        pairs = PairLimits(instance)
        alone, joint = instance.capacity.with_paid(instance.n_paid), pairs.with_paid(instance.n_paid)
        for (pair, links), _ in itertools.product(enumerate(zip(pairs.first, pairs.second, strict=True)), range(8)):
            mbps = exact_mbps(problem, random_powers(rng, problem, np.isin(np.arange(5), links)))
            assert (mbps <= alone + 1e-9).all()
            assert mbps.sum() <= joint[pair] + 1e-9
            if joint[pair] < 0.9 * alone[list(links)].sum():
                closest.append(mbps.sum() / joint[pair])
    assert max(closest) > 0.97


def fewest_items_by_scip(instance, pairs, n_paid):
    network, most = instance.network, instance.radio_mbps(n_paid)
    model = Model()
    model.hideOutput()
    radio = [model.addVar(ub=limit) for limit in most]
    flows = [[model.addVar(ub=1e6 * allowed) for allowed in carries] for carries in instance.carries]
    for link in range(network.n_links):
        model.addCons(flows[0][link] + flows[1][link] <= radio[link] + network.wired_mbps[link])
        if instance.item[link] != FREE:
            model.addCons(radio[link] <= most[link] * model.addVar(vtype="B", obj=1))
    for (direction, flow), site in itertools.product(
        zip(instance.directions, flows, strict=True), np.flatnonzero(~network.is_root)
    ):
        signs = 1 * (direction.outer == site) - (direction.inner == site)
        model.addCons(
            quicksum(signs[link] * flow[link] for link in np.flatnonzero(signs)) == direction.demand_mbps[site]
        )
    for first, second, limit in zip(pairs.first, pairs.second, pairs.with_paid(n_paid), strict=True):
        model.addCons(radio[first] + radio[second] <= limit)
    model.optimize()
    return round(model.getObjVal()) if model.getStatus() == "optimal" else None


def compare_with_scip(seed):
    """Whether the search also refutes one link fewer than SCIP needs; None if SCIP finds no solution."""
    problem, allocation = planted_plan(seed)
    more = 1 + seed % 4 / 3
    problem = replace(
        problem,
        uplink_mbps=more * problem.uplink_mbps,
        downlink_mbps=more * problem.downlink_mbps,
        prices=type(problem.prices)(),
        rules=type(problem.rules)(),
        duplex="full",
    )
    instance = Instance(problem, allocation.served)
    pairs = PairLimits(instance)
    if not (fewest := fewest_items_by_scip(instance, pairs, instance.n_paid)):
        return None
    assert Refutation(instance, pairs, instance.n_paid, fewest).advance(10**6) is Verdict.NOT_REFUTED, f"seed {seed}"
    return Refutation(instance, pairs, instance.n_paid, fewest - 1).advance(10**6) is Verdict.IMPOSSIBLE


def test_the_search_refutes_nothing_that_scip_can_solve_and_nearly_all_that_it_cannot():
    outcomes = [outcome for seed in range(80) if (outcome := compare_with_scip(seed)) is not None]
    assert len(outcomes) > 40
    assert np.mean(outcomes) > 0.9
