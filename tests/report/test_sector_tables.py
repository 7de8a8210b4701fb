"""The tables, exports and summaries of a plan with sectors. Every link has 120 Mbit/s in phase 0, and 40 in phase 1."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Transformer

from fdflow.cli.main import main
from fdflow.cli.summary import print_summary
from fdflow.models.choice import tabulate
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.detours import all_detours
from fdflow.models.equipment.report.room import room_for_one_more
from fdflow.models.equipment.report.sector_table import sector_table
from fdflow.report.changes import compare_plans
from fdflow.report.export.wedges import wedge_ring
from fdflow.report.html import render_report
from fdflow.report.picture import map_png
from fdflow.runs.export import write_export
from fdflow.workflow.artifacts import cost_markdown
from tests.report.equipment_records import make_equipment_record
from tests.report.sector_records import BUILDINGS, PLACES, lon_lat, make_sector_record

KML = {"": "http://www.opengis.net/kml/2.2"}


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    return make_sector_record(tmp_path_factory.mktemp("village"))


def test_the_tables_say_what_to_type_into_each_sector_and_what_it_carries(village, tmp_path):
    write_export(village, "csv", str(tmp_path))
    sectors, sites = (pd.read_csv(tmp_path / f"{name}.csv", index_col="id") for name in ("sectors", "sites"))
    assert sorted(sectors.index) == sorted(sector["id"] for sector in json.loads(village.plan.to_json())["sectors"])
    expected = {"site": "R", "radio": "panel", "grid_azimuth_deg": 0, "centre_mhz": 4970, "sends_in": "first 75 %"}
    expected |= {"eirp_dbm": 27, "links": 3, "send_mbps": 80, "listen_mbps": 16, "send_airtime": 0.6667}
    assert sectors.loc["R/1", list(expected)].to_dict() == expected
    assert sectors.loc["G/1", ["phase_share", "send_airtime", "listen_airtime"]].tolist() == [0.25, 0.6, 0.2]
    assert sectors["sites_lost"].to_dict() == {"R/1": 3, "R/2": 1, "G/1": 1, "H/1": 1, "Q/1": 0}

    links = pd.read_csv(tmp_path / "links.csv", index_col=["from", "to"], keep_default_na=False)
    names = ["radio", "sector", "far_radio", "far_sector", "airtime"]
    assert links.loc[("H", "R"), names].tolist() == ["cpe", "", "panel", "R/1", 0.2]
    assert links.loc[("R", "G"), names].tolist() == ["panel", "R/2", "panel", "G/1", 0.1667]
    assert sites["relay_cost"].dropna().to_dict() == {"H": 500, "G": 500}
    assert sites.index[sites["is_relay"]].tolist() == ["H", "G"]
    costs = pd.read_csv(tmp_path / "materials.csv").set_index("item")["cost"]
    assert costs[["panel", "cpe", "relays"]].tolist() == [5 * 450, 6 * 100, 1000]
    assert costs.sum() == round(village.plan.cost)


def test_a_sectors_azimuth_is_from_true_north_where_the_maps_north_is_not(village):
    """A lies due north of R, and on a map of another meridian that is 4.6° from the map's north."""
    crs, sites = "EPSG:32631", village.scenario.sites
    x_m, y_m = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(sites.lon, sites.lat)
    design, tables = village.plan.design, tabulate(village)
    to_a_deg = np.degrees(np.arctan2(x_m[1] - x_m[0], y_m[1] - y_m[0]))
    turned = replace(design, units=replace(design.units, azimuth_deg=design.units.azimuth_deg + round(to_a_deg)))
    record = replace(village, scenario=replace(village.scenario, crs=crs), plan=replace(village.plan, design=turned))
    first = sector_table(record, tables.directions, [0] * 5).iloc[0]
    assert first["grid_azimuth_deg"] == 355
    assert (first["azimuth_deg"] + 180) % 360 - 180 == pytest.approx(-5 - to_a_deg, abs=0.02)


def test_an_earlier_table_of_sectors_does_not_outlive_its_plan_and_a_users_own_stays(village, tmp_path):
    town, table = make_equipment_record(tmp_path), tmp_path / "out" / "sectors.csv"
    write_export(village, "csv", str(table.parent))
    write_export(town, "csv", str(table.parent))
    assert pd.read_csv(table).empty
    table.write_text("my own")
    assert str(table) not in write_export(town, "csv", str(table.parent)) and table.read_text() == "my own"


