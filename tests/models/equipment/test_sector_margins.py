"""What the links of a sector have in hand. Steps of 10, 40 and 80 Mbit/s need 5, 14 and 23 dB."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.equipment.availability import availability
from fdflow.models.equipment.margin.measure import margins_db, reflection_fade_db
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import exact_sinr, find_violations
from fdflow.physics.paths import PathList
from fdflow.physics.weather.climate import Climate
from tests.models.equipment.sector_cases import cell, one_sector, stated

SNR_DB = np.array([28.563, 25.563, 25.563])


def cell_plan(folder, down):
    network = cell(downlink_mbps=down)
    return EquipmentPlan(network, stated(network, one_sector(down=down), folder).design)


@pytest.mark.parametrize(("down", "needed_db"), [(25.0, 23), (20.0, 14), (9.0, 14), (8.0, 5)])
def test_a_signal_may_fall_until_its_sector_runs_out_of_airtime(down, needed_db, tmp_path):
    plan = cell_plan(tmp_path, down)
    assert plan.margin_db == pytest.approx(SNR_DB[:, None] - [needed_db, 5], abs=0.01)
    for beyond_db, holds in ((-0.02, True), (0.02, False)):
        gain = plan.network.sector_gain.copy()
        gain[plan.design.links[1]] /= 10 ** ((plan.margin_db[1, 0] + beyond_db) / 10)
        assert (not find_violations(replace(plan.network, sector_gain=gain), plan.design)) == holds


@pytest.mark.parametrize(("reserved_mbps", "needed_db"), [(15.0, 14), (25.0, 23), (70.0, 23)])
def test_reserves_count_and_those_that_do_not_fit_together_leave_each_link_its_step(reserved_mbps, needed_db, tmp_path):
    plan = cell_plan(tmp_path, 8.0)
    network = replace(plan.network, survive="link")
    design = replace(plan.design, reserved_mbps=np.tile([reserved_mbps, 0.0], (3, 1)))
    assert margins_db(network, design, exact_sinr(network, design))[:, 0] == pytest.approx(SNR_DB - needed_db, abs=0.01)


@pytest.mark.parametrize(("down", "needed_db"), [(20.0, 23), (13.0, 14)])
def test_rain_fades_all_the_links_of_a_sector_at_once(down, needed_db, tmp_path):
    links = availability(cell_plan(tmp_path, down), Climate(32, "vertical")).links
    assert links["rain_margin_db"].to_numpy() == pytest.approx(SNR_DB - needed_db, abs=0.01)


def test_a_links_own_reflection_leaves_through_its_sectors_pattern(tmp_path):
    plan = cell_plan(tmp_path, 20.0)
    (medium,) = plan.network.media
    # It is 3 dB weaker than the direct path to B, and leaves where the panel has 3 dB less: half the amplitude.
    gain_db, departure = 10 * np.log10(medium.path_gain[0, 1]) - 3.02, [0.5, np.sqrt(0.75), 0]
    path = PathList([0], [1], [5.0], [2], [gain_db], [1200], [departure], [[0, -1, 0]], np.zeros((1, 0, 3)))
    network = replace(plan.network, media=(replace(medium, paths=path),))
    assert reflection_fade_db(network, plan.design) == pytest.approx([6.02, 0, 0], abs=0.01)
