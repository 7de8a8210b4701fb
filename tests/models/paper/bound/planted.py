"""Random problems built around a plan: the demand is the most that the plan's links can carry."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from fdflow.core.plans import longest_hops
from fdflow.core.rules import PINNED_MBPS, Rules
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Prices
from fdflow.models.paper.verifier import exact_sinr, radio_mbps
from fdflow.physics.rates import RateModel
from tests.builders import make_problem

RATES = (
    RateModel(),
    RateModel(shannon_gap_db=6),
    RateModel(max_bit_per_hz=6),
    RateModel(mcs_sinr_db=(2.0, 11.0, 18.0, 27.0), mcs_bit_per_hz=(0.5, 2.0, 3.0, 5.5)),
)


def random_radio(rng, links, roots="R"):
    """Gains from 15 to 60 dB over the noise, with crosstalk from negligible to crushing."""
    n_subchannels = int(rng.integers(1, 5))
    base = make_problem(links, roots=roots, subchannels=n_subchannels)
    n_links, depth = base.n_links, n_subchannels if rng.random() < 0.3 else 1
    gain = 10 ** (rng.uniform(-10, -6.5) + rng.uniform(-0.5, 0.5, (n_links, depth)))
    crosstalk = gain.mean() * 10 ** (rng.uniform(-5, -1) + rng.uniform(-1, 1, (n_links, n_links, depth)))
    return replace(
        base,
        desired_gain=np.broadcast_to(gain, base.desired_gain.shape).copy(),
        interference_gain=crosstalk * (1 - np.eye(n_links))[:, :, None],
        site_power_w=rng.choice([0.5, 1.0, 3.0], base.n_sites),
        rate=RATES[rng.choice(4, p=[0.55, 0.15, 0.15, 0.15])],
        duplex="half" if n_subchannels > 1 and rng.random() < 0.25 else "full",
    )


def random_powers(rng, problem, is_used):
    """Each site spends its whole budget, evenly or not."""
    power_w = is_used[:, None] * np.ones(problem.n_subchannels)
    if problem.duplex == "half":
        sends = np.array([rng.permutation(problem.n_subchannels) % 2 == 0 for _ in problem.site_ids])
        power_w *= sends[problem.link_from] & ~sends[problem.link_to]
    elif rng.random() < 0.3:
        power_w *= rng.random(power_w.shape) < 0.7
    if rng.random() < 0.3:
        power_w *= 10 ** rng.uniform(-2, 0, power_w.shape)
    sent_w = np.bincount(problem.link_from, power_w.sum(axis=1), problem.n_sites)
    power_w *= (problem.site_power_w / sent_w.clip(min=1e-9))[problem.link_from, None]
    return power_w / power_w.sum(axis=1, keepdims=True).clip(min=1)


def exact_mbps(problem, power_w):
    nothing = np.zeros(problem.n_links)
    everything = Allocation(np.arange(problem.n_links), power_w, nothing, nothing, problem.is_root)
    return radio_mbps(problem, exact_sinr(problem, everything)).sum(axis=1)


def planted_plan(seed):
    """A problem with a random mix of features, and an allocation that fills it."""
    rng = np.random.default_rng(seed)
    while True:
        problem, is_used = _rings_among_decoys(rng)
        power_w = random_powers(rng, problem, is_used & (problem.wired_mbps == 0))
        served = problem.is_root | (rng.random(problem.n_sites) < 0.93)
        scale, up, down = _most_traffic(problem, exact_mbps(problem, power_w) + problem.wired_mbps, served)
        if scale > 1:
            break
    problem = replace(problem, uplink_mbps=scale * problem.uplink_mbps, downlink_mbps=scale * problem.downlink_mbps)
    problem = _with_tight_limits(rng, problem, power_w, up, down)
    return problem, Allocation.from_dense(power_w, up, down, served | ~problem.has_demand)


def _rings_among_decoys(rng):
    roots = [f"R{index}" for index in range(rng.integers(1, 3))]
    sites = [f"S{index}" for index in range(rng.integers(1, 9))]
    used, joined = [], list(roots)
    for ear in np.array_split(sites, rng.integers(1, min(3, len(sites)) + 1)):
        ends = joined if rng.random() < 0.4 else roots
        chain = [rng.choice(ends), *ear, rng.choice(ends)]
        used += [f"{sender}>{receiver}" for sender, receiver in itertools.pairwise(chain)]
        joined += list(ear)
    decoys = [">".join(rng.choice(joined, 2, replace=False)) for _ in range(rng.integers(0, 2 * len(joined)))]
    names = list(dict.fromkeys(used + decoys))
    problem = random_radio(rng, " ".join(names), " ".join(roots))

    def some(size, share):
        return rng.random(size) < share * (rng.random() < 0.25)

    def demand():
        is_varied = rng.random() < 0.5
        shares = rng.uniform(0.1, 1, problem.n_sites) if is_varied else 1.0
        return shares * ~problem.is_root * ~some(problem.n_sites, 0.4)

    prices = Prices(
        power_per_w=rng.choice([0, 0, 0.01, 1, 300]),
        link=rng.choice([0, 20, 20, 20, 20]),
        subchannel=rng.choice([0, 10, 10, 100]),
        link_pricing="pair" if rng.random() < 0.2 else "direction",
    )
    problem = replace(
        problem,
        uplink_mbps=demand(),
        downlink_mbps=demand(),
        wired_mbps=some(len(names), 0.25) * rng.uniform(20, 600),
        is_built=some(len(names), 0.4),
        prices=prices,
    )
    return problem, np.isin(names, used) | some(len(names), 0.2)


def _most_traffic(problem, capacity_mbps, served):
    """The largest multiple of the demand that these capacities carry, and its flows, which take no detours."""
    links, site = np.arange(problem.n_links), ~problem.is_root
    outflow = np.zeros((problem.n_sites, problem.n_links))
    outflow[problem.link_from, links], outflow[problem.link_to, links] = 1, -1
    zeros, each = np.zeros_like(outflow[site]), np.eye(problem.n_links)
    up, down = (-(demand * served)[site, None] for demand in (problem.uplink_mbps, problem.downlink_mbps))
    may_flow = np.concatenate([site[problem.link_from], site[problem.link_to]])
    solved = linprog(
        np.append(np.full(2 * problem.n_links, 1e-4), -1),
        np.hstack([each, each, np.zeros((problem.n_links, 1))]),
        capacity_mbps,
        np.block([[outflow[site], zeros, up], [zeros, -outflow[site], down]]),
        np.zeros(2 * site.sum()),
        [(0, 1e5 * allowed) for allowed in (*may_flow, up.any() or down.any())],
    )
    return solved.x[-1], *solved.x[:-1].clip(min=0).reshape(2, -1)


def _with_tight_limits(rng, problem, power_w, up, down):
    """Switches on rules, pins and access subchannels at the very values that the plan reaches."""
    n_sites, senders, receivers, rules = problem.n_sites, problem.link_from, problem.link_to, Rules()
    if rng.random() < 0.3:
        inwards = (senders[up > 0], receivers[up > 0]), (receivers[down > 0], senders[down > 0])
        rules = replace(rules, max_hops=max(longest_hops(n_sites, *ends).max() for ends in inwards))
    if rng.random() < 0.2:
        fibre_up, fibre_down = np.bincount(receivers, up, n_sites), np.bincount(senders, down, n_sites)
        rules = replace(rules, root_uplink_mbps=fibre_up, root_downlink_mbps=fibre_down)
    if rng.random() < 0.2:
        on_air = exact_mbps(problem, power_w) >= PINNED_MBPS
        problem = replace(problem, is_pinned=on_air & (rng.random(problem.n_links) < 0.4))
    if rng.random() < 0.25:
        heard = 10 ** rng.uniform(-13, -9, (n_sites, problem.n_links, 1))
        is_access = rng.random(problem.n_subchannels) < 0.5
        problem = replace(problem, is_access=is_access, access_gain=heard, access_limit_w=heard[:, :, 0] @ power_w)
    return replace(problem, rules=rules)
