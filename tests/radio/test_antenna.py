import numpy as np
import pytest

from fdflow.physics.antenna import AntennaPattern, antenna_gain, measured_antenna, parabolic_antenna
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
