"""Other people's signals, in the solvers, the verifier and the problem file. The worked cases have more."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fdflow
from fdflow.cli.main import main
from fdflow.core.errors import InputError
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.models.equipment.files.dataset import network_from_dataset, network_to_dataset
from fdflow.models.equipment.milp.air import FixedLinks
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.power import PowerControl
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.verifier import exact_sinr, find_violations
from fdflow.models.equipment.verifier.rates import heard_outside_mw
from tests.models.equipment.brute_force import optimum, tiny_network
from tests.models.equipment.networks import dishes, free_space
from tests.models.equipment.random_networks import random_network, random_signals
from tests.models.equipment.worked_cases import outside
from tests.scenario.catalogues import ONE_RADIO
from tests.scenario.files import Project


@pytest.mark.parametrize(("azimuth_deg", "gain_dbi"), [(270, 23), (275, 20), (90, -7), (np.nan, 0)])
def test_a_signal_with_an_azimuth_gets_the_dishs_gain_towards_it(azimuth_deg, gain_dbi):
    """B's dish looks west at A. The signal fills channel 0, which is 4960 to 4980 MHz."""
    network = free_space([(0, 0), (100, 0)], outside=outside(("B", 4970, 20, -80, azimuth_deg)))
    design = dishes(network, [0], radio=[0], channel_mhz=[20], channel=[0], phase=[0], power_dbm=[0, 0])
    level_mw = 10 ** ((gain_dbi - 80) / 10)
    assert heard_outside_mw(network, design, 0) == pytest.approx(np.array([[level_mw] * 2, [0, 0]]), rel=1e-3, abs=0)


def test_a_tiny_network_gets_the_best_of_all_plans_among_outside_signals():
    n_changed = 0
    for seed in range(10):
        quiet = tiny_network(seed)
        network = replace(quiet, outside=random_signals(quiet, np.random.default_rng(seed), 5))
        if (best := optimum(network)) is None:
            continue
        plan = solve(network)
        assert (plan.design.n_unserved, plan.design.n_exposed) == best[:2]
        assert plan.lower_bound <= best[2] * (1 + 1e-6) and plan.cost == pytest.approx(best[2], rel=OPTIMAL_GAP)
        n_changed += best != pytest.approx(optimum(quiet), rel=OPTIMAL_GAP)
    assert n_changed >= 3


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_the_milp_the_power_control_and_the_margin_stage_hear_what_the_verifier_does(seed, caplog):
    network = replace(random_network(seed, {"outside", "blocks"}, 9), spend_on_margin=True)
    design = solve(network).design
    assert "Discarded" not in caplog.text
    # A plan avoids the signals where it can, so the one that hears them is made without knowing of them.
    quiet = replace(network, outside=network.outside.take([]))
    unaware = solve(quiet).design
    sinr, air = exact_sinr(network, unaware), FixedLinks.of(network, DishPairs.of(network, unaware))
    assert (sinr < 0.9 * exact_sinr(quiet, unaware)).any()
    assert air.desired_gain * air.sent_w / air.heard_w == pytest.approx(sinr, rel=1e-4)
    assert find_violations(network, PowerControl(network, design).least_powers(design).design) == []


def test_a_part_of_a_network_keeps_the_signals_of_its_own_sites():
    heard = outside(("C", 5000, 20, -70, 10), ("A", 5000, 20, -80, 20), ("B", 5000, 20, -90, 30))
    part = free_space([(0, 0), (100, 0), (200, 0)], outside=heard).cut(np.array([1, 2]), np.array([2]))
    assert (part.outside.site.tolist(), part.outside.dbm.tolist()) == ([1, 0], [-70, -90])


def problem():
    heard = outside(("B", 4970, 20, -80, 270), ("A", 5000, 40, -75, np.nan))
    return network_to_dataset(free_space([(0, 0), (100, 0)], outside=heard))


def test_a_problem_file_holds_the_signals_and_needs_no_azimuths():
    assert network_to_dataset(network_from_dataset(problem())).identical(problem())
    assert np.isnan(network_from_dataset(problem().drop_vars("outside_azimuth_deg")).outside.azimuth_deg).all()


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda data: data.drop_vars("outside_dbm"), "outside_dbm: is missing"),
        (lambda data: data.assign(outside_site=data.outside_site + 1), "outside_site: at signal 0 it is no site"),
        (lambda data: data.assign(outside_dbm=-data.outside_dbm), "A level takes a minus sign"),
        (lambda data: data.assign(outside_width_mhz=0 * data.outside_dbm), "outside_width_mhz: is -?0"),
    ],
)
def test_a_problem_file_with_bad_signals_is_refused(change, phrase):
    with pytest.raises(InputError, match=phrase):
        network_from_dataset(change(problem()))


def test_a_scenarios_plan_leaves_the_jammed_channels_and_its_table_says_what_is_heard(tmp_path):
    signals = "site,centre_mhz,width_mhz,dbm\nB,4990,60,-30\nB,5030,20,-85\n"
    scenario = Project(tmp_path).write(**ONE_RADIO, open_ground=True, outside_signals=signals, demand__downlink_mbps=20)
    fdflow.plan(scenario, out=tmp_path / "run")
    assert main(["export", str(tmp_path / "run"), "--format", "csv", "--out", str(tmp_path / "tables")]) == 0
    links = pd.read_csv(tmp_path / "tables" / "links.csv")
    into_b = links[(links["to"] == "B") & (links["load_mbps"] > 0)]
    assert set(into_b["centre_mhz"]) == {5030} and into_b["outside_dbm"].tolist() == pytest.approx([-85] * len(into_b))
    assert links.loc[links["to"] != "B", "outside_dbm"].isna().all()
