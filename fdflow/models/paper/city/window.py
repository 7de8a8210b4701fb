"""A part of a planned city as a problem of its own, in which the rest of the city is felt and protected.

Links outside keep their SINR targets, so their powers rise linearly with the window's: p = base + R p_window. Put into
the window's interference, that gives Γ + Γ_out R, a Schur complement. Whatever holds under it leaves the outside whole.
Only the most closely coupled outside links respond, and only the loudest are heard; power control then counts all.
"""

from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.angles import too_close
from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.rules import LinksInUse
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.link_graph import with_roots
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.state import Change, CityState
from fdflow.models.paper.network import Network, Problem, cut_problem, within_subchannels
from fdflow.models.paper.power import TARGET_MARGIN, alike_subchannels, least_power_w
from fdflow.models.paper.reach import site_positions_m
from fdflow.radio.medium import Medium


@dataclass(frozen=True)
class WindowParams:
    """How much of the city a window takes into account. Its cost grows with the square or cube of these."""

    heard_links: int = 600  # the loudest outside, which add to the window's noise
    responding_links: int = 220  # those of them whose powers follow the window's
    guarded_cells: int = 80  # the nearest access cells outside
    room_to_stay: float = 1.001  # a window may always use this much of what it uses now, despite rounding


PARAMS = WindowParams()


@dataclass(frozen=True, eq=False)
class Response:
    """How the powers of the nearest links outside follow those of the window's links."""

    rows: Ints  # of the city's state
    base_w: Floats  # (row, subchannel), with the window silent
    parts: list[tuple[Ints, Floats]]  # alike subchannels and their R: (row, window link)

    def power_w(self, inside: Allocation) -> Floats:
        power_w = self.base_w.copy()
        for group, matrix in self.parts:
            power_w[:, group] += matrix[:, inside.links] @ inside.power_w[:, group]
        return power_w

    def fold(self, direct: Floats, from_outside: Floats) -> Floats:
        """Gains from the window's links, direct and by way of the outside: (receiver, link, subchannel or 1)."""
        folded = np.zeros((*direct.shape, 1 if len(self.parts) <= 1 else self.base_w.shape[1]))
        folded += direct[:, :, None]
        for group, matrix in self.parts:
            folded[:, :, group if len(self.parts) > 1 else [0]] += (from_outside @ matrix)[:, :, None]
        return folded


@dataclass(frozen=True, eq=False)
class Window:
    problem: Problem
    sites: Ints  # the city's positions of the problem's sites and links, both rising
    links: Ints
    rows: Ints  # of the city's state: what the window holds now
    response: Response
    cells: Ints  # the sites whose access cells the problem guards

    def allocate(self, change: Change) -> Allocation | None:
        """The change with its least powers, in the window's positions; None if no powers meet its targets."""
        links = np.searchsorted(self.links, change.links)
        power_w = least_power_w(self.problem, links, change.target)
        served = np.ones(len(self.sites), bool)
        served[np.searchsorted(self.sites, change.sites)] = change.served
        return None if power_w is None else Allocation(links, power_w, change.uplink_mbps, change.downlink_mbps, served)

    def present(self, state: CityState) -> Allocation | None:
        """What the window holds now, with the least powers under the window's own view of the outside."""
        now, members = state.allocation, self.sites[~self.problem.is_root]
        flows = now.uplink_mbps[self.rows], now.downlink_mbps[self.rows]
        return self.allocate(
            Change(members, now.served[members], now.links[self.rows], state.target[self.rows], *flows)
        )


def rows_at(city: Network, state: CityState, sites: Ints) -> Ints:
    links = state.allocation.links
    return np.flatnonzero(np.isin(city.link_from[links], sites) | np.isin(city.link_to[links], sites))


