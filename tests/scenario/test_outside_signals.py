"""The table of other people's signals, as surveys and spreadsheets write it."""

import numpy as np
import pytest

from fdflow.cli.main import main
from fdflow.scenario.checks.summary import describe
from fdflow.scenario.dataset import scenario_fingerprint, scenario_from_dataset, scenario_to_dataset
from tests.scenario.catalogues import ONE_RADIO, sites_with
from tests.scenario.files import warning

HEADER = "site,centre_mhz,width_mhz,dbm,azimuth_deg\n"
CLEAN = HEADER + "C,5010,40,-72.5,350\nB,5835,20,-80,\n"
SPELLINGS = {
    "clean": CLEAN,
    "German": "Site;Center (MHz);Width (MHz);Level (dBm);Azimuth (°)\r\nC;5010;40;-72,5;350\r\nB;5835;20;-80;\r\n",
    "in GHz": "Bearing,Node,Frequency (GHz),Channel width,RSSI\n-10,C,5.010,40,-72.5\n,B,5.835,20,-80\n",
    "units in cells": HEADER + "C,5.01 GHz,40 MHz,−72.5 dBm,350°\nB,5835 MHz,20000 kHz,-80dBm,n/a\n",
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
}


def rows(scenario):
    return np.column_stack(list(vars(scenario.outside).values()))


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_files_signals(project, name):
    scenario = project.load(**ONE_RADIO, outside_signals=SPELLINGS[name])
    np.testing.assert_allclose(rows(scenario), [[2, 5010, 40, -72.5, 350], [1, 5835, 20, -80, np.nan]])
    assert not [notice for notice in scenario.warnings if "outside_signals" in notice.message]


@pytest.mark.parametrize(
    ("row", "phrases"),
    [
        ("b,5010,40,-72,", ["unknown site. Use the ids of the sites file", "row 2, 'b', perhaps 'B'"]),
        ("B,5010,40,72,", ["correct 'dbm' where it is not from -150 to -1; check its sign", "row 2, 'B': '72'"]),
        ("B,5010,40,,", ["correct 'dbm' where it is missing", "row 2"]),
        ("B,5.01,40,-72,", ["correct 'centre_mhz' where it is not from 100 to 300,000", "row 2"]),
        ("B,5010,0,-72,", ["a signal has no width. Give the MHz", "row 2"]),
        ("B,5010,40,-72,400", ["correct 'azimuth_deg' where it is not from 0 to 360", "row 2"]),
    ],
)
def test_a_bad_row_gets_exit_2_and_is_named_with_its_remedy(project, capsys, row, phrases):
    assert main(["check", str(project.write(**ONE_RADIO, outside_signals=f"{HEADER}{row}\n"))]) == 2
    message = capsys.readouterr().err
    assert [phrase for phrase in ["outside_signals.dat", *phrases] if phrase not in message] == []


def test_a_table_without_widths_is_refused(project):
    assert "no column for width" in project.refusal(**ONE_RADIO, outside_signals="site,centre_mhz,dbm\nB,5010,-70\n")


def test_the_papers_model_refuses_the_table(project):
    assert "input.outside_signals needs a catalogue" in project.refusal(outside_signals=CLEAN)


def test_a_signal_follows_its_node_into_a_merged_site(project):
    scenario = project.load(**ONE_RADIO, outside_signals=CLEAN, merge_within_m=150)
    assert (scenario.sites.ids, scenario.outside.site.tolist()) == (("A", "C"), [1, 0])


def test_the_signals_are_stored_and_tell_one_request_from_another(project):
    scenario = project.load(**ONE_RADIO, outside_signals=CLEAN)
    np.testing.assert_array_equal(rows(scenario_from_dataset(scenario_to_dataset(scenario))), rows(scenario))
    louder = project.load(**ONE_RADIO, outside_signals=CLEAN.replace("-80", "-79"))
    assert scenario_fingerprint(louder) != scenario_fingerprint(scenario)


def test_check_says_how_many_signals_lie_in_the_bands(project):
    said = describe(project.load(**ONE_RADIO, outside_signals=CLEAN))["outside"]
    assert said == "signals of -80 to -72.5 dBm at 2 of the sites; 1 of 2 in the bands"


def test_a_noise_floor_in_the_sites_file_is_named_unless_it_is_called_unused(project):
    sites = sites_with("Noise floor (dBm)", -85, -70, "")
    assert (
        "input.outside_signals" in warning(project.load(**ONE_RADIO, sites=sites), "'Noise floor (dBm)' is not").message
    )
    told = project.load(**ONE_RADIO, sites=sites, **{'columns__sites__"Noise floor (dBm)"': "unused"})
    assert not [notice for notice in told.warnings if "Noise floor" in notice.message]
