"""Random changes to the genes. A move may close a loop; routing then rejects it."""

from fdflow.model.arrays import Ints
from fdflow.solver.jit import Dice, inlined, pick, uniform
from fdflow.solver.search.graph import DOWN, POLARITY, SERVED, TOGGLES, UP, Graph

_LONGEST_CHAIN = 5


@inlined
def propose(graph: Graph, genes: Ints, dice: Dice, may_shed: bool, n_toggles: int) -> None:
    """`n_toggles` is the number of bands that a site can switch between, or 0 where all links use all bands."""
    if n_toggles and uniform(dice) < 0.04:
        _change_bands(graph, genes, dice, n_toggles)
        if uniform(dice) < 0.5:
            return
    if len(graph.sites) == 0:
        return
    site = graph.sites[pick(dice, len(graph.sites))]
    if may_shed and uniform(dice) < 0.08:
        _change_service(graph, genes, dice, site)
        if uniform(dice) < 0.4:
            return
    kind = uniform(dice)
    if kind < (0.8 if graph.in_pairs else 0.04):
        _hang_on_pairs(graph, genes, dice, site)
        return
    if kind > 0.85:
        _reverse(graph, genes, dice, site)
        if kind > 0.93:
            return
    side = pick(dice, 2)
    for _ in range(2):
        site = _eject(graph, genes, dice, side, site)
        side = 1 - side
        if site < 0 or uniform(dice) < 0.2:
            return


@inlined
def _partner(graph: Graph, genes: Ints, side: int, site: int) -> int:
    """The site's parent, if that uses the same link on the other side, as neighbours in a ring do; else -1."""
    link = genes[side, site]
    if link < 0:
        return -1
    parent = int(graph.parent_end[side, link])
    return parent if genes[1 - side, parent] == link else -1


@inlined
def _link_to_parent(graph: Graph, side: int, site: int, parent: int) -> int:
    return int(graph.between[parent, site] if side == DOWN else graph.between[site, parent])


@inlined
def _eject(graph: Graph, genes: Ints, dice: Dice, side: int, site: int) -> int:
    """Give the site a new partner, then the site that this displaces, and so on, so that no link is added.

    Returns the first site's old partner if the chain did not close on it, else -1.
    """
    loose = _partner(graph, genes, side, site)
    for step in range(_LONGEST_CHAIN):
        if graph.n_choices[side, site] == 0:
            break
        link = _link_to_parent(graph, side, site, loose) if step and loose >= 0 else -1
        if link < 0 or uniform(dice) < 0.2:
            at_roots = graph.n_root_choices[side, site]
            count = at_roots if at_roots and uniform(dice) < 0.15 else graph.n_choices[side, site]
            link = graph.choices[side, site, pick(dice, count)]
        genes[side, site] = link
        parent = graph.parent_end[side, link]
        if genes[1 - side, parent] < 0 or uniform(dice) < 0.1:
            break
        displaced = _partner(graph, genes, 1 - side, parent)
        genes[1 - side, parent] = link
        if parent == loose:
            return -1
        if displaced < 0 or displaced == site:
            break
        site = displaced
    return loose


@inlined
def _reverse(graph: Graph, genes: Ints, dice: Dice, site: int) -> None:
    """Turn round the whole ring that the site lies on, or a stretch of it that starts there."""
    whole = uniform(dice) < 0.5
    first = site
    for _ in range(len(graph.sites) * whole):
        before = _partner(graph, genes, DOWN, first)
        if before < 0:
            break
        first = before
    last = first
    stretch = len(graph.sites) if whole else 1 + pick(dice, 6)
    for _ in range(stretch):
        after = _partner(graph, genes, UP, last)
        if after < 0:
            break
        if graph.between[after, last] < 0:
            return
        last = after
    if genes[DOWN, first] < 0 or genes[UP, last] < 0:
        return
    source, sink = graph.parent_end[DOWN, genes[DOWN, first]], graph.parent_end[UP, genes[UP, last]]
    if whole:
        source, sink = sink, source
    link_in, link_out = graph.between[source, last], graph.between[first, sink]
    if link_in < 0 or link_out < 0:
        return
    if genes[UP, source] == genes[DOWN, first]:
        genes[UP, source] = link_in
    if genes[DOWN, sink] == genes[UP, last]:
        genes[DOWN, sink] = link_out
    site = first
    while site != last:
        after = graph.parent_end[UP, genes[UP, site]]
        genes[UP, site] = link_out
        link_out = genes[DOWN, site] = graph.between[after, site]
        site = after
    genes[UP, last], genes[DOWN, last] = link_out, link_in


@inlined
def _hang_on_pairs(graph: Graph, genes: Ints, dice: Dice, site: int) -> None:
    """Hang the site on one parent in both directions. Its old parent may follow, or another site may move."""
    link = -1
    for _ in range(_LONGEST_CHAIN):
        if graph.n_choices[DOWN, site] == 0 or genes[UP, site] < 0:
            return
        if link < 0:
            link = graph.choices[DOWN, site, pick(dice, graph.n_choices[DOWN, site])]
        parent, old_parent = graph.parent_end[DOWN, link], graph.parent_end[DOWN, genes[DOWN, site]]
        if graph.between[site, parent] < 0:
            return
        genes[DOWN, site], genes[UP, site] = link, graph.between[site, parent]
        sequel = uniform(dice)
        if sequel < 0.25:
            site, link = old_parent, graph.between[site, old_parent]
        elif sequel < 0.45:
            site, link = graph.sites[pick(dice, len(graph.sites))], -1
        else:
            return


@inlined
def _change_service(graph: Graph, genes: Ints, dice: Dice, site: int) -> None:
    """Start or stop serving the site. One that stops leaves its ring if it can, and may hand its place to another."""
    genes[SERVED, site] = graph.can_serve[site] and not genes[SERVED, site]
    if genes[SERVED, site]:
        return
    before, after = _partner(graph, genes, DOWN, site), _partner(graph, genes, UP, site)
    if before >= 0 and after >= 0 and graph.between[before, after] >= 0:
        genes[UP, before] = genes[DOWN, after] = graph.between[before, after]
    for _ in range(4 * pick(dice, 2)):
        other = graph.sites[pick(dice, len(graph.sites))]
        if other != site and graph.can_serve[other] and not genes[SERVED, other]:
            genes[SERVED, other] = 1
            return


@inlined
def _change_bands(graph: Graph, genes: Ints, dice: Dice, n_toggles: int) -> None:
    site = pick(dice, genes.shape[1])
    if graph.is_root[site] or uniform(dice) < 0.2:
        genes[POLARITY, site] ^= pick(dice, 2)
    if uniform(dice) < 0.6:
        genes[TOGGLES, site] = (
            0 if genes[TOGGLES, site] and uniform(dice) < 0.5 else (genes[TOGGLES, site] ^ (1 << pick(dice, n_toggles)))
        )
