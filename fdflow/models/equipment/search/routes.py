"""From the links in use to the load on each: with nothing failed, and at the worst of all failures.

Traffic runs on a forest of TREE links. When a failure cuts off a subtree, each of its sites leaves by the nearest SPARE
link, and goes on along the tree that it finds there. Only the branches that a move has touched are routed again.
"""

from fdflow.core.jit import inlined, kernel
from fdflow.models.equipment.search.edits import arc_from, far_end, link_in_use, set_role, touch_link, touch_site
from fdflow.models.equipment.search.records import NONE, OFF, OUTSIDE, SPARE, TREE, Graph, Routing

# What a site asks for, what the search tries to give it, and what it gets.
NOTHING, SERVICE, PROTECTION = range(3)


@kernel
def route_forest(graph: Graph, routing: Routing) -> int:
    """The loads with nothing failed. Returns how many sites of the region are reached."""
    _find_region(graph, routing)
    n_reached = _grow_forest(graph, routing)
    sites, visits = graph.sites, routing.visits
    for index in range(graph.counts[0].n_region):
        site = routing.region[index]
        gets = sites[site].aim if sites[site].parent != NONE else NOTHING
        set_gets(graph, site, gets)
        set_relay(graph, site, False)
        visit, is_owed = visits[site], gets == PROTECTION
        visit.uplink_mbps = sites[site].uplink_mbps * (gets != NOTHING)
        visit.downlink_mbps = sites[site].downlink_mbps * (gets != NOTHING)
        visit.owed_up_mbps = visit.uplink_mbps * sites[site].share * is_owed
        visit.owed_down_mbps = visit.downlink_mbps * sites[site].share * is_owed
        visit.size = 1
    for index in range(graph.counts[0].n_links):
        link = graph.touched_links[index]
        if graph.links[link].role == TREE:
            graph.links[link].role = SPARE
        if graph.links[link].role != OUTSIDE:
            for arc in (graph.arcs[2 * link], graph.arcs[2 * link + 1]):
                arc.uplink_mbps = arc.downlink_mbps = arc.load_mbps = 0.0
    for index in range(n_reached - 1, -1, -1):
        site = routing.order[index]
        link, visit = sites[site].parent, visits[site]
        graph.links[link].role = TREE
        inward = arc_from(graph, link, site)
        graph.arcs[inward].uplink_mbps = graph.arcs[inward].load_mbps = visit.uplink_mbps
        graph.arcs[inward ^ 1].downlink_mbps = graph.arcs[inward ^ 1].load_mbps = visit.downlink_mbps
        if visit.depth > 1:
            above = visits[far_end(graph, link, site)]
            _pass_through(graph, far_end(graph, link, site), visit.uplink_mbps + visit.downlink_mbps)
            above.uplink_mbps += visit.uplink_mbps
            above.downlink_mbps += visit.downlink_mbps
            above.owed_up_mbps += visit.owed_up_mbps
            above.owed_down_mbps += visit.owed_down_mbps
            above.size += visit.size
    return n_reached


@inlined
def set_gets(graph: Graph, site: int, gets: int) -> None:
    record, tally = graph.sites[site], graph.tally[0]
    if record.asks != NOTHING:
        tally.n_unserved += int(gets == NOTHING) - int(record.gets == NOTHING)
    if record.asks == PROTECTION:
        tally.n_exposed += int(gets == SERVICE) - int(record.gets == SERVICE)
    record.gets = gets


@inlined
def set_relay(graph: Graph, site: int, is_relay: bool) -> None:
    record = graph.sites[site]
    if is_relay != record.is_relay:
        graph.tally[0].cost += record.relay_cost if is_relay else -record.relay_cost
        record.is_relay = is_relay


@inlined
def _pass_through(graph: Graph, site: int, mbps: float) -> None:
    """Any traffic of other sites makes it a relay."""
    if mbps > 0:
        set_relay(graph, site, True)


@inlined
def _find_region(graph: Graph, routing: Routing) -> None:
    """All that hangs together with a touched site, other than through a root. Touches its sites and links."""
    counts, sites, visits = graph.counts[0], graph.sites, routing.visits
    counts.mark += 1
    size = 0
    for index in range(counts.n_sites):
        site = graph.touched_sites[index]
        if sites[site].is_member and not sites[site].is_root:
            routing.region[size] = site
            visits[site].region_mark = counts.mark
            size += 1
    done = 0
    while done < size:
        site = routing.region[done]
        done += 1
        touch_site(graph, site)
        sites[site].parent = NONE
        for entry in range(sites[site].degree):
            link = link_in_use(graph, site, entry)
            touch_link(graph, link)
            other = far_end(graph, link, site)
            if not sites[other].is_root and visits[other].region_mark != counts.mark:
                visits[other].region_mark = counts.mark
                routing.region[size] = other
                size += 1
    counts.n_region = size


