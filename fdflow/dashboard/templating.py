"""The templates, which escape all that they are given, and the functions that they call."""

from functools import partial
from urllib.parse import quote, urlencode

import bokeh
from jinja2 import Environment, PackageLoader, StrictUndefined

from fdflow.dashboard import wording
from fdflow.dashboard.charts import part_colours, shortfall_colours
from fdflow.dashboard.comparison import change_between
from fdflow.dashboard.runs import PLAN_NAME, REPORT_NAME, STATES, Run
from fdflow.report.text import counted

LOCAL_PREFECT_UI_URL = "http://127.0.0.1:4200"
"""Where `prefect server start` shows the runs that used the embedded server."""


def template_environment(prefect_ui_url: str | None) -> Environment:
    environment = Environment(
        loader=PackageLoader("fdflow.dashboard"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (wording.amount, wording.count, wording.duration, wording.moment, wording.percent, counted)
    environment.filters.update({function.__name__: function for function in filters})
    environment.globals.update(
        link=link,
        flow_run_url=partial(flow_run_url, prefect_ui_url=prefect_ui_url),
        change_between=change_between,
        part_colours=part_colours,
        shortfall_colours=shortfall_colours,
        root="",
        bokeh_version=bokeh.__version__,
        STATES=STATES,
        PLAN_NAME=PLAN_NAME,
        REPORT_NAME=REPORT_NAME,
    )
    return environment


def link(route: str, **query: object) -> str:
    """Relative, so that the pages work under any prefix that a proxy gives them."""
    given = {name: value for name, value in query.items() if value}
    return f"./{route}?{urlencode(given, doseq=True, safe='/')}" if given else f"./{route}"


def flow_run_url(run: Run, prefect_ui_url: str | None) -> str | None:
    """The dashboard's own setting wins: the address that a run recorded may be one that only its cluster can reach."""
    if run.status is None:
        return None
    url = run.status.flow_run_url
    if run.status.flow_run_id and (prefect_ui_url or not url):
        server = (prefect_ui_url or LOCAL_PREFECT_UI_URL).rstrip("/")
        url = f"{server}/runs/flow-run/{quote(run.status.flow_run_id, safe='', errors='replace')}"
    return url if url and url.startswith(("http://", "https://")) else None
