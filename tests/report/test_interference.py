"""What the report says of fades, reflections and interferers."""

import numpy as np
import pytest
import shapely

from fdflow.models.choice import tabulate
from fdflow.models.paper.report.link_text import Survey, link_text
from fdflow.models.paper.report.sections import drawn_paths, loudest_interferers
from fdflow.models.paper.report.tables import digest
from fdflow.report.digest import cautions
from fdflow.report.html import render_report
from fdflow.report.profile import profile_png
from tests.radio.scenarios import make_scenario
from tests.radio.test_diffraction import hop, on_bare_terrain
from tests.report.records import WALLED, make_record


@pytest.mark.parametrize(
    ("settings", "missing"),
    [
        ({}, ["no fade margin", "direct paths alone"]),
        ({"radio.fade_margin_db": 3}, ["direct paths alone"]),
        ({"radio.fade_margin_db": 3, "propagation.reflections": 1}, []),
    ],
)
def test_a_plan_is_cautioned_for_what_its_settings_leave_out(settings, missing):
    said = cautions(make_scenario({"A": (0, 0, 9), "B": (99, 0, 9)}, settings=settings), digest(make_record().plan))
    assert all(words in caution for words, caution in zip(missing, said, strict=True))


def test_a_plan_on_bare_terrain_says_what_clutter_it_assumes():
    said = cautions(on_bare_terrain(hop(2000, 30)), digest(make_record().plan))
    assert "new links clear 15 m of assumed clutter" in said[-1]


def test_the_report_cautions_before_it_gives_the_cost():
    page = render_report(tabulate(make_record()))
    assert page.index("no fade margin") < page.index('id="cost"')


def test_the_loudest_interferers_are_those_that_share_a_subchannel_in_order_of_power():
    plan = make_record(buildings=WALLED).plan
    links, power_w = plan.allocation.links, plan.allocation.power_w
    heard_w = plan.network.interference_block(links[:1], links)[0, :, 0] * power_w[:, 0]  # R>A has subchannel 0
    found = loudest_interferers(plan)
    assert found.rows[0].tolist() == [*np.argsort(-heard_w)[:2], -1]
    assert found.received_w[0].tolist() == pytest.approx([*np.sort(heard_w)[::-1][:2], 0], rel=1e-6, abs=0)


def test_a_links_own_reflection_is_drawn_by_way_of_its_bounce():
    plan = make_record(buildings=WALLED).plan
    own = drawn_paths(plan, loudest_interferers(plan))[0]["own"]
    assert (own[0]["bounces"], own[0]["via"]) == (1, [[100, -10]])


def test_link_lists_and_draws_the_reflections():
    places, walls = {"A": (0, 0, 20), "B": (200, 0, 20)}, [(shapely.box(50, 10, 150, 30), 40)]
    plain, reflected = (
        Survey(make_scenario(places, walls, {"propagation.reflections": bounces}), "A", "B") for bounces in (0, 1)
    )
    assert "1: 1 bounce, 201.0 m" in link_text(reflected) and "Reflections" not in link_text(plain)
    assert profile_png(reflected, "title") != profile_png(plain, "title")
