"""What each route answers. A run is only ever found by its name in the catalogue, never by a path from the request."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any
from urllib.parse import quote, urlencode

import bokeh
from jinja2 import Environment, PackageLoader, StrictUndefined
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from fdflow.core.errors import FdflowError
from fdflow.dashboard import charts, wording
from fdflow.dashboard.catalogue import RunIndex
from fdflow.dashboard.comparison import MAX_FILE_BYTES, change_between, plan_changes, run_figures
from fdflow.dashboard.guard import SANDBOX_HEADERS
from fdflow.dashboard.metrics import RunCollector
from fdflow.dashboard.runs import PLAN_NAME, REPORT_NAME, STATES, Run, Snapshot, start_order
from fdflow.dashboard.sources import UnreadableError
from fdflow.report.text import counted

LOCAL_PREFECT_UI_URL = "http://127.0.0.1:4200"
"""Where `prefect server start` shows the runs that used the embedded server."""
PAGE_SIZE = 25
SPANS = (30, 90, 365, 2000)  # how many runs the charts can show
DEFAULT_SPAN = 90
_CACHED_CHARTS = 16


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
        part_colours=charts.part_colours,
        shortfall_colours=charts.shortfall_colours,
        chart_currency=charts.chart_currency,
        in_other_currency=charts.in_other_currency,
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


class Pages:
    def __init__(self, catalogue: RunIndex, core_hour_price: float, prefect_ui_url: str | None) -> None:
        self._catalogue = catalogue
        self._price = core_hour_price
        self._templates = template_environment(prefect_ui_url)
        self._charts: dict[str, str] = {}

    def overview(self, request: Request) -> Response:
        snapshot, query = self._catalogue.snapshot(), request.query_params
        chosen = query.get("scenario") if query.get("scenario") in snapshot.by_scenario else None
        state = query.get("state") if query.get("state") in STATES else None
        search, span = query.get("search", "").strip(), _span(request)
        in_scope = snapshot.runs if chosen is None else snapshot.by_scenario[chosen]
        found = [run for run in in_scope if search.casefold() in run.name.casefold()]
        listed = [run for run in found if state in (None, run.state)]
        n_pages = max(1, math.ceil(len(listed) / PAGE_SIZE))
        page = min(max(1, _whole_number(query.get("page"), 1)), n_pages)
        return self._render(
            "overview.html",
            snapshot,
            query={
                "scenario": chosen,
                "state": state,
                "search": search,
                "last": span if span != DEFAULT_SPAN else None,
            },
            counts=Counter(run.state for run in found),
            rows=listed[(page - 1) * PAGE_SIZE : page * PAGE_SIZE],
            page=page,
            n_pages=n_pages,
            n_listed=len(listed),
            **self._scenario_summary(snapshot, chosen or _leading_scenario(snapshot), span),
        )

    def _scenario_summary(self, snapshot: Snapshot, scenario: str | None, span: int) -> dict[str, Any]:
        if scenario is None:
            return {"scenario": None}
        latest, history = snapshot.latest_plan(scenario), _history(snapshot, scenario, span)
        previous = snapshot.plan_before(latest) if latest else None
        n_runs = len(snapshot.by_scenario[scenario])
        return {
            "scenario": scenario,
            "latest": latest,
            "previous": previous,
            "now": run_figures(latest, self._price, previous) if latest else {},
            "then": run_figures(previous, self._price, latest) if previous else {},
            "history": history,
            "history_version": _version(history),
            "stages": charts.stage_colours(history),
            "span": span,
            "spans": [size for size, smaller in zip(SPANS, (0, *SPANS), strict=False) if smaller < n_runs],
        }

    def charts(self, request: Request) -> Response:
        snapshot = self._catalogue.snapshot()
        history = _history(snapshot, request.query_params.get("scenario", ""), _span(request))
        version = _version(history)
        if (text := self._charts.get(version)) is None:
            text = json.dumps(charts.history_charts(history, self._price) if history else {})
            self._charts = dict(list(self._charts.items())[1 - _CACHED_CHARTS :]) | {version: text}
        return Response(text, media_type="application/json")

    def run(self, request: Request) -> Response:
        snapshot = self._catalogue.snapshot()
        run = _find(snapshot, request.query_params.get("run", ""))
        return self._render(
            "run.html",
            snapshot,
            run=run,
            previous=snapshot.plan_before(run),
            start=snapshot.start_of(run),
            figures=run_figures(run, self._price),
            stages=charts.stage_colours([run]),
        )

    def compare(self, request: Request) -> Response:
        snapshot = self._catalogue.snapshot()
        before, after = _pair(snapshot, request.query_params.getlist("run"))
        try:
            changes, no_changes = plan_changes(self._catalogue.source, before, after), None
        except FdflowError as error:
            changes, no_changes = None, str(error)
        then, now = run_figures(before, self._price, after), run_figures(after, self._price, before)
        return self._render(
            "compare.html",
            snapshot,
            before=before,
            after=after,
            figures={label: (then.get(label), now.get(label)) for label in now | then},
            changes=changes,
            no_changes=no_changes,
        )

    def report(self, request: Request) -> Response:
        return self._file(request, REPORT_NAME, "text/html")

    def plan(self, request: Request) -> Response:
        return self._file(request, PLAN_NAME, "application/json")

    def _file(self, request: Request, name: str, media_type: str) -> Response:
        run = _find(self._catalogue.snapshot(), request.query_params.get("run", ""))
        try:
            data = self._catalogue.source.read(run.folder, name, MAX_FILE_BYTES)
        except FdflowError as error:
            raise HTTPException(404 if isinstance(error, UnreadableError) else 503, str(error)) from error
        return Response(data, media_type=media_type, headers=SANDBOX_HEADERS)

    def metrics(self, request: Request) -> Response:
        text = generate_latest(RunCollector(self._catalogue.snapshot(), self._price))
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    def refusal(self, request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        root = "../" * (request.url.path.count("/") - 1)
        page = self._templates.get_template("refusal.html").render(error=error, root=root)
        return HTMLResponse(page, error.status_code, error.headers)

    def _render(self, template: str, snapshot: Snapshot, **context: Any) -> Response:
        context |= {"snapshot": snapshot, "price": self._price, "runs_url": self._catalogue.source.url}
        page = self._templates.get_template(template).render(context)
        return HTMLResponse(page.encode(errors="backslashreplace"))


def _find(snapshot: Snapshot, name: str) -> Run:
    if name not in snapshot.by_name:
        raise HTTPException(404, "There is no run of that name. It may have been removed.")
    return snapshot.by_name[name]


def _pair(snapshot: Snapshot, names: Sequence[str]) -> tuple[Run, Run]:
    """Earlier first. One run is set beside the plan before it; none means the latest plan."""
    runs = [_find(snapshot, name) for name in names]
    if len(runs) > 2 or not snapshot.runs:
        raise HTTPException(400, "Choose two runs to compare.")
    if not runs:
        runs.append(next((run for run in snapshot.runs if run.has_plan), snapshot.runs[0]))
    if len(runs) == 1:
        any_other = next((run for run in snapshot.runs if run is not runs[0]), runs[0])
        runs.append(snapshot.plan_before(runs[0]) or any_other)
    before, after = sorted(runs, key=start_order)
    return before, after


def _leading_scenario(snapshot: Snapshot) -> str | None:
    """That of the latest plan, so that a first run which is under way does not blank the page."""
    return next((run.scenario for run in snapshot.runs if run.has_plan), next(iter(snapshot.by_scenario), None))


def _history(snapshot: Snapshot, scenario: str, span: int) -> list[Run]:
    runs = snapshot.by_scenario.get(scenario, ())
    return [run for run in runs if run.state != "running" and not run.is_audit][:span][::-1]


def _version(history: Sequence[Run]) -> str:
    """Changes when the charts of these runs would."""
    return hashlib.sha256(ascii([(run.folder, run.state, run.files) for run in history]).encode()).hexdigest()[:16]


def _span(request: Request) -> int:
    span = _whole_number(request.query_params.get("last"), DEFAULT_SPAN)
    return span if span in SPANS else DEFAULT_SPAN


def _whole_number(text: str | None, default: int) -> int:
    try:
        return int(text or default)
    except ValueError:
        return default
