"""What the type of a link makes it count as."""

import pytest

from fdflow.models.paper.report.link_text import Survey, link_text
from tests.scenario.files import ROOFS, geojson, linked, warning

TABLES = {"wired": "wired_links", "built": "built_links", "allowed": "allowed_links"}


def counted(project, kind, header="linkType", **keys):
    """The tables in which a link of this type counts, and the warnings."""
    table = f"from,to,{header},capacity_mbps\nA,B,{kind},40\nA,C,,40\n"
    scenario = project.load(**dict.fromkeys(TABLES.values(), table), **keys)
    return {name for name in TABLES if "A>B" in linked(scenario, getattr(scenario, name))}, scenario


@pytest.mark.parametrize("kind", ["RF", "wifi", "60 GHz", "802.11ac", "WIRELESS_BACKHAUL", "mmWave"])
def test_a_radio_is_no_wire(project, kind):
    tables, scenario = counted(project, kind)
    assert tables == {"built", "allowed"}
    assert repr(kind) in warning(scenario, "is a radio were left out").message


@pytest.mark.parametrize("kind", ["ethernet", "Dark fibre", "fiber 10G"])
def test_a_wire_is_no_built_radio(project, kind):
    assert counted(project, kind)[0] == {"wired", "allowed"}


@pytest.mark.parametrize("kind", ["TUN", "DTD", "other", "unknown", "1", "no fibre", "Ethernet over IP", "fibre?"])
def test_an_unknown_type_counts_as_nothing_and_is_named(project, kind):
    tables, scenario = counted(project, kind)
    assert not tables
    assert (
        sum("is not known were left out" in each.message and repr(kind) in each.message for each in scenario.warnings)
        == 3
    )


@pytest.mark.parametrize("header", ["type", "Connection Type", "link_kind", "media"])
def test_a_tunnel_counts_as_nothing(project, header):
    assert not counted(project, "wireless VPN", header)[0]


def test_the_scenario_says_what_a_type_means(project):
    tables, scenario = counted(project, "DTD", values__status__DTD="wire")
    assert tables == {"wired", "allowed"}
    assert not [notice for notice in scenario.warnings if "DTD" in notice.message]


def test_a_radio_may_be_stated(project):
    assert counted(project, "XLINK", values__status__XLINK="radio")[0] == {"built", "allowed"}


def test_no_remedy_asks_for_the_length_of_an_allowed_link(project):
    wall = geojson([ROOFS[1].buffer(1e-4)], [{"height": 30}])
    sites = "id,lat,lon,height_m,role\nA,48.138,11.57,9,root\nB,48.138,11.58,9,site\n"
    text = link_text(
        Survey(
            project.load(sites=sites, buildings=wall, allowed_links="from,to\nA,B\n", links__max_length_m=300), "A", "B"
        )
    )
    assert "raise one of" in text and "links.max_length_m to" not in text


def test_types_under_an_unknown_header_are_pointed_out(project):
    scenario = project.load(wired_links="from,to,bearer,mbps\nA,B,wifi,40\nA,C,fibre,40\n")
    assert '"bearer" = "medium"' in warning(scenario, "'bearer' is not used").message


@pytest.mark.parametrize(
    ("header", "cell"), [("capacity_bps", "4e7"), ("Speed (bit/s)", "40000000"), ("rate", "4e7 bps")]
)
def test_a_capacity_in_bits(project, header, cell):
    assert project.load(wired_links=f"from,to,{header}\nA,B,{cell}\n").wired.values == pytest.approx([40, 40])


@pytest.mark.parametrize(("header", "cell"), [("speed", "40000000"), ("speed", "4e7 B/s"), ("Speed (B/s)", "4e7")])
def test_bits_or_bytes_do_not_pass_for_megabits(project, header, cell):
    assert repr(header) in project.refusal(wired_links=f"from,to,{header}\nA,B,{cell}\n")
