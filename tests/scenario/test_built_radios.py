import json

import pytest

from fdflow.core.errors import InputError
from fdflow.scenario.overrides import apply_overrides
from tests.scenario.catalogues import ONE_RADIO, TWO_RADIOS, sites_with
from tests.scenario.files import SITES, linked, roots, warning

FIBRE_AT_C = sites_with("fibre_cost", "", "", 5000)


def built(scenario):
    ids, links = scenario.sites.ids, scenario.built
    return {
        f"{ids[sender]}>{ids[receiver]}": scenario.catalogue.radios[radio].name
        for sender, receiver, radio in zip(links.senders, links.receivers, scenario.built_radios, strict=True)
    }


def plan(*links, new_roots=()):
    """Each link is its two ends, its radio, and the downlink that its first end sends."""
    rows = [
        {"from": ends[side], "to": ends[1 - side], "radio": radio, "downlink_mbps": mbps * (1 - side)}
        for ends, radio, mbps in links
        for side in (0, 1)
    ]
    return json.dumps({"status": "feasible", "new_roots": list(new_roots), "links": rows}).encode()


def test_a_built_link_is_two_way_with_its_radio_and_its_pin(project):
    scenario = project.load(
        **TWO_RADIOS, built_links="from,to,radio,pinned\nB,A,Full Duplex,\nB,C,dish,no\nC,B,dish,yes\n"
    )
    assert built(scenario) == {"A>B": "full-duplex", "B>A": "full-duplex", "B>C": "dish", "C>B": "dish"}
    assert scenario.built.values.tolist() == [0, 0, 1, 1]
    assert built(project.load(**ONE_RADIO, built_links="from,to\nA,B\n")) == {"A>B": "dish", "B>A": "dish"}


@pytest.mark.parametrize(
    ("links", "phrase"),
    [
        ("from,to\nA,B\n", "Add a column radio, with one of 'dish', 'full-duplex'"),
        ("from,to,radio\nA,B,dish\nB,C,\n", "names no radio"),
        ("from,to,radio\nA,B,laser\n", "not in the catalogue"),
        ("from,to,from_radio,to_radio\nA,B,dish,full-duplex\n", "radios that cannot link"),
        (plan(("AB", "laser", 0)), "'A' to 'B': 'laser'"),
        (b'{"links": [{"from": "A", "to": "B", "power_w": [1]}]}', "made without a catalogue"),
        (b'{"new_roots": "C", "links": []}', "this is not a plan"),
    ],
)
def test_a_built_link_whose_radio_is_not_known_is_refused(project, links, phrase):
    assert phrase in project.refusal(**TWO_RADIOS, built_links=links)


def test_an_earlier_run_brings_its_radios_and_its_fibre_but_not_its_wires(project):
    (project.folder / "run").mkdir()
    (project.folder / "run" / "plan.json").write_bytes(plan(("AB", "dish", 9), ("BC", None, 0), new_roots="CZ"))
    scenario = project.load(**TWO_RADIOS, built_links="run")
    assert built(scenario) == {"A>B": "dish", "B>A": "dish"}
    assert roots(scenario) == ["A", "C"] and scenario.sites.downlink_mbps.tolist() == [0, 100, 0]
    assert "'C'" in warning(scenario, "its new roots are roots here").message
    assert "'Z'" in warning(scenario, "not in the sites file").message
    assert warning(project.load(built_links="run"), "its new roots count only with a catalogue")


def test_fibre_that_a_still_earlier_plan_bought_shows_in_the_traffic(project):
    second = plan(("CB", "dish", 100))
    assert roots(project.load(**ONE_RADIO, sites=FIBRE_AT_C, built_links=second)) == ["A", "C"]
    assert roots(project.load(**ONE_RADIO, sites=SITES, built_links=second)) == ["A"]  # its role was taken from it


def test_a_table_with_a_row_for_each_end_shows_its_new_roots_but_one_of_rates_does_not(project):
    rates = "from,to,radio,status,uplink_mbps,downlink_mbps\nC,B,dish,new,0,150\n"
    assert roots(project.load(**TWO_RADIOS, sites=FIBRE_AT_C, built_links=rates)) == ["A"]
    assert roots(project.load(**TWO_RADIOS, sites=FIBRE_AT_C, built_links=rates + "B,C,dish,new,50,0\n")) == ["A", "C"]


def test_an_exported_map_shows_its_new_roots_and_a_wire_makes_none(project):
    header = "from,to,radio,status,from_uplink_mbps,from_downlink_mbps,to_uplink_mbps,to_downlink_mbps\n"
    from_c = header + "B,C,dish,new,50,0,0,150\n"
    assert roots(project.load(**TWO_RADIOS, sites=FIBRE_AT_C, built_links=from_c)) == ["A", "C"]
    through_c = project.load(**TWO_RADIOS, sites=FIBRE_AT_C, built_links=from_c + "A,C,,wire,0,300,100,0\n")
    assert roots(through_c) == ["A"] and built(through_c).keys() == {"B>C", "C>B"}


def test_between_merged_nodes_the_dearer_radio_counts(project):
    links = "from,to,radio\nA,B,dish\nA,B2,full-duplex\nB,B2,dish\n"
    scenario = project.load(
        **TWO_RADIOS, sites=SITES + "B2,48.138,11.576,20,site\n", merge_within_m=5, built_links=links
    )
    assert built(scenario) == {"A>B": "full-duplex", "B>A": "full-duplex"} and warning(scenario, "dearer radio")


@pytest.mark.parametrize("backup", ["A,B", "B,A"])
def test_of_two_radios_on_one_hop_the_dearer_counts_and_the_other_is_named(project, backup):
    scenario = project.load(**TWO_RADIOS, built_links=f"from,to,radio\n{backup},dish\nA,B,full-duplex\n")
    assert built(scenario) == {"A>B": "full-duplex", "B>A": "full-duplex"}
    assert "'dish' is left out for 'full-duplex'" in warning(scenario, "row 2").message
    assert not [notice for notice in scenario.warnings if "copy" in notice.message]
    assert warning(project.load(**TWO_RADIOS, built_links="from,to,radio\nA,B,dish\nA,B,dish\n"), "Remove the copy")


def test_built_links_keep_their_radio_when_another_is_removed(project):
    scenario = project.load(**TWO_RADIOS, built_links="from,to,radio\nA,B,full-duplex\n")
    assert built(apply_overrides(scenario, {"radios.dish": "none"})) == built(scenario)
    with pytest.raises(InputError, match=r"radios\.full-duplex cannot be removed"):
        apply_overrides(scenario, {"radios.full-duplex": "none"})


def test_a_directed_row_counts_both_ways_for_a_radio_but_not_for_a_wire(project):
    scenario = project.load(
        **ONE_RADIO,
        allowed_links="from,to,directed\nA,B,yes\n",
        forbidden_links="from,to\nA,C\n",
        wired_links="from,to,directed,capacity_mbps\nB,C,yes,100\n",
    )
    tables = [linked(scenario, table) for table in (scenario.allowed, scenario.forbidden, scenario.wired)]
    assert tables == [{"A>B", "B>A"}, {"A>C", "C>A"}, {"B>C"}] and warning(scenario, "two-way").count == 1
