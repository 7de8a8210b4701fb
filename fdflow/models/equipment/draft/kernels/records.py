"""The arrays that the kernels work on. Costs are in the price of a common dish."""

from typing import NamedTuple

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import RandomState, Records, record_type

NONE = -1
MOST_SITES = 12  # in one chain

# What a source has only so much of. The first are its air in each bin of azimuth, and the last its trunk's rate after
# each failure.
AZIMUTH_BINS = 8
RADIOS, FIBRE, TRUNK = AZIMUTH_BINS + 0, AZIMUTH_BINS + 1, AZIMUTH_BINS + 2

# `first` is where its entries start in `neighbours`. `hub` is the open source that stands on it, or NONE.
SITE = record_type(f8="demand_mbps owed_mbps relay_cost left_out_cost", i4="first n_neighbours hub")
# `failure` numbers the failure of its root among those that load the trunks differently.
SOURCE = record_type(i4="site root trunk failure")
CHAIN = record_type(f8="cost", i4="n_sites")
# A chain's link to a source. An open chain has one, and a site that is left out none.
ENTRY = record_type(f8="normal_mbps most_mbps", i4="source link level")


class Town(NamedTuple):
    """What does not change while chains are annealed. Tables of dishes are along (level, link)."""

    sites: Records
    sources: Records
    free: Ints  # the sites to be served by chains
    neighbours: Ints  # the nearest first
    between: Ints  # (site, site) the link, or NONE
    azimuth_bin: Floats  # (source, site), with its fraction
    sources_at: Ints  # (site, any) the open sources that it has a link to, and then NONE
    n_sources_at: Ints
    level_mbps: Floats
    link_cost: Floats
    channel_share: Floats
    claim_deg: Floats
    limit: Floats  # (source, resource)
    excess_cost: Floats  # (source, resource) for each unit above the limit
    max_hops: int
    roots_fail: bool


class Chains(NamedTuple):
    """There is a chain for each site, most of them empty, and then two on trial."""

    chains: Records
    sites: Ints  # (chain, place)
    entries: Records  # (chain, end)
    chain_of: Ints  # (site,)
    used: Floats  # (source, resource)
    rng: RandomState
