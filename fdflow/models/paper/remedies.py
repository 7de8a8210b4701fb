"""Remedies for the sites that have no path in the paper's model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.plans import Unserved
from fdflow.models.paper.city.network import City
from fdflow.models.paper.reach import directions, fewest_hops, usable_links
from fdflow.models.paper.verifier import radio_mbps
from fdflow.models.shared.openings import Mesh, Offer, linked_both_ways
from fdflow.models.shared.remedies import BEYOND_MASTS, Adviser
from fdflow.physics.propagation import watts
from fdflow.radio.candidates import desired_gain, link_power_dbm
from fdflow.radio.fades import losses_if_clear
from fdflow.scenario.model import Scenario


def with_remedies(scenario: Scenario, city: City, reasons: Mapping[str, Unserved]) -> dict[str, Unserved]:
    """The same reasons, with a computed remedy for each site without a path that masts and limits can help."""
    remedied = dict(reasons)
    pathless = [site for site, name in enumerate(city.site_ids) if name in reasons and reasons[name].cause == "no-path"]
    if pathless and city.is_root.any():
        adviser = Adviser(scenario, city_mesh(scenario, city))
        openings = adviser.openings.first_paths()
        for site, name in ((site, city.site_ids[site]) for site in pathless):
            if site not in openings:
                remedied[name] = replace(reasons[name], remedy=BEYOND_MASTS)
            elif openings[site].opened:
                remedied[name] = adviser.advise(reasons[name], openings[site])
    return remedied


def city_mesh(scenario: Scenario, city: City) -> Mesh:
    usable = usable_links(city)
    return Mesh(
        hops=np.max([fewest_hops(city, way, usable) for way in directions(city)], axis=0),
        max_hops=city.rules.max_hops,
        demand_mbps=np.maximum(city.uplink_mbps, city.downlink_mbps),
        linked=linked_both_ways(city.n_sites, city.link_from[usable], city.link_to[usable]),
        offers=[Offer(city.path_model, city.path_gain, partial(_on_subchannels_mbps, scenario, city))],
    )


def _on_subchannels_mbps(
    scenario: Scenario, city: City, site: int, others: Ints, path_gain: Floats, length_m: Floats
) -> Floats:
    """At full power over the best number of subchannels."""
    radio = scenario.settings.radio
    power_w = min(watts(link_power_dbm(scenario)), city.site_power_w[site])
    losses = losses_if_clear(scenario, site, others, radio.frequency_ghz)
    snr = power_w * desired_gain(scenario, path_gain, losses) / watts(radio.noise_dbm)
    shares = np.arange(1, radio.subchannels + 1)
    return np.asarray((shares * radio_mbps(city, snr[:, None] / shares)).max(axis=1))
