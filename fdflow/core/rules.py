"""The operator's rules. Scenario keys, the `init` template, problem files, the store and windows follow from here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.fields import Kind, declared

ModelName = Literal["paper", "equipment"]


class LinksInUse(NamedTuple):
    """Some links of a plan, one row each."""

    n_sites: int
    senders: Ints
    receivers: Ints
    is_powered: Bools
    uplink_mbps: Floats
    downlink_mbps: Floats

    def neighbour_pairs(self) -> Ints:
        """(pair, 2): each site with each of its neighbours, so every two neighbours appear in both orders."""
        pairs = np.column_stack([self.senders, self.receivers])[self.is_powered]
        return np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)

    def neighbours(self) -> Floats:
        return np.bincount(self.neighbour_pairs()[:, 0], minlength=self.n_sites).astype(float)

    def uplink_received_mbps(self) -> Floats:
        return np.bincount(self.receivers, self.uplink_mbps, self.n_sites).astype(float)

    def downlink_sent_mbps(self) -> Floats:
        return np.bincount(self.senders, self.downlink_mbps, self.n_sites).astype(float)


@dataclass(frozen=True)
class Rule:
    """All that fdflow needs to know of a rule, other than how to plan under it and how to verify it."""

    kind: Kind
    note: str  # beside the key in the file that `fdflow init` writes
    example: float | None = None  # shown there, for a rule that is off at infinity
    enforced_by: tuple[ModelName, ...] = ()  # any other model refuses a scenario or a problem file that sets it
    key: str = ""  # in a scenario's [rules] and a problem file's attributes, where it differs from the field's name
    most: float | None = None
    needs: tuple[str, ...] = ()  # optional arrays of the network
    # For a limit that each site has by itself: how much of it some links take up at every site.
    used_by: Callable[[LinksInUse], Floats] | None = None


_BOTH: tuple[ModelName, ...] = ("paper", "equipment")
_FIBRE = Rule(
    "limit", "of a root's fibre, in each direction", example=10_000, enforced_by=_BOTH, key="root_capacity_mbps"
)


@dataclass(frozen=True, eq=False)
class Rules:
    """Operator limits; each default switches its rule off. An array holds one limit per site.

    Hops are counted along the longest chain of links, wired or not, that carry traffic of one direction.
    A site's neighbours are the sites that it has a powered link to or from.
    """

    max_hops: Annotated[float, Rule("count", "to or from a root", example=6, enforced_by=_BOTH)] = math.inf
    max_neighbours: Annotated[
        float | Floats,
        Rule("count", "that a site has radios towards", example=4, enforced_by=_BOTH, used_by=LinksInUse.neighbours),
    ] = math.inf
    min_angle_deg: Annotated[
        float, Rule("amount", "between a site's neighbours", enforced_by=_BOTH, most=180, needs=("x_m", "y_m"))
    ] = 0.0
    root_uplink_mbps: Annotated[float | Floats, replace(_FIBRE, used_by=LinksInUse.uplink_received_mbps)] = math.inf
    root_downlink_mbps: Annotated[float | Floats, replace(_FIBRE, used_by=LinksInUse.downlink_sent_mbps)] = math.inf

    @classmethod
    def from_keys(cls, values: Mapping[str, Any]) -> Self:
        """From a scenario's [rules] or a problem file's attributes. A key that is absent or None leaves a rule off."""
        return cls(
            **{name: float(values[rule.key]) for name, rule in RULES.items() if values.get(rule.key) is not None}
        )

    def keys_in_force(self) -> list[str]:
        is_on = {name: np.any(getattr(self, name) != switched_off(name)) for name in RULES}
        return list(dict.fromkeys(rule.key for name, rule in RULES.items() if is_on[name]))

    def at_sites(self, sites: Ints) -> Self:
        """The rules of a network that has only these sites, in this order."""
        return replace(self, **{name: limit[sites] for name, limit in vars(self).items() if np.ndim(limit)})

    def left_by(self, others: LinksInUse, sites: Ints) -> Self:
        """The rules at these sites, less the share of each limit that other links take up there."""
        here = self.at_sites(sites)
        used = {name: rule.used_by(others)[sites] for name, rule in RULES.items() if rule.used_by}
        return replace(here, **{name: (getattr(here, name) - amount).clip(min=0) for name, amount in used.items()})


RULES = {name: replace(rule, key=rule.key or name) for name, rule in declared(Rules, Rule).items()}
"""Each field of `Rules` with its declaration. Several fields may share a key, which then sets them all."""


def switched_off(name: str) -> float:
    """The value of a field of `Rules` at which it limits nothing."""
    return float(getattr(Rules, name))


PINNED_MBPS = 1.0
"""A pinned link stays on the air with at least this much radio capacity, whether or not traffic uses it."""
