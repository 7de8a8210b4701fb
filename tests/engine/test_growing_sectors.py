"""A town with sectors that stands, and is then grown or overruled."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fdflow.models.equipment.built import BuiltLinks
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.objective import count_changes
from fdflow.models.equipment.solve import solve
from fdflow.report.digest import pays_only_power
from tests.engine.test_sector_planner import town
from tests.models.equipment.sector_cases import cell
from tests.models.equipment.test_cells import STAR, alone, bought


def standing(network, design, is_pinned=False):
    design, is_dish = design.by_link(), design.by_link().radio < len(network.catalogue.radios)
    names = ("product", "azimuth_deg", "tilt_deg", "phase", "power_dbm")
    ends = {name: design.at_ends(getattr(design.units, name)) for name in names}
    built_radio = network.built_radio.copy()
    built_radio[design.links[is_dish]] = design.radio[is_dish]
    return replace(
        network,
        standing=BuiltLinks(links=design.links, unit=design.unit_at, channel=design.channel, **ends),
        built_radio=built_radio,
        is_pinned=np.isin(np.arange(network.n_links), design.links) & is_pinned,
        relay_cost=network.relay_cost * ~design.is_relay,
        channel_change_price=50.0,
    )


@cache
def first_years():
    """The whole town, and a plan for all but five of its sites."""
    network = trace_network(town(n_sites=30))
    is_old = ~np.isin(np.arange(network.n_sites), np.flatnonzero(network.has_demand)[::5][:5])
    return network, solve(
        replace(network, uplink_mbps=network.uplink_mbps * is_old, downlink_mbps=network.downlink_mbps * is_old)
    )


@pytest.mark.parametrize("is_pinned", [False, True])
def test_five_more_sites_change_no_channel_and_cost_only_what_is_new(is_pinned):
    network, first = first_years()
    grown = solve(standing(network, first.design, is_pinned))
    assert (grown.unserved, count_changes(grown.network, grown.design)) == ([], 0)
    assert 0 < grown.cost < first.cost / 2


def test_a_plan_that_is_given_back_as_built_costs_only_its_power():
    _, first = first_years()
    again = solve(standing(first.network, first.design))
    assert again.to_dataframe().iloc[:, :8].equals(first.to_dataframe().iloc[:, :8])
    assert again.cost == pytest.approx(first.costs.power)
    assert (pays_only_power(first), pays_only_power(again)) == (False, True)


def test_a_new_site_joins_a_built_sector_for_the_price_of_a_client():
    network = cell(pairs=STAR, catalogue=alone())
    is_old = np.arange(4) != 1
    first = solve(
        replace(network, uplink_mbps=network.uplink_mbps * is_old, downlink_mbps=network.downlink_mbps * is_old)
    )
    assert solve(standing(network, first.design)).cost == 100


def test_a_required_link_is_bought_with_what_is_on_offer_for_it():
    """B, C and D would else all hang from the root's sector."""
    network = cell(pairs=[*STAR, (1, 2)])
    plan = solve(replace(network, is_pinned=np.arange(4) == 3))
    assert (3 in plan.design.links, bought(plan)["dish"], plan.cost) == (True, 2, 450 + 2 * 100 + 400)
