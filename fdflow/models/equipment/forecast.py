"""What `fdflow check` can tell of a catalogue before planning, from the direct paths alone."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.models.equipment.channels import catalogue_of, closes_link, trace_network
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.reach import protectable, servable
from fdflow.scenario.catalogue.link_budget import best_gain_db, least_gain_db
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.model import Scenario

MOST_SITES_TRACED = 500  # their direct paths take about a second; more are judged by distance alone


def forecast(scenario: Scenario, findings: Findings) -> str | None:
    """How many links each radio closes, or None for a city that is not traced.

    It is a fault if no radio closes any link, and neither wires nor fibre can stand in for them.
    """
    catalogue, sites = catalogue_of(scenario), scenario.sites
    # Loading has warned of the radios that fail by distance alone.
    may_close = [best_gain_db(scenario, catalogue, one) >= least_gain_db(catalogue, one) for one in catalogue.radios]
    is_useful, summary = any(may_close), None
    if len(sites.ids) <= MOST_SITES_TRACED:
        network = trace_network(_without_reflections(scenario))
        closes = closes_link(catalogue, network.desired_gain)
        counts = {radio.name: count for radio, count in zip(catalogue.radios, closes.sum(axis=0), strict=True)}
        is_useful, summary = bool(closes.any()), ", ".join(f"{count:,} for {name}" for name, count in counts.items())
        for name in (name for name, is_near in zip(counts, may_close, strict=True) if is_near and not counts[name]):
            findings.doubt(
                f"radios.{name} can close no link: the sites within its reach have no clear path, or may not be "
                "linked. `fdflow link` shows why for any two"
            )
        _doubt_links_and_sites(network, closes, findings)
    needs_link = ~sites.may_be_root & (sites.uplink_mbps + sites.downlink_mbps > 0)
    if needs_link.any() and not is_useful and not len(scenario.wired.senders):
        findings.fault(
            "no radio of the catalogue can close any link, so there is nothing to plan. Check the radios, "
            "radio.fade_margin_db, propagation.rain_mm_per_h, links.max_length_m and the sites' heights"
        )
    return summary


def _without_reflections(scenario: Scenario) -> Scenario:
    settings = scenario.settings
    direct_alone = settings.propagation.model_copy(update={"reflections": 0})
    return replace(scenario, settings=settings.model_copy(update={"propagation": direct_alone}))


def _doubt_links_and_sites(network: EquipmentNetwork, closes: Bools, findings: Findings) -> None:
    built = np.flatnonzero(network.built_radio != NO_RADIO)
    for link in built[~closes[built, network.built_radio[built]]]:
        message = "built links that their own radio cannot close go unused. `fdflow link` gives the link budget"
        findings.doubt(message, shown(network.link_name(link)))
    is_served = servable(network)
    for site in np.flatnonzero(network.has_demand & ~is_served):
        message = "sites that no chain of links joins to a root will be unserved. The plan names a remedy for each"
        findings.doubt(message, shown(network.site_ids[site]))
    for site in np.flatnonzero(network.needs_protection & is_served & ~protectable(network)):
        message = "sites without a second path to a root will be exposed. The plan names a remedy for each"
        findings.doubt(message, shown(network.site_ids[site]))
