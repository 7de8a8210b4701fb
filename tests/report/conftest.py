from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from fdflow.models.choice import tabulate
from fdflow.report.html import render_report
from tests.report.browser import CHROMIUM, LAPTOP


@pytest.fixture(scope="module")
def open_report(tmp_path_factory):
    """Every page that it opens must end without a script error, a warning or a request for anything else."""

    @contextmanager
    def open_page(record, device=LAPTOP, origin=None):
        """Of a record, or of a run's own file."""
        path = tmp_path_factory.mktemp("report") / "report.html"
        is_file = isinstance(record, Path)
        path.write_text(record.read_text("utf-8") if is_file else render_report(tabulate(record), origin), "utf-8")
        page, faults = browser.new_page(offline=True, **device), []
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(("data:", path.as_uri())) or faults.append(request))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
        page.close()
        assert faults == []

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        expect.set_options(timeout=60_000)
        yield open_page
        browser.close()
