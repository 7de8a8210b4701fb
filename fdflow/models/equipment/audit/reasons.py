"""Why a site of a standing network is short or exposed, and which rules the network breaks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Floats
from fdflow.core.networks import site_graph
from fdflow.core.plans import Unserved, Violation
from fdflow.models.equipment.audit.capacity import Delivery, Part, full_parts
from fdflow.models.equipment.carrying import Carrier
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.standing import has_second_path
from fdflow.models.equipment.verifier.form import at_links, unit_name
from fdflow.models.equipment.verifier.rates import step_ladder
from fdflow.report.columns import decibels
from fdflow.scenario.model import Scenario

DIRECTIONS = ("uplink", "downlink")
_PLAN = "Planning this scenario finds the cheapest way."


def part_name(carrier: Carrier, part: Part) -> str:
    network, (kind, position, way) = carrier.network, part
    if kind == "link":
        return f"the link {network.arc_name(carrier.design.arcs[position, way])}"
    if kind == "sector":
        units = carrier.design.units.take(np.arange(position + 1))
        number = np.count_nonzero(network.catalogue.is_sector(units.product) & (units.site == units.site[-1]))
        return f"the sector {network.site_ids[units.site[-1]]}/{number} ({('sending', 'listening')[way]})"
    return f"the {DIRECTIONS[way]} of the fibre at {network.site_ids[position]}"


def closing_margin_db(carrier: Carrier, sinr: Floats) -> Floats:
    """(row, side) the SINR above the least of any step that the sender may use. It is NaN for a wire alone."""
    least_db = step_ladder(carrier.network, carrier.design)[0].min(axis=2)
    return np.asarray(decibels(sinr.max(axis=2)) - least_db)


def breaches(scenario: Scenario, carrier: Carrier, sinr: Floats, violations: list[Violation]) -> list[Violation]:
    """The verifier's, and those that it does not see since the link is idle or the site unserved."""
    found = _with_eirp_figures(carrier, violations)
    return [*found, *_dead_arcs(carrier, sinr), *_too_far(carrier), *_forbidden(scenario, carrier)]


def _with_eirp_figures(carrier: Carrier, violations: list[Violation]) -> list[Violation]:
    catalogue, units, details = carrier.network.catalogue, carrier.design.units, {}
    eirp_dbm = units.power_dbm + np.array([product.gain_dbi for product in catalogue.products])[units.product]
    for rule in ("max_eirp_dbm", "sector_eirp_dbm"):
        most_dbm = getattr(catalogue.channels, rule)[units.channel]
        for unit in np.flatnonzero(eirp_dbm > most_dbm).tolist():
            figures = f": {eirp_dbm[unit]:g} dBm, where {most_dbm[unit]:g} are allowed"
            details[rule, unit_name(carrier.network, carrier.design, unit)] = figures
    return [replace(each, detail=each.detail + details.get((each.rule, each.where), "")) for each in violations]


def _dead_arcs(carrier: Carrier, sinr: Floats) -> Iterator[Violation]:
    is_dead = carrier.design.has_radio[:, None] & (carrier.radio_mbps == 0) & sinr.any(axis=2)
    for arc, margin_db in zip(carrier.design.arcs[is_dead], closing_margin_db(carrier, sinr)[is_dead], strict=True):
        lack = f"its SINR is {-margin_db:.1f} dB below its lowest step"
        detail = f"does not close: {lack if np.isfinite(margin_db) else 'no step may be used at its power'}"
        yield Violation("closes", carrier.network.arc_name(arc), detail)


def _too_far(carrier: Carrier) -> Iterator[Violation]:
    network, hops = carrier.network, np.where(np.isfinite(carrier.hops) & (carrier.demand_mbps > 0), carrier.hops, 0)
    for site in np.flatnonzero(hops.max(axis=0) > network.rules.max_hops):
        detail = f"is {hops[:, site].max():g} hops from a root, and {network.rules.max_hops:g} are allowed"
        yield Violation("max_hops", network.site_ids[site], detail)