@inlined
def _grow_forest(graph: Graph, routing: Routing) -> int:
    """Breadth first along TREE links. Where those end, the SPARE link that is nearest to a root takes over."""
    sites, visits, n_region = graph.sites, routing.visits, graph.counts[0].n_region
    n_reached = done = 0
    for index in range(n_region):
        site = routing.region[index]
        for entry in range(sites[site].degree):
            link = link_in_use(graph, site, entry)
            if graph.links[link].role == TREE and sites[far_end(graph, link, site)].is_root:
                n_reached = _attach(graph, routing, site, link, 1, n_reached)
                break
    while True:
        while done < n_reached:
            site = routing.order[done]
            done += 1
            leads_on = sites[site].can_relay and visits[site].depth < graph.max_hops
            for entry in range(sites[site].degree if leads_on else 0):
                link = link_in_use(graph, site, entry)
                other = far_end(graph, link, site)
                if graph.links[link].role == TREE and not sites[other].is_root and sites[other].parent == NONE:
                    n_reached = _attach(graph, routing, other, link, visits[site].depth + 1, n_reached)
        best_site, best_link, best_depth = NONE, NONE, graph.max_hops + 1
        for index in range(n_region if n_reached < n_region else 0):
            site = routing.region[index]
            for entry in range(sites[site].degree if sites[site].parent == NONE else 0):
                link = link_in_use(graph, site, entry)
                other = far_end(graph, link, site)
                if sites[other].is_root or (sites[other].parent != NONE and sites[other].can_relay):
                    depth = 1 if sites[other].is_root else visits[other].depth + 1
                    if depth < best_depth:
                        best_site, best_link, best_depth = site, link, depth
        if best_site == NONE:
            return n_reached
        n_reached = _attach(graph, routing, best_site, best_link, best_depth, n_reached)


@inlined
def _attach(graph: Graph, routing: Routing, site: int, link: int, depth: int, n_reached: int) -> int:
    graph.sites[site].parent, routing.visits[site].depth, routing.order[n_reached] = link, depth, site
    return n_reached + 1


@kernel
def route_failures(graph: Graph, routing: Routing, n_reached: int) -> None:
    """Raises each load to the worst of all failures. Sites that one of them cuts off are exposed.

    A failed site's own traffic is left on its path to the root. That makes the same routes hold when only the link
    below it fails, so links need no failures of their own where sites can fail.
    """
    sites, visits = graph.sites, routing.visits
    n_roots = _number_subtrees(graph, routing, n_reached)
    for index in range(n_reached):
        site = routing.order[index]
        first, end = visits[site].position, visits[site].position + visits[site].size
        if not graph.sites_fail:
            _reroute(graph, routing, first, end, NONE, far_end(graph, sites[site].parent, site))
        elif end > first + 1:
            _reroute(graph, routing, first + 1, end, site, site)
    for index in range(n_roots if graph.sites_fail else 0):
        root = routing.order[n_reached + index]
        _reroute(graph, routing, visits[root].position, visits[root].position + visits[root].size, root, root)


@inlined
def _number_subtrees(graph: Graph, routing: Routing, n_reached: int) -> int:
    """Fills `preorder`, and lists the region's roots after the sites in `order`. Returns how many they are."""
    visits, mark = routing.visits, graph.counts[0].mark
    n_roots = 0
    for index in range(n_reached):
        site = routing.order[index]
        if visits[site].depth == 1:
            root = far_end(graph, graph.sites[site].parent, site)
            if visits[root].region_mark != mark:
                visits[root].region_mark, visits[root].size = mark, 0
                routing.order[n_reached + n_roots] = root
                n_roots += 1
            visits[root].size += visits[site].size
    position = 0
    for index in range(n_roots):
        visit = visits[routing.order[n_reached + index]]
        visit.position = visit.next_position = position
        position += visit.size
    for index in range(n_reached):
        site = routing.order[index]
        visit, above = visits[site], visits[far_end(graph, graph.sites[site].parent, site)]
        visit.position, visit.next_position = above.next_position, above.next_position + 1
        above.next_position += visit.size
        routing.preorder[visit.position] = site
    return n_roots


