from dataclasses import replace

import numpy as np
import pytest

from fdflow.cli.main import main
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.report.link_text import explain_radios
from fdflow.models.equipment.survey import survey_radios
from tests.models.equipment.scenarios import (
    BANDS,
    COMPACT,
    DISH,
    PANEL,
    SECTORS_ALONE,
    both_ways,
    catalogue_scenario,
    offered,
    with_catalogue,
)
from tests.models.equipment.test_channels import PAIR, town
from tests.radio.scenarios import db, wall
from tests.scenario.catalogues import ONE_RADIO, table
from tests.scenario.files import Project


def test_a_survey_agrees_with_the_network_for_every_radio():
    scenario = with_catalogue(town(), {"propagation.rain_mm_per_h": 60, "radio.fade_margin_db": 22})
    network, seen = trace_network(scenario), set()
    for other in range(1, 10):
        surveys = survey_radios(scenario, f"S{other}", "S10")
        possible = frozenset(survey.radio.name for survey in surveys if survey.is_candidate)
        assert possible == offered(network).get(f"S{other}-S10", set())
        seen.add(possible)
        for radio, survey in enumerate(surveys):
            if survey.is_candidate:
                gain = network.desired_gain[network.find_links(np.array([other]), np.array([10])), radio]
                assert sum(survey.terms_db.values()) == pytest.approx(db(gain.item()), abs=1e-3)
    assert len(seen) >= 3


def test_each_width_gets_its_best_step_and_full_duplex_hears_itself():
    radios = {"dish": DISH | {"full_duplex": True, "cancellation_db": 95}}
    (survey,) = survey_radios(catalogue_scenario(PAIR, (), {"radio.fade_margin_db": 37}, radios), "A", "B")
    assert survey.budgets[0].received_dbm == pytest.approx(13 + 46 - 92.45 - 37, abs=0.01)
    assert [(round(one.sinr_db, 1), one.mbps) for one in survey.settings] == [
        (24.5, 80), (21.5, 60), (11.3, 60), (11.1, 120)
    ]  # fmt: skip


def test_a_sector_has_a_budget_each_way_with_each_client_and_one_with_its_own_kind():
    """The panel sends at the EIRP limit, 36 − 17 dBm, and the client at its most, 10 dBm. The path loses 92.45 dB."""
    products = SECTORS_ALONE | {"sectors": {"panel": PANEL | {"links_to": ["cpe", "panel"]}}}
    scenario = catalogue_scenario(PAIR, (), {"radio.fade_margin_db": 40}, **products)
    scenario = replace(scenario, sites=replace(scenario.sites, can_relay=np.zeros(2)))
    to_client, to_own_kind = surveys = survey_radios(scenario, "A", "B")
    assert [each.received_dbm for each in to_client.budgets] == pytest.approx([-73.45, -82.45], abs=0.01)
    assert [each.settings[0].mbps for each in to_client.budgets] == [30, 30]
    assert [each.received_dbm for each in to_own_kind.budgets] == pytest.approx([-79.45], abs=0.01)
    text = explain_radios(surveys)
    phrases = ["with panel to cpe, panel to panel.", "From cpe to panel:", "\n\nA sector is", " B cannot relay, and so"]
    assert [phrase for phrase in phrases if phrase not in text] == []


@pytest.mark.parametrize(("margin_db", "is_possible"), [(47.4, True), (47.7, False)])
def test_the_weaker_direction_decides_as_it_does_in_the_network(margin_db, is_possible):
    scenario = catalogue_scenario(PAIR, (), {"radio.fade_margin_db": margin_db}, **SECTORS_ALONE)
    (survey,) = survey_radios(scenario, "A", "B")
    assert survey.is_candidate == trace_network(scenario).sector_gain.any() == is_possible
    verdict = "Sector panel to cpe is not possible: it is short of its first step by 0.2 dB."
    assert (verdict not in explain_radios([survey])) == is_possible


def test_the_outage_spends_the_rain_and_the_margin():
    settings = {
        "links.max_length_m": 1000,
        "propagation.polarisation": "vertical",
        "propagation.wet_antenna_db": 0,
        "propagation.rain_mm_per_h": 32,
        "radio.fade_margin_db": 1,
    }
    # Its SNR in dry air is 12 + 80 − 128.01 + 72.66 dB, so its two steps have margins of 20 and 10 dB.
    radios = {"long": COMPACT | {"gain_dbi": 40, "mcs": [[16.645, 1], [26.645, 2]]}}
    (survey,) = survey_radios(catalogue_scenario(PAIR | {"B": (1000, 0, 20)}, (), settings, radios), "A", "B")
    assert (survey.settings[0].bit_per_hz, survey.settings[0].link_outage.share) == (
        1,
        pytest.approx(0.005111e-2, rel=1e-3),
    )
    assert "26.9 min/year" in explain_radios([survey])


@pytest.mark.parametrize(
    ("changes", "phrases"),
    [
        (
            {"buildings": [wall(100, 19.5)]},
            ["is possible with compact.", "dish is not possible: the path is not clear.", "A and B by 0.6 m"],
        ),
        (
            {"settings": {"radio.fade_margin_db": 30}},
            ["compact is not possible: it is short of its first step by 8.4 dB."],
        ),
        ({"settings": {"links.max_length_m": 150}}, ["m) is not possible.", "the link is too long."]),
        ({"forbidden": both_ways((0, 1, 1))}, ["listed in input.forbidden_links", "the link is not allowed."]),
        (
            {"buildings": [wall(100, 20)], "built": both_ways((0, 1, 0)), "built_radios": np.array([0, 0])},
            ["It is already built", "Radio dish, which is built here, is possible."],
        ),
    ],
)
def test_the_text_says_why_a_radio_is_not_possible(changes, phrases):
    text = explain_radios(survey_radios(catalogue_scenario(PAIR, **changes), "A", "B"))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_the_command_explains_each_radio_and_a_band_that_the_table_lacks(tmp_path, capsys):
    header = "from,to,frequency_ghz,bounces,gain_db,length_m," + ",".join(
        f"{end}_{angle}_deg" for end in ("departure", "arrival") for angle in ("azimuth", "elevation")
    )
    keys = ONE_RADIO | table("bands", "v", BANDS["v"]) | table("radios", "compact", COMPACT)
    file = Project(tmp_path).write(paths=f"{header}\nA,B,5,0,-90,134,34,0,214,0\n", **keys)
    assert main(["link", str(file), "B", "A", "--out", str(tmp_path / "link.png")]) == 0
    text = capsys.readouterr().out
    assert "is possible with dish." in text
    assert "compact is not possible: input.paths has no direct path at 60 GHz." in text
    assert (tmp_path / "link.png").read_bytes().startswith(b"\x89PNG")
