import numpy as np
import pytest
from scipy.special import fresnel

from fdflow.physics import propagation


@pytest.mark.parametrize(
    ("loss_db", "expected_db"),
    [
        (propagation.free_space_db, (86.43, 106.43)),
        (lambda *path: propagation.winner_b1_los_db(*path, 10, 1.5), (86.40, 118.15)),
        (propagation.winner_b5a_db, (89.50, 113.00)),
        (propagation.winner_b5f_db, (104.50, 128.00)),
    ],
)
def test_losses_over_100_m_and_1_km_match_the_check_values(loss_db, expected_db):
    assert loss_db(np.array([100.0, 1000.0]), 5.0) == pytest.approx(expected_db, abs=0.005)


def test_winner_b1_round_a_corner_matches_the_check_value_and_is_reciprocal():
    assert propagation.winner_b1_nlos_db(100, 100, 5.0, 10, 1.5) == pytest.approx(125.60, abs=0.005)
    assert propagation.winner_b1_nlos_db(30, 200, 5.0, 10, 1.5) == propagation.winner_b1_nlos_db(200, 30, 5.0, 1.5, 10)


def test_winner_b1_is_finite_for_an_antenna_under_a_metre():
    assert np.isfinite(propagation.winner_b1_los_db(100.0, 5.0, 0.5, 1.0))


def test_knife_edge_loss_matches_the_check_values_and_the_fresnel_integral():
    v = np.array([0, 1, 2.4])
    sine, cosine = fresnel(v)
    assert propagation.knife_edge_db(v) == pytest.approx([6.03, 13.93, 20.54], abs=0.005)
    integral_db = -20 * np.log10(np.hypot(1 - cosine - sine, cosine - sine) / 2)
    assert propagation.knife_edge_db(v) == pytest.approx(integral_db, abs=0.1)
    assert propagation.knife_edge_db(-0.78) == 0


def test_fresnel_radius_and_bulge_match_the_check_values():
    assert propagation.fresnel_radius_m(500, 500, 5.0) == pytest.approx(3.87, abs=0.005)
    assert propagation.earth_bulge_m(10_000, 17_000) == pytest.approx(10)
