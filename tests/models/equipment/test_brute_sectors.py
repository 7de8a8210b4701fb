"""The judges of the solvers for sectors: brute force on cases worked out by hand, and the random networks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.dataset import network_from_dataset, network_to_dataset
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reasons import explain
from tests.models.equipment.brute_sectors import cheapest
from tests.models.equipment.networks import SUB6
from tests.models.equipment.random_sectors import sector_networks
from tests.models.equipment.sector_cases import catalogue, cell
from tests.models.paper.random_problems import seeded

STAR = [(0, 1), (0, 2), (0, 3)]


def at_one_power(n_channels=2, **panel):
    """The cell's catalogue at 0 dBm. A panel costs 450, a client 100, and a pair of dishes 400."""
    whole = catalogue(replace(SUB6, width_mhz=20.0 * n_channels), **panel)
    fixed = {"min_power_dbm": 0, "max_power_dbm": 0}
    products = {kind: (replace(getattr(whole, kind)[0], **fixed),) for kind in ("radios", "sectors", "clients")}
    return replace(whole, **products | {"radios": (replace(products["radios"][0], channel_mhz=(20.0,)),)})


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({}, 450 + 3 * 100),
        ({"downlink_mbps": 30.0}, 450 + 2 * 100 + 400),  # three would take 90 of the 80 Mbit/s
        ({"catalogue": at_one_power(width_deg=50.0)}, 450 + 2 * 100 + 400),  # C and D are 60° apart
        ({"catalogue": at_one_power(max_links=1)}, 3 * 400),
        ({"fibre_cost": np.array([np.inf, 60.0, 200.0, np.inf])}, 60 + 200 + 400),
        ({"pairs": [(0, 1), (1, 2), (1, 3)], "can_relay": np.zeros(4, bool)}, None),
        ({"downlink_mbps": 101.0}, None),
    ],
)
def test_brute_force_finds_the_costs_worked_out_by_hand(fields, cost):
    assert cheapest(cell(**{"pairs": STAR, "catalogue": at_one_power()} | fields)) == cost


def test_a_client_at_the_root_may_feed_a_relays_sector():
    """From B, the root and C lie 75° apart, so one panel can have both. C and D lie 150° apart."""
    fields = {"catalogue": at_one_power(), "relay_cost": np.full(4, 70.0), "downlink_mbps": 10.0}
    network = cell(pairs=[(0, 1), (1, 2), (1, 3)], **fields)
    assert cheapest(network) == 450 + 2 * 100 + 400 + 70
    assert cheapest(network, clients_feed=False) == 3 * 400 + 70


@seeded(40)
@given(sector_networks())
def test_a_random_network_is_a_valid_problem_and_each_site_left_out_gets_a_reason(network):
    if network.is_root.any():
        assert network_from_dataset(network_to_dataset(network)).catalogue == network.catalogue
    nothing = Design.empty(network)
    assert list(explain(network, nothing)) == network.ids_of(network.has_demand)
    assert network.is_pinned.any() or EquipmentPlan(network, nothing).cost == 0
