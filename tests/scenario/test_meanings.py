"""Only what is certain is taken, the rest is named, and the scenario has the last word."""

import csv
import io
import tomllib

import pytest

from fdflow.cli.main import main
from fdflow.scenario.dataset import scenario_fingerprint
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from tests.scenario.files import LAT, LON, SITES, linked, roofs, roots, warning


def sites(headers, *rows):
    """Sites A, B and so on, with these columns after their position."""
    return f"id,lat,lon,{headers}\n" + "".join(
        f"{'ABC'[site]},{LAT[site]},{LON[site]},{row}\n" for site, row in enumerate(rows)
    )


def with_columns(headers, cells):
    return sites(f"role,{headers}", f"root,{cells}", f"site,{cells}")


def doubts(scenario):
    return "\n".join(notice.message for notice in scenario.warnings if "no obstacles" not in notice.message)


def state(project, table, **keys):
    path = project.write(**keys)
    path.write_text(f"{path.read_text()}\n{table}")
    return load_scenario(path)


@pytest.mark.parametrize(
    "role", ["Fibre planned", "Gateway Plaza", "near POP", "Former POP", "POP?", "Fibre 2030", "Decommissioned node"]
)
def test_a_word_in_a_phrase_makes_no_root(project, role):
    scenario = project.load(sites=sites("height,role", "9,POP", f"9,{role}"))
    assert roots(scenario) == ["A"]
    assert repr(role) in doubts(scenario)


@pytest.mark.parametrize(
    ("headers", "cells", "height_m"),
    [
        ("Height (ft) AGL", "100", 30.48),
        ("ant_ht_ft", "100", 30.48),
        ("Antenna CL (ft)", "100", 30.48),
        ("Rad Center", "40", 40),
        ("Höhe über Grund", "40", 40),
        ("height", "100 ft AGL", 30.48),
        ("height,Height Unit", "100,feet", 30.48),
        ("height,Units", "100,ft", 30.48),
        ("height,Unit", "40,4B", 40),
        ("Building Height,Mast Height", "20,3", 23),
        ("Tower Height,Antenna Height", "50,30", 30),
        ("height,Tree height,Elevation (deg)", "40,12,3", 40),
    ],
)
def test_heights_that_are_certain(project, headers, cells, height_m):
    scenario = project.load(sites=with_columns(headers, cells))
    assert (scenario.sites.height_m[0], doubts(scenario)) == (pytest.approx(height_m), "")


@pytest.mark.parametrize("header", ["Hauteur (pieds)", "Height (storeys)", "Height (miles)", "demand (Tbps)"])
def test_no_hint_puts_its_own_unit_on_an_unknown_one(project, header):
    hint = warning(project.load(sites=with_columns(header, "5")), f"{header!r} is not used").message
    assert "say so with its unit" in hint and f'"{header}" =' not in hint


def test_following_a_hint_keeps_the_unit(project):
    table = with_columns("Survey height (ft)", "100")
    line = warning(project.load(sites=table), "is not used").message.split("write ")[1].split(" under")[0]
    assert state(project, f"[columns.sites]\n{line}", sites=table).sites.height_m[0] == pytest.approx(30.48)


@pytest.mark.parametrize(
    ("headers", "cells", "phrase"),
    [
        ("height_m,height_ft", "20,100", "disagree on height"),
        ("height,Surveyed height", "20,35", "not used beside 'height'"),
        ("Height (m),Height unit", "20,ft", "disagree on the unit"),
        ("height,ground elevation,unit", "20,500,ft", "taken as the unit of 'height', 'ground elevation'"),
        ("height,mast", "20,3", "the mast is not used"),
        ("height,elevation", "20,520", "the altitude is not used"),
        ("Tower Height,Antenna Height", "20,30", "above the top of its tower"),
        ("Height AMSL", "40", "the ground is not known"),
        ("height,x,y", "20,11.6,48.2", "disagree on where a site is"),
        ("height,datum", "20,NAD27", "degrees count as WGS 84"),
        ("height,Fibre available", "20,yes", "If it means is_root"),
        ("height,backhaul", "20,fibre", "If it means role"),
        ("height,status", "20,abandoned", "is absent were kept"),
        ("height,status", "20,planned", "roots that are only planned"),
        ("height,Abandon date", "20,2021-03-01", "every row counts"),
    ],
)
def test_a_column_that_bears_on_the_plan_is_never_dropped_in_silence(project, headers, cells, phrase):
    assert phrase in doubts(project.load(sites=with_columns(headers, cells)))


