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


def drawn(page, source, column):
    return page.evaluate(f"Array.from({PART}('{source}').data.{column})")


def find(page, name):
    page.get_by_label("Find a site").fill(name)
    page.keyboard.press("Enter")


def download_marks(page, folder):
    """Saves each table as a browser names it. Gives their texts by those names."""
    texts = {}
    for link in page.locator("#mark-tables a").all():
        with page.expect_download() as started:
            link.click()
        started.value.save_as(path := folder / started.value.suggested_filename)
        texts[path.name] = path.read_text("utf-8")
    return texts
