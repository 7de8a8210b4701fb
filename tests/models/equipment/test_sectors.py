"""The verifier on plans with sectors and clients."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.errors import InputError
from fdflow.core.rules import Rules
from fdflow.models.equipment.files.dataset import network_from_dataset, network_to_dataset
from fdflow.models.equipment.files.designs import design_from_dataset, design_to_dataset
from fdflow.models.equipment.history import Step, steps_from_dataset, steps_to_dataset
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.materials import bill_of_materials
from fdflow.models.equipment.verifier import cost_breakdown, exact_sinr
from fdflow.models.equipment.verifier.antennas import Antennas
from tests.models.equipment.networks import SUB6, assert_same
from tests.models.equipment.sector_cases import PLACES_M, catalogue, cell, link, one_sector, sector, stated
from tests.models.equipment.test_large_networks import networks, random_design

DOWN, UP = [0, 2, 4], [1, 3, 5]  # rows of `one_sector`
SNR_DB = 28.563


def sinr_db(network, document, folder):
    """(link, side)"""
    return 10 * np.log10(exact_sinr(network, stated(network, document, folder).design).max(axis=2))


def broken(network, document, folder):
    return {one.rule for one in stated(network, document, folder).find_violations()} - {"cost"}


def changed(rows=(), aim=None, **settings):
    document = one_sector()
    document["sectors"][0] |= aim or {}
    for row in rows:
        document["links"][row] |= settings
    return document


@pytest.mark.parametrize(
    ("panel", "aim", "losses_db"),
    [
        ({}, {}, [0, 3, 3]),
        ({}, {"azimuth_deg": 330}, [3, 12, 0]),
        ({}, {"tilt_deg": -5}, [3, 6, 6]),
        ({"vertical_beamwidth_deg": None}, {"tilt_deg": 30}, [3, 6, 6]),
        ({}, {"azimuth_deg": 180}, [30, 30, 30]),
        ({"steered": True}, {"azimuth_deg": 30, "tilt_deg": 9}, [0.625, 0, 3.01]),
        ({"horizontal_db": (0.0, 9.0, 30.0, 18.0), "vertical_db": (0.0, 9.0, 9.0, 9.0)}, {}, [0, 3, 6]),
    ],
)
def test_a_sectors_gain_follows_its_pattern_and_its_own_links_do_not_interfere(panel, aim, losses_db, tmp_path):
    found_db = sinr_db(cell(catalogue=catalogue(**panel)), changed(aim=aim), tmp_path)
    assert found_db == pytest.approx(SNR_DB - np.array([losses_db] * 2).T, abs=0.01)


@pytest.mark.parametrize("steered", [False, True])
def test_a_receiver_hears_the_loudest_link_of_a_sector_and_the_loudest_of_its_clients(steered, tmp_path):
    """E, 2 km north of A, faces south and serves F, which is 1 km from both and 1 m from B.

    F hears A's link to B through its back, 30 dB below its own sector, and E hears B's back likewise. A's other two
    links and clients add nothing, though they are hardly weaker.
    """
    places_m = [*PLACES_M, (0, 2000), (1, 1000)]
    network = cell(places_m, roots=(0, 4), catalogue=catalogue(steered=steered))
    document = one_sector()
    document["sectors"].append(sector("E/1", 180))
    document["links"] += link("E/1", "F")
    both_db = -10 * np.log10(10 ** (-SNR_DB / 10) + 10**-3)
    assert sinr_db(network, document, tmp_path)[3] == pytest.approx([both_db, both_db], abs=0.01)


def test_the_gains_beside_sectors_are_those_that_dishes_have_among_themselves():
    """On direct and reflected paths, and within a site."""
    _, network, _ = networks(3, **{"propagation.reflections": 1})
    design = random_design(network, np.random.default_rng(0), np.arange(network.n_links))
    design = design.rows(design.bands(network.catalogue) == 0)
    arcs, radio = design.arcs.ravel(), design.radio.repeat(2)
    victims, _, gain = map(np.concatenate, zip(*Antennas(network, design, 0).blocks(), strict=True))
    gain = gain[np.argsort(victims)]
    assert len(network.media[0].paths) > 0
    np.testing.assert_allclose(gain, network.interference(arcs, radio, arcs, radio), rtol=1e-5)


def test_a_sectors_price_and_power_count_once(tmp_path):
    network = cell(power_per_w=1000.0)
    plan = EquipmentPlan(network, stated(network, one_sector(), tmp_path).design)
    assert (plan.costs.radios, plan.costs.power) == (750, pytest.approx(4))
    assert bill_of_materials(plan, "")[["item", "quantity"]].values.tolist()[:2] == [["panel", 1], ["cpe", 3]]


@pytest.mark.parametrize(
    ("rule", "network", "document"),
    [
        ("airtime", cell(downlink_mbps=26.7), one_sector(down=26.7)),
        ("airtime", cell(uplink_mbps=26.7), one_sector(up=26.7)),
        ("width_deg", cell(catalogue=catalogue(width_deg=59.0)), one_sector()),
        ("max_links", cell(catalogue=catalogue(max_links=2)), one_sector()),
        ("links_to", cell(), changed([1], radio="other")),
        ("links_to", cell(), changed([1], radio="dish")),
        ("aim", cell(), changed(aim={"azimuth_deg": 0.5})),
        ("aim", cell(catalogue=catalogue(steered=True)), changed(aim={"tilt_deg": 31})),
        ("sector_eirp_dbm", cell(catalogue=catalogue(replace(SUB6, sector_eirp_dbm=16.0))), one_sector()),
        ("sector_eirp_dbm", cell(), changed(DOWN, power_dbm=20)),
        ("max_eirp_dbm", cell(catalogue=catalogue(replace(SUB6, sector_eirp_dbm=60.0))), changed([1], power_dbm=14)),
        ("sectors", cell(), changed([2], power_dbm=1)),
        ("sectors", cell(), changed([2], phase=1)),
        ("sectors", cell(), changed([2], channel=1)),
        ("sectors", cell(), one_sector() | {"sectors": [sector("A/1"), sector("A/1")]}),
        ("sectors", cell(), one_sector() | {"sectors": [sector("A/1"), sector("A/2")]}),
        ("links", cell(), changed([3], channel=1)),
        ("channel", cell(), changed(DOWN + UP, channel_mhz=40)),
        ("phase", cell(uplink_mbps=0.0, downlink_mbps=0.0), changed(UP, phase=0, uplink_mbps=0)),
        ("radio", cell(sector_gain=np.zeros((6, 1))), one_sector()),
        ("max_neighbours", cell(rules=Rules(max_neighbours=np.array([0, 1, 1, 1]))), one_sector()),
    ],
)
def test_a_plan_that_breaks_one_rule_is_rejected_under_it(rule, network, document, tmp_path):
    assert broken(cell(), one_sector(), tmp_path) == set()
    assert broken(network, document, tmp_path) - {"capacity", "demand"} == {rule}


@pytest.mark.parametrize(
    ("rule", "document"),
    [
        ("sectors", changed([0], sector=None)),
        ("sectors", changed([0], sector="A/2")),
        ("sectors", changed([1], sector="A/1")),
        ("sectors", changed(aim={"site": "B"})),
        ("links", changed([0], radio="cpe", sector=None)),
        ("phase", changed(DOWN + UP, phase=None)),
    ],
)
def test_rows_that_name_no_sound_sector_are_violations(rule, document, tmp_path):
    assert stated(cell(), document, tmp_path).find_violations()[0].rule == rule


def test_a_sector_is_one_radio_with_no_least_angle_and_its_own_limit_and_a_wire_takes_no_airtime(tmp_path):
    rules, band = Rules(max_neighbours=1, min_angle_deg=45), replace(SUB6, sector_eirp_dbm=37.0)
    assert broken(cell(rules=rules, catalogue=catalogue(band)), changed(DOWN, power_dbm=20), tmp_path) == set()
    assert broken(cell(downlink_mbps=30.0, wired_mbps=np.full((6, 2), 4.0)), one_sector(down=30.0), tmp_path) == set()


def test_sectors_link_to_their_own_kind_only_if_that_is_named(tmp_path):
    document = changed([1], radio="panel", sector="B/1", power_dbm=6)
    document["sectors"].append(sector("B/1", 180))
    for row in DOWN:
        document["links"][row]["power_dbm"] = 6
    assert broken(cell(catalogue=catalogue(links_to=("cpe", "panel"))), document, tmp_path) == set()
    assert broken(cell(), document, tmp_path) == {"links_to"}


@pytest.mark.parametrize(("roots", "is_refused"), [((0,), False), ((1,), True)])
def test_a_site_that_cannot_relay_has_a_sector_only_as_a_root(roots, is_refused, tmp_path):
    found = stated(cell(roots=roots, can_relay=np.zeros(4, bool)), one_sector(), tmp_path).find_violations()
    assert (
        ("can_relay", "A", "has a sector, but cannot relay") in [(one.rule, one.where, one.detail) for one in found]
    ) == is_refused


def two_cells(down, **fields):
    """B and C each have a client of A's sector and one of E's, and each sector feeds one of them."""
    network = cell([*PLACES_M[:3], (900, 0), (0, 2000)], roots=(0, 3, 4), downlink_mbps=down, survive="link", **fields)
    links = link("A/1", "B", down=down) + link("E/1", "C", down=down, channel=2)
    links += link("A/1", "C", 0.0, 0.0) + link("E/1", "B", 0.0, 0.0, channel=2)
    return network, {"sectors": [sector("A/1", 15), sector("E/1", 168)], "links": links}


def test_a_sector_may_fail_and_those_that_take_over_share_their_airtime(tmp_path):
    """Each link carries 80, so one sector can serve both sites up to 40 each. The two sites share no branch."""
    assert broken(*two_cells(40.0), tmp_path) == set()
    found = stated(*two_cells(41.0), tmp_path).find_violations()
    assert {one.where for one in found if one.rule == "survive"} == {"sector A at 15°", "sector E at 168°"}


def test_the_least_angle_holds_between_clients(tmp_path):
    assert broken(*two_cells(40.0, rules=Rules(min_angle_deg=150)), tmp_path) == {"min_angle_deg"}


def test_a_plan_comes_back_from_its_file_and_from_the_store(tmp_path):
    network, document = two_cells(40.0)
    design = stated(network, document, tmp_path).design
    written = json.loads(EquipmentPlan(network, design).to_json())
    assert written["sectors"] == document["sectors"]
    assert [row.get("sector") for row in written["links"][:4]] == ["A/1", None, None, "E/1"]
    assert_same(stated(network, written, tmp_path).design, design)
    assert_same(design_from_dataset(network, design_to_dataset(network, design)), design)
    steps = steps_to_dataset(network, [Step("search", design, cost_breakdown(network, design).total, 0.0)])
    assert_same(steps_from_dataset(network.catalogue, network.ends, steps)[0].design, design)


@pytest.mark.parametrize("kept", ["radios sectors clients", "sectors clients", "sectors"])
def test_a_problem_file_holds_sectors_and_clients_with_or_without_dishes(kept):
    links_to = ("cpe", "panel") if "clients" in kept else ("panel",)
    full = catalogue(replace(SUB6, sector_eirp_dbm=30.0), links_to=links_to, steered=True)
    network = cell(catalogue=replace(full, **{kind: () for kind in ("radios", "clients") if kind not in kept}))
    read = network_from_dataset(network_to_dataset(network))
    assert read.catalogue == network.catalogue
    np.testing.assert_array_equal(read.sector_gain, network.sector_gain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda problem: problem.drop_vars("sector_gain"), "sector_gain: is missing, but its sectors need it"),
        (lambda problem: problem.drop_vars("client_price"), "client_price: is missing"),
        (lambda problem: problem.assign_coords(client=["cpe", "dish"]), "client: has 'dish' twice"),
        (lambda problem: problem.assign(sector_band=("sector", [1])), "sector_band: at sector 0 it is no band"),
        (lambda problem: problem.assign(sector_channel_mhz=problem.sector_channel_mhz / 1e9), "100,000 channels"),
    ],
)
def test_a_faulty_product_is_named(change, message):
    with pytest.raises(InputError, match=message):
        network_from_dataset(change(network_to_dataset(cell())))
