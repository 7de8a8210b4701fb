"""The iterate of Algorithm 1, and the powers that it can start from."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Problem


@dataclass(frozen=True, eq=False)
class Point:
    """Has a row for every link. Unlike an allocation, it may meet only a share of a site's demand."""

    power_w: Floats
    uplink_mbps: Floats
    downlink_mbps: Floats
    share: Floats  # (site,)

    @classmethod
    def of(cls, problem: Problem, allocation: Allocation) -> "Point":
        point = cls.without_traffic(problem, np.zeros((problem.n_links, problem.n_subchannels)))
        point.power_w[allocation.links] = allocation.power_w
        point.uplink_mbps[allocation.links] = allocation.uplink_mbps
        point.downlink_mbps[allocation.links] = allocation.downlink_mbps
        point.share[allocation.served] = 1
        return point

    @classmethod
    def without_traffic(cls, problem: Problem, power_w: Floats) -> "Point":
        return cls(power_w, np.zeros(problem.n_links), np.zeros(problem.n_links), 1.0 - problem.has_demand)

    @property
    def served(self) -> Bools:
        return self.share > 1 - 1e-7

    @property
    def is_powered(self) -> Bools:
        return np.asarray((self.power_w > 0).any(axis=1))


def on_subchannel(gain: Floats, subchannel: int) -> Floats:
    """One subchannel's matrix of Γ or Ω."""
    return gain[:, :, min(subchannel, gain.shape[2] - 1)]


def received_w(gain: Floats, power_w: Floats) -> Floats:
    """The power that each receiver of Γ or Ω gets on each subchannel."""
    return np.asarray(gain[:, :, 0] @ power_w if gain.shape[2] == 1 else np.einsum("vsf,sf->vf", gain, power_w))


def interference_noise_w(problem: Problem, power_w: Floats) -> Floats:
    """Interference plus noise at each link's receiver: (link, subchannel)."""
    return received_w(problem.interference_gain, power_w) + problem.noise_w


def sinr_at(problem: Problem, power_w: Floats) -> Floats:
    return problem.desired_gain * power_w / interference_noise_w(problem, power_w)


def most_power_w(problem: Problem) -> Floats:
    """The most that each link could send on each subchannel if it were alone; 0 where it has no gain."""
    budget_w = np.minimum(problem.link_power_w, problem.site_power_w[problem.link_from])
    most_w = budget_w[:, None] * (problem.desired_gain > 0)
    for subchannel in np.flatnonzero(problem.is_access).tolist():
        gain, limit_w = on_subchannel(problem.access_gain, subchannel), problem.access_limit_w[:, subchannel, None]
        allowed_w = np.divide(limit_w, gain, out=np.full(gain.shape, np.inf), where=gain > 0)
        most_w[:, subchannel] = np.minimum(most_w[:, subchannel], allowed_w.min(axis=0, initial=np.inf))
    return np.asarray(most_w)


def _use_of_limits(problem: Problem, power_w: Floats) -> tuple[Floats, Floats]:
    """As shares of the limit: C3 or C4 for each link, and C5 for each subchannel."""

    def share(used: Floats, limit: Floats) -> Floats:
        return np.asarray(used / np.maximum(limit, 1e-200))

    sent_w = power_w.sum(axis=1)
    of_site = share(np.bincount(problem.link_from, sent_w, problem.n_sites).astype(float), problem.site_power_w)
    of_cells = share(received_w(problem.access_gain, power_w), problem.access_limit_w).max(axis=0, initial=0)
    return np.maximum(share(sent_w, problem.link_power_w), of_site[problem.link_from]), of_cells * problem.is_access


def within_limits(problem: Problem, power_w: Floats) -> Floats:
    """Scaled down, where needed, to meet C3, C4 and C5."""
    power_w = power_w / np.maximum(_use_of_limits(problem, power_w)[0], 1)[:, None]
    return power_w / np.maximum(_use_of_limits(problem, power_w)[1], 1)


def all_on(problem: Problem) -> Floats:
    """The paper's start: every link on every subchannel, at the most power that the limits allow."""
    return within_limits(problem, most_power_w(problem))


def scaled_up(problem: Problem, power_w: Floats, most_times: float) -> Floats:
    """Each subchannel scaled up as one, within the limits. That lowers no SINR, and gives links room for more load."""
    of_links, of_cells = _use_of_limits(problem, power_w)
    return np.asarray(power_w / np.clip(np.maximum(of_links.max(initial=0), of_cells), 1 / most_times, 1))