def _forbidden(scenario: Scenario, carrier: Carrier) -> Iterator[Violation]:
    network, design = carrier.network, carrier.design
    forbidden = network.find_links(scenario.forbidden.senders, scenario.forbidden.receivers)
    links = np.intersect1d(design.links[design.has_radio], forbidden)
    return at_links(network, links, "forbidden_links", "is built, but forbidden")


def reasons(carrier: Carrier, design: Design, delivered: Delivery) -> dict[str, Unserved]:
    """For each site that is short or exposed, by its id."""
    survey, ids = _Survey(carrier, delivered), carrier.network.site_ids
    found = {ids[site]: survey.why_short(site) for site in np.flatnonzero(~design.served).tolist()}
    is_doubled = has_second_path(carrier, design.exposed)
    alone = Unserved("single-path", "One failure can cut it off.", f"Give it a second path. {_PLAN}")
    no_room = Unserved("capacity", "Its other paths lack room after some failure.", f"Add capacity. {_PLAN}")
    return found | {ids[site]: no_room if is_doubled[site] else alone for site in np.flatnonzero(design.exposed)}


class _Survey:
    def __init__(self, carrier: Carrier, delivered: Delivery) -> None:
        self._carrier, self._delivered = carrier, delivered
        self._full_at, n_sites = full_parts(carrier, delivered.flow_mbps), carrier.network.n_sites
        self._arc = {(int(tail), int(head)): arc for arc, (tail, head) in enumerate(carrier.outer.T)}
        self._towards_root = np.full(n_sites, -1)  # over all links, working or not
        if len(roots := np.flatnonzero(carrier.is_root)):
            graph = site_graph(n_sites, *carrier.outer)
            self._towards_root = dijkstra(graph, indices=roots, min_only=True, return_predecessors=True)[1]

    def why_short(self, site: int) -> Unserved:
        carrier = self._carrier
        lacking_mbps = carrier.demand_mbps[:, site] - self._delivered.mbps[:, site]
        is_pathless = np.isinf(carrier.hops[:, site]) & (lacking_mbps > 0)
        direction = int(is_pathless.argmax() if is_pathless.any() else lacking_mbps.argmax())
        if is_pathless.any():
            return self._why_no_path(site, direction)
        if not carrier.is_in_reach[direction, site]:
            reason = f"It is {carrier.hops[direction, site]:g} hops from a root, which rules.max_hops forbids."
            return Unserved("rules", reason, f"Raise rules.max_hops, or give it a shorter path. {_PLAN}")
        full = filter(None, (self._full_at(direction, arc) for arc in carrier.shortest_path(direction, site)))
        what = "its path" if (part := next(full, None)) is None else part_name(carrier, part)
        return Unserved("capacity", f"There is no more room in {what}.", f"Add capacity there. {_PLAN}")

    def _why_no_path(self, site: int, direction: int) -> Unserved:
        """The first obstacle on its shortest chain of links."""
        carrier, network = self._carrier, self._carrier.network
        while (inner := int(self._towards_root[site])) >= 0:
            arc = self._arc[site, inner] ^ direction
            if carrier.capacity_mbps.flat[arc] == 0:
                reason = f"The link {network.arc_name(int(carrier.design.arcs.flat[arc]))} on its path does not close."
                return Unserved("no-path", reason, "See that link's level, its channel and its loudest interferer.")
            if not carrier.is_usable[direction, arc]:
                reason = f"Its path leads through {network.site_ids[inner]}, which may not relay."
                return Unserved("rules", reason, f"Set can_relay there, or give it another path. {_PLAN}")
            site = inner
        remedy = (
            f"Add any missing links to input.built_links and mark the sites with fibre as roots, or build one. {_PLAN}"
        )
        return Unserved("no-path", "No built link joins it to a root.", remedy)
