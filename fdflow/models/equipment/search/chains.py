"""A quick estimate of what a move costs where sites must survive, before any failure is routed.

A *chain* is a run of sites with two links each. After a failure at one end, the other end carries all that its sites
are owed. Most moves make some chain too long for its radios, or leave it with one way out.
"""

from fdflow.core.jit import Record, inlined, kernel
from fdflow.models.equipment.search.edits import far_end, link_in_use
from fdflow.models.equipment.search.records import NONE, OFF, Graph, Radios, Routing
from fdflow.models.equipment.search.routes import NOTHING, PROTECTION
from fdflow.models.equipment.search.setting import price_for


@kernel
def likely_rise(graph: Graph, routing: Routing, radios: Radios, weights: Record) -> float:
    """In the energy without the air. It overlooks what links beyond the touched chains would save."""
    counts, rise = graph.counts[0], graph.tally[0].cost - graph.tally[1].cost
    counts.mark += 1
    for index in range(counts.n_links):
        link = graph.touched_links[index]
        rise += _price_now(graph, radios, link) * (graph.links[link].role != OFF) - graph.links[link].price
    for index in range(counts.n_sites):
        site = graph.touched_sites[index]
        record = graph.sites[site]
        if record.gets < record.asks or record.aim != record.gets or record.is_root != graph.kept_sites[site].is_root:
            return 0.0
        rise -= record.relay_cost * (record.is_relay and record.degree < graph.kept_sites[site].degree)
        if not record.is_root and 0 < record.degree <= 2 and routing.visits[site].region_mark != counts.mark:
            rise += _chain_rise(graph, routing, radios, weights, site)
    return float(rise)


@inlined
def _price_now(graph: Graph, radios: Radios, link: int) -> float:
    """A new link counts as the cheapest that it could be."""
    if graph.kept_links[link].role == OFF:
        return price_for(radios, link, 1.0 - graph.arcs[2 * link].wired_mbps, 0.0)
    return float(graph.links[link].price)


@inlined
def _chain_rise(graph: Graph, routing: Routing, radios: Radios, weights: Record, site: int) -> float:
    """For the radios of its two end links, or for its sites if one failure cuts them all off."""
    sites, mark = graph.sites, graph.counts[0].mark
    first_link, first_end = _walk(graph, site, link_in_use(graph, site, 0))
    if first_end == NONE:
        return float(weights.per_exposed * (sites[site].gets == PROTECTION))
    link, at = first_link, far_end(graph, first_link, first_end)
    mbps = owed_mbps = 0.0
    n_protected = 0
    while True:
        record = sites[at]
        routing.visits[at].region_mark = mark
        own_mbps = max(record.uplink_mbps, record.downlink_mbps) * (record.aim != NOTHING)
        mbps += own_mbps
        owed_mbps += own_mbps * record.share * (record.gets == PROTECTION)
        n_protected += record.gets == PROTECTION
        if record.degree < 2:
            return float(weights.per_exposed * n_protected)
        link = link_in_use(graph, at, 0) + link_in_use(graph, at, 1) - link
        at = far_end(graph, link, at)
        if sites[at].is_root or sites[at].degree > 2:
            break
    if at == first_end and graph.sites_fail:
        return float(weights.per_exposed * n_protected)
    fuller_mbps = max(owed_mbps, mbps / 2)
    one_way = _end_rise(graph, radios, first_link, fuller_mbps) + _end_rise(graph, radios, link, owed_mbps)
    other_way = _end_rise(graph, radios, first_link, owed_mbps) + _end_rise(graph, radios, link, fuller_mbps)
    return min(one_way, other_way)


@inlined
def _walk(graph: Graph, site: int, link: int) -> tuple[int, int]:
    """The chain's last link in this direction, and the root or junction beyond it; or NONE if there is neither."""
    at = far_end(graph, link, site)
    while not graph.sites[at].is_root and graph.sites[at].degree == 2 and at != site:
        link = link_in_use(graph, at, 0) + link_in_use(graph, at, 1) - link
        at = far_end(graph, link, at)
    return link, at if graph.sites[at].is_root or graph.sites[at].degree > 2 else NONE


@inlined
def _end_rise(graph: Graph, radios: Radios, link: int, mbps: float) -> float:
    wired_mbps = max(graph.arcs[2 * link].wired_mbps, graph.arcs[2 * link + 1].wired_mbps)
    return price_for(radios, link, mbps - wired_mbps - 1e-6, 0.0) - _price_now(graph, radios, link)
