"""What the plans of every model have in common, what a verifier reports, and the rounding that it forgives."""

import json
import logging
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints, copy_arrays
from fdflow.core.discards import discard
from fdflow.core.errors import FdflowError
from fdflow.core.networks import BaseNetwork

# Room for rounding only.
RELATIVE_SLACK = 1e-6


TRAFFIC_SLACK_MBPS = 1e-3
OPTIMAL_GAP = 1e-3
"""A plan is called optimal when its proven bound is within this share of its cost."""


@dataclass(frozen=True)
class Violation:
    """A broken constraint: `rule` is the paper's label, such as "C6", the name of a setting, or "shape"."""

    rule: str
    where: str
    detail: str

    def __str__(self) -> str:
        return f"{self.where}: {self.detail} ({self.rule})"


def longest_hops(n_sites: int, outer: Ints, inner: Ints) -> Floats:
    """For each site, the longest chain of outer-to-inner steps that starts there; infinite if one can loop."""
    next_sites: dict[int, list[int]] = defaultdict(list)
    for site, towards_root in zip(outer.tolist(), inner.tolist(), strict=True):
        next_sites[site].append(towards_root)
    hops = np.zeros(n_sites)
    try:
        for site in TopologicalSorter(next_sites).static_order():
            hops[site] = max((hops[other] + 1 for other in next_sites.get(site, ())), default=0)
    except CycleError as loop:
        hops[loop.args[1]] = np.inf
    return hops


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

    cause: Literal["no-path", "rules", "capacity", "demand", "single-path", "single-root", "budget", "value", "search"]
    reason: str
    remedy: str


class VerifiedPlan(ABC):
    """What the plans of both models have in common."""

    network: BaseNetwork
    lower_bound: float | None
    reasons: Mapping[str, Unserved]

    @abstractmethod
    def to_json(self) -> str:
        """The text of `plan.json`."""

    @abstractmethod
    def to_dataset(self) -> xr.Dataset: ...

    @cached_property
    @abstractmethod
    def costs(self) -> object:
        """The terms of the cost, one attribute each."""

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
    def stages(self) -> Sequence["VerifiedPlan"]:
        """Where a budget has several: the plan of each, with its cost so far. The last is this one."""
        return ()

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

    def _keep_copies(self, **tables: object) -> None:
        """Replaces its network, its reasons and these fields with copies, so that nothing can change a plan."""
        copies = {name: _read_only(table) for name, table in tables.items()}
        vars(self).update(copies, network=self.network.copy(writable=False), reasons=dict(self.reasons))

    def _refuse(self, violations: list[Violation]) -> None:
        """Raises if there are any, or if the bound is false."""
        faults = [str(violation) for violation in violations]
        if not faults and self.lower_bound is not None and self.lower_bound > self.cost * (1 + RELATIVE_SLACK):
            faults.append(f"the lower bound {self.lower_bound} is above the cost {self.cost}")
        if faults:
            raise FdflowError(f"The verifier rejects this plan ({len(faults)} violations): " + "; ".join(faults[:5]))

    def _claims(self) -> dict[str, Any]:
        return {"status": self.status, "cost": self.cost, "lower_bound": self.lower_bound}

    def _json(self, links: list[dict[str, Any]], **more: Any) -> str:
        reasons = {site: vars(reason) for site, reason in self.reasons.items()}
        document = {**self._claims(), "unserved": self.unserved, **more, "reasons": reasons, "links": links}
        return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _read_only(table: Any) -> Any:
    """A copy of a dataclass of arrays, and of any within it."""
    values = {spec.name: getattr(table, spec.name) for spec in fields(table)}
    inner = {name: _read_only(value) for name, value in values.items() if is_dataclass(value)}
    return replace(table, **copy_arrays(values, writable=False), **inner)


PINNED_CONFLICT = "No plan keeps all pinned links on the air within the power limits and rules. Unpin some of them."
