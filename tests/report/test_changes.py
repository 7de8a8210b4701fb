import json

from fdflow.report.changes import compare_plans
from fdflow.runs.nightly_runs import changes_json, changes_markdown
from tests.dashboard.made_runs import equipment_json


def document(cost, radio="", wired="", unserved=""):
    links = [(name, [0.0, 0.1]) for name in radio.split()] + [(name, [0.0, 0.0]) for name in wired.split()]
    return {
        "cost": cost,
        "unserved": unserved.split(),
        "links": [{"from": name[0], "to": name[2], "power_w": power_w} for name, power_w in links],
    }


def test_a_reversed_link_is_one_added_and_one_removed():
    changes = compare_plans(document(70, "R>A A>B B>R"), document(90.5, "R>A B>A B>R R>C"))
    assert changes.added == (("B", "A"), ("R", "C"))
    assert changes.removed == (("A", "B"),)
    assert str(changes) == "2 links added, 1 removed, 2 kept; cost 70.00 to 90.50 (+20.50)"


def test_a_link_that_falls_back_on_its_wire_is_removed():
    changes = compare_plans(document(50, "R>A A>R"), document(30, "R>A", wired="A>R"))
    assert (changes.added, changes.removed, changes.cost_change) == ((), (("A", "R"),), -20)


def test_sites_that_gain_or_lose_service_are_named():
    changes = compare_plans(document(0, unserved="A B D"), document(0, "R>A", unserved="B C"))
    assert (changes.newly_unserved, changes.no_longer_unserved) == (("C",), ("A",))


def equipment(links, **sites):
    return json.loads(equipment_json(links, **sites))


def test_with_a_catalogue_each_kind_of_work_is_told_apart():
    before = equipment({"RA": "dish", "AB": "dish", "BC": "dish", "CD": "dish", "DE": "dish", "EF": "dish"})
    after = equipment(
        {"RA": "dish", "AB": ("mast", 1, 0), "BC": ("dish", 1, 0), "CD": ("dish", 0, 3), "DE": None, "FR": "dish"},
        new_roots=["F"],
    )
    after["links"].reverse()
    changes = compare_plans(before, after)
    assert (changes.added, changes.removed) == ((("F", "R"),), (("D", "E"), ("E", "F")))
    assert changes.other_radio == (("A", "B", "dish", "mast"),)
    assert changes.retuned == (("B", "C"), ("C", "D"))
    assert str(changes) == (
        "1 link added, 2 removed, 4 kept, 1 with another radio, 2 retuned; fibre added at 1 site, removed at 0; "
        "cost 40.00 to 40.00 (+0.00)"
    )
    assert json.loads(changes_json(changes, "night"))["fibre_added"] == ["F"]
    assert "## Another radio\n\n- A ↔ B&#58; dish to mast" in changes_markdown(changes, "night")


def test_an_exposed_site_that_loses_its_service_has_not_been_protected():
    changes = compare_plans(equipment({}, exposed=[*"ABD"]), equipment({"RA": "a"}, exposed=["C"], unserved=["B"]))
    assert (changes.newly_exposed, changes.no_longer_exposed, changes.newly_unserved) == (("C",), ("A",), ("B",))


def test_beside_a_catalogue_plan_the_papers_two_directions_are_one_link():
    changes = compare_plans(document(70, "R>A A>R A>B"), equipment({"RA": "dish"}))
    assert (changes.removed, changes.other_radio) == ((("A", "B"),), (("A", "R", "the paper's radio", "dish"),))
