"""A plan: an allocation that the verifier has accepted, with what is known about it."""

import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fdflow.discards import discard
from fdflow.errors import FdflowError
from fdflow.model.allocation import Allocation, Iteration
from fdflow.model.arrays import Floats, copy_arrays
from fdflow.model.network import Network
from fdflow.verifier import (
    RELATIVE_SLACK,
    CostBreakdown,
    Violation,
    cost_breakdown,
    judge,
    radio_mbps,
)

OPTIMAL_GAP = 1e-3
"""A plan is called optimal when its proven bound is within this share of its cost."""


def sound_bound(bound: float | None, cost: float) -> float | None:
    """The bound to publish with a verified plan. One above its cost must be false, and is dropped with a warning."""
    if bound is None or bound <= cost:
        return bound
    if bound <= cost * (1 + RELATIVE_SLACK):
        return cost  # rounding
    discard("bound", "it is above the cost of a verified plan, which is a fault in fdflow", level=logging.WARNING)
    return None


@dataclass(frozen=True)
class Unserved:
    """Why a site is left out or exposed. docs/formats.md lists the causes."""

    cause: Literal["no-path", "rules", "capacity", "demand", "single-path", "single-root"]
    reason: str
    remedy: str


class VerifiedPlan(ABC):
    """What the plans of both models have in common."""

    lower_bound: float | None
    reasons: Mapping[str, Unserved]

    @property
    @abstractmethod
    def cost(self) -> float: ...

    @property
    @abstractmethod
    def unserved(self) -> list[str]: ...

    @property
    def exposed(self) -> list[str]:
        """The sites that are served, but not protected against the failures that the rules name."""
        return []

    @property
    def gap(self) -> float | None:
        """The most, as a share of the cost, that any plan for the same sites could save."""
        if self.lower_bound is None:
            return None
        return max(0.0, 1 - self.lower_bound / self.cost) if self.cost > 0 else 0.0

    @property
    def status(self) -> Literal["optimal", "feasible", "partial"]:
        if self.unserved or self.exposed:
            return "partial"
        return "optimal" if self.gap is not None and self.gap <= OPTIMAL_GAP else "feasible"

    def _refuse(self, violations: list[Violation]) -> None:
        """Raises if there are any, or if the bound is false."""
        faults = [str(violation) for violation in violations]
        if not faults and self.lower_bound is not None and self.lower_bound > self.cost * (1 + RELATIVE_SLACK):
            faults.append(f"the lower bound {self.lower_bound} is above the cost {self.cost}")
        if faults:
            raise FdflowError(f"The verifier rejects this plan ({len(faults)} violations): " + "; ".join(faults[:5]))

    def _claims(self) -> dict[str, Any]:
        return {"status": self.status, "cost": self.cost, "lower_bound": self.lower_bound}

    def _json(self, links: list[dict[str, Any]], **sites: list[str]) -> str:
        reasons = {site: vars(reason) for site, reason in self.reasons.items()}
        document = {**self._claims(), "unserved": self.unserved, **sites, "reasons": reasons, "links": links}
        return json.dumps(document, indent=1, allow_nan=False) + "\n"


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
    _sinr: Floats = field(init=False)

    def __post_init__(self) -> None:
        allocation = replace(self.allocation, **copy_arrays(vars(self.allocation), writable=False))
        object.__setattr__(self, "allocation", allocation)
        object.__setattr__(self, "network", self.network.copy(writable=False))
        object.__setattr__(self, "reasons", dict(self.reasons))
        violations, sinr = judge(self.network, self.allocation)
        self._refuse(violations)
        assert sinr is not None
        sinr.flags.writeable = False
        object.__setattr__(self, "_sinr", sinr)

    @cached_property
    def costs(self) -> CostBreakdown:
        return cost_breakdown(self.network, self.allocation)

    @property
    def cost(self) -> float:
        return self.costs.total

    @property
    def unserved(self) -> list[str]:
        return [self.network.site_ids[site] for site in np.flatnonzero(~self.allocation.served)]

    @property
    def n_subchannels(self) -> int:
        """How many subchannels carry power, access subchannels included."""
        return int((self.allocation.power_w > 0).any(axis=0).sum())

    @property
    def sinr(self) -> Floats:
        """Linear, for each row of the allocation: (row, subchannel). Exact, or lower where a far field is bounded."""
        return self._sinr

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
