"""Each link's rate, and how far the traffic overruns each cell's time and each root's fibre.

After a failure, each site whose feed is lost sends all that is owed behind it over its backup, or round its ring.
The links further in that it leaves are not credited with that, which errs on the safe side.
"""

import math

from fdflow.core.jit import Record, inlined, kernel
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.cells.kernels import beams, rings
from fdflow.models.equipment.cells.kernels.records import BOTH, DOWN, LEAST_DBM, NONE, NOW, UP, WIRE, Problem, State

_NO_STEP = 1.01  # the airtime that a link without any step adds, so that its cell is overloaded
_PER_NEPER = 0.25  # more, for the SINR that it lacks
_NO_RATE_MBPS = 1e-3


@kernel
def measure(problem: Problem, state: State) -> None:
    weights, tally = state.weights[0], state.tally[NOW]
    n_too_loud = 0
    if weights.is_sketch:
        _find_snr(problem, state)
    else:
        n_too_loud = _find_sinr(problem, state)
    tally.faded_overload = 0.0
    for fade in range(weights.n_fades):
        _load_links(problem, state, state.fades[fade], state.fades[fade])
        own, around = _overloads(problem, state, 1.0)
        tally.faded_overload += own + around
    _load_links(problem, state, weights.margin, weights.margin_around)
    tally.overload, tally.harm = _overloads(problem, state, math.inf)
    tally.overload, tally.airtime = tally.overload + n_too_loud, 0.0
    if weights.per_harm == 0:
        tally.overload += tally.harm
    for index in range(tally.n_cells):
        cell, down, up = state.cells[NOW, index], state.uses[index, DOWN], state.uses[index, UP]
        cell.down_airtime, cell.up_airtime = _busiest(down), _busiest(up)
        tally.airtime += down.smooth + up.smooth


@kernel
def _find_sinr(problem: Problem, state: State) -> int:
    """`other_sinr` is that in phase 1, in full duplex. Returns how many wanted signals are too loud."""
    antennas, heard_mw, n_too_loud = state.antennas[NOW], state.heard_mw[NOW], 0
    for index in range(len(state.links[NOW])):
        link = state.links[NOW, index]
        if link.cell == NONE or problem.products[link.product].kind == WIRE:
            continue
        cell = state.cells[NOW, link.cell]
        for direction in range(2):
            sender, receiver = (
                (link.far_antenna, link.hub_antenna) if direction else (link.hub_antenna, link.far_antenna)
            )
            flow, wanted_mw = state.flows[index, direction], link.gain * antennas[sender].mw
            floor_mw = flow.background_mw + beams.noise_mw(
                problem, cell.product if direction else link.product, cell.channel
            )
            flow.sinr = wanted_mw / (floor_mw + heard_mw[0 if cell.phase == BOTH else cell.phase ^ direction, receiver])
            if cell.phase == BOTH:
                flow.other_sinr = wanted_mw / (floor_mw + heard_mw[1, receiver])
            flow.wanted_mw, n_too_loud = wanted_mw, n_too_loud + (wanted_mw > flow.most_wanted_mw)
    return n_too_loud


@kernel
def _find_snr(problem: Problem, state: State) -> None:
    for index in range(len(state.links[NOW])):
        link = state.links[NOW, index]
        if link.cell == NONE or problem.products[link.product].kind == WIRE:
            continue
        cell = state.cells[NOW, link.cell]
        if cell.is_touched or link.far_cell != NONE:
            link.gain = beams.link_gain(problem, state, link)
        for direction in range(2):
            sender, receiver = (link.product, cell.product) if direction else (cell.product, link.product)
            sent_mw = problem.mw_of_dbm[problem.most_dbm[sender, cell.channel] - LEAST_DBM]
            flow = state.flows[index, direction]
            flow.sinr = flow.other_sinr = link.gain * sent_mw / beams.noise_mw(problem, receiver, cell.channel)


@inlined
def _busiest(use: Record) -> float:
    return float(max(use.intact, use.owed + use.worst_detour))


