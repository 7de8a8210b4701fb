"""Puts the routes behind their guard and on a socket."""

import ipaddress
import os
import socket
from collections.abc import Callable
from pathlib import Path

import uvicorn
from bokeh.settings import settings as bokeh_settings
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from fdflow.core.errors import FdflowError, InputError
from fdflow.dashboard.catalogue import RunIndex, is_run
from fdflow.dashboard.guard import HEALTH_PATH, Guard
from fdflow.dashboard.pages import Pages
from fdflow.dashboard.runs import PLAN_NAME, REPORT_NAME
from fdflow.dashboard.sources import open_source

PASSWORD_VARIABLE = "FDFLOW_DASHBOARD_PASSWORD"


def build_app(pages: Pages, password: bytes | None, local_name: str | None) -> Starlette:
    routes = [
        Route("/", pages.overview),
        Route("/run", pages.run),
        Route("/compare", pages.compare),
        Route("/charts.json", pages.charts),
        Route(f"/{REPORT_NAME}", pages.report),
        Route(f"/{PLAN_NAME}", pages.plan),
        Route("/metrics", pages.metrics),
        Route(HEALTH_PATH, _health),
        Route("/static/bokeh.min.js", _bokeh_script),
        Mount("/static", StaticFiles(packages=[("fdflow.dashboard", "static")])),
    ]
    middleware = [Middleware(Guard, password, local_name), Middleware(GZipMiddleware, compresslevel=3)]
    return Starlette(routes=routes, middleware=middleware, exception_handlers={HTTPException: pages.refusal})


async def _health(request: Request) -> Response:
    """Touches neither RUNS nor the thread pool: a slow bucket must not get the server restarted."""
    return PlainTextResponse("ok\n")


async def _bokeh_script(request: Request) -> Response:
    path = Path(bokeh_settings.bokehjs_path()) / "js" / "bokeh.min.js"
    return FileResponse(path, headers={"Cache-Control": "private, max-age=31536000"})  # its URL names the version


def serve(runs: str, host: str, port: int, core_hour_price: float, on_ready: Callable[[str], None]) -> None:
    """Serves until SIGINT or SIGTERM. `on_ready` is given the page's URL once the port is open."""
    # A secret that was made from a file often ends in a line break, which nobody can type.
    password = os.fsencode(os.environ.get(PASSWORD_VARIABLE, "").strip()) or None
    family, address = _resolve(host)
    is_loopback = ipaddress.ip_address(address).is_loopback
    if not is_loopback and password is None:
        raise InputError(
            f"--host {host} lets other machines connect, so the dashboard needs a password. "
            f"Set {PASSWORD_VARIABLE}, or leave --host out."
        )
    source = open_source(runs)
    if is_run(source.list_folder("")):
        raise InputError(f"{runs} is one run. Give the folder that holds it.")
    pages = Pages(RunIndex(source), core_hour_price, os.environ.get("PREFECT_UI_URL"))
    app = build_app(pages, password, host if is_loopback else None)
    config = uvicorn.Config(app, log_level="warning", ws="none", server_header=False, timeout_graceful_shutdown=3)
    with _listen(family, address, port) as listener:
        on_ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/")
        uvicorn.Server(config).run([listener])


def _resolve(host: str) -> tuple[socket.AddressFamily, str]:
    """Done once, so that the address that is judged is the address that is bound. IPv4 comes first."""
    try:
        return min((family, str(address[0])) for family, _, _, _, address in socket.getaddrinfo(host, None))
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host '{host}' is no address. Give one of this machine's, such as 127.0.0.1.") from error


def _listen(family: socket.AddressFamily, address: str, port: int) -> socket.socket:
    try:
        return socket.create_server((address, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise FdflowError(f"Cannot listen on {address} port {port}: {cause}. Give another --host or --port.") from error
