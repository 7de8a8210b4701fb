"""Links lose 80 dB, and at full power have an SNR of 30 dB. Steps of 20, 50 and 100 Mbit/s need 9.5, 19.5 and 29.5."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.equipment.availability import assumptions, availability
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.physics.weather.climate import MINUTES_PER_YEAR, Climate, outage_qualifier
from fdflow.physics.weather.multipath import Hops
from tests.models.equipment.worked_cases import BAND, CHEAP, WIDE, WIRE, make_design, make_network

V_BAND = (replace(BAND, frequency_ghz=60.0),)
LINK_DOWN = 1 - (100_000 / 100_004) ** 2


def outages(network, links, routes, rain_mm_per_h=32, **settings):
    plan = EquipmentPlan(network, make_design(network, links, routes, **settings))
    return availability(plan, Climate(rain_mm_per_h, "vertical"))


def rain_outage_share(margin_db, length_m, frequency_ghz, rain_mm_per_h):
    hops = Hops(*np.array([[length_m], [0.0], [0.0]]))
    return Climate(rain_mm_per_h, "vertical").outages(np.array([margin_db]), hops, frequency_ghz).rain.item()


@pytest.mark.parametrize(
    ("margin_db", "distance_m", "frequency_ghz", "percent", "qualifier"),
    [
        (10, 1000, 60, 0.03471, ""),
        (20, 1000, 60, 0.005111, ""),
        (30, 2000, 80, 0.006435, ""),
        (3, 1000, 5, 0.001, "better than"),
        (500, 1000, 60, 0.001, "better than"),
        (1, 1000, 60, 1, "worse than"),
        (0, 1000, 5, 1, "worse than"),
    ],
)
def test_rain_outage_has_the_check_values(margin_db, distance_m, frequency_ghz, percent, qualifier):
    share = rain_outage_share(margin_db, distance_m, frequency_ghz, 32)
    assert (100 * share, outage_qualifier(share)) == (pytest.approx(percent, rel=2e-4), qualifier)


@pytest.mark.parametrize(("down_mbps", "margin_db"), [(15.0, 20.5), (50.0, 10.5), (51.0, 0.5)])
def test_the_margin_is_over_the_step_that_the_traffic_needs(down_mbps, margin_db):
    links = outages(make_network("AB", down=down_mbps), "AB", "AB").links
    assert links.rain_margin_db.item() == pytest.approx(margin_db)


def test_the_planned_fade_may_be_spent_and_a_wire_takes_its_part():
    network = make_network("AB", down=60.0, wired_mbps={"AB": (15, 15)}, bands=V_BAND)
    link = outages(replace(network, desired_gain=network.desired_gain / 10), "AB", "AB").links.iloc[0]
    assert link.rain_margin_db == pytest.approx(10.5)
    wired = outages(make_network("AB-", wired_mbps={"AB": (50, 50)}), "AB", "AB", AB=WIRE)
    assert (wired.links.rain_outage_min.item(), wired.sites.outage_min.tolist()) == (0, [0, 0])


def test_in_full_duplex_both_phases_carry_and_the_own_transmitter_does_not_fade():
    network = make_network("AB", down=90.0, radios=(replace(CHEAP, full_duplex=True, cancellation_db=110.0), WIDE))
    network = replace(network, desired_gain=network.desired_gain * 10, media=(
        replace(network.media[0], path_gain=network.media[0].path_gain * 10),
    ))  # fmt: skip
    links = outages(network, "AB", "AB", AB={"phase": BOTH_PHASES, "power_dbm": (0, 0)}).links
    assert links.rain_margin_db.item() == pytest.approx(30 - 10 * np.log10(1.1) - 19.5)


def test_a_path_is_out_for_as_long_as_its_worst_link_but_its_radios_add_up():
    found = outages(make_network("AB BC CD", bands=V_BAND), "AB BC", "AB ABC", unserved="D")
    loaded, light = found.links.itertuples()
    assert loaded.rain_outage_min == pytest.approx(rain_outage_share(0.5, 100, 60, 32) * MINUTES_PER_YEAR, rel=1e-3)
    assert (loaded.qualifier, light.qualifier) == ("", "better than")
    root, _, far, unserved = found.sites.itertuples()
    assert far.rain_outage_min == loaded.rain_outage_min
    assert far.hardware_outage_min == pytest.approx(4 * 4 / 100_000 * MINUTES_PER_YEAR, rel=1e-3)
    assert far.outage_min == far.one_path_outage_min < far.rain_outage_min + far.hardware_outage_min
    assert (far.has_second_path, root.availability_percent, np.isnan(unserved.outage_min)) == (False, 100, True)


def test_with_a_second_path_a_site_is_out_only_while_both_are(monkeypatch):
    monkeypatch.setattr("fdflow.models.equipment.availability.HOURS_BETWEEN_FAILURES", 100)
    network = make_network("AB AC BC", bands=V_BAND, survive="link", survive_share=np.full(3, 0.5))
    weak = {"power_dbm": (0, 0)}
    found = outages(network, "AB AC BC", "AB AC", AB=weak, AC=weak)
    site, (own, other, _) = found.sites.iloc[1], found.links.rain_outage_min / MINUTES_PER_YEAR
    assert own < other  # its second path has the longer link
    rng, n = np.random.default_rng(0), 1_000_000
    shower, is_down = (np.arange(n) + 0.5) / n, rng.random((3, n)) > (100 / 104) ** 2
    first, second = (shower < own) | is_down[0], (shower < other) | is_down[1] | is_down[2]
    assert site.one_path_outage_min == pytest.approx(first.mean() * MINUTES_PER_YEAR, rel=0.02)
    assert site.outage_min == pytest.approx((first & second).mean() * MINUTES_PER_YEAR, rel=0.02)
    assert site.rain_outage_min == site.one_path_rain_outage_min  # the same shower takes both


def test_only_a_protected_site_has_a_second_path_and_without_a_rain_rate_only_radios_count():
    found = outages(make_network("AB AC BC", survive="link"), "AB AC BC", "AB AC", 0, exposed="C")
    assert found.sites.has_second_path.tolist() == [False, True, False]
    assert found.sites.outage_min.tolist() == pytest.approx(
        MINUTES_PER_YEAR * np.array([0, 2 * LINK_DOWN**2, LINK_DOWN]), rel=1e-3
    )
    assert found.links.rain_outage_min.isna().all()
    assert "Rain is not counted" in assumptions(Climate(0))[0]


def test_two_paths_are_found_even_where_the_first_bars_every_other():
    demand = {"downlink_mbps": np.array([0, 0, 0, 30.0]), "uplink_mbps": np.zeros(4)}
    links = "AB AC BC BD CD"
    site = outages(make_network(links, survive="link", **demand), links, "ABCD", 0).sites.iloc[3]
    assert site.one_path_outage_min == pytest.approx(3 * LINK_DOWN * MINUTES_PER_YEAR, rel=1e-3)
    assert site.outage_min == pytest.approx((2 * LINK_DOWN) ** 2 * MINUTES_PER_YEAR, rel=1e-3)
