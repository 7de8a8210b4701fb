"""Sites that cannot relay or pay for it, in the solvers, the reasons and the report. The worked cases have more."""

from dataclasses import replace

import numpy as np
import pytest

import fdflow
from fdflow.core.budget import Budget
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.models.equipment.availability import availability
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.milp.refine import refine
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.detours import cut_offs
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.verifier import cost_breakdown
from fdflow.scenario.weather import scenario_climate
from tests.models.equipment.brute_force import optimum, tiny_network
from tests.models.equipment.worked_cases import CASES, make_design, make_network
from tests.scenario.catalogues import ONE_RADIO, sites_with
from tests.scenario.files import Project


@pytest.mark.parametrize(("field", "values"), [("can_relay", (True, False)), ("relay_cost", (150.0, 900.0))])
def test_the_solver_and_the_milp_alone_both_find_the_best_of_all_plans(caplog, field, values):
    n_changed = 0
    for seed in range(16):
        free = tiny_network(seed)
        is_first = np.random.default_rng(seed).random(free.n_sites) < 0.4
        network = replace(free, **{field: np.where(is_first, *values)})
        if (best := optimum(network)) is None:
            continue
        *_, by_milp = (
            Design.empty(network),
            *refine(network, Design.empty(network), np.flatnonzero(~network.is_root), 0, Budget()),
        )
        for design in (solve(network).design, by_milp):
            found = design.n_unserved, design.n_exposed, cost_breakdown(network, design).total
            assert found == pytest.approx(best, rel=OPTIMAL_GAP)
        n_changed += best != pytest.approx(optimum(free), rel=OPTIMAL_GAP)
    assert n_changed >= 3 and "Discarded" not in caplog.text


def test_a_site_behind_one_that_cannot_relay_is_told_so():
    why = solve(CASES["a_site_that_cannot_relay_is_passed_by"]().network).reasons["D"]
    assert why.reason == "Every path between it and a root passes through a site that cannot relay."
    assert "Open a link to C " in why.remedy  # B is nearer


def test_the_report_counts_no_second_path_through_such_a_site(tmp_path):
    """In the ring, B has a second path through C, but C has none through B."""
    network = make_network("AB AC BC", can_relay={"B": False}, survive="link")
    plan = EquipmentPlan(network, make_design(network, "AB AC BC", "AB AC", exposed="C"), None)
    assert cut_offs(plan).by_link.tolist() == [0, 1, 0]
    climate = scenario_climate(Project(tmp_path).load(**ONE_RADIO))
    assert availability(plan, climate).sites["has_second_path"].tolist() == [False, True, False]


@pytest.mark.parametrize(("cell", "new_limit_m"), [("yes", None), ("", None), ("No", 235)])
def test_the_column_is_read_and_a_remedy_does_not_lead_through_such_a_site(tmp_path, cell, new_limit_m):
    """B lies within 200 m of both others, which are 234 m apart."""
    keys = {"open_ground": True, "links__max_length_m": 200, "demand__uplink_mbps": 10, "demand__downlink_mbps": 10}
    plan = fdflow.plan(Project(tmp_path).load(**ONE_RADIO, sites=sites_with("Can relay?", "no", cell, "no"), **keys))
    assert plan.unserved == ["C"] * bool(new_limit_m)
    assert not new_limit_m or plan.reasons["C"].remedy.startswith(f"Raise links.max_length_m to {new_limit_m}.")