@pytest.mark.parametrize(
    ("attributes", "top_m", "phrase"),
    [
        ({"height": 10, "building:levels": 30}, 10, "the height and the storeys disagree"),
        ({"height": 10, "max_height": 18}, 18, ""),
        ({"height": 10, "survey_height": 18}, 10, "not used beside 'height'"),
        ({"height": 10, "ground_m": 0, "top_m": 48}, 48, "the top less the ground disagree"),
        ({"height": 50, "units": "feet"}, 15.24, ""),
        ({"height": 10, "min_height": 4, "roof_height": 3, "building": "yes"}, 10, ""),
    ],
)
def test_two_sources_for_a_building(project, attributes, top_m, phrase):
    scenario = project.load(buildings=roofs(*[attributes] * 3))
    assert scenario.buildings.top_m == pytest.approx([top_m] * 3)
    assert phrase in doubts(scenario) if phrase else not doubts(scenario)


@pytest.mark.parametrize(
    ("key", "table", "pairs", "phrase"),
    [
        ("built", "from,to,status\nA,B,Not active\nA,C,Active\n", "AC", "'Not active'"),
        ("built", "from,to,type\nA,B,fiber\nA,C,60 GHz\nB,C,VPN\n", "AC", "'VPN'"),
        ("built", "from,to,planned\nA,B,yes\nA,C,no\n", "AB AC", "every row counts"),
        ("built", "from,to,install date,abandon date\nA,B,2020-01-01,2021-01-01\n", "AB", "'abandon date'"),
        ("wired", "from,to,capacity,type\nA,B,1G,wireless\nA,C,10G,fibre\n", "AC", "'wireless'"),
        ("wired", "from,to,capacity,status\nA,B,1G,planned\nA,C,10G,active\n", "AC", "'planned'"),
        ("allowed", "from,to,LOS\nA,B,yes\nA,C,no\n", "AB AC", "'LOS' is not used"),
        ("allowed", "from,to,result\nA,B,ok\nA,C,obstructed\n", "AB AC", "If it means status"),
    ],
)
def test_what_a_table_says_of_its_links(project, key, table, pairs, phrase):
    scenario = project.load(**{f"{key}_links": table})
    both_ways = {f"{a}>{b}" for pair in pairs.split() for a, b in (pair, pair[::-1])}
    assert linked(scenario, getattr(scenario, key)) == both_ways
    assert phrase in doubts(scenario)


def test_a_column_of_rates_takes_its_unit_from_another(project):
    scenario = project.load(wired_links="from,to,capacity,unit\nA,B,1,Gbps\nA,C,250,Mbps\n")
    assert set(scenario.wired.values) == {1000, 250}


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        (["lat", "lon"], ["33-52-12 S", "070-36-36 W"]),
        (["lat", "lon"], ["33:52:12S", "70:36:36W"]),
        (["lat", "lon"], ["33d52m12sS", "70d36m36sW"]),
        (["lat", "lon"], ["335212S", "0703636W"]),
        (["lat", "lon"], ["33S5212", "070W3636"]),
        (["lat", "lon"], ["S 33 52.2", "70,61° West"]),
        (["Latitude (°S)", "Longitude (°W)"], ["33.87", "70.61"]),
        (["Lat Deg", "Lat Min", "Lon Deg", "Lon Min"], ["-33", "52,2 min", "-70", "36.6′"]),
        (["lat, lon"], ["-33.87,-70.61"]),
        (["Location"], ["(-33.87, -70.61)"]),
        (["GPS"], ["33°52'12\"S 70°36'36\"W"]),
        (["lon lat"], ["-70,61; -33,87"]),
        (["Position"], ["POINT (-70.61 -33.87)"]),
    ],
)
def test_spellings_of_a_position(project, headers, cells):
    csv.writer(table := io.StringIO()).writerows([["id", "role", *headers], ["A", "root", *cells]])
    found = project.load(sites=table.getvalue()).sites
    assert (found.lat[0], found.lon[0]) == pytest.approx((-33.87, -70.61))


