import os

import pytest

from tests.builders import SHARED


def pytest_runtest_setup(item):
    if item.get_closest_marker("shared") and not SHARED.is_dir():
        pytest.skip("the benchmark data is not here")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI installs every program, so a test that finds one missing there has failed."""
    report = yield
    if report.skipped and os.environ.get("FDFLOW_NO_SKIPS") and not item.get_closest_marker("shared"):
        report.outcome, report.longrepr = (
            "failed",
            f"FDFLOW_NO_SKIPS is set, but the test was skipped: {report.longrepr}",
        )
    return report
