"""A user who can write neither to a home folder nor to the install. A file in a folder's place stops root too."""

import os
import tempfile

import pytest

from fdflow.core.spare_folder import spare_folder
from fdflow.workflow.environment import prepare_command


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"fdflow-{os.getuid()}"


def test_the_spare_folder_is_private_and_is_found_again(own):
    assert spare_folder("kernels") == spare_folder("kernels") == own / "kernels"
    assert own.stat().st_mode & 0o777 == 0o700


def test_a_folder_that_others_can_write_to_or_a_link_is_not_used(own, tmp_path):
    own.symlink_to(tmp_path)
    assert spare_folder("kernels") is None
    own.unlink()
    own.mkdir()
    own.chmod(0o777)
    assert spare_folder("kernels") is None


@pytest.mark.parametrize("has_home", [True, False])
def test_prefect_is_given_the_spare_folder_only_for_want_of_a_home(own, tmp_path, monkeypatch, has_home):
    home = str(tmp_path) if has_home else os.devnull
    monkeypatch.setattr(os, "environ", {"HOME": home, "PREFECT_LOGGING_LEVEL": "INFO"})
    prepare_command()
    assert os.environ.get("PREFECT_HOME") == (None if has_home else str(own / "prefect"))
