"""The paper's linear constraints, one function for each family. X is power, C is rate and J is a binary."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.program import ALL
from fdflow.models.paper.milp.point import on_subchannel
from fdflow.models.paper.milp.variables import Variables
from fdflow.models.paper.reach import directions


def link_activity(v: Variables) -> None:
    """C1: J_ij,f ≤ J_ij. With `slot_power` it keeps a link that is not bought silent."""
    v.program.add_rows("C1", v.region.labels, (ALL, 1, v.slot_on), (ALL, -1, v.link_on[v.region.link]), upper=0)


def subchannel_activity(v: Variables) -> None:
    """C2: J_ij,f ≤ J_f."""
    subchannel_on = v.subchannel_on[v.region.subchannel]
    v.program.add_rows("C2", v.region.labels, (ALL, 1, v.slot_on), (ALL, -1, subchannel_on), upper=0)


def slot_power(v: Variables) -> None:
    """X_ij,f ≤ J_ij,f × the top of its trust region, which takes the place of P̃_max in C1 and C2."""
    v.program.add_rows(
        "slot_power", v.region.labels, (ALL, 1, v.power), (ALL, -v.region.most_units, v.slot_on), upper=0
    )


def link_power(v: Variables) -> None:
    """C3: Σ_f X_ij,f ≤ P_max,ij."""
    share = v.region.unit_w / v.problem.link_power_w[v.region.link]
    v.program.add_rows("C3", range(v.problem.n_links), (v.region.link, share, v.power), upper=1)


def site_power(v: Variables) -> None:
    """C4: Σ_j Σ_f X_ij,f ≤ P_max,i."""
    senders = v.problem.link_from[v.region.link]
    share = v.region.unit_w / v.problem.site_power_w[senders]
    v.program.add_rows("C4", range(v.problem.n_sites), (senders, share, v.power), upper=1)


def access_interference(v: Variables) -> None:
    """C5: Σ_ij Ω_ij,l,f X_ij,f ≤ I_th,l,f for each access subchannel f and cell l."""
    problem, region = v.problem, v.region
    for subchannel in np.flatnonzero(problem.is_access).tolist():
        slots = np.flatnonzero(region.subchannel == subchannel)
        limit_w = problem.access_limit_w[:, subchannel]
        cells = np.flatnonzero(limit_w > 0)  # the region has no slot that reaches a cell with a limit of zero
        gain = on_subchannel(problem.access_gain, subchannel)[np.ix_(cells, region.link[slots])]
        terms = (np.arange(len(cells))[:, None], gain * region.unit_w[slots] / limit_w[cells, None], v.power[slots])
        v.program.add_rows("C5", [f"{cell},{subchannel}" for cell in cells], terms, upper=1)


def link_capacity(v: Variables, mbps_per_rate: Floats | float) -> None:
    """C6: C_ul,ij + C_dl,ij ≤ C_0,ij + Σ_f C_ij,f."""
    load = ((ALL, 1, v.uplink), (ALL, 1, v.downlink))
    radio = (v.region.link, -mbps_per_rate, v.rate)
    v.program.add_rows("C6", range(v.problem.n_links), *load, radio, upper=v.problem.wired_mbps)


def flow_conservation(v: Variables) -> None:
    """C7, C8: what leaves a site towards the roots, less what it gathers, is its demand × the share that is met.

    C9 and C10 are the sums of these rows, because no uplink leaves a root and no downlink enters one.
    """
    free = np.where(v.problem.is_root, np.inf, 0)
    for family, direction, flow in zip(("C7", "C8"), directions(v.problem), v.flows, strict=True):
        terms = ((direction.outer, 1, flow), (direction.inner, -1, flow), (ALL, -direction.demand_mbps, v.share))
        v.program.add_rows(family, range(v.problem.n_sites), *terms, lower=-free, upper=free)


def site_degree(v: Variables) -> None:
    """Σ_j J_ij ≥ 1 for a served site with uplink and no wire out, and Σ_j J_ji ≥ 1 likewise for downlink.

    A valid inequality: redundant for integers, but it lifts the LP relaxation to about one link for each site.
    """
    problem = v.problem
    for direction in directions(problem):
        wired = np.bincount(direction.outer, problem.wired_mbps, problem.n_sites)
        needs_radio = (wired == 0) & (direction.demand_mbps > 0)
        terms = ((direction.outer, 1, v.link_on), (ALL, -1.0 * needs_radio, v.share))
        v.program.add_rows(f"degree_{direction.name}", range(problem.n_sites), *terms, lower=0)


def subchannel_order(v: Variables) -> None:
    """Breaks symmetry: J_f ≥ J_g for each subchannel g and the last identical f before it."""
    problem, region = v.problem, v.region
    if problem.interference_gain.shape[2] > 1 or problem.access_gain.shape[2] > 1:
        return
    last_alike: dict[bytes, int] = {}
    is_used = np.asarray(v.warm_start.power_w.any(axis=0))  # no row may cut off the warm start
    for subchannel in range(problem.n_subchannels):
        slots = region.subchannel == subchannel
        traits = np.r_[
            problem.is_access[subchannel],
            problem.access_limit_w[:, subchannel],
            region.link[slots],
            region.unit_w[slots],
            region.sinr[slots],
            region.interference_noise_w[slots],
        ].tobytes()
        if (before := last_alike.get(traits)) is not None and (is_used[before] or not is_used[subchannel]):
            terms = ((ALL, 1, v.subchannel_on[before]), (ALL, -1, v.subchannel_on[subchannel]))
            v.program.add_rows("subchannel_order", [subchannel], *terms, lower=0)
        last_alike[traits] = subchannel
