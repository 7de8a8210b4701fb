"""`input.paths`: a ray tracer's table."""

import gzip

import numpy as np
import pytest

from fdflow.cli.main import main
from fdflow.models.paper.city.network import trace_city
from fdflow.scenario.links.paths import COLUMNS
from fdflow.scenario.reading import limits
from tests.radio.scenarios import db, link_names
from tests.scenario.files import warning

HEADER = ",".join(COLUMNS)
ROWS = [
    "A,B,5,0,-89.5,133.8,33.8,0.2,213.8,-0.2",
    "C,A,5,0,-94.25,234.5,161.5,-0.4,341.5,0.4",
    "B,A,5,1,-101.5,180.1,250.5,0,10.5,0",
    "A,B,28,0,-104.5,133.8,33.8,0.2,213.8,-0.2",
]


def table(*rows):
    return "\n".join([HEADER, *rows, ""])


CLEAN = table(*ROWS)
SAVED = {
    "clean": CLEAN,
    "gzipped": gzip.compress(CLEAN.encode()),
    "by a German spreadsheet": CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
    "as Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "under a title": "Traced on Monday\n\n" + CLEAN + ",,,,,,,,,\n",
    "with another column first": "".join(f"note,{line}\n" for line in CLEAN.splitlines()),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_rows_at_the_scenarios_frequency_are_all_the_paths_there_are(project, form):
    scenario = project.load(paths=SAVED[form])
    city = trace_city(scenario)
    assert link_names(city) == {"A>B", "B>A", "A>C", "C>A"}
    assert db(city.path_gain[[0, 1, 0], [1, 0, 2]]) == pytest.approx([-89.5, -89.5, -94.25], abs=1e-4)
    assert city.path_gain[1, 2] == 0
    (reflected,) = np.flatnonzero(city.paths.bounces == 1)
    east, north, _ = city.paths.departure[reflected]  # at A, where the row has it arrive
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(10.5, abs=0.01)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("A,X,5,1,-100,200,0,0,0,0", ["unknown site", "row 6", "'X'", "Use the ids of the sites file"]),
        ("B,A,5,0,-90,133.8,213.8,0,33.8,0", ["two direct paths", "row 2 and row 6", "Keep one row"]),
        ("A,B,5,1,100,200,0,0,0,0", ["gain_db cannot be so", "row 6", "a loss takes a minus sign"]),
        ("A,B,,1,-100,200,0,0,0,0", ["frequency_ghz is missing", "row 6", "Give the frequency"]),
        ("A,A,5,1,-100,200,0,0,0,0", ["to itself", "row 6", "Remove the row"]),
        ("A,B,5,1.5,-100,200,0,0,0,0", ["bounces cannot be so", "row 6", "a whole number"]),
        ("A,B,5,1,-100,200,0,95,0,0", ["departure_elevation_deg cannot be so", "row 6", "from -90 to 90"]),
        ("A,B,5,1,-100,200,0,0,0,0,0", ["line 6", "Give each row the header's cells"]),
    ],
)
def test_a_faulty_row_gets_exit_2_with_its_place_and_the_remedy(project, capsys, row, words):
    assert main(["check", str(project.write(paths=table(*ROWS, row)))]) == 2
    said = "".join(capsys.readouterr())
    assert [word for word in ["paths.dat", *words] if word not in said] == [], said


def test_a_table_for_other_frequencies_names_them(project):
    assert "no row has frequency_ghz = 60; its rows are for 5, 28 GHz" in project.refusal(
        paths=CLEAN, radio__frequency_ghz=60
    )


def test_a_missing_column_is_named(project):
    assert "has no column frequency_ghz" in project.refusal(paths=CLEAN.replace("frequency_ghz", "band"))


def test_azimuths_that_count_from_the_east_are_doubted(project):
    scenario = project.load(paths=table("A,B,5,0,-89.5,133.8,56.2,0.2,-123.8,-0.2"))
    assert "clockwise from true north" in warning(scenario, "away from their far end").message


def test_a_table_past_the_limit_is_refused(project, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PATHS", 3)
    assert "paths" in project.refusal(paths=CLEAN).removeprefix("paths.dat")
