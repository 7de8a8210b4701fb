"""The rows that count rings hold for any plan that only just survives, and see the rings behind a fast feeder."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from fdflow.core.budget import Budget
from fdflow.models.equipment.bound import pooling
from fdflow.models.equipment.bound.proof import solve_form
from fdflow.models.equipment.bound.relaxation import Form
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import list_uses
from fdflow.scenario.products import Catalogue
from tests.models.equipment.networks import free_space
from tests.models.equipment.worked_cases import BAND, CHEAP

FAST = replace(CHEAP, name="fast", price=900.0, channel_mhz=(60.0,), noise_figure_db=-4.0)
CATALOGUE = Catalogue((replace(BAND, width_mhz=2400.0),), (CHEAP, FAST))
BUNDLED = pooling.PoolingParams(root_uses=(0, 0), most_site_uses=0)
MBPS = {1e-8: 100.0, 1e-9: 50.0}  # of CHEAP at each gain. FAST carries six times as much.


def town(n_sites, pairs, gain, demand_mbps, share, roots=(0,)):
    """No link hears another."""
    places_m = np.column_stack([np.arange(n_sites), np.zeros(n_sites)])
    network = free_space(places_m, pairs, roots, CATALOGUE, 0.0, demand_mbps, power_per_w=0.0, survive="link")
    media = tuple(replace(medium, path_gain=0 * medium.path_gain) for medium in network.media)
    gain = np.broadcast_to(gain, network.n_links)[:, None] * np.ones(2)
    network = replace(network, media=media, desired_gain=gain, survive_share=np.broadcast_to(share, n_sites))
    return ServiceTask(network, np.ones(n_sites, bool), np.ones(n_sites, bool))


def pooled(task):
    return solve_form(task, list_uses(task), Form.POOLED, Budget(0.1))


def random_plan(rng):
    """Two roots, some hubs on fast links, and chains between any two sites. Each link says whether it is fast."""
    links = {(int(rng.integers(site)), site): True for site in range(2, rng.integers(2, 5))}
    n_hubs = n_sites = 2 + len(links)
    length = rng.integers(1, 5)
    for _ in range(rng.integers(2, 6)):
        first, last = rng.choice(n_hubs if rng.random() < 0.8 else n_sites, 2, replace=False).tolist()
        chain = [first, *range(n_sites, n_sites := n_sites + length), last]
        links |= {(min(pair), max(pair)): rng.random() < 0.05 for pair in itertools.pairwise(chain)}
    return n_sites, dict(sorted(links.items()))


def most_demand(n_sites, ends, mbps, demand):
    """The multiple of the demand that these links carry from the two roots."""
    sites = np.arange(2, n_sites)[:, None]
    gained = np.column_stack([1.0 * (sites == ends[:, 1]) - (sites == ends[:, 0]), -demand[2:]])
    limits = [*zip(-mbps, mbps, strict=True), (0, 1e6)]
    return -linprog(np.append(0 * mbps, -1), A_eq=gained, b_eq=np.zeros(n_sites - 2), bounds=limits).fun


def tight_case(seed):
    """A task with all the demand that a random plan can carry, and that plan's cost."""
    rng = np.random.default_rng(seed)
    n_sites, links = random_plan(rng)
    ends, is_fast = np.array(list(links)), np.array(list(links.values()))
    gain = rng.choice(list(MBPS), len(ends), p=[(1, 0), (0.7, 0.3)][rng.integers(2)])
    mbps = np.array([MBPS[each] for each in gain]) * np.where(is_fast, 6, 1)
    demand = rng.choice([[1.0], [1.0], [1.0, 1.0, 2.0], [0.0, 0.6, 1.0, 1.3]][rng.integers(4)], n_sites)
    share = rng.choice([[0.5], [1.0], [0.3], [0.0, 0.5, 0.5, 1.0]][rng.integers(4)], n_sites)
    demand[-1], share[-1] = 1.0, share.max() or 0.5
    failures = (most_demand(n_sites, ends, mbps * is_up, demand * share) for is_up in ~np.eye(len(ends), dtype=bool))
    most = min(most_demand(n_sites, ends, mbps, demand), *failures)
    return town(n_sites, ends.tolist(), gain, most * demand, share, (0, 1)), np.where(is_fast, 900, 400).sum()


def test_no_plan_that_only_just_survives_costs_less_than_the_bound(monkeypatch):
    cases = [tight_case(seed) for seed in range(16)]
    shares = [pooled(task) / cost for task, cost in cases]
    monkeypatch.setattr(pooling, "PARAMS", BUNDLED)
    shares += [pooled(task) / cost for task, cost in cases]
    assert 0.999 < max(shares) <= 1


@pytest.mark.parametrize("params", [pooling.PARAMS, BUNDLED])
def test_rings_behind_fast_feeders_are_counted(monkeypatch, params):
    """Only B and C see the root, over fast links. Two cheap ones hold four sites, so twelve take 3 × 5 links."""
    monkeypatch.setattr(pooling, "PARAMS", params)
    pairs = [(0, 1), (0, 2), *itertools.combinations(range(1, 15), 2)]
    task = town(15, pairs, 1e-8, 45.0, 0.5)
    task.network.desired_gain[:2, 0] = 0
    assert pooled(task) == pytest.approx(2 * 900 + 15 * 400, rel=1e-4)
