"""Tiny problems whose best plans are worked out by hand, each with a plan that breaks the rule in question.

A subchannel is 20 MHz, a link costs 20 and a subchannel 10. Without interference, b bit/s/Hz take (2^b − 1) µW.
"""

from dataclasses import dataclass

import numpy as np

from fdflow.core.rules import Rules
from fdflow.models.paper.network import Prices, Problem
from fdflow.physics.rates import RateModel
from tests.builders import make_problem

PAIR = "R>A A>R"
STAR = "R>A A>R R>B B>R"
CHAIN = "R>A A>R A>B B>A"
TRIANGLE = "R>A A>R R>B B>R A>B B>A"
ON, OFF = [0.01, 0], [0, 0]  # 10 mW carry 265 Mbit/s
DEAR_POWER = Prices(power_per_w=1e4)
MCS = RateModel(mcs_sinr_db=(0.0, 10.0, 20.0), mcs_bit_per_hz=(1.0, 2.0, 4.0))
TWO_WAY = {"R>A": (ON, 0, 100), "A>R": (ON, 100, 0)}
RING = {"R>A": (ON, 0, 200), "A>B": (ON, 100, 100), "B>R": (ON, 200, 0)}
SPOKES = TWO_WAY | {"R>B": (ON, 0, 100), "B>R": (ON, 100, 0)}


@dataclass(frozen=True)
class Case:
    problem: Problem
    cost: float  # of the best plan
    rule: str  # the only one that `broken` breaks
    broken: dict
    links: str = ""  # of the best plan, where they are the point
    unserved: int = 0


def watts(*bit_per_hz):
    return sum(2**bits - 1 for bits in bit_per_hz) * 1e-6


def both(power_w, mbps):
    return {"R>A": (power_w, 0, mbps), "A>R": (power_w, mbps, 0)}


def with_access(limit_w, **fields):
    """Subchannel 0 is free. Each site's cell hears only the link that the site sends on."""
    return make_problem(
        PAIR,
        is_access=np.array([True, False]),
        access_gain=1e-9 * np.eye(2)[:, :, None],
        access_limit_w=np.full((2, 2), limit_w),
        **fields,
    )


def leaky_chain(gain):
    """R>A>B with downlink to B alone: A hears its own transmitter."""
    leak = np.array([[0, gain], [0, 0]])[:, :, None]
    return make_problem(
        "R>A A>B", uplink_mbps=np.zeros(3), downlink_mbps=np.array([0, 0, 100.0]), interference_gain=leak
    )


