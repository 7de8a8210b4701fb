"""Changing the graph of links in use, so that the change can be kept or undone."""

from fdflow.core.jit import inlined, kernel
from fdflow.models.equipment.search.records import NONE, OFF, OUTSIDE, Graph


@inlined
def far_end(graph: Graph, link: int, site: int) -> int:
    return int(graph.links[link].first + graph.links[link].second - site)


@inlined
def arc_from(graph: Graph, link: int, site: int) -> int:
    return 2 * link + int(graph.links[link].first != site)


@inlined
def link_in_use(graph: Graph, site: int, index: int) -> int:
    return int(graph.in_use[graph.sites[site].first + index])


@inlined
def touch_site(graph: Graph, site: int) -> None:
    if not graph.sites[site].is_touched:
        graph.sites[site].is_touched = True
        graph.touched_sites[graph.counts[0].n_sites] = site
        graph.counts[0].n_sites += 1


@inlined
def touch_link(graph: Graph, link: int) -> None:
    if not graph.links[link].is_touched:
        graph.links[link].is_touched = True
        graph.touched_links[graph.counts[0].n_links] = link
        graph.counts[0].n_links += 1


@kernel
def set_role(graph: Graph, link: int, role: int) -> None:
    record = graph.links[link]
    touch_link(graph, link)
    for site in (record.first, record.second):
        touch_site(graph, site)
        if (record.role == OFF) != (role == OFF):
            _list_at(graph, link, site, role != OFF)
    record.role = role


@inlined
def _list_at(graph: Graph, link: int, site: int, is_listed: bool) -> None:
    record = graph.sites[site]
    if is_listed:
        graph.in_use[record.first + record.degree] = link
        record.degree += 1
        return
    record.degree -= 1
    for entry in range(record.first, record.first + record.degree):
        if graph.in_use[entry] == link:
            graph.in_use[entry] = graph.in_use[record.first + record.degree]
            break


@inlined
def cut(graph: Graph, link: int) -> bool:
    """False if there is no such link, or it must stay."""
    if link == NONE or graph.links[link].is_pinned or graph.links[link].role == OUTSIDE:
        return False
    set_role(graph, link, OFF)
    return True


@inlined
def join(graph: Graph, one: int, other: int, role: int) -> bool:
    """False if they have no candidate link, or it is in use."""
    link = graph.between[one, other]
    if link == NONE or graph.links[link].role != OFF:
        return False
    set_role(graph, link, role)
    return True


@kernel
def keep_graph(graph: Graph) -> None:
    counts = graph.counts[0]
    for index in range(counts.n_links):
        link = graph.touched_links[index]
        graph.links[link].is_touched = graph.links[link].needs_setting = False
        graph.kept_links[link] = graph.links[link]
        for arc in (2 * link, 2 * link + 1):
            graph.kept_arcs[arc] = graph.arcs[arc]
    for index in range(counts.n_sites):
        site = graph.touched_sites[index]
        graph.sites[site].is_touched = False
        graph.kept_sites[site] = graph.sites[site]
    counts.n_links = counts.n_sites = 0
    graph.tally[1] = graph.tally[0]


@kernel
def undo_graph(graph: Graph) -> None:
    counts = graph.counts[0]
    for index in range(counts.n_links):
        link = graph.touched_links[index]
        record, is_listed = graph.links[link], graph.kept_links[link].role != OFF
        if record.role != OFF and not is_listed:
            _list_at(graph, link, record.first, False)
            _list_at(graph, link, record.second, False)
    for index in range(counts.n_links):
        link = graph.touched_links[index]
        record, is_listed = graph.links[link], graph.kept_links[link].role != OFF
        if record.role == OFF and is_listed:
            _list_at(graph, link, record.first, True)
            _list_at(graph, link, record.second, True)
        graph.links[link] = graph.kept_links[link]
        for arc in (2 * link, 2 * link + 1):
            graph.arcs[arc] = graph.kept_arcs[arc]
    for index in range(counts.n_sites):
        graph.sites[graph.touched_sites[index]] = graph.kept_sites[graph.touched_sites[index]]
    counts.n_links = counts.n_sites = 0
    graph.tally[0] = graph.tally[1]
