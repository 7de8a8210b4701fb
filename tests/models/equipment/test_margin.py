"""The last stage, on small networks in free space, judged by the verifier and by link budgets worked out here."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from fdflow.core.budget import USUAL, Budget
from fdflow.core.discards import counting_discards
from fdflow.models.equipment.files.dataset import network_from_dataset, network_to_dataset
from fdflow.models.equipment.margin import couplings, near_gains, ranking, stage
from fdflow.models.equipment.margin.measure import margins_db, with_enough_reserve
from fdflow.models.equipment.margin.stage import Earlier, spend_on_margin
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.digest import digest
from fdflow.models.equipment.sharing import best_design
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.verifier import cost_breakdown, exact_sinr, find_violations
from fdflow.scenario.products import Block, Catalogue
from tests.models.equipment.networks import DISH, SUB6, assert_same, dishes, free_space, with_units
from tests.models.equipment.random_networks import FEATURES, random_network

CEILING_DB = ranking.PARAMS.ceiling_db
NARROW = replace(DISH, channel_mhz=(20.0,))
UNLIMITED = replace(SUB6, max_eirp_dbm=np.inf)
ONE_CHANNEL = replace(UNLIMITED, width_mhz=20.0)


def parallel_links(lengths_m, apart_m=0.0, band=UNLIMITED, radio=NARROW, power_dbm=0, **fields):
    """Each from a root of its own, on channel 0, with 10 Mbit/s each way: the first step, which needs 5 dB."""
    places_m = [(x_m, index * apart_m) for index, length_m in enumerate(lengths_m) for x_m in (0, length_m)]
    n_links, pairs = len(lengths_m), np.arange(len(places_m)).reshape(-1, 2)
    network = free_space(places_m, pairs, pairs[:, 0], Catalogue((band,), (radio,)), 10.0, 10.0, **fields)
    outwards, same = np.tile([10.0, 0.0], (n_links, 1)), np.zeros(n_links, int)
    design = dishes(
        network, range(n_links), radio=same, channel_mhz=same + 20.0, channel=same, phase=same,
        power_dbm=np.full(2 * n_links, power_dbm), uplink_mbps=outwards[:, ::-1], downlink_mbps=outwards,
        served=np.ones(len(places_m), bool),
    )  # fmt: skip
    assert find_violations(network, design) == []
    return network, design


def spend(network, design, budget=USUAL, earlier=None):
    with counting_discards() as discards:
        spent = spend_on_margin(network, design, budget, earlier)
    assert (find_violations(network, spent.design), dict(discards)) == ([], {})
    return spent


def received_dbm(length_m, power_dbm):
    return power_dbm + 2 * 23 - 20 * np.log10(4 * np.pi * length_m * 5 / 0.299792458)


def test_a_link_alone_rises_to_the_ceiling_and_no_further():
    spent = spend(*parallel_links([5000]))
    needed_dbm = DISH.noise_dbm(20) + 5
    assert spent.before_db == pytest.approx(received_dbm(5000, 0) - needed_dbm, abs=0.01)
    assert spent.after_db.ravel() == pytest.approx(
        received_dbm(5000, spent.design.units.power_dbm) - needed_dbm, abs=0.01
    )
    assert spent.after_db == pytest.approx(CEILING_DB + 0.5, abs=0.5)


@pytest.mark.parametrize(
    ("band", "radio", "most_dbm"),
    [
        (replace(SUB6, max_eirp_dbm=25.5), NARROW, 2),
        (UNLIMITED, replace(NARROW, max_power_dbm=3), 3),
        (UNLIMITED, replace(NARROW, max_rx_dbm=received_dbm(5000, 1.5)), 1),
    ],
    ids=["eirp", "radio", "overload"],
)
def test_power_stops_at_each_limit(band, radio, most_dbm):
    assert spend(*parallel_links([5000], band=band, radio=radio)).design.units.power_dbm.tolist() == [most_dbm] * 2


def test_a_link_that_overloads_at_its_least_power_is_turned_down_to_that_and_named():
    network, design = parallel_links([5])
    plan = EquipmentPlan(network, spend(network, design).design)
    assert plan.design.units.power_dbm.tolist() == [-10, -10]
    assert digest(plan).margins["overload"].startswith(f"A-B by {received_dbm(5, -10) + 30:.1f} dB")
    assert "overload" not in digest(EquipmentPlan(*parallel_links([5000]))).margins


def test_links_that_hear_each_other_part_onto_free_channels():
    spent = spend(*parallel_links([2000, 2000], 250))
    assert spent.before_db.max() < 10 < CEILING_DB <= spent.after_db.min()


def test_no_more_of_a_priced_band_is_taken():
    network, design = parallel_links([2000, 2000], 250, replace(UNLIMITED, price_per_mhz=1.0), DISH)
    spent = spend(network, design)
    assert cost_breakdown(network, spent.design).spectrum == cost_breakdown(network, design).spectrum == 20


def test_a_wider_channel_is_taken_where_its_lower_step_gives_more_margin():
    network, design = parallel_links([5000], radio=replace(DISH, max_power_dbm=5), power_dbm=5)
    network = replace(network, downlink_mbps=8 * network.downlink_mbps)
    spent = spend(network, replace(design, downlink_mbps=8 * design.downlink_mbps))
    # 80 Mbit/s takes 23 dB in 20 MHz, and 14 dB over twice the noise in 40.
    assert spent.after_db[0, 0] - spent.before_db[0, 0] == pytest.approx(23 - 14 - 3.01, abs=0.01)


def test_the_least_margin_is_near_the_best_of_all_powers_and_phases():
    radio = replace(NARROW, min_power_dbm=0, max_power_dbm=3, cancellation_db=200.0)
    network, design = parallel_links([6000, 3000], 1100, ONE_CHANNEL, radio)
    tried = (
        with_units(design, power_dbm=powers, phase=[0, 1, phase, 1 - phase])
        for powers, phase in product(product([0.0, 1.0, 2.0, 3.0], repeat=4), (0, 1))
    )
    best_db = max(10 * np.log10(exact_sinr(network, one).max(axis=2).min()) - 5 for one in tried)
    spent = spend(network, design)
    assert spent.before_db.min() + 1 < best_db < spent.after_db.min() + 0.3


def test_power_is_not_raised_where_interference_cancels_the_gain():
    network, design = parallel_links([300, 300], 40, ONE_CHANNEL, replace(NARROW, floor_db=6.0), power_dbm=-10)
    spent = spend(network, design)
    assert spent.after_db.max() < CEILING_DB
    assert spent.design.units.power_dbm.max() <= -9


def test_dear_power_adds_at_most_a_hundredth_of_the_radios_price():
    network, design = parallel_links([8000], power_per_w=1000.0)
    spent, free = spend(network, design), spend(replace(network, power_per_w=0.0), design)
    assert 0 < cost_breakdown(network, spent.design).total - cost_breakdown(network, design).total <= 4
    assert spent.before_db.min() < spent.after_db.min() < CEILING_DB <= free.after_db.min()


def test_with_no_time_left_powers_are_still_set():
    network, design = parallel_links([5000])
    assert spend(network, design, Budget(deadline=0.0)).after_db.min() > CEILING_DB - 0.5


def ring():
    """Each site's 40 Mbit/s takes a link of its own from the root, and both take one after a failure."""
    catalogue = Catalogue((UNLIMITED,), (replace(NARROW, max_power_dbm=15),))
    return free_space([(0, 0), (6000, 0), (3000, 5000)], None, (0,), catalogue, 0.0, 40.0, survive="link")


