"""Small scenarios made in memory, with positions in metres."""

from dataclasses import replace

import numpy as np
import shapely

from fdflow.physics.obstacles import Buildings
from fdflow.physics.rates import RateModel
from fdflow.scenario.model import LinkTable, Scenario, Sites
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.settings.keys import Settings
from tests.builders import PLAIN_PHYSICS


def make_scenario(places, buildings=(), settings=None, **fields):
    """`places` maps ids to (x, y, height), and the first is the root. `buildings` are (polygon, top) pairs."""
    x_m, y_m, height_m = np.array(list(places.values()), float).T.copy()
    is_root, zeros = np.arange(len(places)) == 0, np.zeros(len(places))
    sites = Sites(tuple(places), zeros, zeros, x_m, y_m, height_m, zeros, is_root, 100.0 * ~is_root, 100.0 * ~is_root)
    scenario = Scenario(Settings(input={"sites": "sites.csv"}), "EPSG:3857", sites, RateModel(), _prisms(buildings))
    usual = PLAIN_PHYSICS | {"propagation.reflections": 0, "links.max_length_m": 300}
    return replace(apply_overrides(scenario, usual | (settings or {})), **fields)


def _prisms(buildings):
    if not buildings:
        return None
    _, xy_m, offsets = shapely.to_ragged_array([outline for outline, _ in buildings])
    return Buildings(xy_m, *offsets, np.array([top_m for _, top_m in buildings], float))


def table(*rows):
    """From (sender, receiver, value) rows."""
    senders, receivers, values = zip(*rows, strict=True)
    return LinkTable(np.array(senders), np.array(receivers), np.array(values, float))


def wall(x_m, top_m):
    """A thin wall across the x axis."""
    return shapely.box(x_m, -20, x_m + 0.001, 20), top_m


def link_names(city, chosen=slice(None)):
    return {city.link_name(link) for link in np.arange(city.n_links)[chosen]}


def link(city, name):
    return np.array([[city.link_name(link) for link in range(city.n_links)].index(name)])


def db(gain):
    return 10 * np.log10(gain)
