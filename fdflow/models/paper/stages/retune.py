"""A retune keeps a run's links. This makes its scenario, and says how far short they fall for each site left out."""

import math
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.core.plans import Unserved
from fdflow.core.tiling import members_of
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.districts.district import District
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.state import CityState
from fdflow.models.paper.city.window import cut_window
from fdflow.models.paper.network import Problem
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.search.portfolio import Search
from fdflow.models.paper.stages.run import PaperRun
from fdflow.models.paper.unserved import explain_unserved, reachable_sites
from fdflow.scenario.model import LinkTable, Scenario


@dataclass(frozen=True)
class RetuneParams:
    trial_effort: float = 0.02  # of the search that tries one share of a site's demand
    halvings: int = 6  # of the range of that share


PARAMS = RetuneParams()


def on_links_of(plan: Plan, scenario: Scenario) -> Scenario:
    """The scenario with the plan's links, and those built before it, as the only ones: owned, and so free."""
    network, allocation = plan.network, plan.allocation
    links = np.union1d(allocation.links[allocation.is_powered], np.flatnonzero(network.is_built))
    position = {site: index for index, site in enumerate(scenario.sites.ids)}
    moved = np.array([position.get(site, -1) for site in network.site_ids], np.int64)
    links = links[(moved[network.link_from[links]] >= 0) & (moved[network.link_to[links]] >= 0)]
    table = LinkTable(moved[network.link_from[links]], moved[network.link_to[links]], 1.0 * network.is_pinned[links])
    return replace(scenario, allowed=table, built=table, own_pins=table.values)


def shortfalls(run: PaperRun, state: CityState) -> dict[str, Unserved]:
    """For each site left out, how much of its demand the links could still carry while the served keep all theirs."""
    city, served = run.city, state.allocation.served
    reasons = explain_unserved(city, served)
    is_short = reachable_sites(city) & ~served
    groups = run.graph.windows(np.flatnonzero(city.is_built), np.flatnonzero(is_short), repeat(0), None)
    if run.has_districts:  # so that no window works through the whole city
        shares: Floats = np.zeros(city.n_sites)
        district_of_site = run.layout.divide(groups, np.random.default_rng(run.options.seed))
        for index, members in enumerate(members_of(district_of_site)):
            heard = run.layout.with_halo(district_of_site, index)
            one = District(city, run.exposure, state, members, heard, is_first=False)
            own_groups = np.where(one.is_member, groups[one.sites], -1)
            shares[one.sites] += _shares(one.city, one.graph, one.state, own_groups, is_short[one.sites])
    else:
        shares = _shares(city, run.graph, state, groups, is_short)
    for site in np.flatnonzero(~served):
        missing, name = 1 - shares[site] * is_short[site], city.site_ids[site]
        amount = (
            f"It is short by {missing * city.uplink_mbps[site]:.0f} Mbit/s up and "
            f"{missing * city.downlink_mbps[site]:.0f} Mbit/s down."
        )
        if is_short[site]:
            reason = f"The run's links were found to carry {1 - missing:.0%} of its demand. {amount}"
            reasons[name] = Unserved("capacity", reason, "Plan again with these links as input.built_links.")
        else:
            reasons[name] = replace(reasons[name], reason=f"{reasons[name].reason} {amount}")
    return reasons


def _shares(city: City, graph: LinkGraph, state: CityState, group_of_site: Ints, is_short: Bools) -> Floats:
    """For each site, the share of their demand that its group's links can carry for the sites that are short."""
    shares = np.zeros(city.n_sites)
    for members in filter(len, members_of(group_of_site)):
        offered = graph.links_for(members, state.allocation.links)
        window = cut_window(city, state, members, offered, int((~city.is_access).sum()), 1.0)
        shares[members] = _largest_share(window.problem, is_short[window.sites], window.present(state))
    return shares


def _largest_share(problem: Problem, is_short: Bools, start: Allocation | None) -> float:
    """By bisection; rounded down to a whole per cent."""
    low, high = 0.0, 1.0
    for _ in range(PARAMS.halvings):
        share = (low + high) / 2
        scale = np.where(is_short, share, 1.0)
        trial = replace(problem, uplink_mbps=scale * problem.uplink_mbps, downlink_mbps=scale * problem.downlink_mbps)
        search = Search(trial, 0, start)
        if any(search.serves_all for _ in search.run(Budget(PARAMS.trial_effort))):
            low = share
        else:
            high = share
    return math.floor(100 * low) / 100
