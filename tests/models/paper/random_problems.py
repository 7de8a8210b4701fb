"""Seeded random problems with any mix of the model's features."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from fdflow.core.rules import Rules
from fdflow.models.paper.network import Prices
from fdflow.physics.rates import RateModel
from tests.builders import make_problem

FEATURES = (
    "half", "access", "wires", "selective", "window", "pairs", "gap", "cap", "mcs", "hops", "neighbours", "angle",
    "fibre", "built", "pinned", "dear power", "heavy",
)  # fmt: skip


def random_problem(seed, features, most_sites=5):
    """Some sites may be beyond any plan, but the pinned link can always be kept on the air."""
    rng = np.random.default_rng(seed)
    n_sites, n_subchannels = int(rng.integers(3, most_sites + 1)), int(rng.integers(1 + ("half" in features), 4))
    names = [f"S{site}" for site in range(n_sites)]
    links = [f"{a}>{b}" for a, b in permutations(names, 2) if rng.random() < 0.8]
    roots = " ".join(names[: 1 + (n_sites > 3 and rng.random() < 0.5)])
    problem = make_problem(" ".join(links or ["S0>S1"]), roots=roots, subchannels=n_subchannels)
    n_sites, n_links = problem.n_sites, problem.n_links

    def when(feature, value, otherwise):
        return value if feature in features else otherwise

    def gains(low_db, high_db, *shape):
        return 10 ** (rng.uniform(low_db, high_db, (*shape, when("selective", n_subchannels, 1))) / 10)

    def demand():
        return rng.uniform(1, when("heavy", 400, 80), n_sites) * ~problem.is_root * (rng.random(n_sites) < 0.9)

    crosstalk = gains(-130, -80, n_links, n_links) * when("window", 1, 1 - np.eye(n_links)[:, :, None])
    n_cells = when("access", n_sites + when("window", 2, 0), 0)
    steps = when("mcs", ((2.0, 9.0, 15.0, 22.0, 30.0), (0.5, 2.0, 3.0, 5.0, 7.0)), ())
    pinned = np.arange(n_links) == when("pinned", 0, -1)
    forbidden = (rng.random((n_links, n_subchannels)) < when("window", 0.2, 0)) & ~pinned[:, None]
    return replace(
        problem,
        uplink_mbps=demand(),
        downlink_mbps=demand(),
        x_m=rng.uniform(0, 500, n_sites),
        y_m=rng.uniform(0, 500, n_sites),
        site_power_w=10 ** rng.uniform(-2, 0, n_sites),
        link_power_w=10 ** rng.uniform(-2, 0, n_links),
        wired_mbps=when("wires", rng.choice([0, 0, 30, 300.0], n_links), problem.wired_mbps),
        is_built=when("built", rng.random(n_links) < 0.3, problem.is_built),
        is_pinned=pinned,
        desired_gain=gains(-75, -55, n_links) * ~forbidden,
        interference_gain=crosstalk,
        is_access=np.arange(n_subchannels) < when("access", 1, 0),
        access_gain=gains(-120, -90, n_cells, n_links),
        access_limit_w=np.full((n_cells, n_subchannels), 1e-12),
        duplex=when("half", "half", "full"),
        rate=RateModel(20, when("cap", 6, np.inf), when("gap", 4, 0), *steps),
        prices=Prices(when("dear power", 1e3, 1), link_pricing=when("pairs", "pair", "direction")),
        rules=Rules(
            max_hops=when("hops", int(rng.integers(1, 4)), np.inf),
            max_neighbours=when("neighbours", rng.integers(1, 4, n_sites).astype(float), np.inf),
            min_angle_deg=when("angle", 30, 0),
            root_uplink_mbps=when("fibre", rng.uniform(50, 200, n_sites), np.inf),
            root_downlink_mbps=when("fibre", 150.0, np.inf),
        ),
    )


def problems(most_sites=5):
    features = st.frozensets(st.sampled_from(FEATURES), min_size=3)
    return st.builds(random_problem, st.integers(0, 2**32), features, st.just(most_sites))


def seeded(n_examples):
    """Repeatable, and without shrinking, which would solve hundreds of unrelated problems."""
    return settings(
        max_examples=n_examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=(Phase.explicit, Phase.generate),
        suppress_health_check=[HealthCheck.too_slow],
    )
