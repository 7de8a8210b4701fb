"""A plan: an allocation that the verifier has accepted, with what is known about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from fdflow.core.arrays import Floats
from fdflow.core.plans import Unserved, VerifiedPlan
from fdflow.models.paper.allocation import Allocation, Iteration
from fdflow.models.paper.network import Network
from fdflow.models.paper.verifier import CostBreakdown, cost_breakdown, judge, radio_mbps


@dataclass(frozen=True, eq=False, repr=False)
class Plan(VerifiedPlan):
    """Holds under exact SINR: constructing one runs the verifier, and fails on any violation.

    It keeps read-only copies of its network and allocation, so nothing can change it after that.
    """

    network: Network
    allocation: Allocation
    lower_bound: float | None = None
    reasons: Mapping[str, Unserved] = field(default_factory=dict)
    history: tuple[Iteration, ...] = ()
    sinr: Floats = field(init=False)
    """Linear, for each row of the allocation: (row, subchannel). Exact, or lower where a far field is bounded."""

    def __post_init__(self) -> None:
        self._keep_copies(allocation=self.allocation)
        violations, sinr = judge(self.network, self.allocation)
        self._refuse(violations)
        assert sinr is not None
        sinr.flags.writeable = False
        object.__setattr__(self, "sinr", sinr)

    @cached_property
    def costs(self) -> CostBreakdown:
        return cost_breakdown(self.network, self.allocation)

    @property
    def cost(self) -> float:
        return self.costs.total

    @property
    def unserved(self) -> list[str]:
        return self.network.ids_of(~self.allocation.served)

    @property
    def n_subchannels(self) -> int:
        """How many subchannels carry power, access subchannels included."""
        return int((self.allocation.power_w > 0).any(axis=0).sum())

    def to_dataset(self) -> xr.Dataset:
        """Power, SINR, capacity and traffic of each link in use, and which sites are served. Yours to change."""
        network, allocation = self.network, self.allocation
        ids = np.array(network.site_ids, dtype=object)
        by_subchannel = ("link", "subchannel")
        wireless_mbps = radio_mbps(network, self.sinr)
        return xr.Dataset(
            {
                "power_w": (by_subchannel, allocation.power_w),
                "sinr": (by_subchannel, self.sinr),
                "radio_mbps": (by_subchannel, wireless_mbps),
                "capacity_mbps": ("link", wireless_mbps.sum(axis=1) + network.wired_mbps[allocation.links]),
                "uplink_mbps": ("link", allocation.uplink_mbps),
                "downlink_mbps": ("link", allocation.downlink_mbps),
                "served": ("site", allocation.served),
            },
            coords={
                "site": ids,
                "from": ("link", ids[network.link_from[allocation.links]]),
                "to": ("link", ids[network.link_to[allocation.links]]),
            },
            attrs=self._claims(),
        ).copy(deep=True)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each link in use, with its power summed over subchannels."""
        links = self.to_dataset()
        names = ("from", "to", "uplink_mbps", "downlink_mbps", "capacity_mbps")
        table = pd.DataFrame({name: links[name].values for name in names})
        return table.assign(power_w=self.allocation.power_w.sum(axis=1))

    def to_json(self) -> str:
        """The text of `plan.json`."""
        network, allocation = self.network, self.allocation
        return self._json(
            [
                {
                    "from": network.site_ids[network.link_from[link]],
                    "to": network.site_ids[network.link_to[link]],
                    "power_w": allocation.power_w[row].tolist(),
                    "uplink_mbps": float(allocation.uplink_mbps[row]),
                    "downlink_mbps": float(allocation.downlink_mbps[row]),
                }
                for row, link in enumerate(allocation.links)
            ]
        )

    def __repr__(self) -> str:
        return (
            f"Plan({self.status}, cost {self.cost:.2f}, {self.allocation.is_powered.sum()} links, "
            f"{self.n_subchannels} subchannels, {len(self.unserved)} unserved)"
        )
