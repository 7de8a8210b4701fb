from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.rules import Rules
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.verifier import capacity_mbps, cost_breakdown, exact_sinr, find_violations
from tests.models.equipment.worked_cases import AS_WIDE, BAND, CHEAP, WIDE, make_design, make_network

HUB = make_network("AB AC")
STAR = make_design(HUB, "AB AC", "AB AC")
ARRAYS = {name: array for name, array in (vars(STAR) | vars(STAR.units)).items() if name != "units"}


def star_with(name, array):
    if name in vars(STAR):
        return replace(STAR, **{name: array})
    return replace(STAR, units=replace(STAR.units, **{name: array}))


def rules_broken(network, design):
    return {violation.rule for violation in find_violations(network, design)}


def test_a_receiver_hears_the_share_of_the_other_channel_that_overlaps_its_own():
    """B hears half of A's wide signal to C, and C all of A's narrow one to B. Both are 30 dB above the noise."""
    design = make_design(HUB, "AB AC", "AB AC", AB={"channel": 1}, AC=AS_WIDE | {"channel": 0})
    assert exact_sinr(HUB, design)[:, 0] == pytest.approx(np.array([[1000 / 501, 0], [1000 / 1001, 0]]), rel=1e-5)


def test_full_duplex_has_a_rate_of_its_own_in_each_phase():
    """A's link to C spoils phase 0 for B, which is left with 100 from phase 1."""
    network = make_network("AB AC", radios=(replace(CHEAP, full_duplex=True, cancellation_db=150.0), WIDE))
    design = make_design(network, "AB AC", "AB", AB={"phase": BOTH_PHASES}, AC={"channel": 0})
    assert exact_sinr(network, design)[0, 0] == pytest.approx([1, 1000], rel=2e-3)
    assert capacity_mbps(network, design)[0].tolist() == [100, 100]


def test_blocks_sum_to_the_same_sinr(monkeypatch):
    design = make_design(HUB, "AB AC", "AB AC", AC={"channel": 0, "phase": 1})
    whole = exact_sinr(HUB, design)
    monkeypatch.setattr("fdflow.models.equipment.network._BLOCK_ENTRIES", 12)
    assert exact_sinr(HUB, design) == pytest.approx(whole, rel=1e-12)


def test_each_cost_has_its_own_term():
    """Channels 0–20, 10–20 and 50–60 cover 30 MHz. A-C is built, and E has no radio."""
    network = make_network(
        "AB AC AD AE", bands=(replace(BAND, price_per_mhz=2.0),), built_radio={"AC": 0}, fibre_cost={"E": 70},
        site_cost={"A": 1, "D": 8, "E": 16}, power_per_w=1000.0,
    )  # fmt: skip
    design = make_design(network, "AB AC AD", "", fibre="E", AB=AS_WIDE, AC={"channel": 1}, AD={"channel": 5})
    costs = cost_breakdown(network, design)
    assert vars(costs) == pytest.approx(
        {"radios": 1100, "fibre": 70, "sites": 9, "relays": 0, "spectrum": 60, "power": 60, "masts": 0}
    )
    assert costs.total == pytest.approx(1299)


@pytest.mark.parametrize("name", ARRAYS)
def test_arrays_of_another_shape_or_type_are_refused(name):
    array = ARRAYS[name]
    for wrong in (array[:1], array[None], array.tolist(), array.astype(bool if array.dtype != bool else int)):
        assert rules_broken(HUB, star_with(name, wrong)) == {"shape"}


@pytest.mark.parametrize(
    ("name", "value", "rule"),
    [
        ("links", -1, "shape"), ("links", 2, "shape"), ("links", 1, "links"), ("product", 2, "shape"),
        ("product", -1, "shape"), ("phase", 2, "shape"), ("channel", 18, "shape"), ("channel", -2, "shape"),
        ("unit_at", 4, "shape"), ("unit_at", -1, "shape"), ("site", 2, "links"), ("product", 1, "links"),
        ("channel", 1, "links"), ("phase", 1, "phase"), ("azimuth_deg", np.nan, "aim"),
        ("power_dbm", np.nan, "power"), ("power_dbm", 1e300, "power"), ("power_dbm", -np.inf, "power"),
        ("uplink_mbps", np.nan, "traffic"), ("downlink_mbps", -0.01, "traffic"), ("uplink_mbps", np.inf, "traffic"),
    ],
)  # fmt: skip
def test_values_outside_their_domain_are_refused(name, value, rule):
    array = ARRAYS[name].copy()
    array[0] = value
    assert rules_broken(HUB, star_with(name, array)) == {rule}


def test_traffic_may_neither_circle_nor_leave_a_root_for_nowhere():
    assert rules_broken(HUB, replace(STAR, uplink_mbps=STAR.uplink_mbps + 1)) == {"traffic"}
    two_roots = make_network("AB", roots="AB")
    design = replace(make_design(two_roots, "AB", ""), uplink_mbps=np.array([[5.0, 0]]))
    assert [(one.rule, one.where) for one in find_violations(two_roots, design)] == [("traffic", "A")]


def test_a_full_root_may_pass_traffic_on_to_another():
    network = make_network("AB AC", roots="AB", down=60.0, rules=Rules(root_downlink_mbps=40.0))
    assert rules_broken(network, make_design(network, "AB AC", "AC BAC")) == set()
    assert rules_broken(network, make_design(network, "AB AC", "AC")) == {"root_capacity_mbps"}


def test_the_solvers_reserve_proves_nothing():
    network = replace(HUB, survive="link")
    assert rules_broken(network, replace(STAR, reserved_mbps=np.full((2, 2), 1e6))) == {"survive"}
