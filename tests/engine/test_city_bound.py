from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.engine.bound import Bound
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.network import Prices
from fdflow.models.paper.stages.city_model import bound_of_city
from fdflow.physics.rates import RateModel
from fdflow.scenario.load import load_scenario
from tests.builders import MUNICH, make_problem

N_SITES = 108  # of Munich, beside its roots


def city_bound(city, served, budget):
    bound = bound_of_city(city, served, budget)
    return Bound(bound.attrs["value"], bound.attrs["scope"])


@pytest.fixture(scope="module")
def munich():
    """With 160 Mbit/s on a subchannel, so that counts can be worked out by hand."""
    return replace(trace_city(load_scenario(MUNICH)), rate=RateModel(max_bit_per_hz=8))


def value(city, deadline=None):
    return city_bound(city, np.ones(city.n_sites, bool), Budget(deadline=deadline)).value


def test_each_ring_that_the_traffic_needs_costs_one_more_link(munich):
    # 10,800 Mbit/s leave the roots: on 9 links of 1,280, or on 10 of 1,120 with a subchannel less.
    assert value(munich) == 20 * (N_SITES + 9) + 10 * 8


def test_dear_spectrum_is_traded_for_links(munich):
    assert value(replace(munich, prices=Prices(subchannel=300))) == 20 * (N_SITES + 34) + 300 * 2


def test_a_hop_limit_shortens_the_rings(munich):
    assert value(replace(munich, rules=Rules(max_hops=4))) == 20 * (N_SITES + 27) + 10 * 3


def test_pairs_cost_one_link_for_each_site(munich):
    assert value(replace(munich, prices=Prices(link_pricing="pair"))) == 20 * N_SITES + 10


def test_a_fully_built_city_pays_only_for_spectrum(munich):
    assert value(replace(munich, is_built=np.ones(munich.n_links, bool))) == 10


def test_a_past_deadline_gives_the_count_of_links(munich):
    assert value(munich, deadline=0.0) == 20 * (N_SITES + 9)


def test_the_scope_names_all_candidate_links(munich):
    assert f"all {munich.n_links:,} candidate links" in city_bound(munich, munich.is_root, Budget()).scope


def test_dead_ends_cost_more_than_counting_shows():
    # Too many links for the case-by-case search. Each hub needs a link to and from each of its two leaves.
    links = " ".join(f"R>H{n} H{n}>R H{n}>A{n} A{n}>H{n} H{n}>B{n} B{n}>H{n}" for n in range(100))
    assert value(make_problem(links, subchannels=1)) == 20 * 600 + 10
