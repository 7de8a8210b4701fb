from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.errors import FdflowError
from fdflow.models.paper.city.network import build_city, trace_city
from fdflow.physics.obstacles import Surface
from fdflow.radio import direct
from fdflow.radio.blocks import count_blocks, geometry_key, trace_block
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from tests.builders import MUNICH
from tests.radio.scenarios import make_scenario, wall

PLACES = {"A": (0, 0, 20), "B": (200, 0, 20), "C": (0, 100, 20)}


def test_blocks_share_the_pairs_evenly_and_give_the_same_city_in_any_number_and_order(monkeypatch):
    scenario = load_scenario(MUNICH)
    expected = trace_city(scenario)
    monkeypatch.setattr(direct, "_PAIRS_PER_BLOCK", 1000)
    blocks = [trace_block(scenario, index) for index in reversed(range(count_blocks(scenario)))]
    sizes = [block.sizes["pair"] for block in blocks if "pair" in block.sizes]
    assert len(sizes) == 8 and sum(sizes) == 120 * 119 // 2 and np.ptp(sizes) < 2 * 120
    city = build_city(scenario, blocks)
    assert np.array_equal(city.path_gain, expected.path_gain) and np.array_equal(city.link_to, expected.link_to)


def test_missing_or_foreign_blocks_are_refused():
    scenario = make_scenario(PLACES)
    with pytest.raises(FdflowError, match="not been traced"):
        build_city(scenario, [trace_block(scenario, 0)])
    with pytest.raises(FdflowError, match="another list of sites"):
        build_city(scenario, [trace_block(load_scenario(MUNICH), 0)])


def test_the_geometry_key_changes_with_whatever_changes_the_blocks():
    scenario = make_scenario(PLACES, [wall(100, 19)])
    raster = np.zeros((2, 3), np.float32)
    variants = [
        scenario,
        make_scenario(PLACES),
        make_scenario(PLACES, [wall(100, 19.1)]),
        make_scenario(PLACES, [wall(101, 19)]),
        make_scenario(PLACES | {"C": (0, 100, 21)}, [wall(100, 19)]),
        apply_overrides(scenario, {"radio.frequency_ghz": 6}),
        replace(scenario, surface=Surface(raster, 0, 0, 1)),
        replace(scenario, surface=Surface(raster, 0, 0, 2)),
        replace(scenario, surface=Surface(raster.T, 0, 0, 1)),
    ]
    assert len({geometry_key(variant) for variant in variants}) == len(variants)


def test_other_settings_keep_the_geometry_key_and_the_blocks():
    scenario = make_scenario(PLACES, [wall(100, 22)])
    changes = {"links.max_length_m": 50, "antenna.gain_dbi": 20, "propagation.obstructed": "winner-b5f", "cost.link": 1}
    changed = apply_overrides(scenario, changes)
    assert geometry_key(changed) == geometry_key(scenario)
    assert trace_block(changed, 0).identical(trace_block(scenario, 0))