def test_geojson_and_kml_have_wedges_that_hold_their_clients(village, tmp_path):
    for kind in ("geojson", "kml"):
        write_export(village, kind, str(tmp_path / kind))
    features = json.loads((tmp_path / "geojson").read_text())["features"]
    wedges = {
        each["properties"]["id"]: shapely.geometry.shape(each["geometry"])
        for each in features
        if each["properties"]["kind"] == "sector"
    }
    assert len(wedges) == 5 and all(wedge.is_valid and wedge.exterior.is_ccw for wedge in wedges.values())
    inside = [site for site in "BHCGDQ" if wedges["R/1"].contains(shapely.Point(lon_lat(*PLACES[site])))]
    assert inside == ["B", "H"]
    placemark = ElementTree.parse(tmp_path / "kml").find(".//Folder[name='Sectors']/Placemark[name='R/1']", KML)
    ring = [point.split(",") for point in placemark.findtext(".//coordinates", namespaces=KML).split()]
    assert np.array(ring, float) == pytest.approx(np.insert(wedges["R/1"].exterior.coords, 2, 20, axis=1))
    all_round = shapely.Polygon(wedge_ring(tabulate(village).sectors.iloc[0].to_dict() | {"width_deg": 360}))
    assert all_round.is_valid and all_round.contains(shapely.Point(lon_lat(0, -500)))


def test_summaries_count_sectors_and_relays(village, tmp_path, capsys):
    print_summary(village, "run")
    said = capsys.readouterr().out
    assert all(words in said for words in ("relays 1,000.0", "5 sectors, 2 relays", "5 panel, 6 cpe", "67 % (at R)"))
    assert "| relays | 2 | 1,000.00 |" in cost_markdown(village) and "5 sectors" in cost_markdown(village)
    tables = tabulate(village)
    assert (tables.digest.figures["sectors"], tables.digest.figures["relay_cost"]) == (5, 1000)
    assert map_png(tables) != map_png(replace(tables, sectors=tables.sectors.assign(width_deg=30.0)))
    write_export(village, "problem", problem := str(tmp_path / "problem.zarr"))
    (tmp_path / "plan.json").write_text(village.plan.to_json())
    assert main(["verify", problem, str(tmp_path / "plan.json")]) == 0
    assert "It has 5 sectors and 2 relays, and pays 1,000.00 for relays." in capsys.readouterr().out


def test_a_catalogue_without_dishes_has_a_report_though_nothing_is_built(village):
    network = village.plan.network
    tables = tabulate(replace(village, plan=EquipmentPlan(network, Design.empty(network))))
    assert tables.sectors.empty and map_png(tables).startswith(b"\x89PNG")
    assert "It has no links." in render_report(tables)


def test_after_a_sector_fails_its_traffic_takes_another_sectors_airtime(village):
    tables = tabulate(village)
    detour = all_detours(village.plan, tables.failures)["sector"][0]
    assert tables.links.loc[detour.arcs // 2, "use"].tolist() == ["spare"]
    assert (detour.gained_mbps.item(), detour.used_share.item()) == pytest.approx((24, 20 / 120))


@pytest.mark.parametrize(
    ("overrides", "roofs"),
    [
        ({}, ["open", "tower"]),
        ({"links.max_length_m": 650}, ["tower"]),
        ({"sectors.panel.max_links": 3}, []),
    ],
)
def test_one_more_client_needs_a_clear_path_in_the_wedge_and_a_free_link(overrides, roofs, tmp_path):
    room = room_for_one_more(tabulate(make_sector_record(tmp_path, overrides)))
    assert [list(BUILDINGS)[roof] for roof in room.places[0]] == roofs
    assert (room.uplink_mbps, room.downlink_mbps, room.mast_m) == (4, 20, 2)


@pytest.mark.parametrize(
    ("send", "listen", "fade_db", "n_roofs"),
    [(0.83, 0.89, 0, 2), (0.84, 0, 0, 0), (0, 0.91, 0, 0), (0.83, 0, 17, 1), (0.5, 0, 17, 2), (0.5, 0, 30, 0)],
)
def test_one_more_client_needs_a_step_at_which_its_demand_fits_the_spare_airtime(
    village, send, listen, fade_db, n_roofs
):
    tables = tabulate(village)
    sectors = tables.sectors.assign(send_airtime=send, listen_airtime=listen, power_dbm=10 - fade_db)
    assert len(room_for_one_more(replace(tables, sectors=sectors)).places[0]) == n_roofs


def test_without_buildings_the_room_is_at_other_sites(tmp_path):
    room = room_for_one_more(tabulate(make_sector_record(tmp_path, has_buildings=False)))
    assert room.mast_m is None
    assert [[list(PLACES)[site] for site in sites] for sites in room.places[:2]] == [[], ["D"]]


def test_a_sector_that_is_turned_and_a_client_that_is_swapped_are_work(village):
    before, after = (json.loads(village.plan.to_json()) for _ in range(2))
    next(sector for sector in after["sectors"] if sector["id"] == "H/1")["azimuth_deg"] += 5
    next(row for row in after["links"] if row["from"] == "A")["radio"] = "far"
    changes = compare_plans(before, after)
    assert (changes.retuned, changes.other_radio) == ((("C", "H"),), (("A", "R", "cpe and panel", "far and panel"),))
