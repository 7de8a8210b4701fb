"""Power control on fixed links: the least powers that give each link its SINR target on each subchannel."""

from collections.abc import Iterator

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Network
from fdflow.models.paper.verifier import exact_sinr

TARGET_MARGIN = 1 + 1e-6
"""Targets are aimed this much too high, so that rounding never leaves a link below one."""


def alike_subchannels(*columns: Floats) -> Iterator[Ints]:
    """Groups of subchannels that agree in every given array, whose last axis is the subchannel or has length 1."""
    groups: dict[bytes, list[int]] = {}
    n_subchannels = max(array.shape[-1] for array in columns)
    for subchannel in range(n_subchannels):
        key = b"".join(array[..., subchannel].tobytes() for array in columns if array.shape[-1] > 1)
        groups.setdefault(key, []).append(subchannel)
    return (np.array(group) for group in groups.values())


def reached_targets(network: Network, allocation: Allocation) -> Floats:
    """The targets that an allocation meets, rounded so that subchannels which differ only by noise are alike."""
    return (exact_sinr(network, allocation) / TARGET_MARGIN).astype(np.float32).astype(float)


def least_power_w(network: Network, links: Ints, target: Floats) -> Floats | None:
    """(row, subchannel), or None if no powers meet the targets. Power budgets are not checked."""
    if ((target > 0) & (network.desired_gain[links] <= 0)).any():
        return None
    power_w = np.zeros(target.shape)
    for group, on, matrix, alone_w in _systems(network, links, target):
        try:
            solution_w = np.linalg.solve(matrix, alone_w)
        except np.linalg.LinAlgError:
            return None
        if not (solution_w > 0).all():
            return None
        power_w[np.ix_(on, group)] = solution_w[:, None]
    return power_w


def log_det_barrier(network: Network, links: Ints, target: Floats) -> float:
    """-log det(I - A), averaged over subchannels: 0 without interference, and unbounded as a loop gain nears 1.

    It adds up exactly over any split of the links, so that every window of a city can lower the same measure.
    """
    systems = _systems(network, links, target)
    return float(-sum(len(group) * np.linalg.slogdet(matrix)[1] for group, _, matrix, _ in systems) / target.shape[1])


def _systems(network: Network, links: Ints, target: Floats) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """Alike subchannels, the rows that use them, I - diag(target / gain) Γ, and the powers without interference."""
    gain, noise_w = network.desired_gain[links], network.noise_w[links]
    crosstalk = network.interference_block(links, links)
    for group in alike_subchannels(target, gain, noise_w, crosstalk):
        first = group[0]
        on = np.flatnonzero(target[:, first] > 0)
        scale = TARGET_MARGIN * target[on, first] / gain[on, first]
        coupling = scale[:, None] * crosstalk[:, :, min(first, crosstalk.shape[2] - 1)][np.ix_(on, on)]
        yield group, on, np.eye(len(on)) - coupling, scale * noise_w[on, first]
