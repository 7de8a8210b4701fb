"""What follows from the links alone: which sites are served and protected, from which stage on, and the traffic."""

from fdflow.core.jit import Record, inlined, kernel
from fdflow.models.equipment.cells.kernels import edits, rings
from fdflow.models.equipment.cells.kernels.records import DOWN, NONE, NOW, UP, Problem, State


@inlined
def hops_to_root(problem: Problem, state: State, site: int) -> int:
    """NONE if its feeds lead to no root in about as many hops as are allowed."""
    places = state.places[NOW]
    for hops in range(problem.most_depth + 1):
        if places[site].is_root:
            return hops
        site = places[site].parent
        if site == NONE:
            break
    return NONE


@kernel
def can_back_up(problem: Problem, state: State, site: int, parent: int) -> bool:
    """Whether the route from another parent outlasts each failure that takes the site's feed with it."""
    feed, places = state.links[NOW, site], state.places[NOW]
    if feed.cell == NONE or parent == places[site].parent or hops_to_root(problem, state, parent) == NONE:
        return False
    return rings.outlasts(problem, state, site, parent)


@kernel
def prune(problem: Problem, state: State) -> None:
    """Takes down the links that lead to no root, and those that serve nobody."""
    links, places, is_pruning = state.links[NOW], state.places[NOW], True
    while is_pruning:
        is_pruning = False
        for index in range(problem.n_feeds):
            link = links[index]
            if link.cell == NONE:
                places[link.site].is_declined &= index >= problem.n_members
                continue
            if index >= problem.n_members:
                is_useful = can_back_up(problem, state, link.site, state.cells[NOW, link.cell].site)
            else:
                is_pinned = problem.arcs[link.arc].is_pinned and state.cells[NOW, link.cell].idle_link == NONE
                is_served = problem.sites[index].asks and not places[index].is_declined
                is_useful = (is_served or places[index].n_fed > 0 or is_pinned) and hops_to_root(
                    problem, state, index
                ) > 0
            if not is_useful:
                edits.detach(problem, state, index)
                is_pruning = True


@kernel
def carry_traffic(problem: Problem, state: State) -> None:
    places, flows, visits, tally = state.places[NOW], state.flows, state.visits, state.tally[NOW]
    tally.n_exposed, tally.n_faults, tally.n_hops, exposure_cost = 0, 0, 0, 0.0
    if problem.n_feeds > problem.n_members:
        rings.find_rescues(problem, state)
    for index in range(len(problem.sites)):
        visits[index].stage = len(state.stages) - 1
    for index in range(problem.n_feeds):
        flows[index, DOWN].mbps = flows[index, UP].mbps = flows[index, DOWN].owed_mbps = flows[index, UP].owed_mbps = 0
    for member in range(problem.n_members):
        site, is_safe = problem.sites[member], problem.n_feeds > problem.n_members
        if not site.asks or not _is_served(places[member]):
            continue
        step, hops, stage = member, 0, places[member].stage
        visits[member].stage = min(visits[member].stage, stage)
        if places[member].is_root:
            continue
        while not places[step].is_root:
            hops += 1
            flows[step, DOWN].mbps += site.down_mbps
            flows[step, UP].mbps += site.up_mbps
            is_safe = is_safe and visits[step].rescue != NONE
            step = places[step].parent
            visits[step].stage = min(visits[step].stage, stage)
        tally.n_faults, tally.n_hops = tally.n_faults + max(0, hops - problem.max_hops), tally.n_hops + hops
        visits[member].is_safe, step = is_safe, member
        if site.needs_protection and not is_safe:
            tally.n_exposed, exposure_cost = (
                tally.n_exposed + (site.exposure_cost == 0),
                exposure_cost + site.exposure_cost,
            )
        while is_safe and not places[step].is_root:
            flows[step, DOWN].owed_mbps += site.share * site.down_mbps
            flows[step, UP].owed_mbps += site.share * site.up_mbps
            step = places[step].parent
    for member in range(problem.n_members):
        is_fed = places[member].parent != NONE
        places[member].down_mbps = flows[member, DOWN].mbps if is_fed else problem.sites[member].down_mbps
        places[member].up_mbps = flows[member, UP].mbps if is_fed else problem.sites[member].up_mbps
    _count_left_out(problem, state)
    tally.lost_value, tally.penalties = tally.lost_value + exposure_cost, tally.penalties + exposure_cost


@inlined
def _is_served(place: Record) -> bool:
    return bool(place.is_root or (place.parent != NONE and not place.is_declined))


@inlined
def _count_left_out(problem: Problem, state: State) -> None:
    """A site counts once for each stage in which it is not served."""
    tally, n_unserved, n_missing, lost_value, penalties = state.tally[NOW], 0, 0, 0.0, 0.0
    for member in range(problem.n_members):
        site, place = problem.sites[member], state.places[NOW, member]
        waits = state.visits[member].stage if _is_served(place) else len(state.stages)
        if site.asks and waits:
            n_unserved, lost_value = n_unserved + waits * (not site.has_value), lost_value + waits * site.value
            is_never_served = waits == len(state.stages)
            penalties += site.penalty * is_never_served + site.wait_penalty * (waits - is_never_served)
            n_missing += not site.is_optional
    tally.n_unserved, tally.n_missing, tally.lost_value, tally.penalties = n_unserved, n_missing, lost_value, penalties