CONSTRAINTS = {
    "one subchannel is enough": Case(
        make_problem(PAIR), 50 + 2 * watts(5), "C0", TWO_WAY | {"R>A": ([0.01, -1e-3], 0, 100)}
    ),
    "dear power buys a second subchannel": Case(
        make_problem(PAIR, demand=200.0, prices=DEAR_POWER), 60 + 2e4 * watts(5, 5), "C6", both([watts(9.9), 0], 200)
    ),
    "a link's power limit forces a second subchannel": Case(
        make_problem(PAIR, demand=200.0, link_power_w=np.full(2, 1e-3)),
        60 + 2 * watts(5, 5),
        "C3",
        both([watts(10), 0], 200),
    ),
    "a site's budget forces a second subchannel": Case(
        make_problem(STAR, demand=200.0, site_power_w=np.full(3, 1.5e-3)),
        100 + 4 * watts(5, 5),
        "C4",
        both([watts(10), 0], 200) | {"R>B": ([watts(10), 0], 0, 200), "B>R": ([watts(10), 0], 200, 0)},
    ),
    "an access subchannel is free": Case(with_access(1e-13), 40 + 2 * watts(5), "C5", TWO_WAY),
    # The limit allows 3 µW, or 2 bit/s/Hz. Without it the 10 bit/s/Hz would be split evenly.
    "an access subchannel is filled to its limit": Case(
        with_access(3e-15, demand=200.0, prices=DEAR_POWER),
        50 + 2e4 * watts(2, 8),
        "C5",
        both([watts(5), watts(5)], 200),
    ),
    "a wire alone costs nothing": Case(
        make_problem(PAIR, wired_mbps=np.array([100.0, 0])), 30 + watts(5), "C6", both(OFF, 100), links="A>R"
    ),
    "a thin wire is topped up by radio": Case(
        make_problem(PAIR, wired_mbps=np.full(2, 60.0), prices=DEAR_POWER),
        50 + 2e4 * watts(2),
        "C6",
        both([watts(1.9), 0], 100),
    ),
    # Sharing a subchannel holds both SINRs under 10, or 69 Mbit/s.
    "interference forces a second subchannel": Case(make_problem(PAIR, crosstalk=1e-7), 60, "C6", TWO_WAY),
    # X = γ (Γ X + W) / Λ with γ = 31.
    "interference raises the power": Case(
        make_problem(PAIR, subchannels=1, crosstalk=1e-8, prices=DEAR_POWER),
        50 + 2e4 * watts(5) / (1 - 0.31),
        "C6",
        both([watts(5)], 100),
    ),
    "the better subchannel is chosen": Case(
        make_problem(PAIR, desired_gain=np.array([[1e-12, 1e-6]] * 2), prices=DEAR_POWER),
        50 + 2e4 * watts(5),
        "C6",
        TWO_WAY,
    ),
    "self-interference raises the power": Case(
        leaky_chain(1e-6),
        50 + watts(5) * (1 + 32),
        "C6",
        {"R>A": (ON, 0, 100), "A>B": (ON, 0, 100)},
    ),
    "strong self-interference forces a second subchannel": Case(
        leaky_chain(1e-2), 60, "C6", {"R>A": ([1, 0], 0, 100), "A>B": ([watts(5), 0], 0, 100)}
    ),
    "a relay forwards uplink": Case(
        make_problem(CHAIN, prices=Prices(power_per_w=1e3)),
        90 + 2e3 * watts(10, 5),
        "C7",
        {"R>A": (ON, 0, 200), "A>R": (ON, 100, 0), "A>B": (ON, 0, 100), "B>A": (ON, 100, 0)},
    ),
    "a one-way ring saves a link": Case(make_problem(TRIANGLE), 70 + 3 * watts(10), "C8", RING | {"R>A": (ON, 0, 100)}),
    "uplink and downlink may use different roots": Case(
        make_problem("R>A A>Q R>Q", roots="R Q"),
        50 + 2 * watts(5),
        "C9",
        {"R>A": (ON, 0, 100), "A>Q": (ON, 100, 0), "R>Q": (ON, 50, 0)},
        links="R>A A>Q",
    ),
    "a root relays no downlink": Case(
        make_problem("R>Q Q>A A>R", roots="R Q"),
        50 + 2 * watts(5),
        "C10",
        {"R>Q": (ON, 0, 100), "Q>A": (ON, 0, 100), "A>R": (ON, 100, 0)},
        links="Q>A A>R",
    ),
    "half duplex needs a subchannel each way": Case(
        make_problem(PAIR, duplex="half"), 60 + 2 * watts(5), "duplex", TWO_WAY
    ),
    # A watt carries 398.6 Mbit/s.
    "demand beyond one link is split": Case(
        make_problem("R>A Q>A", roots="R Q", subchannels=1, uplink_mbps=np.zeros(3), demand=600.0),
        50 + 2 * watts(15),
        "C6",
        {"R>A": ([1], 0, 600)},
        links="R>A Q>A",
    ),
    "a site that cannot be carried is left out": Case(
        make_problem(CHAIN, subchannels=1, demand=300.0),
        50 + 2 * watts(15),
        "C6",
        {"R>A": ([0.5], 0, 600), "A>R": ([0.5], 600, 0), "A>B": ([0.5], 0, 300), "B>A": ([0.5], 300, 0)},
        links=PAIR,
        unserved=1,
    ),
}

