"""The changes that the search tries. Each edits the graph and says whether it could be made; routes follow later."""

from fdflow.core.jit import Record, inlined, kernel, pick, uniform
from fdflow.models.equipment.search.edits import cut, far_end, join, link_in_use, set_role, touch_link, touch_site
from fdflow.models.equipment.search.records import NONE, OFF, OUTSIDE, SPARE, TREE, Graph, OnAir
from fdflow.models.equipment.search.routes import NOTHING, PROTECTION, SERVICE, set_gets, set_relay
from fdflow.models.equipment.search.transmission import BOOST_DB, CHANGE_DB, IS_ON, SENT, WEIGHT

_LONGEST_PATH = 12  # of new links in one move
_MOST_SWAPPED = 6  # links at a site that trades places
_LEFT_OUT_FOCUS = 0.2  # the share of moves that look for a site that is left out, where no links stay when idle
_DRAWS = 24  # in looking for a site or a link of a rare kind


@kernel
def pick_link(graph: Graph, air: OnAir, weights: Record) -> int:
    """One that fails or disturbs one that fails, as often as `focus` says; otherwise any on the air, or NONE."""
    n_ends, n_failing = graph.tally[0].n_ends, graph.counts[0].n_failing
    if n_failing and uniform(graph.rng) < weights.focus:
        end = air.failing[pick(graph.rng, n_failing)]
        return int(air.ends[end if uniform(graph.rng) < 0.5 else _disturber(graph, air, end)].link)
    for _ in range(_DRAWS if n_ends and weights.switch_share > 0 and uniform(graph.rng) < weights.focus else 0):
        end = pick(graph.rng, n_ends)  # where most links are kept, those that are new or changed need the moves
        link = air.ends[end].link
        is_changed = graph.links[link].price > graph.links[link].steer or air.now[BOOST_DB, end] >= CHANGE_DB
        if air.now[IS_ON, end] > 0 and graph.links[link].is_tunable and is_changed:
            return int(link)
    for _ in range(8 if n_ends else 0):
        end = pick(graph.rng, n_ends)
        if air.now[IS_ON, end] > 0 and graph.links[air.ends[end].link].is_tunable:
            return int(air.ends[end].link)
    return NONE


@kernel
def _disturber(graph: Graph, air: OnAir, end: int) -> int:
    """An end that this one hears, drawn by how much it adds to its load; or itself, if it hears none."""
    now, chosen, total = air.now, end, 0.0
    for other in range(graph.tally[0].n_ends):
        load_per_gain = now[WEIGHT, end] * now[SENT, other] + now[WEIGHT + 1, end] * now[SENT + 1, other]
        load = air.gain[other, end] * load_per_gain
        if load > 0.02:
            total += load
            chosen = other if uniform(graph.rng) * total < load else chosen
    return chosen


@kernel
def retune(graph: Graph, air: OnAir, link: int) -> bool:
    """Has this link choose its setting again, at times together with links that disturb it or share a site."""
    if link == NONE or not _unset(graph, link):
        return False
    for _ in range(pick(graph.rng, 3)):
        end = 2 * graph.links[link].slot + pick(graph.rng, 2)
        if uniform(graph.rng) < 0.5:
            other = air.ends[_disturber(graph, air, end)].link
        else:
            other = _any_link(graph, air.ends[end].site)
        if other != NONE and _unset(graph, other):
            link = other
    return True


@inlined
def _unset(graph: Graph, link: int) -> bool:
    if not graph.links[link].is_tunable or graph.links[link].slot == NONE:
        return False
    touch_link(graph, link)
    graph.links[link].needs_setting = True
    return True