@kernel
def _load_links(problem: Problem, state: State, fade: float, fade_around: float) -> None:
    """With the wanted signals weaker by these factors."""
    uses, n_cells = state.uses, state.tally[NOW].n_cells
    first_root = state.cells.shape[1]
    for index in range(n_cells):
        _clear(uses[index, DOWN])
        _clear(uses[index, UP])
    for index in range(len(problem.limited_sites)):
        _clear(uses[first_root + problem.limited_sites[index], DOWN])
        _clear(uses[first_root + problem.limited_sites[index], UP])
    for index in range(len(state.links[NOW])):
        link = state.links[NOW, index]
        if link.cell != NONE:
            _load_link(problem, state, index, fade_around if state.cells[NOW, link.cell].is_locked else fade)
    if problem.n_feeds > problem.n_members:
        _take_detours(problem, state)


@kernel
def _overloads(problem: Problem, state: State, most: float) -> tuple[float, float]:
    """Of the search's own cells and roots, and of the cells around. Each counts for at most so much."""
    n_cells, first_root, own, around = state.tally[NOW].n_cells, state.cells.shape[1], 0.0, 0.0
    for position in range(n_cells + len(problem.limited_sites)):
        index = position if position < n_cells else first_root + problem.limited_sites[position - n_cells]
        for direction in range(2):
            over = _busiest(state.uses[index, direction]) - state.uses[index, direction].limit
            if over > 0:
                over = state.weights[0].overload_step + min(over, most)
                is_around = position < n_cells and state.cells[NOW, index].is_locked
                own, around = own + over * (not is_around), around + over * is_around
    return own, around


@inlined
def _clear(use: Record) -> None:
    use.intact = use.smooth = use.owed = use.worst_detour = 0.0
    use.failure = NONE


@inlined
def _load_link(problem: Problem, state: State, index: int, fade: float) -> None:
    link = state.links[NOW, index]
    cell = state.cells[NOW, link.cell]
    for direction in range(2):
        flow, use = state.flows[index, direction], state.uses[link.cell, direction]
        _find_rate(problem, state, link, flow, direction, fade)
        airtime = _airtime(problem, cell, link, flow, direction, flow.mbps)
        smooth = flow.mbps * flow.smooth_per_mbps
        use.intact, use.smooth = use.intact + airtime, use.smooth + smooth
        flow.failure, flow.reserved_mbps = NONE, flow.mbps
        if flow.owed_mbps > 0:
            use.owed += _airtime(problem, cell, link, flow, direction, flow.owed_mbps)
        if link.far_cell != NONE:
            state.uses[link.far_cell, 1 - direction].intact += airtime
            state.uses[link.far_cell, 1 - direction].smooth += smooth
        if len(problem.limited_sites) and index < problem.n_feeds and state.places[NOW, cell.site].is_root:
            fibre = state.uses[state.cells.shape[1] + cell.site, direction]
            per_mbps = _fibre_share_per_mbps(problem.sites[cell.site], direction)
            fibre.intact, fibre.owed = fibre.intact + flow.mbps * per_mbps, fibre.owed + flow.owed_mbps * per_mbps


@inlined
def _fibre_share_per_mbps(root: Record, direction: int) -> float:
    return float(1 / max(root.root_up_mbps if direction else root.root_down_mbps, _NO_RATE_MBPS))


@inlined
def _find_rate(problem: Problem, state: State, link: Record, flow: Record, direction: int, fade: float) -> None:
    """The smooth rate rises between the steps, which shows the search that a decibel more is worth something."""
    cell = state.cells[NOW, link.cell]
    if problem.products[cell.product].kind == WIRE:
        flow.airtime_per_mbps, flow.smooth_per_mbps, flow.shortfall = 1 / (1 + flow.mbps), 0.0, 1.0
        return
    power_dbm = cell.power_dbm
    if direction == UP:
        power_dbm = link.power_dbm if link.far_cell == NONE else state.cells[NOW, link.far_cell].power_dbm
    steps, sinr = problem.steps[cell.radio, cell.channel], flow.sinr / fade
    count = beams.steps_reached(problem, cell, sinr, flow.step)
    flow.step, share = (
        count,
        beams.phase_share(problem, cell.channel, 0 if cell.phase == BOTH else cell.phase ^ direction),
    )
    mbps = smooth_mbps = share * beams.step_mbps(problem, cell, count, power_dbm)
    if mbps > 0 and steps[count].most_dbm >= power_dbm:
        below = steps[count - 1].sinr
        smooth_mbps += (share * steps[count].mbps - mbps) * (1 - below / sinr) / (1 - below / steps[count].sinr)
    if cell.phase == BOTH:
        count = beams.steps_reached(problem, cell, flow.other_sinr / fade, count)
        other_mbps = beams.phase_share(problem, cell.channel, 1) * beams.step_mbps(problem, cell, count, power_dbm)
        mbps, smooth_mbps = mbps + other_mbps, smooth_mbps + other_mbps
    flow.shortfall = 0.0
    if mbps == 0:
        mbps = smooth_mbps = share * steps[0].mbps
        flow.shortfall = _NO_STEP + _PER_NEPER * max(0.0, math.log(steps[0].sinr / (sinr + 1e-12)))
    flow.airtime_per_mbps, flow.smooth_per_mbps = 1 / mbps, 1 / smooth_mbps


