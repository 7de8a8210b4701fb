"""Check values are from itur 0.4.0, and for shallow multipath from another public implementation of ITU-R P.530."""

import numpy as np
import pandas as pd
import pytest

from fdflow.core.errors import InputError
from fdflow.physics.weather.climate import MINUTES_PER_YEAR, Climate, cautious_rain_mm_per_h
from fdflow.physics.weather.gas import gas_db_per_km
from fdflow.physics.weather.multipath import Hops, Layering, MultipathFading
from fdflow.physics.weather.rain import rain_coefficients, rated_fade_db
from fdflow.scenario.settings.keys import PropagationSettings
from tests.builders import SHARED, needs_shared
from tests.radio.scenarios import make_scenario

NEW_YORK = Layering(-223.83, 71.88, 40.71)


def level_hops(*lengths_m, height_m=0.0):
    return Hops(np.array(lengths_m, float), np.zeros(len(lengths_m)), np.full(len(lengths_m), float(height_m)))


def reference(name):
    return pd.read_csv(SHARED / "reference" / f"{name}.csv")


@pytest.mark.parametrize(
    ("frequency_ghz", "vertical", "horizontal", "gas", "vertical_fade_db"),
    [
        (5, (0.0002428, 1.5317), (0.0002162, 1.6969), 0.0087, 0.07),
        (28, (0.1964, 0.9277), (0.2051, 0.9679), 0.102, 7.05),
        (60, (0.8515, 0.7486), (0.8606, 0.7656), 14.78, 15.53),
        (80, (1.1668, 0.7021), (1.1704, 0.7115), 0.342, 17.59),
    ],
)
def test_rain_and_gas_match_the_check_values(frequency_ghz, vertical, horizontal, gas, vertical_fade_db):
    assert rain_coefficients(frequency_ghz, "vertical") == pytest.approx(vertical, rel=3e-4)
    assert rain_coefficients(frequency_ghz, "horizontal") == pytest.approx(horizontal, rel=3e-4)
    assert gas_db_per_km(frequency_ghz) == pytest.approx(gas, rel=3e-3)
    assert rated_fade_db(1000.0, frequency_ghz, 30, "vertical") == pytest.approx(vertical_fade_db, abs=0.006)


@pytest.mark.parametrize(("length_m", "frequency_ghz", "rain_mm_per_h"), [(20, 60, 30), (40_000, 1, 0.1)])
def test_the_rain_path_is_at_most_two_and_a_half_times_the_real_one(length_m, frequency_ghz, rain_mm_per_h):
    k, alpha = rain_coefficients(frequency_ghz, "horizontal")
    expected_db = 2.5 * k * rain_mm_per_h**alpha * length_m / 1000
    assert rated_fade_db(length_m, frequency_ghz, rain_mm_per_h, "horizontal") == pytest.approx(expected_db)


@pytest.mark.parametrize(("frequency_ghz", "rain_mm_per_h", "wet_db"), [(9.9, 35, 0), (10, 35, 4), (60, 0, 0)])
def test_both_antennas_get_wet_from_10_ghz(frequency_ghz, rain_mm_per_h, wet_db):
    dry, wet = (Climate(rain_mm_per_h, "horizontal", each_db) for each_db in (0, 2))
    fades_db = [climate.fade_db(level_hops(500), frequency_ghz, 1e-4).item() for climate in (dry, wet)]
    assert fades_db[1] - fades_db[0] == pytest.approx(wet_db)


def test_the_defaults_serve_any_frequency_but_those_above_the_gas_table():
    places, real = {"R": (0, 0, 10), "A": (100, 0, 10)}, {"propagation.gas": True, "propagation.rain_mm_per_h": 50}
    make_scenario(places, settings=real | {"radio.frequency_ghz": 0.9})
    assert Climate(50).fade_db(level_hops(20_000), 0.9, 1e-4) == 0
    with pytest.raises(InputError, match=r"propagation\.gas is modelled up to 175 GHz"):
        make_scenario(places, settings=real | {"radio.frequency_ghz": 300})


