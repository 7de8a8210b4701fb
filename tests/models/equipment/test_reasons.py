from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdflow.core.rules import Rules
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.reach import directions, protectable, servable
from fdflow.models.equipment.reasons import explain, forecast
from fdflow.models.equipment.remedies import with_remedies
from fdflow.scenario.findings import Findings
from tests.models.equipment.networks import dishes
from tests.models.equipment.random_networks import random_network
from tests.models.equipment.scenarios import CPE, DISH, PANEL, SECTORS_ALONE, catalogue_scenario
from tests.models.equipment.sector_cases import catalogue, cell
from tests.models.equipment.worked_cases import BAND, FORTY, make_design, make_network
from tests.models.paper.random_problems import seeded
from tests.radio.scenarios import wall

SITE = {"survive": "site"}


@pytest.mark.parametrize(
    ("links", "fields", "cause", "reason", "remedy"),
    [
        ("AD", {"roots": ""}, "no-path", "has no root", "fibre_cost"),
        ("AB BE", {}, "no-path", "no clear path", "link to B (150 m away"),
        ("AB CD", {}, "no-path", "reach only 1 other site,", "link to B"),
        ("AD", {"desired_gain": {"AD": 1e-11}}, "no-path", "first MCS step", "more gain"),
        ("AD-", {"wired_mbps": {"AD": (99, 0)}}, "no-path", "so its uplink has no path", "link to A"),
        ("AB BC CD", {"rules": Rules(max_hops=2)}, "rules", "3 hops", "max_hops to 3"),
        ("AD BD", {"roots": "AB", "down": 401.0}, "demand", "carry 400 Mbit/s", "faster radio"),
        ("AD BD", {"roots": "AB", "down": 201.0, "rules": Rules(max_neighbours=1)}, "demand", "carry 200", "demand"),
        ("AC AD", {"rules": FORTY}, "rules", "ask for 60 Mbit/s of downlink", "at least 60"),
        ("AC CD", {"down": 150.0}, "search", "from A over 1 relay, the first of them C,", "input.required_links"),
        ("AC CD", {"down": 150.0, "desired_gain": {"AC": 10**-8.5}}, "demand", "carry about 100 Mbit/s", "faster"),
        ("AC CD", {"rules": Rules(max_neighbours=1)}, "rules", "a relay needs two", "max_radios"),
        ("AD", {"fibre_cost": {"D": 900.0}}, "search", "its own fibre would", "mark it as a root"),
    ],
)
def test_why_d_is_unserved(links, fields, cause, reason, remedy):
    network = make_network(links, **fields)
    why = explain(network, make_design(network, "", "", unserved="D"))["D"]
    assert (why.cause, reason in why.reason, remedy in why.remedy) == (cause, True, True), why


@pytest.mark.parametrize(
    ("links", "fields", "cause", "reason", "remedy"),
    [
        ("AB BC BD CD", {"survive": "link"}, "single-path", "the link A-B", "link to A"),
        ("AC BC CD", {"roots": "AB", **SITE}, "single-path", "through C.", "link to B"),
        ("AB AC BD CD", SITE, "single-root", "A is the only root in its reach.", "second root"),
        ("AB BD", SITE, "single-root", "passes through B", "second root"),
        ("AD BD", {"roots": "AB", "down": 250.0, **SITE}, "demand", "carry 200", "survive_share to 0.8,"),
        ("AD BD", {"roots": "AB", "rules": Rules(max_neighbours=1), **SITE}, "rules", "second link", "max_neighbours"),
        ("AC BC AD BD", {"roots": "AB", "rules": FORTY, **SITE}, "rules", "owed 60", "at least 60"),
        ("AC CD BD", {"roots": "AB", "down": 150.0, **SITE}, "search", "A second path from B has", "another seed"),
    ],
)
def test_why_d_is_exposed(links, fields, cause, reason, remedy):
    network = make_network(links, **fields)
    why = explain(network, make_design(network, "", "", exposed="D"))["D"]
    assert (why.cause, reason in why.reason, remedy in why.remedy) == (cause, True, True), why


@pytest.mark.parametrize(
    ("fields", "cause", "reason", "remedy"),
    [
        (
            {"catalogue": catalogue(max_links=2)},
            "rules",
            "3 sites that can be served only from A. The 1 unit",
            "max_links",
        ),
        ({"downlink_mbps": 80.0}, "rules", "downlink takes that of 1.20,", "lower the demand"),
        ({"can_relay": np.arange(4) == 1}, "search", "A path from A has the rate", "another seed"),
        (
            {"sector_gain": np.full((6, 1), 1e-20), "desired_gain": np.zeros((6, 1))},
            "no-path",
            "radio or sector",
            "gain",
        ),
    ],
)
def test_why_d_is_unserved_where_the_root_may_have_one_unit(fields, cause, reason, remedy):
    """No link carries more than the 200 Mbit/s of a pair of dishes."""
    limits = {"can_relay": np.zeros(4, bool), "rules": Rules(max_neighbours=np.array([1.0, 9, 9, 9]))}
    network = cell(**limits | fields)
    why = explain(network, Design.empty(network))["D"]
    assert (why.cause, reason in why.reason, remedy in why.remedy) == (cause, True, True), why


