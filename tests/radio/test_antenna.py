import numpy as np
import pandas as pd
import pytest

from fdflow.physics.antenna import AntennaPattern, antenna_gain, measured_antenna, parabolic_antenna
from tests.builders import SHARED, needs_shared
from tests.radio.scenarios import db

ANGLES = np.arange(360.0)
SIGNED = (ANGLES + 180) % 360 - 180


def towards(azimuth_deg, elevation_deg=0.0):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)


@pytest.mark.parametrize(("beamwidth_deg", "floor_db"), [(15, 25), (1, 40), (90, 25), (200, 25), (15, 0)])
def test_the_parabolic_antenna_follows_its_formula_in_every_direction(beamwidth_deg, floor_db):
    antenna = parabolic_antenna(13, beamwidth_deg, floor_db)
    for angle_deg in [0, 0.5, 7.5, 21.6, 21.7, 89, 90, 125, 135, 180]:
        expected_db = 13 - min(12 * (angle_deg / beamwidth_deg) ** 2, floor_db)
        for direction in (towards(angle_deg), towards(0, angle_deg)):
            assert db(antenna_gain(antenna, towards(0), direction)) == pytest.approx(expected_db, abs=1e-6)


def lopsided_antenna(tilt_deg=0):
    """Loses 0.1 dB a degree to the right, 0.2 to the left, 0.3 downwards and 0.4 upwards."""
    horizontal_db = np.where(SIGNED > 0, 0.1, -0.2) * SIGNED
    vertical_db = np.minimum(np.where(SIGNED > 0, 0.3, -0.4) * SIGNED, 30)
    return measured_antenna(AntennaPattern(17.0, horizontal_db, np.roll(vertical_db, tilt_deg)))


@pytest.mark.parametrize(
    ("aim", "direction", "loss_db"),
    [
        ((70, 0), (80.5, 0), 1.05),
        ((70, 0), (60, 0), 2),
        ((70, 20), (70, 10), 3),
        ((70, 20), (70, 30), 4),
        ((0, 0), (10, -10), 4),
        ((0, 0), (-170, 60), 36),
    ],
)
def test_a_pattern_is_read_clockwise_and_downwards_and_no_lower_than_its_deepest_point(aim, direction, loss_db):
    assert db(antenna_gain(lopsided_antenna(), towards(*aim), towards(*direction))) == pytest.approx(17 - loss_db)


@pytest.mark.parametrize("aim", [towards(30, 5), (0.0, 0.0, 1.0)])
def test_a_tilted_pattern_is_aimed_by_its_peak(aim):
    assert db(antenna_gain(lopsided_antenna(tilt_deg=4), aim, aim)) == pytest.approx(17)


@pytest.mark.parametrize(
    ("sheet", "angle_deg", "expected_dbi"),
    [
        ((34, 3.3, 45), 0, 34),
        ((34, 3.3, 45), 2, 29.59),  # the parabola
        ((34, 3.3, 45), 5, 14.95),
        ((34, 3.3, 45), 30, -4.5),
        ((34, 3.3, 45), 180, -9.6),
        ((43, 1, 55), 2, 22.65),
        ((28, 6, 30), 20, 1.4),
        ((28, 6, 30), 45, -2),  # its floor lies above the side lobes
        ((19.9, 15, 40), 60, -20.1),  # no dish
    ],
)
def test_a_dish_has_the_larger_of_its_parabola_and_its_side_lobes(sheet, angle_deg, expected_dbi):
    antenna = parabolic_antenna(*sheet, side_lobes=True)
    for direction in (towards(angle_deg), towards(0, angle_deg)):
        assert db(antenna_gain(antenna, towards(0), direction)) == pytest.approx(expected_dbi, abs=0.02)


@needs_shared
def test_side_lobes_are_within_a_fifth_of_a_decibel_of_the_reference():
    """With no floor and a thin main lobe, so that the side lobes alone are compared."""
    for row in pd.read_csv(SHARED / "reference" / "antenna.csv").itertuples():
        antenna = parabolic_antenna(row.gain_dbi, 1e-3, 200, side_lobes=True)
        if row.angle_deg >= antenna.lobe_from_deg:
            gain = antenna_gain(antenna, towards(0), towards(row.angle_deg))
            assert db(gain) == pytest.approx(row.f1245_dbi, abs=0.2)


def test_a_round_dish_from_a_file_depends_only_on_the_angle_off_its_axis():
    cut_db = np.minimum(3 * np.abs(SIGNED), 50)
    antenna, direction = measured_antenna(AntennaPattern(38.0, cut_db, cut_db), is_round=True), towards(5, 5)
    off_axis_deg = np.degrees(np.arccos(direction[1]))
    assert db(antenna_gain(antenna, towards(0), direction)) == pytest.approx(38 - 3 * off_axis_deg)


@pytest.mark.parametrize(
    ("roll_deg", "db_per_deg"), [(0, 0.1), (180, 0.2), (90, 0.3), (270, 0.4), (45, 0.2), (210, 0.25)]
)
def test_round_its_axis_a_pattern_passes_from_one_cut_to_the_next(roll_deg, db_per_deg):
    """The roll is from the right towards below."""
    off_axis, roll = np.radians([20, roll_deg])
    direction = np.sin(off_axis) * np.cos(roll), np.cos(off_axis), -np.sin(off_axis) * np.sin(roll)
    gain = antenna_gain(lopsided_antenna()._replace(is_round=True), towards(0), direction)
    assert db(gain) == pytest.approx(17 - 20 * db_per_deg)
