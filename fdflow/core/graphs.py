"""Sites and links as a sparse graph."""

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Ints


def site_graph(n_sites: int, tails: Ints, heads: Ints) -> csr_array:
    return csr_array((np.ones(len(tails)), (tails.astype(np.int32), heads.astype(np.int32))), shape=(n_sites, n_sites))
