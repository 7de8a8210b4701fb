import math

import numpy as np
import pytest

from fdflow.models.choice import tabulate
from fdflow.models.paper.report.sections import colourings, link_fades, weakest_links
from fdflow.physics.rates import RateModel
from fdflow.report import sections
from fdflow.report.convergence import stage_earnings
from tests.report.records import ROWS, make_record

PAIRS = {"cost": {"link_pricing": "pair"}}


@pytest.fixture(scope="module")
def town():
    return tabulate(make_record())


def link(tables, name):
    return tables.links.iloc[list(ROWS).index(name)]


def by_site(tables, column):
    return tables.sites.set_index("id")[column].dropna().to_dict()


def test_azimuths_are_from_true_north_not_from_the_grid(town):
    root = town.sites.iloc[0]
    convergence_deg = (root["lon"] - 10) * math.sin(math.radians(root["lat"]))
    assert convergence_deg > 2
    assert link(town, "R>A")["from_azimuth_deg"] == pytest.approx(90 + convergence_deg, abs=0.02)
    assert link(town, "R>A")["to_azimuth_deg"] == pytest.approx(270 + convergence_deg, abs=0.02)
    assert link(town, "A>B")["from_azimuth_deg"] == pytest.approx(convergence_deg, abs=0.02)


def test_the_lower_end_tilts_up_and_the_higher_down(town):
    rising = link(town, "A>B")  # 20 m over 200 m
    assert (rising["from_tilt_deg"], rising["to_tilt_deg"]) == pytest.approx((5.71, -5.71), abs=0.01)
    assert rising["length_m"] == pytest.approx(201.0, abs=0.1)


def test_a_lone_link_has_the_figures_of_its_link_budget():
    rows = {"R>D": ([0.01, 0, 0, 0], 0, 10), "D>R": ([0, 0.01, 0, 0], 10, 0)}
    lone = tabulate(make_record(rows, unserved="A B C E U", lower_bound=None)).links.iloc[0]
    received_dbm = 10 + 2 * 13 - 92.45  # free space over 200 m at 5 GHz
    sinr_db = received_dbm + 97
    assert lone[["power_dbm", "power_dbm_1", "headroom_db"]].tolist() == pytest.approx([10, 10, 20])
    assert lone[["received_dbm", "sinr_db_1"]].tolist() == pytest.approx([received_dbm, sinr_db], abs=0.01)
    assert lone["capacity_mbps"] == pytest.approx(20 * math.log2(1 + 10 ** (sinr_db / 10)), abs=0.1)
    assert lone["margin_db"] == pytest.approx(sinr_db - 10 * math.log10(2**0.5 - 1), abs=0.02)
    assert lone[["power_dbm_2", "sinr_db_2"]].isna().all()


def test_with_steps_the_margin_reaches_down_to_the_step_that_the_load_needs():
    steps = RateModel(mcs_sinr_db=(5.0, 12.0, 20.0), mcs_bit_per_hz=(1.0, 2.0, 4.0))
    first = link(tabulate(make_record(rate=steps)), "R>A")  # carries 30 Mbit/s on 20 MHz
    assert first["margin_db"] == pytest.approx(first["sinr_db_1"] - 12, abs=0.01)


def test_headroom_counts_what_the_site_sends_on_its_other_links(town):
    assert link(town, "R>A")["headroom_db"] == pytest.approx(10 * math.log10(0.99 / 0.01))


def test_a_wire_has_capacity_but_no_aim_or_power(town):
    wire = link(town, "D>E")
    assert (wire["status"], wire["capacity_mbps"]) == ("wire", 1000)
    assert wire[["from_azimuth_deg", "to_tilt_deg", "power_dbm", "margin_db", "headroom_db"]].isna().all()


def test_hops_differ_by_direction_round_a_ring(town):
    assert by_site(town, "downlink_hops") == {"R": 0, "A": 1, "B": 2, "C": 3, "D": 1, "E": 2}
    assert by_site(town, "uplink_hops") == {"R": 0, "A": 3, "B": 2, "C": 1, "D": 1, "E": 2}


def test_traffic_that_circles_still_has_a_hop_count():
    circling = ROWS | {"D>E": ([0] * 4, 0, 15), "E>D": ([0] * 4, 10, 5)}
    assert by_site(tabulate(make_record(circling)), "downlink_hops") == {"R": 0, "A": 1, "B": 2, "C": 3, "D": 1, "E": 2}


def test_a_site_is_full_duplex_only_if_it_sends_and_receives_on_one_subchannel(town):
    assert town.sites.query("full_duplex")["id"].tolist() == ["A"]


def test_the_two_directions_of_a_pair_share_their_radios(town):
    assert by_site(town, "radios") == {"R": 4, "A": 2, "B": 2, "C": 2, "D": 2, "E": 0, "U": 0}
    paired = tabulate(make_record(settings=PAIRS))
    assert by_site(paired, "radios") == {"R": 3, "A": 2, "B": 2, "C": 2, "D": 1, "E": 0, "U": 0}


@pytest.mark.parametrize(
    ("scenario", "n_links", "n_subchannels"),
    [
        ({}, 6, 3),
        ({"built": "R>D D>R A>B"}, 3, 3),
        ({"settings": PAIRS}, 5, 3),
        ({"settings": PAIRS, "built": "R>D D>R"}, 4, 3),
        ({"settings": {"access": {"subchannels": 1, "limit_dbm": 0}}}, 6, 2),
    ],
)
def test_the_materials_are_only_what_is_new_and_add_up_to_the_cost(scenario, n_links, n_subchannels):
    record = make_record(lower_bound=None, **scenario)
    materials = tabulate(record).materials
    assert materials["quantity"].tolist() == pytest.approx([n_links, n_subchannels, 0.061])
    assert materials["cost"].sum() == pytest.approx(record.plan.cost, abs=1e-9)


def test_one_link_stands_for_its_whole_ring_among_the_fragile(town):
    fragile = sections.fragile_links(town)
    assert fragile[["sites_lost", "alike"]].to_numpy().tolist() == [[3, 3], [2, 1], [1, 1]]
    assert sections.n_exposed_sites(town) == 5


def test_the_weakest_link_comes_first_and_wires_are_left_out(town):
    weakest = weakest_links(link_fades(town))
    assert len(weakest) == 6
    assert weakest["spare_db"].iloc[0] == (town.links["margin_db"] - town.links["own_fade_db"]).min()


def test_a_stage_earns_the_sum_of_its_steps(town):
    earned = stage_earnings(town.record).set_index("stage")["change"]
    assert earned.to_dict() == pytest.approx({"clusters": np.nan, "repair": 20, "windows": -40}, nan_ok=True)


def test_each_link_falls_in_the_class_that_its_legend_names(town):
    ways = colourings(town)
    labels = {name: [way.labels[index] for index in way.classes] for name, way in ways.items() if way.labels}
    assert labels["load"] == ["≤ 30"] * 4 + ["≤ 24"] * 2 + ["≤ 12"] * 2
    assert labels["failure"] == ["2–3"] * 6 + ["1"] * 2
    assert labels["subchannel"][2:] == ["3", "2", "1", "3", "wire", "wire"]
    ring, border, branch = (set(ways["cluster"].link_colours[rows]) for rows in np.s_[:4, 4:6, 6:])
    assert len(ring | border | branch) == 3