@inlined
def _reroute(graph: Graph, routing: Routing, first: int, end: int, lost_site: int, top: int) -> None:
    """One failure, which cuts off the sites from `first` to `end` in preorder. They hung on `top`."""
    sites, visits, counts = graph.sites, routing.visits, graph.counts[0]
    counts.mark += 1
    n_found = _find_detours(graph, routing, first, end, lost_site)
    gone_up_mbps = gone_down_mbps = 0.0
    for position in range(first, end):
        site = routing.preorder[position]
        visit, share = visits[site], sites[site].share * (sites[site].aim == PROTECTION)
        visit.moved_up_mbps, visit.moved_down_mbps = share * sites[site].uplink_mbps, share * sites[site].downlink_mbps
        gone_up_mbps += visit.moved_up_mbps
        gone_down_mbps += visit.moved_down_mbps
        if visit.failure_mark != counts.mark and sites[site].gets == PROTECTION:
            set_gets(graph, site, SERVICE)
    n_burdened = 0
    for index in range(n_found - 1, -1, -1):
        site = routing.rerouted[index]
        visit = visits[site]
        _carry(graph, visit.detour, site, visit.moved_up_mbps, visit.moved_down_mbps)
        onward = far_end(graph, visit.detour, site)
        if visits[onward].failure_mark == counts.mark:
            _pass_through(graph, onward, visit.moved_up_mbps + visit.moved_down_mbps)
            visits[onward].moved_up_mbps += visit.moved_up_mbps
            visits[onward].moved_down_mbps += visit.moved_down_mbps
        else:
            n_burdened = _burden(graph, routing, onward, visit.moved_up_mbps, visit.moved_down_mbps, n_burdened)
    if n_burdened:
        n_burdened = _burden(graph, routing, top, -gone_up_mbps, -gone_down_mbps, n_burdened)
    for index in range(n_burdened):
        site = routing.burdened[index]
        visit = visits[site]
        up_mbps, down_mbps = visit.owed_up_mbps + visit.added_up_mbps, visit.owed_down_mbps + visit.added_down_mbps
        _carry(graph, sites[site].parent, site, up_mbps, down_mbps)


@inlined
def _find_detours(graph: Graph, routing: Routing, first: int, end: int, lost_site: int) -> int:
    """Breadth first from the links that leave the part that is cut off. Returns how many of its sites have an arc."""
    sites, visits = graph.sites, routing.visits
    n_found = done = 0
    for position in range(first, end):
        site = routing.preorder[position]
        for entry in range(sites[site].degree):
            link = link_in_use(graph, site, entry)
            if graph.links[link].role != SPARE:
                continue
            other = far_end(graph, link, site)
            is_unharmed = sites[other].parent != NONE and not first <= visits[other].position < end
            if (sites[other].is_root or (is_unharmed and sites[other].can_relay)) and other != lost_site:
                n_found = _offer_detour(graph, routing, site, link, 0, n_found)
    while done < n_found:
        site = routing.rerouted[done]
        done += 1
        for entry in range(sites[site].degree if sites[site].can_relay else 0):
            link = link_in_use(graph, site, entry)
            other = far_end(graph, link, site)
            is_cut_off = not sites[other].is_root and sites[other].parent != NONE
            if is_cut_off and first <= visits[other].position < end:
                n_found = _offer_detour(graph, routing, other, link, visits[site].detour_hops + 1, n_found)
    return n_found


@inlined
def _offer_detour(graph: Graph, routing: Routing, site: int, link: int, hops: int, n_found: int) -> int:
    """Of two that are as long, it takes that through the smaller subtree, and then the first link.

    So the routes follow from the links alone, and a design that a search has found works again as a start.
    """
    visit, visits, mark = routing.visits[site], routing.visits, graph.counts[0].mark
    if visit.failure_mark != mark:
        visit.failure_mark, visit.detour, visit.detour_hops, routing.rerouted[n_found] = mark, link, hops, site
        return n_found + 1
    if hops == visit.detour_hops:
        size, old_size = visits[far_end(graph, link, site)].size, visits[far_end(graph, visit.detour, site)].size
        if link < visit.detour if hops == 0 or size == old_size else size < old_size:
            visit.detour = link
    return n_found


@inlined
def _burden(graph: Graph, routing: Routing, site: int, up_mbps: float, down_mbps: float, n_burdened: int) -> int:
    """Adds traffic to every link from this site to its root."""
    mark = graph.counts[0].mark
    while not graph.sites[site].is_root:
        visit = routing.visits[site]
        if visit.detour_mark != mark:
            visit.detour_mark, visit.added_up_mbps, visit.added_down_mbps = mark, 0.0, 0.0
            routing.burdened[n_burdened] = site
            n_burdened += 1
        _pass_through(graph, site, up_mbps + down_mbps)
        visit.added_up_mbps += up_mbps
        visit.added_down_mbps += down_mbps
        site = far_end(graph, graph.sites[site].parent, site)
    return n_burdened


@inlined
def _carry(graph: Graph, link: int, outer: int, up_mbps: float, down_mbps: float) -> None:
    inward = arc_from(graph, link, outer)
    graph.arcs[inward].load_mbps = max(graph.arcs[inward].load_mbps, up_mbps)
    graph.arcs[inward ^ 1].load_mbps = max(graph.arcs[inward ^ 1].load_mbps, down_mbps)


@kernel
def drop_idle(graph: Graph) -> None:
    """Switches off the touched links that never carry anything, but for those that stay."""
    for index in range(graph.counts[0].n_links):
        link = graph.touched_links[index]
        record = graph.links[link]
        is_idle = graph.arcs[2 * link].load_mbps + graph.arcs[2 * link + 1].load_mbps <= 0
        if is_idle and record.role != OFF and record.role != OUTSIDE and record.least_mbps == 0:
            set_role(graph, link, OFF)
            for site in (record.first, record.second):
                if graph.sites[site].parent == link:
                    graph.sites[site].parent = NONE
