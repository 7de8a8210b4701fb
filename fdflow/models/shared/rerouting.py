"""Carrying new demand over the routes of an earlier plan."""

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import spsolve

from fdflow.core.arrays import Floats, Ints

_LEAK = 1e-12  # keeps a loop of traffic from making the system singular


def route(outer: Ints, inner: Ints, flow_mbps: Floats, demand_mbps: Floats) -> Floats:
    """Traffic between the sites and the roots, split at each `outer` end in the shares of `flow_mbps`."""
    n_sites, flow_mbps = len(demand_mbps), flow_mbps.clip(min=0)
    share = flow_mbps / np.maximum(np.bincount(outer, flow_mbps, n_sites)[outer], np.finfo(float).tiny)
    passed_on = csc_array((share * (1 - _LEAK), (inner, outer)), shape=(n_sites, n_sites))
    through_mbps = spsolve(eye_array(n_sites, format="csc") - passed_on, demand_mbps)
    return np.asarray(share * through_mbps[outer])
