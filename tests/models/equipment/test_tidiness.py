"""Among plans of one price, the tidiest wins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree

from fdflow.models.equipment.objective import score
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.tidiness import untidiness
from fdflow.scenario.products import Catalogue
from tests.models.equipment.networks import DISH, SUB6, dishes, free_space

ROOMY = Catalogue((replace(SUB6, width_mhz=400.0),), (DISH, replace(DISH, name="dearer", price=401.0)))


def linked(network, pairs, radio=0):
    links = network.find_links(*np.array(pairs).T)
    zeros = [0] * len(links)
    settings = {"radio": [radio] * len(links), "channel_mhz": [20.0] * len(links), "power_dbm": 2 * zeros}
    return dishes(network, links, channel=zeros, phase=zeros, **settings)


def test_short_links_rank_first_but_never_before_a_lower_price():
    network = free_space([(0, 0), (100, 0), (200, 0), (300, 0)], catalogue=ROOMY)
    short, long = [(0, 1), (1, 2), (2, 3)], [(0, 2), (0, 3), (1, 3)]
    assert score(network, linked(network, short)) < score(network, linked(network, long))
    assert score(network, linked(network, long)) < score(network, linked(network, short, radio=1))


def test_hops_and_crowded_roofs_count_where_lengths_are_equal():
    network = free_space([(0, 0), (100, 0), (100, 100), (0, 100)], catalogue=ROOMY)
    chain = linked(network, [(0, 1), (1, 2), (2, 3)])
    assert untidiness(network, replace(chain, downlink_mbps=chain.downlink_mbps + 50)) > untidiness(network, chain)
    network = free_space([(0, 0), (100, 0), (200, 0), (100, 100), (0, 100)], catalogue=ROOMY)
    star, path = [(0, 1), (1, 2), (1, 3)], [(0, 1), (0, 4), (1, 2)]
    assert untidiness(network, linked(network, star)) > untidiness(network, linked(network, path))


@pytest.mark.parametrize("seed", range(2))
def test_a_town_with_air_to_spare_is_linked_nearly_as_briefly_as_it_can_be(seed):
    places_m = np.random.default_rng(seed).uniform(0, 600, (16, 2))
    network = free_space(places_m, catalogue=ROOMY, uplink_mbps=2.0, downlink_mbps=5.0)
    shortest_m = minimum_spanning_tree(np.linalg.norm(places_m[:, None] - places_m, axis=2)).sum()
    design = solve(network).design
    assert len(design.links) == 15 and network.length_m[design.links].sum() <= 1.5 * shortest_m
