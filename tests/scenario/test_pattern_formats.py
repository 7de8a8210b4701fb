"""Radio Mobile's patterns, and what NSMA allows beside a gain."""

import numpy as np
import pytest

from tests.scenario.catalogues import one_radio

OFF_AXIS_DEG = (np.arange(360) + 180) % 360 - 180
ACROSS_DB = np.minimum(12 * (OFF_AXIS_DEG / 10) ** 2, 30)
DOWNWARDS_DB = np.minimum(12 * ((OFF_AXIS_DEG - 4) / 10) ** 2, 30)  # tilted down by 4°
ANT = "".join(f"{-loss_db:.2f}\n" for loss_db in (*ACROSS_DB, *np.roll(DOWNWARDS_DB, 90)))
NSMA = "GUNITS:,DBI/DBR\nMDGAIN:{}\nPATCUT:,AZ\nPOLARI:,V/V\n-180,-60\n-2,-12\n0,0\n2,-12\n180,-60\n"


@pytest.mark.parametrize("content", [ANT, ANT.replace(".", ",").replace("\n", "\r\n")], ids=["plain", "German"])
def test_a_radio_mobile_pattern_takes_its_gain_from_the_scenario(project, content):
    pattern = project.load(antenna__pattern=content, antenna__gain_dbi=23).antenna_pattern
    assert pattern.gain_dbi == 23
    np.testing.assert_allclose([pattern.horizontal_db, pattern.vertical_db], [ACROSS_DB, DOWNWARDS_DB], atol=0.01)


def test_a_product_gives_its_radio_mobile_pattern_a_gain(project):
    (project.folder / "dish.ant").write_text(ANT)
    keys = {
        key: value for key, value in one_radio(pattern="dish.ant").items() if not key.endswith(("_deg", "floor_db"))
    }
    scenario = project.load(**keys)
    assert scenario.catalogue.radios[0].gain_dbi == keys["radios__dish__gain_dbi"]
    assert not [notice for notice in scenario.warnings if "pattern counts" in notice.message]
    del keys["radios__dish__gain_dbi"]
    assert "Add gain_dbi" in project.refusal(**keys)


@pytest.mark.parametrize(
    ("content", "phrase"),
    [(ANT[:2000].rpartition("\n")[0], "Get the complete file"), (ANT.replace("-", ""), "dB below the peak")],
    ids=["cut short", "losses"],
)
def test_a_damaged_radio_mobile_pattern_is_refused(project, content, phrase):
    assert phrase in project.refusal(antenna__pattern=content)


@pytest.mark.parametrize(
    ("cells", "gain_dbi"), [(",38.5,0.5", 38.5), (",38.5, +/-0.5,", 38.5), (";38,5;0,5", 38.5), (",38,1", 38)]
)
def test_an_nsma_gain_may_have_a_tolerance(project, cells, gain_dbi):
    assert project.load(antenna__pattern=NSMA.format(cells)).antenna_pattern.gain_dbi == gain_dbi
