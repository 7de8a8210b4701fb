"""Annealing chains: two trade runs of sites, or one is turned, cut or given another source."""

import math

from fdflow.core.jit import entry_point, inlined, kernel, pick, uniform
from fdflow.core.references import by_reference
from fdflow.models.equipment.draft.kernels.costs import book, price
from fdflow.models.equipment.draft.kernels.records import MOST_SITES, NONE, Chains, Town

_MOST_RELIEF = 3.0  # a move is not expected to save more at the sources


@entry_point
def anneal(given_town: Town, given: Chains, n_moves: int, first_temperature: float, last_temperature: float) -> float:
    """Returns the cost of the chains, and of what exceeds a limit."""
    town, state = by_reference(given_town), by_reference(given)
    cost = _settle(town, state)
    trial, temperature = len(state.chains) - 2, first_temperature
    cooling = (last_temperature / first_temperature) ** (1 / max(n_moves, 1))
    for _ in range(n_moves):
        temperature *= cooling
        site = town.free[pick(state.rng, len(town.free))]
        one, other = state.chain_of[site], _propose(town, state, site)
        if other == NONE:
            continue
        change = price(town, state, trial) - state.chains[one].cost
        if change == math.inf:
            continue
        change += price(town, state, trial + 1) - state.chains[other].cost
        limit = -temperature * math.log(uniform(state.rng))
        if change > limit + _MOST_RELIEF:
            continue
        change += _rebook(town, state, one, other, 1.0)
        if change > limit:
            _rebook(town, state, one, other, -1.0)
        else:
            _keep(state, trial, one)
            _keep(state, trial + 1, other)
            cost += change
    return cost


@inlined
def _settle(town: Town, state: Chains) -> float:
    """Prices and books every chain, and breaks up those that are no longer valid. Returns their cost."""
    for chain in range(len(state.chains) - 2):
        while price(town, state, chain) == math.inf:
            single = _empty_chain(state)
            state.chains[chain].n_sites -= 1
            site = state.sites[chain, state.chains[chain].n_sites]
            state.chains[single].n_sites, state.sites[single, 0], state.chain_of[site] = 1, site, single
            state.entries[single, 0].source = state.entries[single, 1].source = NONE
            price(town, state, single)
    cost = 0.0
    for chain in range(len(state.chains) - 2):
        cost += state.chains[chain].cost + book(town, state, chain, 1.0)
    return cost


@inlined
def _empty_chain(state: Chains) -> int:
    chain = pick(state.rng, len(state.chains) - 2)
    while state.chains[chain].n_sites:
        chain = (chain + 1) % (len(state.chains) - 2)
    return chain


@kernel
def _rebook(town: Town, state: Chains, one: int, other: int, sign: float) -> float:
    trial = len(state.chains) - 2
    change = book(town, state, one, -sign) + book(town, state, other, -sign)
    return change + book(town, state, trial, sign) + book(town, state, trial + 1, sign)


@inlined
def _keep(state: Chains, trial: int, chain: int) -> None:
    state.chains[chain] = state.chains[trial]
    state.entries[chain, 0], state.entries[chain, 1] = state.entries[trial, 0], state.entries[trial, 1]
    for place in range(state.chains[trial].n_sites):
        state.sites[chain, place] = state.sites[trial, place]
        state.chain_of[state.sites[trial, place]] = chain


