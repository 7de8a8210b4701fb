import json

import pytest

from fdflow.scenario.overrides import apply_overrides
from tests.builders import SHARED, needs_shared
from tests.scenario.files import (
    warning,
)


def rows(scenario, name):
    table, ids = getattr(scenario, name), scenario.sites.ids
    return {
        f"{ids[a]}>{ids[b]}": value for a, b, value in zip(table.senders, table.receivers, table.values, strict=True)
    }


def test_a_row_counts_both_ways_unless_it_is_directed_or_has_a_reverse(project):
    text = "From;To;Capacity;directed\nA;B;1 Gbps;\nB;A;50;\nA;C;2,5;no\nB;C;7;yes\n"
    assert rows(project.load(wired_links=text), "wired") == {"A>B": 1000, "B>A": 50, "A>C": 2.5, "C>A": 2.5, "B>C": 7}


@pytest.mark.parametrize("text", ["tx_site, rx_site\nA, B\n", "site1, site2_id\nA, B\n", "sites\nA --> B\n"])
def test_the_ends_have_several_spellings(project, text):
    scenario = project.load(allowed_links=text, forbidden_links=text)
    assert rows(scenario, "allowed").keys() == rows(scenario, "forbidden").keys() == {"A>B", "B>A"}


def test_path_gains_may_be_losses_but_not_of_the_wrong_sign(project):
    for text in ("from,to,gain_db\nA,B,-90\n", "from,to,Path loss (dB)\nA,B,90\n"):
        assert rows(project.load(path_gains=text), "path_gains") == {"A>B": -90, "B>A": -90}
    assert "check its sign" in project.refusal(path_gains="from,to,gain_db\nA,B,90\n")


def test_faulty_rows_are_all_named(project):
    message = project.refusal(wired_links="from,to,mbps\nA,b,1\nA,A,1\nA,C,-1\nB,C,1\nB,C,2\nA,B,\n")
    for phrase in ("row 2: 'b', perhaps 'B'", "to itself", "negative", "row 5 and row 6", "missing"):
        assert phrase in message


def test_a_pin_in_the_table_outranks_the_setting(project):
    scenario = project.load(built_links="from,to,pinned,directed\nA,B,yes,1\nB,C,no,1\nC,A,,1\n")
    assert rows(scenario, "built") == {"A>B": 1, "B>C": 0, "C>A": 0}
    assert rows(apply_overrides(scenario, {"links.pin_built": True}), "built") == {"A>B": 1, "B>C": 0, "C>A": 1}


def test_an_earlier_run_gives_its_radio_links_in_their_direction(project):
    links = [("A", "B", [0, 0.1]), ("B", "C", [0, 0]), ("A", "gone", [1, 0])]
    (project.folder / "run").mkdir()
    plan = {"links": [{"from": a, "to": b, "power_w": power} for a, b, power in links]}
    (project.folder / "run" / "plan.json").write_text(json.dumps(plan))
    scenario = project.load(built_links="run", links__pin_built=True)
    assert rows(scenario, "built") == {"A>B": 1}
    assert "'gone'" in warning(scenario, "left out").message
    assert "not a plan" in project.refusal(built_links=b'{"links": [3]}')


def test_the_wires_of_an_exported_table_are_not_built_radios(project):
    text = "from,to,directed,status\nA,B,True,new\nB,C,True,wire\n"
    assert rows(project.load(built_links=text), "built") == {"A>B": 0}


def test_a_pinned_link_cannot_be_forbidden(project):
    text = "from,to\nA,B\n"
    assert "forbids" in project.refusal(built_links=text, forbidden_links=text, links__pin_built=True)


@needs_shared
@pytest.mark.parametrize(("sites", "links"), [("_sites.csv", "_links.csv"), (".kml", ".kml"), (".kmz", "_links.csv")])
def test_a_terragraph_project_needs_only_a_scenario(project, sites, links):
    stem = SHARED / "formats" / "terragraph" / "test_raw_square_topology"
    scenario = project.load(sites=f"{stem}{sites}", allowed_links=f"{stem}{links}")
    assert scenario.sites.ids == ("POP5", "POP6", "DN1", "DN2", "DN3", "DN4")
    assert scenario.sites.is_root.tolist() == [True] * 2 + [False] * 4
    assert len(rows(scenario, "allowed")) == 16
