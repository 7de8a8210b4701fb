from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.choice import tabulate
from fdflow.physics.obstacles import Surface
from fdflow.report.html import render_report
from fdflow.scenario.model import Guesses
from tests.report.records import make_buildings, make_record, square


def marks(record):
    links = tabulate(record).links
    return {f"{row['from']}>{row['to']}": row.guessed_heights for _, row in links.iterrows() if row.guessed_heights}


def test_stated_heights_leave_no_mark():
    record = make_record()
    assert marks(record) == {}
    assert 'id="guessed"' not in render_report(tabulate(record))


def test_radio_links_are_marked_by_what_was_guessed():
    buildings = make_buildings((5, square(90, 190, 20)), (5, square(90, -10, 20)), (5, square(190, 90, 20)))
    record = make_record(buildings=buildings, guesses=Guesses(sites=np.array([1, 5]), buildings=np.array([0, 1])))
    assert marks(record) == {"R>A": "antenna and building", "A>B": "antenna", "B>C": "building"}
    assert tabulate(record).sites.query("height_guessed")["id"].tolist() == ["A", "E"]
    assert render_report(tabulate(record)).partition('id="guessed"')[2].partition("</table>")[0].count("data-link") == 3


def test_links_over_a_void_or_beyond_the_raster_are_marked():
    surface = Surface(np.zeros((4, 4), np.float32), -150.0, -50.0, 100.0)  # D lies west of it
    record = make_record(surface=surface, guesses=Guesses(cells=np.array([[7, 8]])))  # midway from A to B
    assert marks(record) == dict.fromkeys(["A>B", "R>D", "D>R"], "terrain")


def test_a_moved_antenna_is_listed_with_its_move():
    record = make_record()
    sites = record.scenario.sites
    sites = replace(sites, given_lat=sites.lat + 1e-4 * (np.array(sites.ids) == "B"), given_lon=sites.lon)
    record = replace(record, scenario=replace(record.scenario, sites=sites))
    moved = tabulate(record).sites.query("moved_m > 0")
    assert moved[["id", "moved_m", "moved_azimuth_deg"]].values.tolist() == [["B", pytest.approx(11.14, abs=0.01), 180]]
    assert "11.1<td>180°" in render_report(tabulate(record))