def test_heights_that_no_file_states_are_noted_as_guesses(project):
    table = sites("role,height,altitude", "root,20,", "site,,25", "site,,")
    guesses = project.load(sites=table, buildings=roofs(9, {"levels": 3}, {})).guesses
    assert (guesses.sites.tolist(), guesses.buildings.tolist()) == ([1, 2], [1, 2])
    assert project.load(sites=table, altitude="above-ground").guesses.sites.tolist() == [2]


def test_the_scenario_can_say_what_anything_means(project):
    scenario = state(
        project,
        """
        columns.sites = {Ref = "id", P = "lat_lon", Top = "height_ft", Class = "role", Type = "unused", Zu = "status"}
        columns.links = {Hi = "from", Lo = "to", Zu = "status"}
        columns.buildings = {H = "height_cm"}
        values.role = {Headend = "root", Hub = "site"}
        values.status = {Lit = "built", Dark = "absent"}
        """,
        sites="Ref;P;Top;Class;Type;Zu\nA;48.137 11.575;100;Headend;;Lit\nB;48.138 11.576;50;Hub;POP;\nC;;9;;;Dark\n",
        built_links="Hi,Lo,Zu\nA,B,Lit\nB,C,Dark\n",
        buildings=roofs(*[{"H": 900}] * 3),
    )
    assert (scenario.sites.ids, roots(scenario), doubts(scenario)) == (("A", "B"), ["A"], "")
    assert [*scenario.sites.height_m, scenario.buildings.top_m[0]] == pytest.approx([30.48, 15.24, 9])
    assert linked(scenario, scenario.built) == {"A>B", "B>A"}


@pytest.mark.parametrize(
    ("key", "meaning", "phrase"),
    [("hieght_m", "height", "no such column"), ("height_m", "height_ft", "not in ft"), ("id", "idd", "cannot mean")],
)
def test_a_meaning_that_cannot_be_is_refused(project, key, meaning, phrase):
    assert phrase in project.refusal(**{f"columns__sites__{key}": meaning})


def test_init_writes_its_guesses_and_check_names_the_roots(tmp_path, capsys):
    table, path = tmp_path / "sites.csv", tmp_path / "scenario.toml"
    table.write_text(sites("Tower Height (ft),Type", "100,POP", "50,Hub", "50,Tower"))
    assert main(["init", str(table), "--preset", "practical", "--out", str(path)]) == main(["check", str(path)]) == 0
    assert tomllib.loads(path.read_text())["columns"]["sites"]["Tower Height (ft)"] == "structure_ft"
    printed = capsys.readouterr().out
    assert "a root by 'POP' in 'Type': 'A'" in printed and "'Hub' in 'Type' was taken for a root" in printed
    path.write_text(path.read_text().replace('# "Hub" = "root"', '"Hub" = "site"'))
    corrected = load_scenario(path)
    assert (roots(corrected), doubts(corrected)) == (["A"], "")


def test_nodes_on_one_roof_merge_into_the_highest_with_their_summed_demand(project):
    table = (
        "id,lat,lon,height_m,role,downlink_mbps\nR,48.137,11.575,20,root,\nr,48.137,11.575,20,site,\n"
        "a,48.138,11.576,20,site,30\nb,48.138,11.576,20,site,\nc,48.13802,11.576,24,site,5\n"
    )
    assert "input.merge_within_m" in project.refusal(sites=table)
    scenario = project.load(sites=table, merge_within_m=5, wired_links="from,to,mbps\nR,a,1\nr,c,2\na,b,9\n")
    merged = scenario.sites
    assert (merged.ids, roots(scenario), merged.height_m[1], merged.lat[1]) == (("R", "a"), ["R"], 24, 48.13802)
    assert (merged.uplink_mbps.tolist(), merged.downlink_mbps.tolist()) == ([0, 300], [0, 135])
    assert scenario.wired.values.tolist() == [3, 3]
    assert apply_overrides(scenario, {"demand.downlink_mbps": 7}).sites.downlink_mbps[1] == 42


def test_columns_that_say_nothing_new_leave_the_fingerprint(project):
    wider = (
        SITES.replace("role\n", "role,Name,unit,status\n").replace("t\n", "t,x,m,up\n").replace("site\n", "site,,m,\n")
    )
    assert scenario_fingerprint(project.load(sites=wider)) == scenario_fingerprint(project.load())