@pytest.mark.parametrize(("width_mhz", "cause"), [(20.0, "capacity"), (40.0, "search")])
def test_capacity_is_the_cause_only_where_the_plan_leaves_no_channel_free(width_mhz, cause):
    network = make_network("AB AD", bands=(replace(BAND, width_mhz=width_mhz),))
    design = dishes(network, [0], radio=[1], channel_mhz=[20], channel=[0], phase=[0], power_dbm=[0, 0])
    assert explain(network, design)["D"].cause == cause


@pytest.mark.parametrize("radios", [{}, {"dish": DISH | {"price": 5000}}])
def test_a_remedy_may_open_a_link_for_a_sector(radios):
    def scenario(height_m):
        places = {"A": (0, 0, 20), "B": (200, 0, height_m)}
        return catalogue_scenario(places, [wall(100, 25)], **SECTORS_ALONE | {"radios": radios})

    network = trace_network(scenario(20))
    design = Design.empty(network)
    remedy = with_remedies(scenario(20), network, design, explain(network, design))["B"].remedy
    assert remedy.endswith("(to height_m 32.1). That opens a link from A to B with the sector panel.")
    assert trace_network(scenario(32.1)).sector_gain.any()


WEAK_CLIENT = {
    "sectors": {"panel": PANEL | {"links_to": ["cpe", "panel"]}},
    "clients": {"cpe": CPE | {"max_power_dbm": -10}},
    "settings": {"radio.fade_margin_db": 40},
}


@pytest.mark.parametrize(
    ("changes", "can_relay", "summary", "doubt"),
    [
        ({}, 0, "2 for panel", None),
        ({}, 1, "3 for panel", None),
        (WEAK_CLIENT, 1, "3 for panel", "only links to its own kind close"),
        ({"settings": {"links.max_length_m": 150}}, 0, "0 for panel", "only a root or a site that can relay"),
        ({"settings": {"links.max_length_m": 10}}, 1, "0 for panel", "no clear path, or may not be linked"),
    ],
)
def test_the_forecast_counts_a_sectors_links_and_says_why_it_reaches_no_client(changes, can_relay, summary, doubt):
    places, findings = {"A": (0, 0, 20), "B": (200, 0, 20), "C": (200, 100, 20)}, Findings()
    scenario = catalogue_scenario(places, **SECTORS_ALONE | changes)
    scenario = replace(scenario, sites=replace(scenario.sites, can_relay=np.full(3, can_relay)))
    assert forecast(scenario, findings) == summary
    doubts = [each.message for each in findings.notices() if "sectors.panel can reach no client" in each.message]
    assert [doubt in message for message in doubts] == [True] * bool(doubt)


def test_a_link_is_usable_from_its_first_step():
    """At 10 dBm, 9.5 dB takes a gain of -100.5 dB."""
    network = make_network("AB AC AD-", desired_gain={"AB": 10**-10.049, "AC": 10**-10.051}, wired_mbps={"AD": (0, 1)})
    assert directions(network)[0].most_mbps.any(axis=1).tolist() == [True, False, True]


@seeded(25)
@given(st.integers(0, 2**32), st.sampled_from(["link", "site"]), st.sets(st.sampled_from(["fibre", "hops", "shares"])))
def test_protectable_sites_are_those_that_no_failure_cuts_off(seed, survive, features):
    network = random_network(seed, {survive, *features}, most_sites=9)
    has_wire = np.random.default_rng(seed).random((network.n_links, 2)) < 0.65
    network = replace(network, desired_gain=0 * network.desired_gain, wired_mbps=1.0 * has_wire)
    roots = np.flatnonzero(network.is_root | np.isfinite(network.fibre_cost))
    is_safe = servable(network)
    for demand_mbps, arcs in ((network.downlink_mbps, has_wire), (network.uplink_mbps, has_wire[:, ::-1])):
        steps = [
            *zip(network.ends[arcs], network.ends[:, ::-1][arcs], strict=True),
            *(("core", root) for root in roots),
        ]
        failures = [([], [(a, b), (b, a)]) for a, b in network.ends]
        failures += [([site], []) for site in range(network.n_sites) if survive == "site"]
        graph = nx.DiGraph(steps)
        for lost, cut in failures:
            reached = {*lost, *nx.descendants(nx.restricted_view(graph, lost, cut), "core")}
            is_safe &= [site in reached or not owed for site, owed in enumerate(demand_mbps * network.survive_share)]
    assert protectable(network).tolist() == is_safe.tolist()
