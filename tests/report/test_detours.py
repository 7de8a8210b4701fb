"""Where traffic goes after a failure, in the town of `equipment_records`. Each site asks for 10 + 30 Mbit/s."""

import pytest

from fdflow.models.equipment.report.detours import all_detours, cut_offs
from tests.report.equipment_records import LINKS, make_equipment_record


def detours_of(plan):
    """By the name of what fails: the Mbit/s that each link takes on, named in the downlink's direction."""
    ids, ends = plan.network.site_ids, plan.network.ends[plan.design.links]
    found = all_detours(plan, cut_offs(plan))

    def name(way):
        return ids[ends.flat[way]] + ids[ends.flat[way ^ 1]]

    names = [*map(name, range(0, ends.size, 2)), *ids]
    return {
        failed: detour and dict(zip(map(name, detour.arcs), detour.gained_mbps, strict=True))
        for failed, detour in zip(names, found["link"] + found["site"], strict=True)
    }


def test_the_share_that_is_owed_takes_the_spare_link_from_the_other_root(tmp_path):
    detours = detours_of(make_equipment_record(tmp_path).plan)
    assert detours.pop("RA") == detours.pop("R") == pytest.approx({"CB": 20, "BA": 20})
    assert detours.pop("BC") == detours.pop("C") == pytest.approx({"RA": 20, "AB": 20})
    assert all(detour == {} for detour in detours.values())  # only exposed sites hang on the others, or none


def test_without_rules_of_survival_the_whole_demand_is_routed(tmp_path):
    detours = detours_of(make_equipment_record(tmp_path, overrides={"rules.survive": "none"}, exposed="").plan)
    assert detours["R"] == pytest.approx({"CB": 40, "BA": 40})  # though it also cuts off D and E
    assert detours["RL"] == {}


def test_a_path_without_room_is_no_detour(tmp_path):
    """At 2.5 bit/Hz the spare link of 20 MHz carries 25 Mbit/s each way."""
    slow = {"rules.survive": "none", "radios.dish.mcs": [[5, 1.0], [14, 2.5]]}
    links = {name: LINKS[name] for name in ("RA", "AB", "CB")}
    plan = make_equipment_record(tmp_path, links, slow, unserved="DEU", exposed="").plan
    assert cut_offs(plan).by_link.tolist() == [0, 0, 0]
    assert detours_of(plan)["RA"] is None
