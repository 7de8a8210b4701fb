"""Small problems and allocations for tests."""

from pathlib import Path

import numpy as np
import pytest

import fdflow
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Problem
from fdflow.scenario.settings.presets import PAPER_PHYSICS

MUNICH = Path(fdflow.__file__).parent / "data" / "munich" / "scenario.toml"
SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.shared
# For figures that are worked out by hand: no weather, no margin, no side lobes, and no obstacles needed.
PLAIN_PHYSICS = PAPER_PHYSICS | {"input.open_ground": True}


def make_problem(links, *, roots="R", subchannels=2, demand=100.0, gain=1e-6, crosstalk=0.0, **fields):
    """`links` is text such as "R>A A>R". Noise is 1e-12 W, so by default a watt gives an SNR of 60 dB."""
    ends = [link.split(">") for link in links.split()]
    ids = tuple(dict.fromkeys([*roots.split(), *(site for pair in ends for site in pair)]))
    is_root = np.isin(ids, roots.split())
    n_links = len(ends)
    defaults = {
        "site_ids": ids,
        "is_root": is_root,
        "uplink_mbps": demand * ~is_root,
        "downlink_mbps": demand * ~is_root,
        "site_power_w": np.ones(len(ids)),
        "link_from": np.array([ids.index(sender) for sender, _ in ends], dtype=np.int64),
        "link_to": np.array([ids.index(receiver) for _, receiver in ends], dtype=np.int64),
        "link_power_w": np.ones(n_links),
        "wired_mbps": np.zeros(n_links),
        "is_built": np.zeros(n_links, bool),
        "is_pinned": np.zeros(n_links, bool),
        "desired_gain": np.full((n_links, subchannels), gain),
        "noise_w": np.full((n_links, subchannels), 1e-12),
        "interference_gain": crosstalk * (1 - np.eye(n_links))[:, :, None],
        "is_access": np.zeros(subchannels, bool),
        "access_gain": np.zeros((0, n_links, 1)),
        "access_limit_w": np.zeros((0, subchannels)),
    }
    return Problem(**defaults | fields)


def make_allocation(problem, rows, unserved=""):
    """`rows` maps a link's name to (powers, uplink, downlink)."""
    names = [problem.link_name(link) for link in range(problem.n_links)]
    return Allocation(
        links=np.array([names.index(name) for name in rows], dtype=np.int64),
        power_w=np.array([row[0] for row in rows.values()], dtype=float).reshape(-1, problem.n_subchannels),
        uplink_mbps=np.array([row[1] for row in rows.values()], dtype=float),
        downlink_mbps=np.array([row[2] for row in rows.values()], dtype=float),
        served=~np.isin(problem.site_ids, unserved.split()),
    )


def powered_links(plan):
    allocation = plan.allocation
    return {plan.network.link_name(link) for link in allocation.links[allocation.is_powered]}