def test_a_margin_is_how_far_a_signal_may_fall_before_the_plan_no_longer_survives():
    network = ring()
    plan = solve(replace(network, spend_on_margin=True))
    least_db = np.nanmin(plan.margin_db)

    def broken_rules(fade_db):
        faded = replace(network, desired_gain=network.desired_gain * 10 ** (-fade_db / 10))
        return {violation.rule for violation in find_violations(faded, plan.design)}

    assert least_db > 3
    assert (broken_rules(least_db - 0.01), broken_rules(least_db + 0.01)) == (set(), {"survive"})


def test_reserves_that_are_too_small_for_a_failure_are_worked_out_anew():
    network = ring()
    design = solve(network).design
    mended = with_enough_reserve(network, replace(design, reserved_mbps=0 * design.reserved_mbps))
    assert sorted(mended.reserved_mbps.ravel()) == pytest.approx([0, 0, 40, 40, 80, 80])


def test_a_result_that_the_verifier_rejects_is_discarded_and_counted():
    catalogue = Catalogue(
        (UNLIMITED,), (replace(NARROW, mcs_sinr_db=(5.0, 6.0, 40.0), mcs_bit_per_hz=(1.0, 4.0, 8.0)),)
    )
    network = replace(ring(), catalogue=catalogue)
    design = solve(network).design
    unreserved = replace(design, reserved_mbps=0 * design.reserved_mbps)
    with counting_discards() as discards:
        assert spend_on_margin(network, unreserved, USUAL).design is unreserved
    assert discards == {"margin: the verifier rejects it": 1}


def test_an_earlier_plans_settings_stay_until_a_link_is_weakened():
    network, design = parallel_links([5000, 5000], 50_000)
    first = spend(network, design)
    quieter = with_units(first.design, power_dbm=first.design.units.power_dbm - 1)
    earlier = Earlier(quieter, margins_db(network, quieter, exact_sinr(network, quieter)))
    assert_same(spend(network, design, earlier=earlier).design, quieter)
    weaker = replace(network, desired_gain=network.desired_gain * [[1.0], [0.5]])
    assert spend(weaker, design, earlier=earlier).after_db[1].min() >= CEILING_DB


