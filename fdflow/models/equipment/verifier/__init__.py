"""The exact check that stands between a design and a plan. It shares no logic with any solver."""

from fdflow.core.plans import Violation
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.cost import (
    EquipmentCosts,
    check_budget,
    cost_breakdown,
    masts_bought,
    unit_prices,
    units_bought,
)
from fdflow.models.equipment.verifier.form import find_malformed
from fdflow.models.equipment.verifier.pins import check_pins
from fdflow.models.equipment.verifier.rates import capacity_mbps, exact_sinr, radio_mbps, sinr_of_rows
from fdflow.models.equipment.verifier.rules import check_rules
from fdflow.models.equipment.verifier.stages import find_stage_violations
from fdflow.models.equipment.verifier.survival import Failure, Rerouted, Survival
from fdflow.models.equipment.verifier.traffic import check_traffic

__all__ = [
    "EquipmentCosts",
    "Failure",
    "Rerouted",
    "Survival",
    "capacity_mbps",
    "cost_breakdown",
    "exact_sinr",
    "find_stage_violations",
    "find_violations",
    "masts_bought",
    "radio_mbps",
    "sinr_of_rows",
    "unit_prices",
    "units_bought",
]


def find_violations(network: EquipmentNetwork, design: Design) -> list[Violation]:
    """Every rule that the design breaks. An empty list makes it a plan."""
    if malformed := find_malformed(network, design):
        return malformed
    wireless_mbps = radio_mbps(network, design, exact_sinr(network, design))
    violations = [*check_rules(network, design), *check_traffic(network, design, wireless_mbps)]
    violations += [*check_pins(network, design, wireless_mbps), *check_budget(network, design)]
    if network.survive is not None:
        violations += Survival(network, design, wireless_mbps + network.wired_mbps[design.links]).check()
    return violations
