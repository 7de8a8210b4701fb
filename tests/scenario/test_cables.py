"""Sites that stand a few metres apart."""

import pytest
import shapely

import fdflow
from fdflow.cli.main import main
from fdflow.models.paper.city.network import trace_city
from tests.radio.scenarios import link_names
from tests.scenario.catalogues import ONE_RADIO
from tests.scenario.files import geojson, linked, warning

BOTH_WAYS = {"POP>A", "A>POP"}
ONE_ROOF = geojson([shapely.box(8.9999, 44.9999, 9.0002, 45.0001)], [{"height": 8}])
TWO_ROOFS = geojson(
    [shapely.box(8.9999, 44.9999, 9.00001, 45.0001), shapely.box(9.00003, 44.9999, 9.0002, 45.0001)],
    [{"height": 8}] * 2,
)


def neighbours(height_m=30):
    """Three metres apart on the map."""
    return f"id,lat,lon,height_m,role\nPOP,45,9,30,root\nA,45,9.000038,{height_m},site\n"


@pytest.mark.parametrize("model", [{}, ONE_RADIO])
def test_two_sites_on_one_roof_are_served_by_a_cable_and_no_radio(project, capsys, model):
    path = project.write(**model, sites=neighbours(), open_ground=True)
    plan = fdflow.plan(fdflow.load_scenario(path))
    assert (plan.unserved, plan.cost, fdflow.verify(plan)) == ([], 0, [])
    assert main(["check", str(path)]) == 0
    assert "a cable joins 'POP' and 'A', 3.0 m apart" in capsys.readouterr().out


def test_a_cable_runs_down_a_building_but_not_into_the_unknown(project):
    known = project.load(sites=neighbours(10), buildings=ONE_ROOF)
    assert linked(known, known.wired) == BOTH_WAYS
    unknown = project.load(sites=neighbours(10))
    assert not linked(unknown, unknown.wired) and link_names(trace_city(unknown)) == BOTH_WAYS
    assert "input.merge_within_m" in warning(unknown, "almost one above the other").message


def test_sites_on_two_buildings_get_advice_and_neither_a_cable_nor_a_radio(project):
    scenario = project.load(sites=neighbours(), buildings=TWO_ROOFS)
    assert trace_city(scenario).n_links == 0
    assert "'POP' and 'A', 3.0 m apart" in warning(scenario, "on two buildings").message


@pytest.mark.parametrize(
    "stated", [{"cable_within_m": 0}, {"allowed_links": "from,to\nPOP,A\n"}, {"built_links": "from,to\nPOP,A\n"}]
)
def test_a_user_may_ask_for_the_radio(project, stated):
    city = trace_city(project.load(sites=neighbours(), buildings=TWO_ROOFS, **stated))
    assert link_names(city) == BOTH_WAYS and not city.wired_mbps.any()


def test_a_table_that_lists_the_pair_has_the_last_word(project):
    assert project.load(sites=neighbours(), wired_links="from,to,mbps\nPOP,A,500\n").wired.values.tolist() == [500, 500]
    assert not len(project.load(sites=neighbours(), forbidden_links="from,to\nPOP,A\n").wired.values)


def test_under_allowed_links_nearness_alone_gives_no_cable_unless_it_is_asked_for(project):
    def wires(**keys):
        scenario = project.load(sites=neighbours(), allowed_links="from,to\nPOP,A\n", **keys)
        return linked(scenario, scenario.wired)

    assert (wires(), wires(buildings=ONE_ROOF), wires(cable_within_m=10)) == (set(), BOTH_WAYS, BOTH_WAYS)