def cut_window(city: City, state: CityState, members: Ints, offered: Ints, n_paid: int, share: float) -> Window:
    """`members` must be whole branches of the state. New uses of power may take `share` of each limit."""
    now = state.allocation
    rows = np.union1d(rows_at(city, state, members), np.flatnonzero(np.isin(now.links, offered)))
    links = np.union1d(offered, now.links[rows])
    sites = with_roots(city, members, links)
    outside = np.setdiff1d(np.arange(len(now.links)), rows, assume_unique=True)
    loudness = city.medium.loudness(sites)
    loudness[sites] = np.inf
    heard = outside[now.is_powered[outside]]
    loudness_of_row = loudness[city.link_from[now.links]] + loudness[city.link_to[now.links]]
    heard = _top(heard, loudness_of_row[heard], PARAMS.heard_links)
    incoming = city.interference_block(links, now.links[heard])[:, :, 0]
    response = _respond(city, state, links, rows, heard, incoming, city.open_subchannels(n_paid))
    responding, heard_w = np.searchsorted(heard, response.rows), now.power_w[heard]
    heard_w[responding] = response.base_w

    alone = within_subchannels(cut_problem(city, sites, links), n_paid)
    problem = replace(
        alone,
        interference_gain=response.fold(alone.interference_gain[:, :, 0], incoming[:, responding]),
        noise_w=alone.noise_w + incoming @ heard_w,
    )
    own_w = np.zeros(problem.desired_gain.shape)
    own_w[np.searchsorted(links, now.links[rows])] = now.power_w[rows]
    cells = sites[:0]
    if city.is_access.any():
        others = np.flatnonzero(np.isfinite(loudness))
        cells = np.append(sites, _top(others, loudness[others], PARAMS.guarded_cells))
        from_outside = city.access_block(cells, now.links[heard])[:, :, 0]
        gain = response.fold(city.access_block(cells, links)[:, :, 0], from_outside[:, responding])
        limit_w = _room(share * city.access_limit_w[cells] - from_outside @ heard_w, (gain * own_w).sum(axis=1))
        problem = replace(problem, access_gain=gain, access_limit_w=limit_w)
    at_roots = np.intersect1d(outside, rows_at(city, state, sites), assume_unique=True)
    problem = _share_roots(city, problem, sites, state.rows(at_roots).allocation, own_w.sum(axis=1), share)
    return Window(problem, sites, links, rows, response, cells)


def _top(items: Ints, score: Floats, count: int) -> Ints:
    return np.sort(items[np.argsort(-score, kind="stable")[:count]])


def _room(free: Floats, used: Floats) -> Floats:
    """What is free, but never less than what the window uses now."""
    return np.asarray(np.maximum(free, used * PARAMS.room_to_stay))


def _respond(
    city: City, state: CityState, links: Ints, rows: Ints, heard: Ints, incoming: Floats, is_open: Bools
) -> Response:
    now = state.allocation
    outgoing = city.interference_block(now.links[heard], links)[:, :, 0]
    scale = TARGET_MARGIN * state.target[heard] / city.desired_gain[now.links[heard]]
    weakness = 1 / np.where(city.link_power_w[links] > 0, city.desired_gain[links, 0], np.inf)
    # Each heard link's loop gain: how much of the window's own power would come back to it as interference.
    loop_gain = scale.max(axis=1) * (outgoing @ weakness) * incoming.sum(axis=0)
    near = _top(np.arange(len(heard)), loop_gain, PARAMS.responding_links)
    among = city.interference_block(now.links[heard[near]], now.links[heard[near]])[:, :, 0]
    base_w = now.power_w[heard[near]]
    parts: list[tuple[Ints, Floats]] = []
    subchannels, own = np.flatnonzero(is_open), np.searchsorted(links, now.links[rows])
    for group in alike_subchannels(scale[near][:, subchannels]) if len(subchannels) else ():
        column = scale[near, subchannels[group[0]], None]
        matrix = np.linalg.solve(np.eye(len(near)) - column * among, column * outgoing[near]).clip(min=0)
        base_w[:, subchannels[group]] -= matrix[:, own] @ now.power_w[np.ix_(rows, subchannels[group])]
        parts.append((subchannels[group], matrix))
    return Response(heard[near], np.maximum(base_w, scale[near] * city.noise_w[now.links[heard[near]]]), parts)


