import errno
import fcntl
import os

import fsspec
import pytest

from fdflow.core.atomic import check_writable, flush_all, write_text
from fdflow.core.errors import FdflowError, InputError


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_behind(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "new" / "plan.json"
    write_text(path, "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(FdflowError, match="No space left"):
        write_text(path, "new")
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [("plan.json", "old")]


def test_a_link_keeps_pointing_at_the_file(tmp_path):
    (tmp_path / "latest").symlink_to(tmp_path / "plan.json")
    write_text(tmp_path / "latest", "new")
    assert (tmp_path / "plan.json").read_text() == "new"


def test_a_url_is_written_through_fsspec():
    write_text("memory://atomic/plan.json", "é")
    assert fsspec.filesystem("memory").cat_file("atomic/plan.json") == "é".encode()


def test_a_path_that_cannot_take_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "file" / "a" / "plan.json", "is not a folder")):
        with pytest.raises(InputError, match=message):
            check_writable(path)


@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP])
def test_where_fsync_stops_at_the_drives_cache_a_full_sync_is_asked_for(tmp_path, monkeypatch, refusal):
    calls, full_sync = [], 51

    def control(descriptor, request):
        calls.append(request)
        if refusal:
            raise OSError(refusal, "not on this file system")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", full_sync, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    to_device = [full_sync, "fsync"] if refusal else [full_sync]
    write_text(tmp_path / "a", "text")
    assert calls == to_device * 2  # the file, then its folder
    calls.clear()
    flush_all([tmp_path / "a", tmp_path])
    assert calls == ["fsync", *to_device]