@inlined
def _airtime(problem: Problem, cell: Record, link: Record, flow: Record, direction: int, mbps: float) -> float:
    """Where sites are protected, a wire beside a sector's link is not counted on."""
    if problem.n_feeds == problem.n_members or not beams.is_sector(problem.products[cell.radio]):
        mbps -= problem.arcs[link.arc ^ 1 ^ direction].wired_mbps
    if problem.arcs[link.arc].is_pinned:
        mbps = max(mbps, PINNED_MBPS)
    return float(mbps * flow.airtime_per_mbps + flow.shortfall) if mbps > 0 else 0.0


@kernel
def _take_detours(problem: Problem, state: State) -> None:
    """A failure is that of a cell, or of a site with all its cells. Each lists the sites whose feeds it takes."""
    visits, links, places = state.visits, state.links[NOW], state.places[NOW]
    n_failures = len(problem.sites) if problem.sites_fail else state.tally[NOW].n_cells
    for failure in range(n_failures):
        visits[failure].first = NONE
    for member in range(problem.n_members):
        if visits[member].rescue != NONE:
            failure = places[member].parent if problem.sites_fail else links[member].cell
            visits[member].next, visits[failure].first = visits[failure].first, member
    for failure in range(n_failures):
        member = visits[failure].first
        while member != NONE:
            for direction in range(2):
                _add_detour(problem, state, member, direction, failure)
            member = visits[member].next


@inlined
def _add_detour(problem: Problem, state: State, member: int, direction: int, failure: int) -> None:
    flows, places, end = state.flows, state.places[NOW], state.visits[member].rescue
    mbps = flows[member, direction].owed_mbps
    if mbps == 0:
        return
    site, other = rings.sites_of(state, end)
    _add_traffic(problem, state, end >> 1, direction if end & 1 else 1 - direction, mbps, failure)
    while site != member:  # backwards, in place of the traffic that this link had
        more_mbps = mbps - flows[site, DOWN].owed_mbps - flows[site, UP].owed_mbps
        if more_mbps > 0:
            _add_traffic(problem, state, site, 1 - direction, more_mbps, failure)
        site = places[site].parent
    while not places[other].is_root:
        _add_traffic(problem, state, other, direction, mbps, failure)
        other = places[other].parent
    share = mbps * _fibre_share_per_mbps(problem.sites[other], direction)
    _add_to_failure(state.uses[state.cells.shape[1] + other, direction], failure, share)


@inlined
def _add_traffic(problem: Problem, state: State, index: int, direction: int, mbps: float, failure: int) -> None:
    link, flow = state.links[NOW, index], state.flows[index, direction]
    cell = state.cells[NOW, link.cell]
    before_mbps = flow.owed_mbps + (flow.detour_mbps if flow.failure == failure else 0.0)
    flow.failure, flow.detour_mbps = failure, before_mbps + mbps - flow.owed_mbps
    flow.reserved_mbps = max(flow.reserved_mbps, before_mbps + mbps)
    airtime = _airtime(problem, cell, link, flow, direction, before_mbps + mbps)
    airtime -= _airtime(problem, cell, link, flow, direction, before_mbps)
    _add_to_failure(state.uses[link.cell, direction], failure, airtime)
    state.uses[link.cell, direction].smooth += mbps * flow.smooth_per_mbps


@inlined
def _add_to_failure(use: Record, failure: int, share: float) -> None:
    use.detour = share + (use.detour if use.failure == failure else 0.0)
    use.failure, use.worst_detour = failure, max(use.worst_detour, use.detour)
