"""Stores on a Python that lacks the name of our locks, and on a file system that lacks locks."""

import errno
import fcntl
import os
import re

import pytest

import cga_service as cga
from cga_service.bench.journal import CampaignJournal
from cga_service.study.storage.sqlite.locations import SqliteFolder
from tests.study.cases import PLANE, STEADY, drive, plane


def test_a_python_without_the_name_of_our_locks_takes_the_same_ones(tmp_path, monkeypatch):
    for name in ("F_OFD_SETLK", "F_OFD_SETLKW", "F_OFD_GETLK"):
        monkeypatch.delattr(fcntl, name, raising=False)
    with cga.Study(PLANE, store=(store := tmp_path / "s.cga")):
        (lock := tmp_path / "s.cga-lock").read_bytes()  # which would drop a POSIX lock
        with lock.open("w") as file, pytest.raises(BlockingIOError):
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # which `flock` would let through
        with pytest.raises(cga.StoreError, match="another writer"):
            cga.Study.open(store)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named_with_a_remedy(tmp_path, monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    with cga.Study(PLANE, store=(store := tmp_path / "s.cga"), algorithm=STEADY) as study:
        drive(study, plane, until=3)
    before = store.read_bytes()
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    message = rf"^{re.escape(str(tmp_path))}.*no file locks \({os.strerror(code)}\).*a local disk"
    for use in (
        lambda: cga.Study(PLANE, store=tmp_path / "new.cga"),
        lambda: cga.Study.open(store),
        lambda: cga.Study.open(store, read_only=True),
        SqliteFolder(tmp_path).claim,
        lambda: CampaignJournal(tmp_path / "campaign"),
    ):
        with pytest.raises(cga.StoreError, match=message):
            use()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["campaign", "s.cga"]
    assert store.read_bytes() == before
