import http.client
import shutil
import signal
import socket

import httpx
import pytest

from fdflow.cli.main import main
from fdflow.dashboard.server import PASSWORD_VARIABLE
from tests.dashboard.made_runs import Dashboard, dashboard_process, write_run
from tests.servers import PATIENCE_S

ROUTES = [
    "/", "/run?run=a", "/compare", "/charts.json?scenario=munich", "/report.html?run=a", "/plan.json?run=a", "/metrics",
    "/static/dashboard.css", "/static/bokeh.min.js",
]  # fmt: skip
SECRET = "not for the dashboard"


@pytest.fixture
def runs(tmp_path):
    """With a run named "outside" beside it."""
    outside = write_run(tmp_path / "outside", name=SECRET)
    (outside / "report.html").write_text(SECRET)
    (outside / "plan.json").write_text(SECRET)
    return write_run(tmp_path / "runs" / "a").parent


def test_a_password_covers_everything_but_the_probe(runs):
    dashboard = Dashboard(runs, password="pä:ss".encode(), local_name=None)
    for route in ROUTES:
        assert dashboard.get(route).status_code == 401
        assert dashboard.get(route, auth=("anyone", "pä:s")).status_code == 401
        assert dashboard.get(route, auth=("anyone", "pä:ss"), headers={"Host": "plans.test"}).status_code == 200
    assert dashboard.get("/nowhere").headers["WWW-Authenticate"].startswith("Basic")
    assert dashboard.get("/healthz").text == "ok\n"


@pytest.mark.parametrize(
    "header", [b"Basic", b"Basic !!!", b"Basic a", b"Basic \xff\xfe", b"Bearer OnB3", b"Basic cHc="]
)
def test_malformed_credentials_are_refused(runs, header):
    assert Dashboard(runs, password=b"pw").get("/", headers={"Authorization": header}).status_code == 401


def test_on_loopback_only_loopback_names_are_answered(runs):
    dashboard = Dashboard(runs)
    for host in ("localhost:8050", "LOCALHOST", "127.0.0.1:1", "[::1]:8050"):
        assert dashboard.get("/", headers={"Host": host}).status_code == 200
    for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test:8050", "[", ""):
        assert dashboard.get("/", headers={"Host": host}).status_code == 421
    assert dashboard.get("/healthz", headers={"Host": "other.test"}).status_code == 200


def test_nothing_can_be_written(runs):
    def contents():
        return {path: path.stat().st_mtime_ns for path in runs.rglob("*")}

    dashboard, before = Dashboard(runs), contents()
    for route in ROUTES:
        assert dashboard.get(route).status_code == 200
        assert {dashboard.request(method, route).status_code for method in ("POST", "PUT", "DELETE")} == {405}
    assert contents() == before


def test_no_spelling_of_a_run_leaves_the_folder(runs):
    dashboard = Dashboard(runs)
    names = ["../outside", "a/../../outside", "%2e%2e%2foutside", "%252e%252e%252foutside", "..%5coutside", "a%00", ""]
    for name in [*names, runs.parent / "outside"]:
        for route in ("report.html", "plan.json", "run", "compare"):
            assert dashboard.get(f"/{route}?run={name}").status_code == 404


def test_symbolic_links_are_not_followed(runs):
    outside = runs.parent / "outside"
    (runs / "linked").symlink_to(outside)
    (runs / "parent").symlink_to(runs.parent)
    for name in ("report.html", "plan.json", "run.json"):
        (write_run(runs / name) / name).unlink()
        (runs / name / name).symlink_to(outside / name)
    dashboard = Dashboard(runs)
    assert dashboard.states() == dict.fromkeys(["a", "report.html", "plan.json"], "completed") | {"run.json": "damaged"}
    for route in ("/report.html?run=report.html", "/plan.json?run=plan.json", "/report.html?run=linked"):
        assert dashboard.get(route).status_code == 404


def test_a_run_that_becomes_a_link_after_it_was_listed_is_not_followed(runs):
    dashboard = Dashboard(runs)
    assert dashboard.get("/report.html?run=a").status_code == 200
    shutil.rmtree(runs / "a")
    (runs / "a").symlink_to(runs.parent / "outside")
    assert dashboard.get("/report.html?run=a").status_code == 404


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "0"])
@pytest.mark.parametrize("password", ["", " \n"])
def test_another_address_is_refused_without_a_password(runs, host, password, monkeypatch, capsys):
    monkeypatch.setenv(PASSWORD_VARIABLE, password)
    assert main(["dashboard", str(runs), "--host", host, "--port", "0"]) == 2
    assert PASSWORD_VARIABLE in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "message"), [("typo", "not a folder"), ("a/plan.json", "not a folder"), ("a", "one run")]
)
def test_a_wrong_folder_is_bad_input(runs, name, message, capsys):
    assert main(["dashboard", str(runs / name)]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--port=65536", "--core-hour-price=-1", "--core-hour-price=nan"])
def test_an_impossible_option_is_bad_input(runs, option):
    with pytest.raises(SystemExit, match="2"):
        main(["dashboard", str(runs), option])


def test_a_port_in_use_is_named(runs, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["dashboard", str(runs), "--port", str(port)]) == 1
    assert f"port {port}: Address already in use" in capsys.readouterr().err


@pytest.mark.system
def test_the_command_asks_for_its_password_keeps_to_its_files_and_stops_quietly(runs):
    with dashboard_process(runs, password="pw\n") as process:
        assert httpx.get(process.url, timeout=PATIENCE_S).status_code == 401
        assert httpx.get(process.url, auth=("", "pw"), timeout=PATIENCE_S).status_code == 200
        # http.client sends a path as it is, where httpx would tidy it first.
        connection = http.client.HTTPConnection(process.url.removeprefix("http://"), timeout=PATIENCE_S)
        secret = runs.parent / "outside" / "report.html"
        for prefix in (
            "/static/" + "../" * 20,
            "/static/" + "%2e%2e%2f" * 20,
            "/static/",
            "/" + "../" * 20,
            "/static/%00",
        ):
            connection.request("GET", f"{prefix}{secret}", headers={"Authorization": "Basic OnB3"})
            response = connection.getresponse()
            assert (response.status, SECRET in response.read().decode()) == (404, False)
        connection.close()
        process.send_signal(signal.SIGINT)
        assert (process.wait(PATIENCE_S), process.stdout.read()) == (0, "")
