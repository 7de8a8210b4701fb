"""Renews the pictures of docs/tutorial.md from its folder: `python -m tests.tutorial_pictures old-town`."""

import sys
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.report.browser import CHROMIUM

DOCS = Path(__file__).parents[1] / "docs"
WIDTH = 1100


def save(picture, name):
    Image.open(BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        DOCS / f"tutorial-{name}.png", optimize=True
    )


def main(folder):
    save((folder / "link-Depot-Brewery.png").read_bytes(), "link")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": WIDTH, "height": 720})
        page.goto((folder / "run" / "report.html").as_uri())
        page.wait_for_selector("#map canvas")
        panel = page.locator("#atlas").bounding_box()
        top = {"x": 0, "y": 0, "width": WIDTH, "height": panel["y"] + panel["height"] + 10}
        save(page.screenshot(full_page=True, clip=top), "report")
        page.locator("#failures").get_by_role("button", name="Depot", exact=True).click()
        page.wait_for_timeout(1500)  # the map glides to the site
        page.locator("#zoom-all").click()
        page.wait_for_timeout(1500)
        save(page.locator("#atlas").screenshot(), "failure")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
