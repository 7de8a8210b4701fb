"""Plans whose links once had only the least power that works, as a run makes and describes them."""

import numpy as np
import pytest

from fdflow.cli.summary import print_summary
from fdflow.engine.options import PlanOptions
from fdflow.models.choice import model_of
from fdflow.models.equipment.margin import ranking
from fdflow.models.equipment.margin.measure import reflection_fade_db
from fdflow.report.html import render_report
from fdflow.runs.planning import on_links_of, retune_city
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from tests.engine.towns import Planned
from tests.models.equipment.scenarios import catalogue_scenario
from tests.scenario.catalogues import DISH

SETTINGS = {"links.spend_on_margin": True, "links.max_length_m": 10_000, "radio.fade_margin_db": 3}
CEILING_DB, MOST_DBM = ranking.PARAMS.ceiling_db, 36 - 23


def planned(places, settings=None):
    return Planned(catalogue_scenario(places, (), SETTINGS | (settings or {}), {"dish": DISH}), effort=0.02)


def over_flat_ground(length_m, height_m, settings=None):
    places = {"POP": (0, 0, height_m), "A": (length_m, 0, height_m)}
    return planned(places, {"propagation.reflections": 1} | (settings or {}))


def test_a_link_that_its_own_reflection_could_break_uses_all_its_power_and_is_counted(capsys):
    run = over_flat_ground(2000, 12)
    assert run.plan.design.units.power_dbm.tolist() == [MOST_DBM] * 2
    print_summary(run.record, "run")
    said = f"least {run.plan.margin_db.min():.1f} dB"
    for text in (capsys.readouterr().out, render_report(model_of(run.record.scenario).tabulate(run.record))):
        assert said in text
        assert "own reflections could break 1 link" in text


def test_a_link_gets_its_own_reflections_fade_on_top_of_the_ceiling():
    plan = over_flat_ground(100, 2, {"radios.dish.max_rx_dbm": 0}).plan
    fade_db = reflection_fade_db(plan.network, plan.design)[0]
    assert fade_db > 3
    assert plan.margin_db == pytest.approx(CEILING_DB + fade_db + 0.5, abs=0.5)


def test_long_rural_links_use_their_spare_power():
    places = {"T": (0, 0, 60), "F1": (5200, 0, 60), "F2": (-4000, 6000, 60), "F3": (0, -6500, 60)}
    run = planned(places, {"bands.sub6.width_mhz": 160})
    assert run.plan.unserved == []
    assert (run.plan.design.units.power_dbm == MOST_DBM).all()
    assert np.median(run.plan.margin_db) > np.median(run.store.read("plan")["margin_before_db"]) + 1


def test_a_retune_wins_back_lost_margin_and_says_what_that_costs(capsys):
    before = planned({"POP": (0, 0, 30), "A": (400, 0, 30)})
    scenario = on_links_of(before.plan, apply_overrides(before.record.scenario, {"radio.fade_margin_db": 6}))
    after = retune_city(scenario, RunStore.in_memory(), before.store, PlanOptions(), lambda progress: None)
    assert after.plan.design.units.power_dbm == pytest.approx(before.plan.design.units.power_dbm + 3)
    print_summary(after, "run")
    assert "on power for margin, which the cost and the gap include" in capsys.readouterr().out
