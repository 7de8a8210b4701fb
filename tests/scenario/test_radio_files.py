import pytest

from fdflow.scenario.overrides import apply_overrides
from tests.builders import SHARED, needs_shared
from tests.scenario.files import (
    warning,
)

TERRAGRAPH = SHARED / "formats" / "terragraph"
CUT = "4\n0 0\n90 18.5\n180 30\n270 9\n"
PATTERN = f"NAME dish\nFREQUENCY 5200\nGAIN 20.5\nHORIZONTAL {CUT}VERTICAL {CUT}"


def test_mcs_steps_are_sorted_and_useless_ones_dropped(project):
    scenario = project.load(radio__mcs_table="mcs,sinr_db,mbps\n2,11,20\n1,5,10\n0,2,0\n3,12,15\n")
    assert (scenario.rate.mcs_sinr_db, scenario.rate.mcs_bit_per_hz) == ((5, 11), (0.5, 1))
    assert "row 5" in warning(scenario, "no more rate").message
    assert apply_overrides(scenario, {"radio.subchannel_mhz": 40}).rate.mcs_bit_per_hz == (0.25, 0.5)
    assert apply_overrides(scenario, {"radio.mcs_table": "none"}).rate.mcs_sinr_db == ()


def test_a_table_for_a_wider_channel_is_doubted(project):
    assert warning(project.load(radio__mcs_table="snr,mbps\n18,1800\n"), "Shannon's limit")


def test_mcs_rates_in_kilobits_are_refused(project):
    assert "54000 Mbit/s on 20 MHz" in project.refusal(radio__mcs_table="snr,mbps\n18,54000\n")


@needs_shared
def test_terragraphs_good_mcs_tables_agree_and_its_bad_ones_are_refused(project):
    (rate,) = {project.load(radio__mcs_table=path).rate for path in TERRAGRAPH.glob("test_mcs_good*")}
    assert (rate.mcs_sinr_db[0], rate.mcs_bit_per_hz[-1]) == (4.5, 90)
    refusals = [path.name in project.refusal(radio__mcs_table=path) for path in TERRAGRAPH.glob("test_mcs_bad*")]
    assert refusals == [True] * 6


@pytest.mark.parametrize(
    ("text", "gain_dbi"),
    [
        (PATTERN, 22.65),
        (PATTERN.replace("20.5", "20.5dBi").replace(" ", "\t"), 20.5),
        (PATTERN.replace(".", ",").lower().encode("utf-16"), 22.65),
        (PATTERN.replace("0 18", "0 -18").replace("0 30", "0 -30").replace("0 9", "0 -9"), 22.65),
    ],
    ids=["dBd", "dBi", "decimal commas", "negative gains"],
)
def test_a_pattern_is_resampled_and_its_gain_is_dbd_unless_it_says_dbi(project, text, gain_dbi):
    pattern = project.load(antenna__pattern=text).antenna_pattern
    assert pattern.gain_dbi == pytest.approx(gain_dbi)
    assert pattern.horizontal_db[[0, 45, 90, 315]].tolist() == [0, 9.25, 18.5, 4.5]


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (("GAIN", "MAKE"), "no GAIN"),
        (("180 30\n", ""), "3 angles"),
        (("18.5", "nan"), "line 6"),
        (("270", "90"), "circle"),
    ],
)
def test_a_faulty_pattern_is_refused(project, change, phrase):
    assert phrase in project.refusal(antenna__pattern=PATTERN.replace(*change))


def test_a_pattern_for_another_band_is_doubted(project):
    assert warning(project.load(antenna__pattern=PATTERN, radio__frequency_ghz=60), "5.2 GHz")


@needs_shared
def test_vendors_patterns_are_read_and_terragraphs_bad_ones_refused(project):
    paths = [*sorted((SHARED / "formats" / "antennas").iterdir()), TERRAGRAPH / "test_antenna_pattern_space_delim.txt"]
    patterns = [project.load(antenna__pattern=path).antenna_pattern for path in paths]
    assert [pattern.gain_dbi for pattern in patterns] == pytest.approx([18.61, 15.75, 18.5, 10, 20])
    assert patterns[2].vertical_db[[1, -1]] == pytest.approx([0.19, 0.27])
    for fault in ("missing_angle", "wrong_format"):
        assert fault in project.refusal(antenna__pattern=TERRAGRAPH / f"test_antenna_pattern_{fault}.txt")
