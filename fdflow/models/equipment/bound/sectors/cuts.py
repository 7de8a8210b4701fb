"""Separators that a fractional solution breaks, where it feeds sites from relays that no root feeds."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.bound.sectors.hubs import Hubs

_WHOLE = 100_000  # the capacity of an open hub, since the flow is found in whole numbers
_LEAST_BREACH = 0.03
_MOST_SITES = 250  # that are tried in one round


def broken_separators(hubs: Hubs, is_open: Floats, is_used: Floats) -> Iterator[tuple[int, Ints]]:
    """Sites, each with a set of hubs that all its paths pass, and that is less open than the site is in use.

    They are minimum cuts in a graph of the sites, the hubs' inlets, the hubs' outlets, and a core behind the roots.
    """
    n_sites, n_hubs = len(is_used), len(hubs)
    inlet, outlet, core = n_sites + np.arange(n_hubs), n_sites + n_hubs + np.arange(n_hubs), n_sites + 2 * n_hubs
    fed = (hubs.neighbours + hubs.own_fibre).tocoo()
    tails = np.concatenate([inlet, np.where(hubs.is_relay, hubs.site, core), outlet[fed.col]])
    heads = np.concatenate([outlet, inlet, fed.row])
    capacity = np.full(len(tails), 2 * _WHOLE, np.int32)
    capacity[:n_hubs] = 1 + _WHOLE * is_open.clip(0, 1)  # of two cuts that are equally open, the smaller is found
    graph = sparse.csr_array((capacity, (tails.astype(np.int32), heads.astype(np.int32))), (core + 1, core + 1))
    lacking = is_used - (hubs.neighbours + hubs.own_fibre) @ (is_open * ~hubs.is_relay)
    for site in np.argsort(-lacking, kind="stable")[: min(_MOST_SITES, (lacking > _LEAST_BREACH).sum())].tolist():
        found = maximum_flow(graph, core, site)
        if found.flow_value < _WHOLE * (is_used[site] - _LEAST_BREACH):
            residual = (graph - found.flow) > 0
            is_behind = np.isin(np.arange(core), breadth_first_order(residual.T, site, return_predecessors=False))
            is_cut = is_behind[outlet] & ~is_behind[inlet]
            yield site, np.flatnonzero(is_cut & ~(hubs.is_relay & (hubs.site == site)))