def _share_roots(
    city: City, problem: Problem, sites: Ints, outside: Allocation, own_w: Floats, share: float
) -> Problem:
    """Take from the window's roots what the outside uses of them: power, subchannels, fibre, neighbours and angles."""
    senders, receivers = city.link_from[outside.links], city.link_to[outside.links]

    def at_sites(ends: Ints, values: Floats) -> Floats:
        total = np.zeros((city.n_sites, *values.shape[1:]))
        touching = np.isin(ends, sites)
        np.add.at(total, ends[touching], values[touching])
        return np.asarray(total[sites])

    sent_w, gain = at_sites(senders, outside.power_w), problem.desired_gain
    if city.duplex == "half":
        gain = gain * (at_sites(receivers, outside.power_w)[problem.link_from] == 0) * (sent_w[problem.link_to] == 0)
    own_at_sites_w = np.bincount(problem.link_from, own_w, len(sites)).astype(float)
    others = LinksInUse(
        city.n_sites, senders, receivers, outside.is_powered, outside.uplink_mbps, outside.downlink_mbps
    )
    pairs = others.neighbour_pairs()
    has_angle = _has_angle(city, problem, sites, pairs[np.isin(pairs[:, 0], sites)])
    return replace(
        problem,
        desired_gain=gain,
        link_power_w=_room(share * problem.link_power_w, own_w) * has_angle,
        site_power_w=_room(share * problem.site_power_w - sent_w.sum(axis=1), own_at_sites_w),
        rules=city.rules.left_by(others, sites),
    )


def _has_angle(city: City, problem: Problem, sites: Ints, pairs: Ints) -> Bools:
    """Whether each link is far enough from the (root, neighbour) pairs outside."""
    place, is_clear = site_positions_m(city), np.ones(problem.n_links, bool)
    ends = sites[problem.link_from], sites[problem.link_to]
    for root, neighbour in pairs if city.rules.min_angle_deg > 0 else ():
        for near_end, far_end in (ends, ends[::-1]):
            offsets_m = place[far_end] - place[root], place[neighbour] - place[root]
            is_clear &= (near_end != root) | ~too_close(*offsets_m, city.rules.min_angle_deg)
    return is_clear


@dataclass(frozen=True)
class FarMarginParams:
    sampled_sites: int = 300
    neighbour_rank: int = 3  # a site's path of this rank is about as strong as a link that a plan would use
    per_far_gain: float = 5.0  # chosen on Tokyo and generated cities; it bears on cost and time, never on what holds
    most: float = 4.0  # where nothing obstructs, near interference is high too, and more would only leave sites out


FAR = FarMarginParams()


def far_margin(medium: Medium) -> float:
    """Grows with the gains that a site has to all but its loudest, summed, beside its gain to a neighbour."""
    n_sites, n_near = len(medium.xyz_m), PARAMS.responding_links
    if n_sites <= n_near:
        return 1.0
    sample = np.unique(np.linspace(0, n_sites - 1, FAR.sampled_sites).astype(int))
    ranked = (np.sort(medium.loudness(site))[::-1] for site in sample[:, None])
    neighbour, far = np.array([(gain[FAR.neighbour_rank - 1], gain[n_near:].sum(dtype=float)) for gain in ranked]).T
    if medium.near_field is not None:
        far = far + sum(medium.near_field.far_bound.gain_by_azimuth(sample))
    if not far.any():
        return 1.0
    return min(FAR.most, 1 + FAR.per_far_gain * float(far.mean() / np.median(neighbour[neighbour > 0])))
