import pytest

from fdflow.core import outages
from tests.servers import new_bucket, s3_server, using_s3
from tests.store.gateway import gateway_to


@pytest.fixture(scope="session")
def s3():
    with s3_server() as env:
        yield env


@pytest.fixture
def bucket(s3):
    with using_s3(s3):
        yield new_bucket()


@pytest.fixture
def gateway(s3, monkeypatch):
    monkeypatch.setattr(outages, "LONGEST_PAUSE_S", 0.01)
    with gateway_to(s3) as gateway, using_s3(gateway.env):
        gateway.bucket = new_bucket()
        yield gateway


@pytest.fixture(params=["disk", pytest.param("bucket", marks=pytest.mark.system)])
def location(request, tmp_path):
    return str(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")
