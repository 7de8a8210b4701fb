"""Where planning starts when there are built links or an earlier plan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.design import NO_UNIT, Design, built_design
from fdflow.models.equipment.dishes.solver import ClusterSolver
from fdflow.models.equipment.kept import is_mostly_new, kept_settings, without_idle_links
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import pinned_off_air
from fdflow.models.equipment.part_solver import PartSolver, hopeless_sites
from fdflow.models.equipment.standing import carried
from fdflow.models.equipment.verifier import exact_sinr, find_violations, radio_mbps
from fdflow.scenario.channel_table import NO_CHANNEL

_TRAFFIC = ("uplink_mbps", "downlink_mbps", "reserved_mbps")


@dataclass(frozen=True)
class GrowthParams:
    repairs: int = 2  # in one process, for the sites that are still left out
    keeping_share: float = 0.7  # of the time that is left, for the first search and then for SCIP


PARAMS = GrowthParams()


class Start(NamedTuple):
    design: Design  # what is to be kept. It claims each site that it has a link to, and need not hold.
    routed: Design | None  # what of that works as it is set. It holds, but may lack pinned links.


def start_of(network: EquipmentNetwork, earlier: Design | None = None) -> Start | None:
    """None if nothing is known but which links have dishes. Built links that contradict the earlier plan count if
    they serve as many sites, since that plan may have changed them with good reason."""
    built = _usable(network, built_design(network))
    if earlier is not None:
        designs = [_overlaid(network, built, earlier)] * bool(len(built.links)) + [earlier]
        return min((Start(design, _routed(network, design)) for design in designs), key=_left_out)
    if not (kept_settings(network, built.links).is_standing | network.catalogue.is_sector(built.radio)).any():
        return None
    routed = _routed(network, built)
    return Start(_claiming(network, built if routed is None else _with_traffic_of(routed, built)), routed)


def is_complete(network: EquipmentNetwork, design: Design | None) -> bool:
    """Whether it has every pinned link, and leaves out no site that a plan could serve or protect."""
    if design is None or len(pinned_off_air(network, design)):
        return False
    if design.served.all() and not design.exposed.any():
        return True
    unservable, unprotectable = hopeless_sites(network)
    return not (~design.served & ~unservable | design.exposed & ~unprotectable).any()


def grow(network: EquipmentNetwork, solver_around: Callable[[Design], PartSolver], budget: Budget) -> PartSolver | None:
    """Plans a whole network from its built links, in this process; or gives None if it is to be planned afresh.

    Unless most sites are new, the best step is final: more time would only trade changes for money.
    """
    if (start := start_of(network)) is None:
        return None
    solver = solver_around(start.routed or Design.empty(network))
    if not is_complete(network, start.routed):
        solver.keep(start.design, budget.share(PARAMS.keeping_share))
        if isinstance(solver, ClusterSolver):
            solver.refine(budget.share(PARAMS.keeping_share))
    for n_failures in range(1, 1 + PARAMS.repairs):
        if not budget.is_out_of_time and not is_complete(network, solver.best.design if solver.best else None):
            solver.repair(budget, n_failures)
    if is_mostly_new(network, start.design) and solver.best is not None:
        solver.improve(budget)
    return solver


def _usable(network: EquipmentNetwork, built: Design) -> Design:
    """Without the links that may no longer have their units, such as a forbidden one."""
    gain = np.hstack([network.desired_gain[built.links], network.sector_gain[built.links]])
    return built.rows(gain[np.arange(len(built.links)), built.radio] > 0)


def _routed(network: EquipmentNetwork, design: Design) -> Design | None:
    """None if its units themselves break a rule. A design that holds keeps its routes."""
    if design.load_mbps.any() and not find_violations(network, design):
        return design
    design = design.rows((design.channel != NO_CHANNEL) | ~design.has_radio)
    rate_mbps = radio_mbps(network, design, exact_sinr(network, design))
    design = design.rows(~network.is_pinned[design.links] | (rate_mbps >= PINNED_MBPS - TRAFFIC_SLACK_MBPS).all(axis=1))
    routed = carried(network, design).by_link()
    is_on_air = np.isin(np.arange(network.n_links), routed.links)
    # While sites are left out, a link that is idle now may be the one that they need.
    for found in [without_idle_links(network, routed)] * is_complete(network, routed) + [routed]:
        if not find_violations(replace(network, is_pinned=network.is_pinned & is_on_air), found):
            return found
    discard("plan", "the links that stand, since they break a rule as they are set")
    return None


def _left_out(start: Start) -> tuple[float, float]:
    return (np.inf, np.inf) if start.routed is None else (start.routed.n_unserved, start.routed.n_exposed)


def _claiming(network: EquipmentNetwork, design: Design) -> Design:
    is_linked = np.isin(np.arange(network.n_sites), network.ends[design.links])
    return replace(design, served=design.served | is_linked)


def _with_traffic_of(other: Design, design: Design) -> Design:
    """And with its relays, and the wires that it uses."""
    _, rows, theirs = np.intersect1d(design.links, other.links, return_indices=True)
    traffic: dict[str, Any] = {name: getattr(design, name).copy() for name in _TRAFFIC}
    for name, mbps in traffic.items():
        mbps[rows] = getattr(other, name)[theirs]
    wires = other.rows(~other.has_radio & ~np.isin(other.links, design.links))
    return replace(design, is_relay=other.is_relay, **traffic).with_rows_of([wires]).by_link()


def _overlaid(network: EquipmentNetwork, built: Design, earlier: Design) -> Design:
    """The earlier plan, with each built link as it is set. One without settings takes those of the plan."""
    is_planned: Bools = np.isin(built.links, earlier.links[earlier.has_radio])
    built = built.rows(kept_settings(network, built.links).is_standing | ~is_planned)
    both = earlier.rows(earlier.links < 0).with_rows_of([built, earlier.rows(~np.isin(earlier.links, built.links))])
    # A sector that both have is one unit.
    units, own = both.units, np.arange(len(both.units))
    alone = np.where(network.catalogue.is_sector(units.product), -1, own)
    keys = np.column_stack([alone, units.site, units.product, units.azimuth_deg, units.tilt_deg, units.channel])
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    is_built = own <= both.unit_at[: len(built.links)].max(initial=NO_UNIT)
    unit = np.where(is_built[first[same]] & ~is_built, first[same], own)
    joined = _with_traffic_of(earlier, replace(both, unit_at=both.at_ends(unit, NO_UNIT)))
    return joined if len(joined.links) == len(earlier.links) else _claiming(network, joined)
