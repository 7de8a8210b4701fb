"""Studies with a catalogue. The designs that are shared are those of the worked cases, whose prices are by hand."""

import io
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.engine import channels
from fdflow.engine.options import PlanOptions
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.sharing import best_design
from fdflow.store.run_store import RunStore
from fdflow.study.design import sweep_experiment
from fdflow.study.folder import OUTPUTS, claim_study, write_outputs
from fdflow.study.jobs import path_jobs
from fdflow.study.layout import lay_out
from fdflow.study.result import cost_parts, is_partial
from tests.models.equipment.worked_cases import AS_WIDE, CHEAP, WIDE, WIRE, make_design, make_network
from tests.scenario.catalogues import TWO_RADIOS, sites_with
from tests.scenario.files import Project
from tests.study.test_result import run

TRIANGLE = "AB AC BC"


def stored(network, links, routes, bound=None, **settings):
    store = RunStore.in_memory()
    store.commit("plan", EquipmentPlan(network, make_design(network, links, routes, **settings), bound).to_dataset())
    return store.read("plan")


def test_a_cheaper_plan_passes_to_a_lighter_point_with_its_flows_scaled_and_not_to_a_heavier_one():
    light, usual, heavy = (make_network(TRIANGLE, down=down) for down in (15.0, 30.0, 80.0))
    plans = {
        0: stored(light, "AB AC", "AB AC", bound=700.0, AB=AS_WIDE),
        1: stored(usual, "AB BC", "AB ABC"),
        2: stored(heavy, "AB BC", "AB ABC", AB=AS_WIDE),
    }
    donor, plan = best_design(light, plans, 0)
    assert (donor, plan.cost, plan.lower_bound) == (1, 800, 700)
    assert plan.design.downlink_mbps[:, 0].tolist() == pytest.approx([30, 15])
    assert best_design(heavy, {1: plans[1], 2: plans[2]}, 2)[0] == 2


def test_protection_outranks_cost_and_only_where_it_is_asked_for():
    plain, safe = make_network(TRIANGLE), make_network(TRIANGLE, survive="link")
    plans = {
        0: stored(plain, "AB AC", "AB AC"),
        1: stored(safe, "AB AC", "AB AC", bound=800.0, exposed="BC"),
        2: stored(safe, TRIANGLE, "AB AC"),
    }
    donor, plan = best_design(safe, plans, 1)
    assert (donor, plan.cost, plan.exposed, plan.lower_bound) == (2, 1200, [], None)
    donor, plan = best_design(plain, {1: plans[1], 2: plans[2]}, 2)
    assert (donor, plan.cost, plan.exposed) == (1, 800, [])


def test_a_plan_moves_by_names_with_its_wires_phases_and_fibre_and_not_where_one_of_them_is_lacking():
    duplex = replace(WIDE, full_duplex=True, cancellation_db=200.0)
    terms = {"wired_mbps": {"BC": 50.0}, "fibre_cost": {"D": 100.0}}
    here = make_network("AB BC CD DE", radios=(CHEAP, duplex), **terms)
    settings = {"AB": AS_WIDE | {"phase": BOTH_PHASES}, "BC": WIRE, "DE": {"phase": 1, "power_dbm": (3, 7)}}
    offer = stored(here, "AB BC DE", "AB ABC DE", fibre="D", **settings)

    def kept(network):
        return best_design(network, {0: stored(network, "", "", unserved="BCDE"), 1: offer}, 0)

    donor, plan = kept(make_network("AB BC CD DE", radios=(duplex, replace(CHEAP, price=1.0)), **terms))
    assert (donor, plan.cost, plan.new_roots) == (1, 801, ["D"])
    xr.testing.assert_allclose(plan.to_dataset().drop_vars("sinr"), offer.drop_vars("sinr"))
    assert kept(make_network("AB BC CD DE", radios=(CHEAP, replace(duplex, name="other")), **terms))[0] == 0
    assert kept(make_network("AB BC CD DE", radios=(CHEAP, duplex), wired_mbps=terms["wired_mbps"]))[0] == 0


def make_study(folder, *sweeps, method="auto", **keys):
    path = Project(folder).write(**TWO_RADIOS | keys)
    return lay_out(str(path), [sweep_experiment(sweeps)], {}, PlanOptions(method))


def test_points_share_their_paths_unless_a_frequency_differs_and_bad_points_stop_the_study(tmp_path):
    prices = ("radios.dish.price", [1, 2, 3])
    once = path_jobs(make_study(tmp_path, prices))
    assert len(path_jobs(make_study(tmp_path, prices, ("bands.sub6.frequency_ghz", [5, 6])))) == 2 * len(once) > 0
    with pytest.raises(InputError, match="knows no catalogue"):
        make_study(tmp_path, prices, method="paper")
    with pytest.raises(InputError, match=r"--sweep: cost\.link has no meaning"):
        make_study(tmp_path, ("cost.link", [1, 2]))


@pytest.mark.system
def test_a_study_says_what_survival_costs_and_when_full_duplex_is_bought(tmp_path, monkeypatch):
    """B and C each need a link, and a third closes the ring. A dish carries 160 Mbit/s, and full duplex 320."""
    sweeps = ("rules.survive_share", [0, 0.5]), ("radios.full-duplex.price", [300, 900])
    sites = sites_with("fibre_cost", "", "", 5000)
    keys = {"rules__survive": "link", "bands__sub6__width_mhz": 240, "input__open_ground": True}
    study = make_study(tmp_path, *sweeps, sites=sites, **keys)
    monkeypatch.setattr(channels, "trace_block", None)  # no point may trace for itself
    out = tmp_path / "study"
    with claim_study(str(out), study) as (study, store):
        result = run(study, store)
        write_outputs(str(out), study, result)
    sweep = result["sweep"]
    assert sweep["radio_cost"].values.tolist() == [[600, 800], [900, 1200]]
    assert sweep["bought_full-duplex"].values.tolist() == [[2, 0], [3, 0]]
    assert sweep["bought_dish"].values.tolist() == [[0, 2], [0, 3]] and not is_partial(sweep)
    assert sum(sweep[name] for name in cost_parts(sweep)).values == pytest.approx(sweep["cost"].values)
    assert pd.read_csv(io.BytesIO((out / "study.csv").read_bytes()))["links"].tolist() == [2, 2, 3, 3]
    assert "Bought, by product" in (out / "study.txt").read_text() and all((out / name).exists() for name in OUTPUTS)
