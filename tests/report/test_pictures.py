import io

import numpy as np
import pytest
from PIL import Image, ImageColor

from fdflow.models.choice import tabulate
from fdflow.models.equipment.report.colours import channel_colours
from fdflow.models.equipment.report.materials import Channel
from fdflow.physics.obstacles import Surface
from fdflow.report.backdrop import Extent, draw_backdrop
from fdflow.report.colours import ALERT, by_load, distinct_colour
from fdflow.report.picture import map_png
from tests.report.equipment_records import make_equipment_record
from tests.report.records import HOSTILE, make_buildings, make_record, make_scenario, square

EXTENT = Extent(0, 0, 200, 200)


def shade_reader(**obstacles):
    shades = np.asarray(draw_backdrop(make_scenario(**obstacles), EXTENT, 200))
    return lambda x_m, y_m: shades[199 - y_m, x_m]


def colours_of(png):
    image = Image.open(io.BytesIO(png)).convert("RGB")
    return {colour for _, colour in image.getcolors(image.width * image.height)}


def test_a_courtyard_is_open_and_keeps_the_lower_building_in_it():
    shade = shade_reader()
    assert shade(50, 50) > shade(100, 100) > shade(80, 80) == shade(10, 10) == 0


def test_the_highest_of_overlapping_roofs_shows_and_north_is_up():
    shade = shade_reader(buildings=make_buildings((50, square(10, 150, 20)), (5, square(0, 140, 50))))
    assert shade(20, 160) > shade(40, 180) > shade(20, 40) == 0


def test_a_surface_is_darker_where_higher_and_blank_where_unknown():
    surface = Surface(np.array([[0, 20], [40, np.nan]], np.float32), west_m=0, south_m=0, cell_m=50)
    shade = shade_reader(buildings=make_buildings((9, square(150, 10, 20))), surface=surface)
    assert shade(25, 75) > shade(75, 25) > shade(25, 25) > shade(75, 75) == shade(150, 150) == 0
    assert shade(160, 20) > 0


def test_obstacles_that_lie_elsewhere_leave_the_map_blank():
    far = make_buildings((9, square(9e5, 9e5, 90), square(9e5 + 9, 9e5 + 9, 9)), (9, square(-9e8, 0, 9)))
    scenario = make_scenario(buildings=far, surface=Surface(np.ones((2, 2), np.float32), 9e5, 9e5, 1))
    assert not np.asarray(draw_backdrop(scenario, EXTENT, 200)).any()


@pytest.mark.filterwarnings("error")
def test_the_picture_shows_links_and_unserved_sites_whatever_the_names():
    record = make_record(names=HOSTILE, settings={"name": r"$\nonsense$ 渋谷", "credit": "$^$"})
    wanted = {ALERT, *by_load(tabulate(record)).link_colours}
    assert {ImageColor.getrgb(colour) for colour in wanted} <= colours_of(map_png(tabulate(record)))


def test_an_empty_plan_in_free_space_has_a_picture():
    record = make_record({}, "A B C D E U", lower_bound=None, buildings=None)
    assert ImageColor.getrgb(ALERT) in colours_of(map_png(tabulate(record)))


def test_the_picture_of_a_catalogue_plan_shows_each_radio_and_kind_of_site(tmp_path):
    record = make_equipment_record(tmp_path)
    drawing = tabulate(record).draw()
    wanted = {*drawing.colourings["radio"].link_colours, *(mark.fill for mark in drawing.marks)}
    assert {ImageColor.getrgb(colour) for colour in wanted} <= colours_of(map_png(tabulate(record)))


def test_many_channels_each_have_a_colour_and_the_busiest_the_boldest():
    colours = channel_colours([Channel(0, 20.0, number, 20.0 * number, np.arange(1 + number)) for number in range(40)])
    assert len(set(colours)) == 40 and colours[:-4:-1] == [distinct_colour(rank) for rank in range(3)]
