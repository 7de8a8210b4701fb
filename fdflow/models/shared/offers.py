"""What the search for remedies needs to know of a network, in either model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment import reach
from fdflow.models.equipment.channels import radio_gain
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.paper.city.network import City
from fdflow.models.paper.reach import directions, fewest_hops, usable_links
from fdflow.models.paper.verifier import radio_mbps
from fdflow.physics.propagation import watts
from fdflow.radio.budget import desired_gain, link_power_dbm
from fdflow.radio.medium import DirectGains
from fdflow.radio.path_model import PathModel
from fdflow.scenario.frequencies import at_frequency
from fdflow.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class Offer:
    """One kind of radio that a new link could have."""

    model: PathModel
    path_gain: DirectGains  # as the antennas stand now
    # What links from a site to others would carry alone on the air, given their path gains and lengths.
    alone_mbps: Callable[[int, Ints, Floats, Floats], Floats]
    name: str = ""
    price_doublings: float = 0.0  # above the cheapest


@dataclass(frozen=True, eq=False)
class Mesh:
    """The links that exist, and the radios for new ones."""

    hops: Floats  # (site,) the fewest to a root; infinite without a path
    max_hops: float
    demand_mbps: Floats  # (site,) in the direction that has more
    linked: list[list[int]]  # for each site, those that it has a usable link with, both ways
    offers: list[Offer]


def city_mesh(scenario: Scenario, city: City) -> Mesh:
    usable = usable_links(city)
    return Mesh(
        hops=np.max([fewest_hops(city, way, usable) for way in directions(city)], axis=0),
        max_hops=city.rules.max_hops,
        demand_mbps=np.maximum(city.uplink_mbps, city.downlink_mbps),
        linked=_linked(city.n_sites, city.link_from[usable], city.link_to[usable]),
        offers=[Offer(city.path_model, city.path_gain, partial(_on_subchannels_mbps, scenario, city))],
    )


def equipment_mesh(scenario: Scenario, network: EquipmentNetwork) -> Mesh:
    """Any fibre that is on offer counts as a root."""
    catalogue, ways = network.catalogue, reach.directions(network)
    is_usable, cheapest = ways[0].most_mbps > 0, min(radio.price for radio in catalogue.radios)
    offers = [
        Offer(
            PathModel.from_scenario(at_frequency(scenario, catalogue.band_of(radio).frequency_ghz)),
            network.media[radio.band].path_gain,
            partial(_with_radio_mbps, scenario, network, position),
            radio.name,
            math.log2((1 + radio.price) / (1 + cheapest)),
        )
        for position, radio in enumerate(catalogue.radios)
    ]
    return Mesh(
        hops=np.max([reach.fewest_hops(network, way) for way in ways], axis=0),
        max_hops=network.rules.max_hops,
        demand_mbps=np.maximum(network.uplink_mbps, network.downlink_mbps),
        linked=_linked(network.n_sites, network.ends[is_usable], network.ends[:, ::-1][is_usable]),
        offers=offers,
    )


def _linked(n_sites: int, senders: Ints, receivers: Ints) -> list[list[int]]:
    pairs = set(zip(senders.tolist(), receivers.tolist(), strict=True))
    linked: list[list[int]] = [[] for _ in range(n_sites)]
    for sender, receiver in sorted(pairs):
        linked[sender] += [receiver] * ((receiver, sender) in pairs)
    return linked


def _on_subchannels_mbps(
    scenario: Scenario, city: City, site: int, others: Ints, path_gain: Floats, length_m: Floats
) -> Floats:
    """At full power over the best number of subchannels."""
    radio = scenario.settings.radio
    power_w = min(watts(link_power_dbm(scenario)), city.site_power_w[site])
    snr = power_w * desired_gain(scenario, path_gain, length_m) / watts(radio.noise_dbm)
    shares = np.arange(1, radio.subchannels + 1)
    return np.asarray((shares * radio_mbps(city, snr[:, None] / shares)).max(axis=1))


def _with_radio_mbps(
    scenario: Scenario,
    network: EquipmentNetwork,
    radio: int,
    site: int,
    others: Ints,
    path_gain: Floats,
    length_m: Floats,
) -> Floats:
    gain = np.zeros((len(others), len(network.catalogue.radios)))
    gain[:, radio] = radio_gain(scenario, network.catalogue.radios[radio], path_gain, length_m)
    ends = np.column_stack([np.minimum(site, others), np.maximum(site, others)])
    return reach.best_radio_mbps(replace(network, ends=ends, desired_gain=gain))