@inlined
def _propose(town: Town, state: Chains, site: int) -> int:
    """Fills both trial chains from the site's chain and from another, which it returns; or NONE."""
    rng, about, one = state.rng, town.sites[site], state.chain_of[site]
    draw, nearness = uniform(rng), uniform(rng)
    neighbour = town.neighbours[about.first + int(about.n_neighbours * nearness * (0.4 + 0.6 * nearness))]
    is_alone = draw < 0.15 or about.n_neighbours == 0 or state.chain_of[neighbour] in (NONE, one)
    other = _empty_chain(state) if is_alone else state.chain_of[neighbour]
    n_own, n_other = state.chains[one].n_sites, state.chains[other].n_sites
    own_turn, other_turn = pick(rng, 2), pick(rng, 2)
    start = _place(state, one, site, own_turn)
    other_start = 0 if is_alone else _place(state, other, neighbour, other_turn)
    # The runs from `start` to `end` trade places.
    end, other_end, trades_tails = start + 1, other_start + 1, False
    if is_alone:  # mostly none, and the chain is rearranged; else the site or its tail becomes a new chain
        trades_tails, other_end = uniform(rng) < 0.5, 0
        start, end = (n_own, n_own) if draw < 0.12 else (start, n_own if trades_tails else end)
    elif draw < 0.35:  # the site goes in before its neighbour
        other_end = other_start
    elif draw < 0.55:  # or takes the place before it
        other_start, other_end = max(other_start - 1, 0), other_start
    elif draw < 0.8:  # the site is followed by its neighbour, and all behind that
        start, end, other_end, trades_tails = start + 1, n_own, n_other, True
    elif draw < 0.85:  # two sites each, and otherwise one
        end, other_end = min(start + 2, n_own), min(other_start + 2, n_other)
    moved = other_end - other_start - (end - start)
    if max(n_own + moved, n_other - moved) > MOST_SITES:
        return NONE
    trial = len(state.chains) - 2
    _splice(state, trial, (one, own_turn, start, end), (other, other_turn, other_start, other_end), trades_tails)
    _splice(state, trial + 1, (other, other_turn, other_start, other_end), (one, own_turn, start, end), trades_tails)
    if start == end and is_alone:
        _rearrange(state, trial)
    elif uniform(rng) < 0.3:
        state.entries[trial + pick(rng, 2), pick(rng, 2)].source = NONE
    return int(other)


@inlined
def _place(state: Chains, chain: int, site: int, turn: int) -> int:
    place = 0
    while _site_at(state, chain, turn, place) != site:
        place += 1
    return place


@inlined
def _site_at(state: Chains, chain: int, turn: int, place: int) -> int:
    """Counted from the last end, if the chain is turned. An open chain is never turned, or it would lose its source."""
    is_turned = turn and state.entries[chain, 1].source != NONE
    return int(state.sites[chain, state.chains[chain].n_sites - 1 - place if is_turned else place])


@inlined
def _source_at(state: Chains, chain: int, turn: int, end: int) -> int:
    is_turned = turn and state.entries[chain, 1].source != NONE
    return int(state.entries[chain, 1 - end if is_turned else end].source) if state.chains[chain].n_sites else NONE


@kernel
def _splice(
    state: Chains, trial: int, own: tuple[int, int, int, int], taken: tuple[int, int, int, int], takes_tail: bool
) -> None:
    """Each run is a chain, its turn, a start and an end. The own chain gets the taken run in place of its own."""
    chain, turn, start, end = own
    state.chains[trial].n_sites = 0
    _append(state, trial, chain, turn, 0, start)
    _append(state, trial, taken[0], taken[1], taken[2], taken[3])
    _append(state, trial, chain, turn, end, state.chains[chain].n_sites)
    state.entries[trial, 0].source = _source_at(state, chain, turn, 0)
    tail, tail_turn = (taken[0], taken[1]) if takes_tail else (chain, turn)
    state.entries[trial, 1].source = _source_at(state, tail, tail_turn, 1)


@inlined
def _append(state: Chains, trial: int, chain: int, turn: int, start: int, end: int) -> None:
    for place in range(start, end):
        state.sites[trial, state.chains[trial].n_sites] = _site_at(state, chain, turn, place)
        state.chains[trial].n_sites += 1


@inlined
def _rearrange(state: Chains, trial: int) -> None:
    """Two of its sites trade places, or an end draws another source."""
    first, second = pick(state.rng, state.chains[trial].n_sites), pick(state.rng, state.chains[trial].n_sites)
    if uniform(state.rng) < 0.4:
        state.sites[trial, first], state.sites[trial, second] = state.sites[trial, second], state.sites[trial, first]
    else:
        state.entries[trial, pick(state.rng, 2)].source = NONE
