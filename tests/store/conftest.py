import pytest

from tests.servers import new_bucket, s3_server, using_s3


@pytest.fixture(scope="session")
def s3():
    with s3_server() as env:
        yield env


@pytest.fixture
def bucket(s3):
    with using_s3(s3):
        yield new_bucket()


@pytest.fixture(params=["disk", pytest.param("bucket", marks=pytest.mark.system)])
def location(request, tmp_path):
    return str(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")
