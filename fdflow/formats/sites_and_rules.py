"""How a problem file holds the fields that every network has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.core.fields import Array, Scalar
from fdflow.core.networks import BaseNetwork
from fdflow.core.rules import RULES, Rules, switched_off

RULE_ATTRIBUTES = {rule.key: Scalar(rule.kind, rule.key, optional=True) for rule in RULES.values()}
RULE_VARIABLES = {name: Array(("site",), rule.kind, optional=True) for name, rule in RULES.items() if rule.used_by}


def stated_rules(network: BaseNetwork) -> tuple[dict[str, float], dict[str, Floats]]:
    """The attributes for the rules in force, and a variable over `site` for each limit that no attribute can state."""
    attrs, limits = {}, vars(network.rules)
    for name, rule in RULES.items():
        alike = [limits[other] for other in RULES if RULES[other].key == rule.key]
        if all(np.ndim(limit) == 0 and limit == alike[0] != switched_off(name) for limit in alike):
            attrs[rule.key] = float(alike[0])
    stated = vars(Rules.from_keys(attrs))
    by_site = [name for name, limit in limits.items() if np.ndim(limit) or limit != stated[name]]
    return attrs, {name: np.full(network.n_sites, limits[name], float) for name in by_site}


def base_fields(arrays: Mapping[str, Any], attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The ids, demand and rules of a `BaseNetwork`. A root's own traffic goes straight to its fibre."""
    return {
        "site_ids": site_ids(arrays["site"]),
        **{name: np.where(arrays["is_root"], 0.0, arrays[name]) for name in ("uplink_mbps", "downlink_mbps")},
        "rules": replace(Rules.from_keys(attrs), **{name: arrays[name] for name in RULES if name in arrays}),
    }


def site_ids(values: NDArray[Any]) -> tuple[str, ...]:
    return tuple(site.decode(errors="replace") if isinstance(site, bytes) else str(site) for site in values.tolist())