def test_multipath_takes_10_km_in_new_york_for_thousands_of_minutes_at_3_db():
    fading = MultipathFading(level_hops(10_000, 10_000, 10_000, height_m=50), 5.6, NEW_YORK)
    assert fading.share(np.array([3.0, 10, 20])) * MINUTES_PER_YEAR == pytest.approx([7600, 59, 2], rel=0.1)


def test_the_fade_grows_without_a_jump_from_nothing_at_one_kilometre():
    fade_db = Climate(0, layering=NEW_YORK).fade_db(level_hops(*np.arange(0, 60_000, 10)), 5.6, 1e-4)
    assert not fade_db[:101].any()
    assert np.diff(fade_db[100:]).min() >= 0
    assert np.diff(fade_db).max() < 0.1


@pytest.mark.parametrize("frequency_ghz", [2.4, 5.6, 11, 24, 80])
@pytest.mark.parametrize("share", [1e-2, 1e-3, 1e-4, 2e-5])
def test_a_link_that_bears_the_fade_is_out_no_longer_than_was_asked_by_both_causes_together(frequency_ghz, share):
    climate, hops = Climate(45, "horizontal", 2, NEW_YORK), level_hops(300, 1500, 4000, 12_000, 40_000)
    fade_db = climate.fade_db(hops, frequency_ghz, share)
    outages = climate.outages(fade_db, hops, frequency_ghz)
    counted = outages.rain * (outages.rain >= 1e-5) + outages.multipath
    assert counted.max() <= share * (1 + 1e-6)
    assert sum(climate.outages(fade_db * 0.99 - 0.01, hops, frequency_ghz)).min() > share


@pytest.mark.parametrize(
    ("latitude_deg", "real_mm_per_h"), [(19.08, 102.67), (35.68, 55.7), (-33.87, 46.89), (48.14, 32.12)]
)
def test_unstated_rain_is_a_little_above_that_of_wet_cities(latitude_deg, real_mm_per_h):
    assert real_mm_per_h <= cautious_rain_mm_per_h(latitude_deg) <= 1.5 * real_mm_per_h


@needs_shared
def test_the_unstated_climate_is_no_milder_than_that_of_any_reference_city():
    stated, hops = PropagationSettings(), level_hops(10_000)
    for city in reference("climate-cities").itertuples():
        assert cautious_rain_mm_per_h(city.lat) >= city.r001_mm_per_h
        cautious, real = (
            MultipathFading(hops, 5.6, Layering(*figures, city.lat)).share(np.array([20.0]))
            for figures in ((stated.refractivity_gradient, stated.roughness_m), (city.dn1, city.roughness_m))
        )
        assert cautious >= real


@needs_shared
def test_rain_is_within_a_fifth_of_a_decibel_of_the_reference():
    for row in reference("rain").itertuples():
        cases = [("horizontal", 1e-4, row.fade_h_001_db), ("vertical", 1e-2, row.fade_v_1_db)]
        cases += [("vertical", 1e-3, row.fade_v_01_db), ("vertical", 1e-4, row.fade_v_001_db)]
        for polarisation, share, expected_db in [*cases, ("vertical", 1e-5, row.fade_v_0001_db)]:
            climate = Climate(row.r001_mm_per_h, polarisation)
            fade_db = climate.fade_db(level_hops(1000 * row.length_km), row.frequency_ghz, share).item()
            # At 0.01 % the reference has 0.998 of the rated fade, which matters only beyond 100 dB.
            assert fade_db == pytest.approx(expected_db, abs=0.2, rel=0.0021), row


@needs_shared
def test_multipath_is_within_a_fifth_of_a_decibel_of_the_reference():
    for row in reference("multipath").itertuples():
        climate = Climate(0, layering=Layering(row.dn1, row.roughness_m, row.lat))
        hops = level_hops(1000 * row.length_km, height_m=row.antennas_masl)
        fade_db = climate.fade_db(hops, row.frequency_ghz, row.year_minutes / MINUTES_PER_YEAR).item()
        assert fade_db == pytest.approx(row.fade_db, abs=0.2), row
