"""What a run takes over from an earlier one: its traced paths, and its plan as a start."""

from dataclasses import replace

import numpy as np

from fdflow.city.parts.atlas import Atlas
from fdflow.city.parts.merging import Terms, merge, split_into_branches
from fdflow.city.parts.state import Change, State, state_from_dataset
from fdflow.model.allocation import Allocation
from fdflow.radio.city import City
from fdflow.store.run_store import RunStore
from fdflow.verifier import find_violations


def copy_paths(previous: RunStore, store: RunStore) -> None:
    """Does nothing unless both runs have the same geometry."""
    if previous.has("run") and previous.read("run").attrs["geometry"] == store.read("run").attrs["geometry"]:
        for name in previous.names("paths"):
            store.copy_from(previous, name)


def inherit_plan(city: City, atlas: Atlas, previous: RunStore) -> State:
    """The earlier plan as it is, if it holds in this city; or else each of its branches that can be made to."""
    empty = State.of(city, Allocation.empty(city))
    stored = previous.read("plan") if previous.has("plan") else None
    if stored is None or stored.sizes["subchannel"] != city.n_subchannels:
        return empty
    position = {site: index for index, site in enumerate(city.site_ids)}
    sites, senders, receivers = (
        np.array([position.get(site, -1) for site in stored[name].values], np.int64) for name in ("site", "from", "to")
    )
    links = np.where((senders >= 0) & (receivers >= 0), city.find_links(senders, receivers), -1)
    old = state_from_dataset(stored.isel(link=links >= 0))
    served = ~city.has_demand
    served[sites[(sites >= 0) & old.allocation.served]] = True
    allocation = replace(old.allocation, links=links[links >= 0], served=served)
    if not find_violations(city, allocation):
        return State.of(city, allocation)
    members = np.flatnonzero(~city.is_root)
    flows = allocation.uplink_mbps, allocation.downlink_mbps
    whole = Change(members, served[members], allocation.links, old.target, *flows)
    return merge(city, empty, list(split_into_branches(atlas, whole)), Terms(int((~city.is_access).sum())))
