"""One site, 1 km from its root, with 100 Mbit/s each way and no interference.

One subchannel of 20 MHz needs an SNR of 2^5 − 1 = 31; two need 2 (2^2.5 − 1) = 9.31 between them. Each setting brings
the SNR at full power down to 12 dB (15.85) from 18 dB or more, so the best plan goes from one subchannel to two.
"""

import numpy as np
import pytest

from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.network import cut_problem
from fdflow.models.paper.solve import solve
from fdflow.models.paper.verifier import find_violations
from tests.radio.scenarios import db, make_scenario

PLACES = {"R": (0, 0, 20), "A": (1000, 0, 20)}
CASES = {
    # The setting, the frequency, the loss that it brings and the constraint that the plan without it then breaks.
    "EIRP": ({"radio.max_eirp_dbm": 37}, 5, 6.0, "C3"),
    "fade margin": ({"radio.fade_margin_db": 6}, 5, 6.0, "C6"),
    "rain": (
        {"propagation.rain_mm_per_h": 30, "propagation.wet_antenna_db": 0, "propagation.polarisation": "vertical"},
        28,
        7.05,
        "C6",
    ),
    "gas": ({"propagation.gas": True}, 60, 14.78, "C6"),
}


def city(places, frequency_ghz, setting):
    base = {"radio.frequency_ghz": frequency_ghz, "radio.cancellation_db": np.inf, "links.max_length_m": 1500}
    return trace_city(make_scenario(places, settings=base | setting))


def problem(frequency_ghz, snr_db, setting):
    noise_dbm = 30 + 2 * 13 - (106.427 + 20 * np.log10(frequency_ghz / 5)) - snr_db
    return cut_problem(
        city(PLACES, frequency_ghz, setting | {"radio.noise_dbm": noise_dbm}), np.arange(2), np.arange(2)
    )


@pytest.mark.parametrize("case", CASES)
def test_the_setting_costs_a_second_subchannel_and_the_plan_made_without_it_is_rejected(case):
    setting, frequency_ghz, loss_db, rule = CASES[case]
    easy, hard = (problem(frequency_ghz, 12 + loss_db, extra) for extra in ({}, setting))
    before, after = solve(easy), solve(hard)
    easy_snr_per_w = 10 ** ((12 + loss_db) / 10)
    hard_snr_per_w = easy_snr_per_w if case == "EIRP" else 10**1.2
    assert (before.n_subchannels, after.n_subchannels) == (1, 2)
    assert before.cost == pytest.approx(2 * 20 + 10 + 2 * 31 / easy_snr_per_w, abs=0.02)
    assert after.cost == pytest.approx(2 * 20 + 20 + 2 * 9.314 / hard_snr_per_w, abs=0.02)
    assert {violation.rule for violation in find_violations(hard, before.allocation)} == {rule}


@pytest.mark.parametrize(("case", "change_db"), [("fade margin", 0), ("rain", 0), ("gas", -14.78)])
def test_gas_weakens_interference_too_but_fades_do_not(case, change_db):
    setting, frequency_ghz, _, _ = CASES[case]
    easy, hard = (city(PLACES | {"B": (0, 500, 20)}, frequency_ghz, extra) for extra in ({}, setting))
    into_a_from_b, out_of_r_to_b = easy.find_links(np.array([2, 0]), np.array([1, 2]))[:, None]
    gains = [one.interference_block(into_a_from_b, out_of_r_to_b) for one in (easy, hard)]
    assert db(gains[1] / gains[0]) == pytest.approx(change_db, abs=0.01)


def test_an_eirp_limit_never_raises_the_radios_own():
    assert problem(5, 20, {"radio.max_eirp_dbm": 60}).link_power_w == pytest.approx([1, 1])
