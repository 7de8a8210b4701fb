"""Reading and clicking the report's map in a real browser."""

import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
LAPTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
PART = "Bokeh.documents[0].get_model_by_name"
IN_BROWSER = [pytest.mark.system, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")]


def view(page):
    """West, south, east, north."""
    return page.evaluate(f"(({{x_range: x, y_range: y}}) => [x.start, y.start, x.end, y.end])({PART}('map'))")


def position(page, x_m, y_m):
    box, (west, south, east, north) = page.locator("#map").bounding_box(), view(page)
    return {"x": box["width"] * (x_m - west) / (east - west), "y": box["height"] * (north - y_m) / (north - south)}


def click(page, x_m, y_m):
    page.locator("#map").click(position=position(page, x_m, y_m))


def link_colours(page):
    return page.evaluate(f"{PART}('links').data.colour")
