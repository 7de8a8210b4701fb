"""A length limit that nobody stated strands no site, and does not swamp a city."""

import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

import fdflow
from fdflow.engine.options import PlanOptions
from fdflow.models.equipment.channels import trace_network
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.report.link_text import Survey, link_text
from fdflow.scenario.catalogue.link_budget import reach_m
from fdflow.scenario.checks.summary import describe, foresee
from fdflow.scenario.dataset import scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.links.length_limit import with_length_limit, with_unstated_length
from fdflow.scenario.model import antenna_positions_m
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from fdflow.study.design import sweep_experiment
from fdflow.study.layout import lay_out, read_point_scenario
from tests.radio.scenarios import link_names, make_scenario, table
from tests.scenario.catalogues import ONE_RADIO
from tests.scenario.files import linked

DIRECT = {"open_ground": True, "propagation__reflections": 0}


def sites_at(places_m):
    """Metres east and north of the first, which is the root."""
    rows = (
        f"S{n},{y / 110_574},{10 + x / 111_319},40,{'site' if n else 'root'}\n" for n, (x, y) in enumerate(places_m)
    )
    return "id,lat,lon,height_m,role\n" + "".join(rows)


def grid(side):
    return [(60 * x, 60 * y) for x in range(side) for y in range(side)]


def without_a_limit(places, buildings=(), settings=None):
    return with_length_limit(with_unstated_length(make_scenario(places, buildings, settings)))


def limit_m(scenario):
    return scenario.settings.links.max_length_m


def test_in_a_town_the_limit_is_the_reach_of_the_best_radio_and_follows_it(project):
    scenario = project.load(**ONE_RADIO)
    weaker = apply_overrides(scenario, {"radios.dish.max_power_dbm": -10})
    for each in (scenario, weaker):
        assert 1 <= limit_m(each) / reach_m(each, each.catalogue, each.catalogue.radios[0]) < 1.12
    assert 300 < limit_m(weaker) < limit_m(scenario) / 2


def test_a_limit_that_is_stated_or_stored_stays(project):
    scenario, weaker = project.load(**ONE_RADIO), {"radios.dish.max_power_dbm": -10}
    assert limit_m(apply_overrides(project.load(**ONE_RADIO, links__max_length_m=300), weaker)) == 300
    assert limit_m(apply_overrides(scenario_from_dataset(scenario_to_dataset(scenario)), weaker)) == limit_m(scenario)


@pytest.mark.parametrize("stated", [{}, {"links.max_length_m": 700}])
def test_each_point_of_a_study_has_the_limit_that_a_plan_would_have(project, stated):
    path, store = project.write(**ONE_RADIO, **DIRECT), RunStore.in_memory()
    sweep = sweep_experiment([("radios.dish.max_power_dbm", [-10, 10])])
    study = lay_out(str(path), [sweep], stated, PlanOptions()).commit(store, "study")
    limits_m = [limit_m(read_point_scenario(store, point)) for point in study.points]
    assert limits_m == [limit_m(fdflow.load_scenario(path, stated | point.settings)) for point in study.points]
    assert len(set(limits_m)) == (1 if stated else 2)


def test_a_remote_site_gets_links_of_its_own_and_leaves_those_of_the_city_short(project):
    scenario = project.load(**ONE_RADIO, **DIRECT, sites=sites_at([*grid(25), (-3000, 0), (-45_000, 0)]))
    xyz_m = antenna_positions_m(scenario.sites)
    assert 40_000 < len(KDTree(xyz_m).query_pairs(limit_m(scenario))) <= 50_000
    assert all("S625" in link for link in linked(scenario, scenario.long_links))
    assert "S0>S625" in linked(scenario, scenario.long_links)
    (notice,) = foresee(scenario)
    assert notice.count == 1 and "add a relay, raise a mast, or bring fibre ('S626'" in notice.message
    assert "longer" in describe(scenario)["links"]
    # The link is beyond the near field, and still has its exact gain.
    near, whole = trace_network(scenario, near_field_m=800), trace_network(scenario)
    gains = [each.desired_gain[each.find_links(np.array([0]), np.array([625]))] for each in (near, whole)]
    assert gains[0] > 0 and gains[0] == pytest.approx(gains[1])


def test_the_papers_model_keeps_its_limit_where_that_strands_nobody():
    scenario = without_a_limit({"R": (0, 0, 20), "A": (250, 0, 20), "B": (500, 0, 20)})
    assert (limit_m(scenario), link_names(trace_city(scenario))) == (300, {"R>A", "A>R", "A>B", "B>A"})


def test_the_papers_model_serves_a_far_site_unless_a_limit_is_stated(project):
    scenario = project.load(**DIRECT, sites=sites_at([(0, 0), (900, 0)]))
    assert fdflow.plan(scenario).unserved == []
    assert "is possible" in link_text(Survey(scenario, "S0", "S1"))
    stored = apply_overrides(scenario_from_dataset(scenario_to_dataset(scenario)), {"cost.link": 1})
    assert trace_city(stored).n_links == 2
    assert trace_city(apply_overrides(scenario, {"links.max_length_m": 300})).n_links == 0


def test_a_site_whose_neighbours_are_all_hidden_gets_the_far_one_that_it_sees():
    places = {"R": (0, 0, 20), "A": (100, 0, 20)} | {f"N{n}": (-50, 12 * n, 20) for n in range(20)}
    places |= {"B": (200, 0, 20), "mast": (200, 1000, 20)}
    scenario = without_a_limit(places, [(shapely.box(150, -20, 151, 400), 50)])
    assert {link for link in link_names(trace_city(scenario)) if link.startswith("B>")} == {"B>mast"}
    assert "mast>R" in linked(scenario, scenario.long_links)


def test_a_site_beyond_the_hop_limit_gets_a_shorter_way_that_is_not_forbidden():
    places = {name: (250 * n, 0, 20) for n, name in enumerate("RABC")}
    scenario = without_a_limit(places, settings={"rules.max_hops": 2})
    assert {"R>C", "A>C"} <= linked(scenario, scenario.long_links)
    barred = apply_overrides(replace(scenario, forbidden=table((0, 3, 1), (3, 0, 1))), {})
    assert linked(barred, barred.long_links) == {"A>C", "C>A"}


def test_a_site_that_sees_only_one_at_the_hop_limit_gets_that_one_a_shorter_way():
    places = {"R": (0, 0, 20), "A": (250, 0, 20), "B": (500, 0, 20), "C": (500, 200, 20)}
    scenario = without_a_limit(places, [(shapely.box(480, 20, 481, 300), 50)], {"rules.max_hops": 2})
    assert linked(scenario, scenario.long_links) == {"R>B", "B>R"}


def test_a_remedy_does_not_ask_for_a_limit_that_would_strand_another_site():
    places, wall = (
        {"R": (0, 0, 20), "far": (-2000, 0, 20), "hidden": (500, 0, 20)},
        (shapely.box(480, -50, 481, 50), 22),
    )
    remedy = fdflow.plan(without_a_limit(places, [wall])).reasons["hidden"].remedy
    assert "max_length_m" not in remedy
    places["hidden"] = 500, 0, float(re.search(r"at hidden by [\d.]+ m \(to height_m ([\d.]+)\)", remedy)[1])
    assert fdflow.plan(without_a_limit(places, [wall])).unserved == []
