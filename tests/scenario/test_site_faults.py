import pytest

from tests.scenario.files import (
    HEIGHT_M,
    SITES,
    roofs,
    warning,
)

FAULTS = {
    "duplicate id": (("C,", "A,"), "duplicate id", "row 4: 'A' is also in row 2"),
    "one spot": (("48.139,11.574,22", "48.138,11.576,21"), "one spot", "row 3, 'B' and row 4, 'C'"),
    "no root": (("root", "site"), "no root", "input.roots"),
    "unknown role": (("21,site", "21,rooot"), "unknown role", "row 3, 'B': 'rooot'"),
    "swapped": (("48.138,11.576", "11.576,48.138"), "swapped", "row 3"),
    "lost minus": (("11.576", "-11.576"), "longitude's minus sign", "row 3"),
    "null island": (("48.138,11.576", "0,0"), "far from the other sites", "row 3"),
    "off the globe": (("48.138", "48138"), "not a place on earth", "row 3"),
    "no latitude": (("48.138", ""), "'lat' where it is missing", "row 3"),
    "negative": ((",21,", ",-21,"), "negative", "row 3, 'B': '-21'"),
    "not finite": ((",21,", ",NaN,"), "not a finite number", "row 3"),
    "bare decimal comma": (("20.5", "20,5"), "more cells than the header", "row 2"),
    "unclosed quote": (("B,", '"B,'), "unclosed quote", "row 3"),
    "no longitudes": ((",lon,", ",where,"), "no column for lon", "'where'"),
    "rival columns": (("height_m", "lat"), "both give lat", "rename"),
    "no header": (("id,lat,lon,height_m,role\n", ""), "no column for lat or lon", "id,lat,lon"),
    "escape sequence": (("B,", "B\x1b[2J,"), "plain text", "\\x1b"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_names_its_file_kind_and_place(project, fault):
    change, kind, place = FAULTS[fault]
    message = project.refusal(sites=SITES.replace(*change))
    assert "sites.dat" in message
    assert kind in message
    assert place in message


def test_faults_of_all_kinds_and_files_come_at_once(project):
    message = project.refusal(
        sites=SITES.replace("root", "site") + "A,48.14,11.57,-1,site\nE,11.5,48.1,9,site\nF,48.139,11.574,22,site\n",
        wired_links="from,to,mbps\nA,Z,100\n",
        buildings="absent.fgb",
        cost__lnk=3,
        radio__subchannels=0,
    )
    assert message.startswith("9 faults")
    for phrase in (
        "no root",
        "duplicate",
        "negative",
        "swapped",
        "one spot",
        "'Z'",
        "absent.fgb",
        "cost.link?",
        "radio.subchannels",
    ):
        assert phrase in message


def test_many_faults_of_one_kind_are_counted_not_listed(project):
    message = project.refusal(sites=SITES + "".join(f"S{row},48.14,11.5{row:03},tall,site\n" for row in range(500)))
    assert "and 490 more" in message
    assert len(message.splitlines()) < 20


def test_sites_that_are_all_swapped_are_off_the_map(project):
    message = project.refusal(sites=SITES.replace("lat,lon", "lon,lat"), buildings=roofs(9, 9, 9))
    assert "off the map" in message
    assert "swapped" in message


def test_a_lost_minus_sign_is_found_near_greenwich(project):
    text = "id,lat,lon,role\nA,51.5,-0.12,root\nB,51.501,-0.121,\nC,51.502,-0.12,\nD,51.5,0.122,\n"
    assert "minus sign" in project.refusal(sites=text)


def test_a_site_a_little_apart_is_only_doubted(project):
    assert "row 5" in warning(project.load(sites=SITES + "D,48.3,11.575,9,site\n"), "far from").message


def test_a_misspelt_column_is_doubted(project):
    assert (
        "If it means height_m" in warning(project.load(sites=SITES.replace("height_m", "heigth_m")), "heigth").message
    )


def test_a_missing_or_zero_height_is_the_roof_plus_a_mast(project):
    scenario = project.load(
        sites=SITES.replace("20.5", "").replace(",21,", ",0,"), buildings=roofs(10, 30, 9), mast_m=4
    )
    assert scenario.sites.height_m.tolist() == [14, 34, 22]
    assert "row 2" in warning(scenario, "without a height").message
    assert "row 3" in warning(scenario, "zero height").message


def test_antennas_inside_buildings_and_beyond_them_are_counted(project):
    scenario = project.load(sites=SITES + "D,48.145,11.575,9,site\n", buildings=roofs(30, 30, 9))
    assert warning(scenario, "inside a building").count == 2
    assert "'D'" in warning(scenario, "beyond the obstacle data").message
    assert scenario.sites.height_m.tolist() == [*HEIGHT_M, 9]


def test_free_space_is_said_and_sound_input_gets_no_warning(project):
    assert warning(project.load(), "no obstacles").count == 1
    assert project.load(buildings=roofs(9, 9, 9)).warnings == ()


def test_altitudes_count_from_the_sea_only_where_that_fits(project):
    buildings = roofs(*[{"height": 10, "ground_m": 500}] * 3)
    low = SITES.replace("height_m", "altitude")
    high = low.replace(",2", ",52")
    for text, reading in ((low, "the ground"), (high, "sea level")):
        scenario = project.load(sites=text, buildings=buildings)
        assert scenario.sites.z_m.tolist() == [520.5, 521, 522]
        assert reading in warning(scenario, "input.altitude").message
    assert "under the ground" in project.refusal(sites=low, buildings=buildings, altitude="above-sea")
    assert "from sea level" in project.refusal(sites=high, buildings=roofs(10, 10, 10))


def test_ground_in_only_the_sites_file_is_doubted(project):
    text = SITES.replace("\n", ",520\n").replace("role,520", "role,ground_m")
    assert warning(project.load(sites=text, buildings=roofs(9, 9, 9)), "stand at 0 m").count == 3


def test_one_stray_byte_does_not_garble_utf_8(project):
    content = SITES.replace("B,", "Süd Straße,").encode().replace(b"C,", b"Caf\xe9,")
    assert "mixed with another encoding" in project.refusal(sites=content)
    assert "not valid utf-8 text" in project.refusal(sites=content, encoding="utf-8")


@pytest.mark.parametrize("header", ["Downlink Bps", "Downlink (MB/s)"])
def test_a_demand_that_may_be_in_bytes_is_refused_and_not_replaced_by_the_default(project, header):
    sites = f"id,lat,lon,height_m,role,{header}\nA,48.1,11.5,20,root,0\nB,48.101,11.5,20,site,5\n"
    assert header in project.refusal(sites=sites)
