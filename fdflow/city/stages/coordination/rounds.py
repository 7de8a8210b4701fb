"""What coordination stores: each state of the city with the wave of windows that follows it, and their changes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.city.parts.state import Change, State, state_from_dataset, state_to_dataset
from fdflow.model.arrays import Ints
from fdflow.model.network import Network


@dataclass(frozen=True)
class Wave:
    """`repair` windows lie around the sites that are left out; `improve` windows lie anywhere."""

    kind: Literal["repair", "improve"]
    n_paid: int
    effort: float  # for a window of the usual size
    crowding_price: float
    uses_milp: bool
    n_jobs: int


@dataclass(frozen=True)
class Summary:
    """A round in numbers, with the counts that decide what follows it."""

    stage: str
    cost: float
    unserved: int
    holds: bool  # false while a pinned link is off the air
    elapsed_s: float
    n_paid: int
    repairs: int = 0  # waves so far
    failed_repairs: int = 0  # in a row
    improvements: int = 0
    failed_improvements: int = 0
    keeps_links: bool = False  # the run started from an earlier plan, and changes it only for a real gain


@dataclass(frozen=True, eq=False)
class Round:
    state: State
    summary: Summary
    wave: Wave
    window_of_site: Ints


def round_to_dataset(network: Network, one: Round) -> xr.Dataset:
    dataset = state_to_dataset(network, one.state).assign(window=("site", one.window_of_site))
    return dataset.assign_attrs(asdict(one.summary), wave=asdict(one.wave))


def round_from_dataset(dataset: xr.Dataset) -> Round:
    summary = Summary(**{field.name: dataset.attrs[field.name] for field in fields(Summary)})
    return Round(state_from_dataset(dataset), summary, Wave(**dataset.attrs["wave"]), dataset["window"].values)


def changes_to_dataset(changes: Sequence[Change], n_subchannels: int) -> xr.Dataset:
    """The changes one after another, along `site` and along `link`."""

    def joined(name: str, empty: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([empty, *(getattr(change, name) for change in changes)])

    positions = np.zeros(0, np.int64)
    return xr.Dataset(
        {
            "served": ("site", joined("served", np.zeros(0, bool))),
            "sinr": (("link", "subchannel"), joined("target", np.zeros((0, n_subchannels)))),
            "uplink_mbps": ("link", joined("uplink_mbps", np.zeros(0))),
            "downlink_mbps": ("link", joined("downlink_mbps", np.zeros(0))),
        },
        coords={"site": joined("sites", positions), "link": joined("links", positions)},
        attrs={"sizes": [[len(change.sites), len(change.links)] for change in changes]},
    )


def changes_from_dataset(dataset: xr.Dataset) -> list[Change]:
    ends = np.cumsum(np.array(dataset.attrs["sizes"], np.int64).reshape(-1, 2), axis=0)
    by_site = (np.split(dataset[name].values, ends[:, 0])[:-1] for name in ("site", "served"))
    by_link = (
        np.split(dataset[name].values, ends[:, 1])[:-1] for name in ("link", "sinr", "uplink_mbps", "downlink_mbps")
    )
    return [Change(*parts) for parts in zip(*by_site, *by_link, strict=True)]
