import boto3
import pytest

from fdflow.cli.main import main
from fdflow.dashboard.catalogue import MAX_TURNS
from tests.dashboard.made_runs import DAY_S, NOW, Dashboard, plan_json, status_json
from tests.servers import new_bucket, s3_server, using_s3

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def server():
    with s3_server() as env, using_s3(env):
        yield


class Bucket:
    def __init__(self):
        self.url, self.client = new_bucket(), boto3.Session().client("s3")
        self.name = self.url.removeprefix("s3://")

    def put(self, key, text):
        self.client.put_object(Bucket=self.name, Key=key, Body=text)


@pytest.fixture
def bucket(server):
    return Bucket()


def test_a_bucket_is_shown_as_a_folder_is(bucket):
    for night, links in enumerate([[("R", "A")], [("R", "B")]]):
        bucket.put(f"runs/city/night {night}/run.json", status_json(started_at=NOW - (3 - night) * DAY_S))
        bucket.put(f"runs/city/night {night}/plan.json", plan_json(links))
        bucket.put(f"runs/city/night {night}/report.html", f"report {night}")
    bucket.put("runs/", "")  # a console's "create folder"
    bucket.put("runs/empty/run.json", "")
    bucket.put("runs/huge/run.json", " " * 2**21)
    for outside in ("runs-2/a", "private"):
        bucket.put(f"{outside}/run.json", status_json())
    dashboard = Dashboard(f"{bucket.url}/runs/")
    assert dashboard.states() == {
        "city/night 1": "completed",
        "city/night 0": "completed",
        "huge": "damaged",
        "empty": "damaged",
    }
    assert dashboard.page("/report.html", run="city/night 0") == "report 0"
    assert "1 link added, 1 removed" in dashboard.words("/compare")
    assert dashboard.get("/report.html?run=huge").status_code == 404
    assert dashboard.get("/run?run=../private").status_code == 404


def test_new_and_running_runs_are_looked_at_every_time_and_old_ones_in_turns(bucket):
    n_old = MAX_TURNS + 10
    for night in range(n_old):
        bucket.put(f"city/{night}/run.json", status_json(started_at=NOW - (night + 1) * DAY_S))
    dashboard = Dashboard(bucket.url)
    assert len(dashboard.states()) == n_old
    assert dashboard.take_counts() == {"list": 2 + n_old, "read": n_old}

    bucket.put("city/tonight/run.json", status_json(state="running", started_at=NOW - 90))
    assert dashboard.states(after_s=3)["city/tonight"] == "running"
    bucket.put("city/tonight/run.json", status_json(started_at=NOW - 90))
    assert dashboard.states(after_s=3)["city/tonight"] == "completed"
    assert dashboard.take_counts() == {"list": 6, "read": 2}

    bucket.put("city/9/run.json", status_json(state="failed"))
    dashboard.states(after_s=900)
    assert dashboard.take_counts()["list"] == 2 + MAX_TURNS
    assert dashboard.states(after_s=3)["city/9"] == "failed"


def test_an_empty_prefix_has_no_runs_but_a_lost_bucket_is_a_fault(bucket, capsys):
    dashboard = Dashboard(f"{bucket.url}/runs")
    assert "No runs yet" in dashboard.words()
    bucket.client.delete_bucket(Bucket=bucket.name)
    dashboard.states(after_s=3)
    assert "Cannot use the bucket" in dashboard.words()
    assert main(["dashboard", bucket.url]) == 1
    assert "Check that the bucket exists" in capsys.readouterr().err
