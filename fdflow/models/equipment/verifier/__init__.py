"""The exact check that stands between a design and a plan. It shares no logic with any solver."""

from fdflow.core.arrays import Ints
from fdflow.core.violations import Violation
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.cost import EquipmentCosts, cost_breakdown, units_bought
from fdflow.models.equipment.verifier.form import find_malformed
from fdflow.models.equipment.verifier.rates import capacity_mbps, exact_sinr, radio_mbps
from fdflow.models.equipment.verifier.rules import check_rules
from fdflow.models.equipment.verifier.survival import Failure, Rerouted, Routes, Survival
from fdflow.models.equipment.verifier.traffic import check_traffic

__all__ = [
    "EquipmentCosts",
    "Failure",
    "Rerouted",
    "Routes",
    "Survival",
    "capacity_mbps",
    "cost_breakdown",
    "exact_sinr",
    "find_violations",
    "radio_mbps",
    "reroute",
    "units_bought",
]


def find_violations(network: EquipmentNetwork, design: Design, near: Ints | None = None) -> list[Violation]:
    """Every rule that the design breaks. An empty list makes it a plan.

    With `near`, the only failures that are tried are those of the branches that hold these sites or hang on them.
    That is for a solver which knows that no other branch has lost capacity.
    """
    if malformed := find_malformed(network, design):
        return malformed
    wireless_mbps = radio_mbps(network, design, exact_sinr(network, design))
    violations = [*check_rules(network, design), *check_traffic(network, design, wireless_mbps)]
    if network.survive is not None:
        violations += Survival(network, design, wireless_mbps + network.wired_mbps[design.links]).check(near)
    return violations


def reroute(network: EquipmentNetwork, design: Design, failure: Failure | None) -> Routes | None:
    """The traffic that is owed after this failure, or None if it cannot be carried. For many, keep one `Survival`."""
    return Survival(network, design, capacity_mbps(network, design)).reroute(failure)
