"""Two links at each site do not make two paths. These rows are added where a solution has only one."""

import networkx as nx
import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import Terms
from fdflow.models.equipment.masts.model import MastModel

_CORE = -1


def cut_off_false_protection(model: MastModel, values: Floats) -> Ints:
    """The sites that count as protected, but that one failure cuts off. Each gets a row that ends this.

    Every open link to a hub counts as a path, so only masts, fibre and relays are at stake.
    """
    claimed = np.flatnonzero((values[model.protected] > 0) & (values[model.fibre] == 0))
    if not len(claimed):
        return claimed
    graph, n_sites, found = _outward_graph(model, values), len(model.sites), []
    above, is_site_safe = nx.immediate_dominators(graph, _CORE), model.tile.network.survive == "link"
    for site in claimed.tolist():
        gate = above.get(site, _CORE)
        while is_site_safe and 0 <= gate < n_sites:
            gate = above[gate]
        if gate != _CORE:
            failed, arcs = (gate - n_sites) // 2, [gate, n_sites + ((gate - n_sites) ^ 1)]
            left = nx.restricted_view(graph, [gate] if gate < n_sites else arcs, [])
            is_behind = np.isin(np.arange(n_sites), [site, *nx.ancestors(left, site)])
            _add_way_out(model, site, is_behind, (model.link != failed) & (model.outer != gate) & (model.inner != gate))
            found.append(site)
    return np.array(found, np.int64)


def _outward_graph(model: MastModel, values: Floats) -> nx.DiGraph:
    """From a core behind all fibre. Each arc has a node of its own, and those of link n are 2n and 2n + 1 after the
    sites'."""
    is_hub, graph = values[model.relay] + values[model.fibre] > 0, nx.DiGraph()
    graph.add_node(_CORE)
    graph.add_edges_from((_CORE, root) for root in np.flatnonzero(values[model.fibre]).tolist())
    is_there = (values[model.bought] > 0) | ~model.feeds.needs_mast
    for sender, receiver in (model.inner, model.outer), (model.outer, model.inner):
        arc, rows = len(model.sites) + 2 * model.link + (sender > receiver), is_there & is_hub[sender]
        for step in (sender, arc), (arc, receiver):
            graph.add_edges_from(np.column_stack(step)[rows].tolist())
    return graph


def _add_way_out(model: MastModel, site: int, is_behind: Bools, is_spared: Bools) -> None:
    """protected ≤ fibre among the sites behind the failure + the ways out of those that it spares."""
    is_blocked, outer, inner = model.feeds.needs_mast, is_behind[model.outer], is_behind[model.inner]
    leaves, enters = is_spared & outer & ~inner, is_spared & inner & ~outer
    hubs = np.unique(np.append(model.inner[leaves & ~is_blocked], model.outer[enters & ~is_blocked]))
    ways = model.bought[leaves & is_blocked], model.returns[enters & is_blocked], model.relay[hubs], model.fibre[hubs]
    row = np.zeros(1, np.int64)
    terms: list[Terms] = [(row, 1, columns) for columns in (*ways, model.fibre[is_behind])]
    model.program.add_rows("way_out", [site], *terms, (row, -1, model.protected[site]), lower=0)