_NARROW = {"x_m": np.array([0, 100, 200.0]), "y_m": np.array([0, 0, 20.0])}  # R sees A and B 5.7° apart, B 5.6°

FEATURES = {
    # A ring would be three pairs.
    "pairs favour a tree": Case(
        make_problem(TRIANGLE, prices=Prices(link_pricing="pair")),
        50 + 4 * watts(5),
        "C6",
        SPOKES | {"B>R": (OFF, 100, 0)},
        links=STAR,
    ),
    "a gap multiplies the power": Case(
        make_problem(PAIR, subchannels=1, rate=RateModel(shannon_gap_db=10), prices=DEAR_POWER),
        50 + 2e4 * 10 * watts(5),
        "C6",
        both([watts(5)], 100),
    ),
    "a cap forces a second subchannel": Case(
        make_problem(PAIR, rate=RateModel(max_bit_per_hz=4)), 60 + 2 * watts(2.5, 2.5), "C6", TWO_WAY
    ),
    # 5 bit/s/Hz are the steps 4 + 1, at 100 + 1 µW.
    "MCS steps replace the curve": Case(
        make_problem(PAIR, rate=MCS, prices=DEAR_POWER), 60 + 2e4 * 101e-6, "C6", both([99e-6, 99e-6], 100)
    ),
    "a hop limit opens the ring": Case(
        make_problem(TRIANGLE, rules=Rules(max_hops=1)), 90 + 4 * watts(5), "max_hops", RING, links=STAR
    ),
    "a hop limit counts wires": Case(
        make_problem(CHAIN, wired_mbps=np.full(4, 500.0), rules=Rules(max_hops=1)),
        0,
        "max_hops",
        {"R>A": (OFF, 0, 200), "A>R": (OFF, 200, 0), "A>B": (OFF, 0, 100), "B>A": (OFF, 100, 0)},
        unserved=1,
    ),
    "a root with one neighbour starts a chain": Case(
        make_problem(TRIANGLE, rules=Rules(max_neighbours=np.array([1, 2, 1.0]))),
        90 + 2 * watts(10, 5),
        "max_neighbours",
        RING,
        links=CHAIN,
    ),
    "a least angle makes a near-straight line a chain": Case(
        make_problem(TRIANGLE, rules=Rules(min_angle_deg=20), **_NARROW),
        90 + 2 * watts(10, 5),
        "min_angle_deg",
        SPOKES,
        links=CHAIN,
    ),
    "thin fibre splits traffic over two roots": Case(
        make_problem("R>A A>R Q>A A>Q", roots="R Q", rules=Rules(root_uplink_mbps=60.0, root_downlink_mbps=100.0)),
        70 + watts(5, 2.5, 2.5),
        "root_capacity_mbps",
        TWO_WAY,
    ),
    "built links are free, so they beat the ring": Case(
        make_problem(TRIANGLE, is_built=np.array([True, True, False, False, True, True])),
        10 + 2 * watts(10, 5),
        "C6",
        {"R>A": (ON, 0, 200), "A>R": (ON, 200, 0), "A>B": (OFF, 0, 100), "B>A": (ON, 100, 0)},
        links=CHAIN,
    ),
    "a pinned link turns the ring round": Case(
        make_problem(TRIANGLE, is_pinned=np.array([False, False, False, False, False, True])),
        70 + 3 * watts(10),
        "pinned",
        RING,
        links="R>B B>A A>R",
    ),
    "a pinned link stays on the air without traffic": Case(
        make_problem(f"{PAIR} R>Q", roots="R Q", is_pinned=np.array([False, False, True])),
        70 + 2 * watts(5),
        "pinned",
        TWO_WAY,
        links=f"{PAIR} R>Q",
    ),
}

CASES = CONSTRAINTS | FEATURES
