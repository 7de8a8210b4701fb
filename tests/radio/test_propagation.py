import numpy as np
import pytest
from scipy.special import fresnel

from fdflow.core.errors import InputError
from fdflow.physics import propagation
from fdflow.physics.atmosphere import gas_db_per_km, rain_coefficients, rain_fade_db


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


@pytest.mark.parametrize(
    ("frequency_ghz", "k", "alpha", "gas", "fade_db"),
    [
        (5, 0.0002428, 1.5317, 0.0087, 0.07),
        (28, 0.1964, 0.9277, 0.102, 7.05),
        (60, 0.8515, 0.7486, 14.78, 15.53),
        (80, 1.1668, 0.7021, 0.342, 17.59),
    ],
)
def test_rain_and_gas_match_the_check_values(frequency_ghz, k, alpha, gas, fade_db):
    assert rain_coefficients(frequency_ghz) == pytest.approx((k, alpha), rel=3e-4)
    assert gas_db_per_km(frequency_ghz) == pytest.approx(gas, rel=3e-3)
    assert rain_fade_db(1000.0, frequency_ghz, 30) == pytest.approx(fade_db, abs=0.006)


@pytest.mark.parametrize(("distance_m", "frequency_ghz", "rain_mm_per_h"), [(20, 60, 30), (40_000, 1, 0.1)])
def test_the_rain_path_is_at_most_two_and_a_half_times_the_real_one(distance_m, frequency_ghz, rain_mm_per_h):
    k, alpha = rain_coefficients(frequency_ghz)
    expected_db = 2.5 * k * rain_mm_per_h**alpha * distance_m / 1000
    assert rain_fade_db(distance_m, frequency_ghz, rain_mm_per_h) == pytest.approx(expected_db)


def test_a_frequency_beyond_the_gas_table_is_refused():
    with pytest.raises(InputError, match=r"propagation\.gas is modelled from 1 to 175 GHz"):
        gas_db_per_km(300)