@kernel
def reshape(graph: Graph, air: OnAir, weights: Record, link: int) -> bool:
    """One move on the routes, at an end of the link or else at any site."""
    rng, sites = graph.rng, graph.sites
    site = pick(rng, graph.n_members)
    tally = graph.tally[0]
    focus = weights.focus if weights.switch_share > 0 else _LEFT_OUT_FOCUS
    if tally.n_unserved + tally.n_exposed and uniform(rng) < focus:
        for _ in range(_DRAWS):
            site = pick(rng, graph.n_members) if sites[site].gets == sites[site].asks else site
    if link != NONE and sites[site].gets == sites[site].asks and uniform(rng) < 0.7:
        end = graph.links[link].first if uniform(rng) < 0.5 else graph.links[link].second
        end = far_end(graph, link, end) if sites[end].is_root else end
        if sites[end].degree and uniform(rng) < 0.3:
            end = far_end(graph, _any_link(graph, end), end)
        site = end if sites[end].is_member and not sites[end].is_root else site
    draw = uniform(rng)
    if draw < 0.01:
        return weights.trades_fibre and _trade_fibre(graph, air, site)
    if sites[site].is_root:
        return False
    if draw < 0.02 or (draw < 0.2 and sites[site].aim < sites[site].asks):
        return _change_aim(graph, site)
    if sites[site].aim < sites[site].asks and uniform(rng) < 0.5:
        touch_site(graph, site)  # the links that it has may be too weak, so it can ask only along with a new one
        sites[site].aim = sites[site].asks
    if weights.switch_share > 0 and sites[site].degree and sites[site].parent == NONE and uniform(rng) < 0.5:
        return (uniform(rng) < 0.5 or cut(graph, _any_link(graph, site))) and _connect(graph, air, site, TREE)
    if weights.switch_share > 0 and uniform(rng) < weights.switch_share:
        return _switch(graph, air, site)
    if sites[site].degree == 0:
        return _connect(graph, air, site, TREE) if draw < 0.6 else _insert(graph, site, _neighbour(graph, air, site))
    if not graph.links_fail:
        return _reshape_tree(graph, air, site)
    is_made = _reshape_rings(graph, air, site)
    for index in range(graph.counts[0].n_sites if is_made and uniform(rng) < 0.6 else 0):
        _balance(graph, graph.touched_sites[index])
    return is_made


@inlined
def _switch(graph: Graph, air: OnAir, site: int) -> bool:
    """Puts a link that stays when idle on the air or off it, or moves the site's traffic onto it or off it."""
    record = graph.sites[site]
    if record.n_choices == 0:
        return False
    link = graph.choices[record.first + pick(graph.rng, min(record.n_choices, record.degree + 2))]
    role = graph.links[link].role
    if graph.links[link].least_mbps == 0:
        return False
    if role == TREE:
        set_role(graph, link, SPARE)
        return _connect(graph, air, site if link == record.parent else far_end(graph, link, site), TREE)
    if record.parent != NONE and uniform(graph.rng) < 0.5:
        set_role(graph, record.parent, SPARE)
        set_role(graph, link, TREE)
        return True
    if role == SPARE:
        return cut(graph, link)
    set_role(graph, link, SPARE)
    return True


@inlined
def _reshape_tree(graph: Graph, air: OnAir, site: int) -> bool:
    draw, other = uniform(graph.rng), _neighbour(graph, air, site)
    if draw < 0.35:
        return _hang_elsewhere(graph, air, site)
    if draw < 0.55:
        return _swap(graph, site, other)
    if draw < 0.70:
        return _cross(graph, site, other)
    if draw < 0.85:
        return _take_out(graph, air, site) and _put_in(graph, site, other)
    if draw < 0.92:
        return _take_out(graph, air, site) and _insert(graph, site, other)
    return _adopt(graph, air, site)


@inlined
def _reshape_rings(graph: Graph, air: OnAir, site: int) -> bool:
    draw, other, link = uniform(graph.rng), _neighbour(graph, air, site), _any_link(graph, site)
    role = graph.links[link].role
    if graph.sites[site].gets == SERVICE and graph.sites[site].aim == PROTECTION and uniform(graph.rng) < 0.3:
        return _connect(graph, air, site, SPARE)
    if draw < 0.20:
        return cut(graph, link) and _connect(graph, air, site, role)
    if draw < 0.26:
        return _hang_elsewhere(graph, air, site)
    if draw < 0.42:
        return _swap(graph, site, other)
    if draw < 0.58:
        return _cross(graph, site, other)
    if draw < 0.78:
        return _take_out(graph, air, site) and _insert(graph, site, other)
    if draw < 0.86:  # two rings become one
        return cut(graph, link) and cut(graph, _any_link(graph, other)) and join(graph, site, other, SPARE)
    if draw < 0.89:  # and one becomes two
        beyond = far_end(graph, link, site)
        is_split = cut(graph, link) and _connect(graph, air, site, TREE)
        return is_split and (graph.sites[beyond].is_root or _connect(graph, air, beyond, TREE))
    if draw < 0.93:
        return _connect(graph, air, site, SPARE if uniform(graph.rng) < 0.7 else TREE)
    if draw < 0.96:
        return cut(graph, link)
    if role != SPARE or graph.sites[site].parent == NONE:
        return False
    set_role(graph, graph.sites[site].parent, SPARE)
    set_role(graph, link, TREE)
    return True