@pytest.mark.parametrize("is_on", [False, True])
def test_a_problem_says_whether_solve_spends_on_margin(is_on):
    network = network_from_dataset(network_to_dataset(parallel_links([5000], spend_on_margin=is_on)[0]))
    plan = solve(network)
    assert (plan.history[-1].stage == "margin") == (plan.margin_db.min() >= CEILING_DB) == is_on
    assert (plan.status, plan.cost) == ("optimal", plan.history[-1].cost)


@pytest.mark.parametrize("seed", range(8))
def test_any_plan_keeps_its_links_and_its_least_margin_even_if_few_sources_are_heard_singly(seed, monkeypatch):
    monkeypatch.setattr(couplings, "_SOURCES_KEPT", (2, 128)[seed % 2])
    network = random_network(seed, set(np.random.default_rng(seed).choice(list(FEATURES), 5)))
    design = solve(network).design
    spent = spend(network, design)
    before, after = cost_breakdown(network, design), cost_breakdown(network, spent.design)
    assert (spent.design.radio == design.radio).all()
    assert after.total - after.power <= before.total - before.power
    least_before_db, least_after_db = (np.nanmin(db, initial=CEILING_DB) for db in spent[1:])
    assert least_after_db >= least_before_db - 0.2


@pytest.mark.parametrize("seed", range(6))
def test_kept_gains_give_the_exact_sinr_of_other_settings(seed, monkeypatch):
    monkeypatch.setattr(near_gains, "_MOST_KEPT", (0, 10**6)[seed % 2])
    network = random_network(seed, set(np.random.default_rng(seed).choice(list(FEATURES), 5)))
    design = solve(network).design
    tuned, bands = spend(network, design).design, design.bands(network.catalogue)
    assert design.has_radio.any()
    for band in np.unique(bands[design.has_radio]):
        gains, other = near_gains.NearGains(network, design.rows(bands == band)), tuned.rows(bands == band)
        assert gains.sinr(other) == pytest.approx(exact_sinr(network, other), rel=1e-5)


def test_a_step_that_the_load_needs_limits_the_power_and_a_higher_one_does_not():
    network, design = parallel_links([5000], radio=replace(NARROW, mcs_max_power_dbm=(2.0, -5.0, -5.0, -5.0)))
    assert spend(network, design).design.units.power_dbm.tolist() == [2, 2]


def test_the_busier_direction_takes_the_longer_phase():
    band, radio = replace(ONE_CHANNEL, phase_share=0.25), replace(NARROW, max_power_dbm=5)
    network, design = parallel_links([5000], band=band, radio=radio, power_dbm=5)
    network = replace(network, uplink_mbps=network.uplink_mbps / 2)
    spent = spend(network, replace(design, uplink_mbps=design.uplink_mbps / 2))
    assert spent.design.units.phase.tolist() == [1, 0]
    assert spent.after_db.min() - spent.before_db.min() == pytest.approx(14 - 5, abs=0.01)


def test_a_link_moves_to_the_block_that_allows_more_power():
    band = replace(UNLIMITED, blocks=(Block(4960.0, 4980.0, 23.0), Block(5000.0, 5020.0, 26.0)))
    spent = spend(*parallel_links([5000], band=band))
    assert (spent.design.channel.tolist(), spent.design.units.power_dbm.tolist()) == ([1], [3, 3])


@pytest.mark.parametrize(("own_radio", "kept"), [(0, "own"), (1, "other")])
def test_a_studys_point_has_margin_whichever_plan_it_keeps(own_radio, kept):
    network, design = parallel_links([5000], spend_on_margin=True)
    catalogue = Catalogue((UNLIMITED,), (NARROW, replace(NARROW, name="dear", price=500.0)))
    network = replace(network, catalogue=catalogue, desired_gain=network.desired_gain.repeat(2, axis=1))
    designs = {"other": design, "own": spend(network, with_units(design, product=[own_radio] * 2)).design}
    point, plan = best_design(
        network, dict(enumerate(EquipmentPlan(network, one).to_dataset() for one in designs.values())), 1
    )
    assert (list(designs)[point], plan.costs.radios) == (kept, 400)
    assert plan.margin_db.min() >= CEILING_DB


def test_annealing_lifts_the_weakest_link_of_a_crowded_root_where_single_moves_cannot(monkeypatch):
    places_m = np.random.default_rng(9).uniform(0, 600, (9, 2))
    network = free_space(places_m, None, (0,), Catalogue((UNLIMITED,), (DISH,)), 60.0, 100.0)
    design = solve(network).design
    annealed_db = np.nanmin(spend(network, design).after_db)
    monkeypatch.setattr(stage, "anneal_weakest", lambda *arguments: None)
    assert annealed_db > np.nanmin(spend(network, design).after_db) + 1
