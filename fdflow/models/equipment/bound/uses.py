"""The uses to which the relaxation can put a link. A real link is a mixture of those of one of its two arcs."""

from typing import NamedTuple, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.bound.task import ServiceTask

_MOST_FEEDERS = 60_000  # arcs that are listed in every mode; each takes about 20 columns
_MOST_SITES = 500  # air that would last for one root to feed so many is not counted
_SLOW_SHARE = 1 / 3  # of its radio's best rate. Slower modes are of little use to a root, and most are left out.


class Feeders(NamedTuple):
    """One entry for each such arc in each mode that it can work in."""

    arc: Ints
    mode: Ints
    mbps: Floats  # with its wire
    air_mhz: Floats  # summed over its phases. All that one site sends in a band shares twice the band's width.

    def take(self, kept: Bools | Ints) -> Self:
        return type(self)(*(part[kept] for part in self))  # type: ignore[arg-type]


def list_feeders(task: ServiceTask, roots: Bools, crowding_db: float = 0.0) -> Feeders:
    """`crowding_db` raises the interference between a site's links, to stand for that from all other sites."""
    modes, arcs = task.modes, task.arcs[roots[task.senders[task.arcs]]]
    row, mode = np.nonzero(task.closes[arcs // 2])
    leak = _side_lobes(task, arcs)[row, modes.radio[mode]] * modes.sinr[mode] * 10 ** (crowding_db / 10)
    air_mhz = modes.phases[mode] * modes.channel_mhz[mode] * leak / (1 + leak)
    return Feeders(arcs[row], mode, modes.mbps[mode] + task.wired_mbps[arcs[row]], air_mhz)


def gains_between(task: ServiceTask, arcs: Ints, radios: Ints) -> Floats:
    """(victim, source) among one root's feeders. For uplink it is transposed, which leaves the same SINRs in reach."""
    gain = task.network.interference(arcs ^ task.is_uplink, radios, arcs ^ task.is_uplink, radios)
    return gain.T if task.is_uplink else gain


def _side_lobes(task: ServiceTask, arcs: Ints) -> Floats:
    """(arc, radio): the least gain between its far end and the root's other links, over its own gain.

    Each gain is taken relative to the floor of the antenna at the root, so that one number holds against every radio.
    """
    network, radios = task.network, task.network.catalogue.radios
    floor = np.array([10 ** ((radio.gain_dbi - radio.floor_db) / 10) for radio in radios])
    band = np.array([radio.band for radio in radios])
    closes = np.isfinite(task.radio_upgrade[arcs // 2, :-1])
    senders, least = task.senders[arcs], np.zeros((len(arcs), len(radios) + 1))
    for site in np.unique(senders):
        own = np.flatnonzero(senders == site)
        row, radio = np.nonzero(closes[own])
        arc = arcs[own[row]]
        gain = gains_between(task, arc, radio) / floor[radio]
        is_rival = (arc[:, None] != arc) & (band[radio][:, None] == band[radio])
        weakest = np.where(is_rival.any(axis=1), gain.min(axis=1, where=is_rival, initial=np.inf), 0.0)
        least[own[row], radio] = weakest * floor[radio] / network.desired_gain[arc // 2, radio]
    return least


class Uses(NamedTuple):
    """An arc is idle, or a relay's and full, or a root's in one mode. Traffic counts in sites of typical demand."""

    arc: Ints
    mode: Ints  # -1 if it is idle
    band: Ints  # -1 unless its air is counted
    from_root: Bools
    is_slow: Bools  # a feeder, a part of which may stand for the whole of a slower one
    upgrade: Floats
    sites: Floats  # its capacity
    whole_sites: Floats  # rounded down where that is valid; 0 unless it leaves a root
    air_mhz: Floats
    channel_mhz: Floats  # 0 unless its band has a price
    bundled: Ints  # how many alike uses of other arcs it stands for, itself included; 0 if it is single

    def take(self, kept: Bools | Ints) -> Self:
        return type(self)(*(part[kept] for part in self))  # type: ignore[arg-type]


def list_uses(task: ServiceTask) -> Uses:
    network, arcs = task.network, task.arcs
    sender = task.senders[arcs]
    may_relay = ~network.is_root & (task.hops_from_nearest(task.may_be_root) < network.rules.max_hops)
    counts_air = task.cheapest_roots(sender, _MOST_FEEDERS)
    parts = (
        _off_the_air(arcs, np.full(len(arcs), -1), np.zeros(len(arcs)), np.zeros(len(arcs)), from_root=False),
        _at_best_rates(task, arcs[may_relay[sender]], from_root=False),
        _at_best_rates(task, arcs[(task.may_be_root & ~counts_air)[sender]], from_root=True),
        _in_every_mode(task, counts_air),
    )
    return Uses(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def _off_the_air(arc: Ints, mode: Ints, upgrade: Floats, sites: Floats, from_root: bool) -> Uses:
    whole, nothing = _round_down(sites) * from_root, np.zeros(len(arc))
    band, is_feeder, is_slow, bundled = (np.full(len(arc), each) for each in (-1, from_root, False, 0))
    return Uses(arc, mode, band, is_feeder, is_slow, upgrade, sites, whole, nothing, nothing, bundled)


def _at_best_rates(task: ServiceTask, arcs: Ints, from_root: bool) -> Uses:
    """Each radio at its best rate, unless one that costs no more is as fast."""
    modes = task.modes
    fastest_first = np.argsort(-modes.mbps, kind="stable")
    of_radios = [fastest_first[modes.radio[fastest_first] == radio] for radio in np.unique(modes.radio)]
    best = np.column_stack([own[task.closes[:, own].argmax(axis=1)] for own in of_radios])
    row, column = np.nonzero(np.take_along_axis(task.closes, best, axis=1)[arcs // 2])
    arc, mode = arcs[row], best[arcs[row] // 2, column]
    sites, upgrade = _in_sites(task, modes.mbps[mode] + task.wired_mbps[arc]), task.upgrade(arc, mode)
    order = np.lexsort((-sites, upgrade, arc))
    rank = arc[order] * (len(arc) + 1) + np.unique(sites, return_inverse=True)[1][order]
    kept = order[(rank > np.append(-1, np.maximum.accumulate(rank)[:-1])) & (sites[order] > 0)]
    return _off_the_air(arc[kept], mode[kept], upgrade[kept], sites[kept], from_root)


def _in_every_mode(task: ServiceTask, roots: Bools) -> Uses:
    """Each mode, unless a faster one takes no air, or it is slow and a part of another does as much with no more."""
    modes, feeders = task.modes, list_feeders(task, roots)
    feeders = feeders.take(_in_sites(task, feeders.mbps) > 0)
    arc, mode, phases = feeders.arc, feeders.mode, modes.phases[feeders.mode]
    least_share = np.where(phases > 1, 1 - 1 / phases, 1.0)  # of a mode in a mixture
    sites = _in_sites(task, feeders.mbps * least_share) / least_share
    whole = _whole_sites(sites, phases, task.wired_mbps[arc] > 0)
    bands = task.network.catalogue.bands
    has_price = np.array([band.price_per_mhz > 0 for band in bands] + [False])[modes.band[mode]]
    air_mhz = feeders.air_mhz * (has_price | _may_run_out(task, feeders))
    channel_mhz = modes.channel_mhz[mode] * has_price
    amounts = np.stack([sites, whole / sites, -air_mhz / sites, -channel_mhz / sites])
    # Where the air costs nothing, the whole of a faster mode will do.
    takes_air = (air_mhz > 0) | has_price
    amounts[1] = np.where(takes_air, amounts[1], whole)
    is_needed, is_slow = np.ones(len(sites), bool), np.zeros(len(sites), bool)
    for radio in np.unique(modes.radio):
        is_own = modes.radio[mode] == radio
        is_slow |= is_own & takes_air & (modes.mbps[mode] < _SLOW_SHARE * modes.mbps[modes.radio == radio].max())
        own = np.flatnonzero(is_own & (is_slow | ~takes_air))
        is_needed[own] = ~_is_beaten(arc[own], mode[own], amounts[:, own])
    band, upgrade, bundled = modes.band[mode], task.upgrade(arc, mode), np.zeros_like(arc)
    return Uses(arc, mode, band, sites > 0, is_slow, upgrade, sites, whole, air_mhz, channel_mhz, bundled).take(
        is_needed
    )


def _in_sites(task: ServiceTask, mbps: Floats) -> Floats:
    """No link carries more than all demand."""
    return np.asarray(mbps.clip(max=task.demand_mbps.sum()) / task.unit_mbps)


def _round_down(sites: Floats) -> Floats:
    return np.asarray(np.floor(sites + 1e-6))


def _whole_sites(sites: Floats, phases: Floats, is_wired: Bools) -> Floats:
    """A full-duplex link may be a mixture of two modes, whose fractions can add up to one more site.

    In equal shares they must add up to 1 for that, and they still do if the small shrink as the large grow.
    """
    below = _round_down(sites)
    mixed = np.where((phases == 2) & ~is_wired, below + (3 * (sites - below) - 1 + 1e-5).clip(0, 1), sites)
    return np.where(phases == 1, below, mixed)


def _may_run_out(task: ServiceTask, feeders: Feeders) -> Bools:
    """For each feeder, whether its root's links in that band could take up more than there is."""
    width_mhz = np.array([band.width_mhz for band in task.network.catalogue.bands] + [np.inf])
    root, band = task.senders[feeders.arc], task.modes.band[feeders.mode]
    most = np.zeros((len(task.senders), len(width_mhz)))
    np.maximum.at(most, (feeders.arc, band), feeders.air_mhz)
    total, per_mbps = np.zeros((2, task.network.n_sites, len(width_mhz)))
    np.add.at(total, task.senders, most)
    np.maximum.at(per_mbps, (root, band), feeders.air_mhz / feeders.mbps)
    return np.asarray((np.minimum(total, per_mbps * _MOST_SITES * task.unit_mbps) > 2 * width_mhz)[root, band])


def _is_beaten(arc: Ints, mode: Ints, amounts: Floats) -> Bools:
    """Whether another mode of the same arc has at least as much of every amount, and more of the first."""
    row, column = np.unique(arc, return_inverse=True)[1], np.unique(mode, return_inverse=True)[1]
    table = np.full((len(amounts), row.max(initial=0) + 1, column.max(initial=0) + 1), -np.inf)
    table[:, row, column] = amounts
    is_beaten = np.zeros(len(arc), bool)
    for rival in np.moveaxis(table, 2, 0):
        is_beaten |= (rival[:, row] >= amounts - 1e-12).all(axis=0) & (rival[0, row] > amounts[0])
    return is_beaten