@inlined
def _any_link(graph: Graph, site: int) -> int:
    degree = graph.sites[site].degree if site != NONE else 0
    return link_in_use(graph, site, pick(graph.rng, degree)) if degree else NONE


@kernel
def _neighbour(graph: Graph, air: OnAir, site: int) -> int:
    """A site that it could link to, or NONE: mostly a near one, and else one that has many links already."""
    record, n_ends = graph.sites[site], graph.tally[0].n_ends
    for _ in range(12 if n_ends and uniform(graph.rng) < 0.35 else 0):
        other = air.ends[pick(graph.rng, n_ends)].site
        is_hub = graph.sites[other].degree > 2 or graph.sites[other].is_root
        if is_hub and graph.between[site, other] != NONE:
            return int(other)
    if record.n_choices == 0:
        return NONE
    draw = uniform(graph.rng)
    return far_end(graph, graph.choices[record.first + int(record.n_choices * draw * (0.3 + 0.7 * draw))], site)


@kernel
def _connect(graph: Graph, air: OnAir, site: int, role: int) -> bool:
    """A new link, and more of them through sites that have none, until the path meets the network."""
    for step in range(_LONGEST_PATH):
        other = _neighbour(graph, air, site)
        for _ in range(3 if step and other != NONE else 0):
            rival = _neighbour(graph, air, site)
            other = rival if graph.sites[rival].fewest_hops < graph.sites[other].fewest_hops else other
        if other == NONE or not join(graph, site, other, role):
            return False
        if graph.sites[other].is_root or graph.sites[other].parent != NONE:
            return True
        site, role = other, TREE
    return False


@inlined
def _hang_elsewhere(graph: Graph, air: OnAir, site: int) -> bool:
    """Gives a subtree that holds the site a new parent, which it reaches through that site."""
    top = site
    while graph.sites[top].parent != NONE and uniform(graph.rng) < 0.25:
        above = far_end(graph, graph.sites[top].parent, top)
        if graph.sites[above].is_root:
            break
        top = above
    parent = graph.sites[top].parent
    if parent != NONE and not cut(graph, parent):
        set_role(graph, parent, SPARE)
    return _connect(graph, air, site, TREE)


@inlined
def _adopt(graph: Graph, air: OnAir, site: int) -> bool:
    """Makes the site the parent of a few others, so that a trunk radio can pay at once."""
    n_adopted = 0
    for _ in range(2 + pick(graph.rng, 3)):
        other = _neighbour(graph, air, site)
        if other != NONE and not graph.sites[other].is_root and graph.links[graph.between[site, other]].role == OFF:
            n_adopted += cut(graph, graph.sites[other].parent) and join(graph, site, other, TREE)
    return n_adopted > 0


@kernel
def _swap(graph: Graph, site: int, other: int) -> bool:
    """The two sites trade places."""
    sites = graph.sites
    if other == NONE or sites[other].is_root or max(sites[site].degree, sites[other].degree) > _MOST_SWAPPED:
        return False
    shared = graph.between[site, other]
    for one, two in ((site, other), (other, site)):
        for entry in range(sites[one].degree):
            link = link_in_use(graph, one, entry)
            if link != shared and graph.between[two, far_end(graph, link, one)] == NONE:
                return False
    for one in (site, other):
        for entry in range(sites[one].degree - 1, -1, -1):
            link = link_in_use(graph, one, entry)
            if link != shared and not cut(graph, link):
                return False
    for index in range(graph.counts[0].n_links):
        link = graph.touched_links[index]
        kept = graph.kept_links[link]
        one, two = (site, other) if site in (kept.first, kept.second) else (other, site)
        join(graph, two, far_end(graph, link, one), kept.role)
    return bool(graph.counts[0].n_links)


