"""Seeded random networks whose catalogue has sectors, with any mix of the model's features."""

from dataclasses import fields, replace

import numpy as np
from hypothesis import strategies as st

from fdflow.models.equipment.network import NO_RADIO
from fdflow.scenario.products import BandProduct, Catalogue, Client, Product, Sector
from tests.models.equipment.random_networks import FEATURES, random_network

SECTOR_FEATURES = ("steered", "pattern", "mesh", "mesh alone", "no dishes", "few links", "sector eirp", "hills")


def sector_networks(most_sites=9):
    """A Hypothesis strategy."""
    features = st.builds(
        set.union, st.sets(st.sampled_from(FEATURES), max_size=7), st.sets(st.sampled_from(SECTOR_FEATURES), max_size=3)
    )
    return st.builds(random_sector_network, st.integers(0, 2**32), features, st.just(most_sites))


def random_sector_network(seed, features, most_sites=9):
    """`random_network` with one or two sectors, which have the bands, channels and steps of some of its dishes.

    As there, some sites may be beyond any plan, and a pinned link can always be kept on the air.
    """
    network, rng = random_network(seed, features, most_sites), np.random.default_rng(seed + 5)
    dishes = network.catalogue.radios
    clients = tuple(
        _client(rng, f"client{index}", dishes[rng.integers(len(dishes))]) for index in range(rng.integers(1, 3))
    )
    sectors = tuple(
        _sector(rng, f"sector{index}", dishes[rng.integers(len(dishes))], clients, features, is_first=index == 0)
        for index in range(rng.integers(1, 3))
    )
    clients = tuple(client for client in clients if any(client.name in sector.links_to for sector in sectors))
    bands = tuple(
        replace(band, sector_eirp_dbm=30.0) if "sector eirp" in features else band for band in network.catalogue.bands
    )
    first, second = network.ends.T
    gain = np.column_stack([network.media[sector.band].path_gain[first, second] for sector in sectors]).astype(float)
    is_blocked = rng.random(gain.shape) < 0.3 * ("blocked" in features)
    network = replace(network, catalogue=Catalogue(bands, dishes, sectors, clients), sector_gain=gain * ~is_blocked)
    if "hills" in features:  # only the directions change
        xyz_m = network.xyz_m + np.outer(rng.uniform(0, 60, network.n_sites), (0, 0, 1))
        network = replace(network, media=tuple(replace(medium, xyz_m=xyz_m) for medium in network.media))
    return _without_dishes(network) if "no dishes" in features else network


def _fields_of(kind, product):
    return {field.name: getattr(product, field.name) for field in fields(kind)}


def _client(rng, name, dish):
    return Client(**_fields_of(Product, dish) | {"name": name, "price": float(rng.choice([40.0, 100.0, 250.0]))})


def _sector(rng, name, dish, clients, features, is_first):
    """Only the first sector is sure to have the features."""

    def has(feature):
        return feature in features and (is_first or rng.random() < 0.5)

    width_deg, is_steered = float(rng.choice([30.0, 90.0, 120.0])), has("steered")
    names = () if has("mesh alone") else tuple(client.name for client in clients[: rng.integers(1, 3)])
    own = {
        "name": name,
        "price": float(rng.choice([150.0, 300.0, 600.0])),
        "gain_dbi": float(rng.uniform(12, 20)),
        "beamwidth_deg": 12.0 if is_steered else 0.8 * width_deg,
    }
    if has("pattern") and not is_steered:
        off_deg = (np.arange(0, 360, 5) + 180) % 360 - 180
        own["horizontal_db"] = tuple(np.minimum(12 * (off_deg / width_deg) ** 2 + (off_deg > 0), 30).tolist())
        own["vertical_db"] = tuple(np.minimum(12 * (off_deg / 20) ** 2, 25).tolist())
    return Sector(
        **_fields_of(BandProduct, dish) | own,
        links_to=(*names, name) if has("mesh") or not names else names,
        max_links=int(rng.integers(1, 3)) if has("few links") else 8,
        width_deg=width_deg,
        vertical_beamwidth_deg=None if is_steered or rng.random() < 0.3 else 12.0,
        steered=is_steered,
    )


def _without_dishes(network):
    return replace(
        network,
        catalogue=replace(network.catalogue, radios=()),
        desired_gain=network.desired_gain[:, :0],
        built_radio=np.full(network.n_links, NO_RADIO),
        is_pinned=np.zeros(network.n_links, bool),
    )
