"""All that is worked out about a standing network, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.plans import Unserved, Violation
from fdflow.models.equipment.audit.as_set import design_as_set
from fdflow.models.equipment.audit.capacity import Delivery, Headroom, delivery, headroom
from fdflow.models.equipment.audit.reasons import breaches, reasons
from fdflow.models.equipment.carrying import Carrier
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.standing import carried_by
from fdflow.models.equipment.verifier import exact_sinr, find_violations, radio_mbps
from fdflow.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class Judgement:
    carrier: Carrier
    sinr: Floats  # (row, side, phase)
    design: Design  # with the traffic of the sites that get all of their demand
    delivered: Delivery  # with that of the others too
    headroom: list[Headroom]
    reasons: dict[str, Unserved]
    breaches: list[Violation]
    is_plan: bool  # whether the verifier accepts the design

    @property
    def network(self) -> EquipmentNetwork:
        return self.carrier.network

    @cached_property
    def shortfall_mbps(self) -> Floats:
        """(direction, site)"""
        return np.asarray((self.carrier.demand_mbps - self.delivered.mbps).clip(min=0) * ~self.design.served)

    def as_it_is_served(self) -> EquipmentPlan:
        """For a run's status alone."""
        return _Unverified(self.network, self.design)

    def as_it_runs(self) -> EquipmentPlan:
        """For drawing alone. A site that gets any traffic asks for just that, and any site that can relay does."""
        network, design, got_mbps = self.network, self.design, self.delivered.mbps
        gets_part = ~design.served & got_mbps.any(axis=0)
        up_mbps, down_mbps = np.where(gets_part, got_mbps, (network.uplink_mbps, network.downlink_mbps))
        uplink_mbps, downlink_mbps = self.delivered.flow_mbps.reshape(2, -1, 2)
        return _Unverified(
            replace(network, uplink_mbps=up_mbps, downlink_mbps=down_mbps, relay_cost=0 * network.relay_cost),
            replace(
                design,
                uplink_mbps=uplink_mbps,
                downlink_mbps=downlink_mbps,
                served=design.served | gets_part,
                exposed=design.exposed | gets_part & network.needs_protection,
            ),
            reasons=self.reasons,
        )


class _Unverified(EquipmentPlan):
    """Lends a plan's tables and map to a network that may break rules. It is never stored or handed out."""

    def __post_init__(self) -> None:
        self._keep_copies(design=self.design)


def judge(scenario: Scenario, network: EquipmentNetwork) -> Judgement:
    bare = design_as_set(network)
    sinr = exact_sinr(network, bare)
    carrier = Carrier(network, bare, radio_mbps(network, bare, sinr))
    design = carried_by(carrier)
    delivered, violations = delivery(carrier, design), find_violations(network, design)
    return Judgement(
        carrier=carrier,
        sinr=sinr,
        design=design,
        delivered=delivered,
        headroom=headroom(carrier),
        reasons=reasons(carrier, design, delivered),
        breaches=breaches(scenario, carrier, sinr, violations),
        is_plan=not violations,
    )