@kernel
def _cross(graph: Graph, site: int, other: int) -> bool:
    """Two links trade ends, so that these two sites are joined."""
    first, second = _any_link(graph, site), _any_link(graph, other)
    if second == NONE or first == second or graph.links[second].role == OUTSIDE:
        return False
    beyond_first, beyond_second = far_end(graph, first, site), far_end(graph, second, other)
    if graph.between[beyond_first, beyond_second] == NONE:
        return False
    roles = graph.links[first].role, graph.links[second].role
    which = pick(graph.rng, 2)
    is_joined = cut(graph, first) and cut(graph, second) and join(graph, site, other, roles[which])
    return is_joined and join(graph, beyond_first, beyond_second, roles[1 - which])


@kernel
def _take_out(graph: Graph, air: OnAir, site: int) -> bool:
    """Cuts all its links. Its other neighbours are linked to its parent, or failing that elsewhere."""
    parent = graph.sites[site].parent
    if parent == NONE or graph.sites[site].degree > 3 or not cut(graph, parent):
        return False
    above = far_end(graph, parent, site)
    while graph.sites[site].degree:
        link = link_in_use(graph, site, 0)
        role, below = graph.links[link].role, far_end(graph, link, site)
        if not cut(graph, link):
            return False
        if not (graph.sites[below].is_root and graph.sites[above].is_root) and not join(graph, above, below, role):
            loose = above if graph.sites[below].is_root else below
            other = _neighbour(graph, air, loose)
            if other in (NONE, site) or not join(graph, loose, other, role):
                return False
    return True


@inlined
def _put_in(graph: Graph, site: int, other: int) -> bool:
    """As a leaf. A relay without demand stays out."""
    return graph.sites[site].asks == NOTHING or (other != NONE and join(graph, site, other, TREE))


@kernel
def _insert(graph: Graph, site: int, other: int) -> bool:
    """Into the middle of one of the other site's links. A relay that was just taken out stays out."""
    if graph.sites[site].asks == NOTHING and graph.sites[site].is_touched:
        return True
    link = _any_link(graph, other)
    if link == NONE:
        return False
    role, beyond = graph.links[link].role, far_end(graph, link, other)
    return cut(graph, link) and join(graph, site, other, TREE) and join(graph, site, beyond, role)


@kernel
def _balance(graph: Graph, site: int) -> None:
    """Makes a TREE link of each spare on the chain through this site. Routing then opens the ring in its middle."""
    sites = graph.sites
    for entry in range(2 if sites[site].degree == 2 and not sites[site].is_root else 0):
        at, link = site, link_in_use(graph, site, entry)
        for _ in range(_LONGEST_PATH):
            touch_link(graph, link)
            graph.links[link].role = TREE
            at = far_end(graph, link, at)
            if sites[at].is_root or sites[at].degree != 2:
                break
            link = link_in_use(graph, at, 0) + link_in_use(graph, at, 1) - link


@inlined
def _change_aim(graph: Graph, site: int) -> bool:
    """Gives up on serving or protecting a site that stays linked, or takes that up again."""
    record = graph.sites[site]
    if record.asks == NOTHING:
        return False
    touch_site(graph, site)
    record.aim = (record.aim + 1 + pick(graph.rng, record.asks)) % (record.asks + 1)
    return True


@kernel
def _trade_fibre(graph: Graph, air: OnAir, site: int) -> bool:
    """Buys it fibre, or gives its fibre up and links it instead."""
    record = graph.sites[site]
    if not record.fibre_cost < 1e300:
        return False
    touch_site(graph, site)
    record.is_root, record.parent, record.aim = not record.is_root, NONE, record.asks
    graph.tally[0].cost += record.fibre_cost if record.is_root else -record.fibre_cost
    for entry in range(record.degree):
        link = link_in_use(graph, site, entry)
        set_role(graph, link, TREE if uniform(graph.rng) < 0.5 else graph.links[link].role)
    if record.is_root:
        set_gets(graph, site, record.asks)
        set_relay(graph, site, False)
        return True
    for _ in range(pick(graph.rng, 3)):
        _connect(graph, air, site, TREE)
    return True
