from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.discards import counting_discards
from fdflow.core.rules import RULES, Rules
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city import on_air
from fdflow.models.paper.city import window as windows
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.merging import Terms, merge, split_into_branches
from fdflow.models.paper.city.on_air import OnAir
from fdflow.models.paper.city.power_control import control_power
from fdflow.models.paper.city.short_floats import shortened, widened
from fdflow.models.paper.city.state import Change, CityState
from fdflow.models.paper.city.window import cut_window, rows_at
from fdflow.models.paper.power import least_power_w, log_det_barrier
from fdflow.models.paper.verifier import exact_sinr, find_violations
from tests.engine.towns import planned_town


@pytest.fixture
def run():
    return planned_town()


def one_branch(run):
    branch = LinkGraph(run.city).branches(run.state.allocation.links)
    members = np.flatnonzero(branch == np.bincount(branch).argmax())
    return members, rows_at(run.city, run.state, members)


def scaled_change(run, factor):
    members, rows = one_branch(run)
    now = run.state.allocation
    flows = now.uplink_mbps[rows], now.downlink_mbps[rows]
    return Change(members, now.served[members], now.links[rows], factor * run.state.target[rows], *flows)


def test_a_window_predicts_the_powers_that_the_whole_city_would_need(run):
    state, change, (members, rows) = run.state, scaled_change(run, 0.7), one_branch(run)
    window = cut_window(run.city, state, members, change.links, run.city.n_subchannels, 1.0)
    inside = window.allocate(change)
    target = state.target.copy()
    target[rows] = change.target
    whole_w = least_power_w(run.city, state.allocation.links, target)
    np.testing.assert_allclose(inside.power_w, whole_w[rows], rtol=1e-5)
    np.testing.assert_allclose(window.response.power_w(inside), whole_w[window.response.rows], rtol=1e-5)
    assert (whole_w[window.response.rows] < 0.99 * state.allocation.power_w[window.response.rows]).any()


def test_the_barrier_is_the_sum_of_the_outside_and_the_window(run):
    state, (members, rows) = run.state, one_branch(run)
    links, outside = state.allocation.links, np.setdiff1d(np.arange(len(state.target)), rows)
    window = cut_window(run.city, state, members, links[rows], run.city.n_subchannels, 1.0)
    inside = log_det_barrier(window.problem, np.searchsorted(window.links, links[rows]), state.target[rows])
    whole = log_det_barrier(run.city, links, state.target)
    assert inside > 0
    assert inside + log_det_barrier(run.city, links[outside], state.target[outside]) == pytest.approx(whole)


def test_power_control_meets_every_target_from_a_poor_guess(run):
    state = run.state
    noise = np.random.default_rng(0).uniform(0.2, 5, (len(state.target), 1))
    tuned, overload = control_power(
        OnAir.of(run.city, state.allocation.links),
        replace(state, allocation=replace(state.allocation, power_w=noise * state.allocation.power_w)),
    )
    assert overload.max() <= 1
    np.testing.assert_allclose(exact_sinr(run.city, tuned.allocation), state.target, rtol=2e-6)
    assert find_violations(run.city, tuned.allocation) == []


def test_powers_from_the_short_gains_of_a_large_city_exceed_every_target_a_little(run, monkeypatch):
    monkeypatch.setattr(on_air, "PARAMS", replace(on_air.PARAMS, most_exact_links=0, gains_at_once=500))
    state = CityState(run.state.allocation, 0.9 * run.state.target)
    city = OnAir.of(run.city, state.allocation.links)
    tuned, overload = control_power(city, state)
    assert city.gains.itemsize == 2 and overload.max() <= 1
    is_on = state.target > 0
    np.testing.assert_allclose(exact_sinr(city, tuned.allocation), state.target, rtol=2e-6)
    excess = exact_sinr(run.city, tuned.allocation)[is_on] / state.target[is_on]
    assert excess.min() >= 1 and 1.0001 < excess.max() < 1.004


def test_a_short_gain_is_never_below_the_exact_one():
    random = np.random.default_rng(0)
    gain = np.concatenate([10 ** random.uniform(-35, 6, 100_000), 2.0 ** np.arange(-99, 20), np.nextafter([1, 2], 3)])
    ratio = widened(shortened(gain)) / gain
    assert ratio.min() >= 1 and ratio.max() < 1.004
    assert (widened(shortened(np.array([0, 1e-60]))) > 0).tolist() == [False, True]


def test_power_control_reports_targets_that_no_powers_can_meet(run):
    _, overload = control_power(
        OnAir.of(run.city, run.state.allocation.links), CityState(run.state.allocation, 100 * run.state.target)
    )
    assert overload.max() > 1


@pytest.mark.parametrize(
    ("factor", "reason"), [(0.5, "breaks a limit"), (1.2, "gains too little"), (1000, "no powers meet its targets")]
)
def test_a_change_that_breaks_the_city_or_gains_nothing_is_not_merged_and_is_counted(run, factor, reason):
    state, terms = run.state, Terms("window", run.city.n_subchannels)
    with counting_discards() as discards:
        assert merge(run.city, state, [scaled_change(run, factor)], terms) is state
    assert [(what.startswith("window: "), reason in what, n) for what, n in discards.items()] == [(True, True, 1)]


def test_branches_that_hold_alone_but_not_together_are_merged_in_part(run, monkeypatch):
    monkeypatch.setattr(windows, "PARAMS", replace(windows.PARAMS, heard_links=0))  # as if all were far apart
    city, now, members = run.city, run.state.allocation, np.flatnonzero(~run.city.is_root)
    target = 1.6 * run.state.target
    assert least_power_w(city, now.links, target) is None
    whole = Change(members, now.served[members], now.links, target, now.uplink_mbps, now.downlink_mbps)
    branches, empty = list(split_into_branches(LinkGraph(city), whole)), CityState.of(city, Allocation.empty(city))
    with counting_discards() as discards:
        merged = merge(city, empty, branches, Terms("branch", city.n_subchannels)).allocation
    assert discards["branch: no powers for the whole city meet its targets"] > 0
    assert find_violations(city, merged) == []
    assert merged.served[members].any()


def test_a_window_keeps_every_rule_less_what_the_rest_of_the_city_uses(run):
    limits = {name: 1000.0 + position for position, name in enumerate(RULES)} | {"min_angle_deg": 1e-3}
    city, (members, _) = replace(run.city, rules=Rules(**limits)), one_branch(run)
    inside = city.is_root | np.isin(np.arange(city.n_sites), members)
    between_roots = city.is_root[city.link_from] & city.is_root[city.link_to]
    offered = np.flatnonzero(inside[city.link_from] & inside[city.link_to] & ~between_roots)
    window = cut_window(city, run.state, members, offered, city.n_subchannels, 1.0)
    is_root = window.problem.is_root
    for name, rule in RULES.items():
        left = np.broadcast_to(getattr(window.problem.rules, name), is_root.shape)
        assert (left[~is_root] == limits[name]).all()
        assert (left[is_root] < limits[name]).any() == bool(rule.used_by), name


def test_windows_are_whole_branches_and_clusters_cover_every_site(run):
    graph, links, is_root = LinkGraph(run.city), run.state.allocation.links, run.city.is_root
    window = graph.windows(links, np.arange(run.city.n_sites), [20, 20], np.random.default_rng(0))
    assert set(window) == {-1, 0, 1}
    assert len(set(zip(graph.branches(links), window, strict=True))) == len(set(graph.branches(links)))
    assert ((graph.clusters(15) < 0) == is_root).all()
