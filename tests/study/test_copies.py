"""Backups of a sound store, and the rescue of a damaged one."""

import os
import shutil
import struct
from dataclasses import replace

import pytest

import cga_service as cga
from cga_service.study.copies import backup, rescue
from tests.rpc.server_fixture import run_cga
from tests.study.cases import BEAM, PLANE, STEADY, beam, drive, plane
from tests.study.test_formats import WITH_LOG, files, unpack

PAGE = 4096


def trials_of(store):
    with cga.Study.open(store, read_only=True) as study:
        return study.trials()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    def simulate(design):
        extras = {"mesh": "é" * 6000} if design["x"] > 0.95 else {}
        return plane(design) | extras if design["y"] < 0.9 else None

    store = tmp_path_factory.mktemp("original") / "s.cga"
    with cga.Study(PLANE, seed=1, algorithm=STEADY, retries=1, store=store) as study:
        return drive(study, simulate, batch=50, until=600).path


@pytest.fixture
def study(original, tmp_path):
    with cga.Study.open(shutil.copy(original, tmp_path)) as study:
        yield drive(study, plane, batch=50, until=study.evaluations + 1)


@pytest.fixture
def idle(study):
    study.close()
    return study.path


def overwrite(store, offset, data):
    with store.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def outputs_of(store, trial):
    """Where a trial's outputs are in the file."""
    return store.read_bytes().rindex(struct.pack("<2d", *list(trial.outputs.values())[:2]))


@pytest.mark.slow
def test_a_backup_beside_a_running_study_is_one_whole_file(study, tmp_path):
    (tmp_path / "copies").mkdir()
    for _ in range(2):  # the second replaces the first
        drive(study, plane, until=study.evaluations + 5)
        done = run_cga("backup", study.path, tmp_path / "copies")
        assert f"{study.evaluations} evaluations" in done.stdout, done.stderr
        assert list(files(tmp_path / "copies")) == ["s.cga"]
        assert trials_of(tmp_path / "copies" / "s.cga") == study.trials()
    with cga.Study.open(tmp_path / "copies" / "s.cga") as copy:
        assert copy.ask()[0].design == study.ask()[0].design


@pytest.mark.slow
def test_a_backup_replaces_nothing_but_an_earlier_copy(study, tmp_path):
    backup(study.path, earlier := tmp_path / "earlier.cga")
    with pytest.raises(cga.StoreError, match="another writer"):
        backup(earlier, study.path)
    drive(study, plane, until=study.evaluations + 1).close()
    drive(cga.Study(PLANE, seed=1, store=tmp_path / "rerun.cga"), plane, until=2).close()
    (tmp_path / "notes.txt").write_text("mine")
    before = files(tmp_path)
    for source, target in [(earlier, "s.cga"), *((study.path, name) for name in before)]:
        if target != "earlier.cga":
            with pytest.raises(cga.InputError, match="write to another file"):
                backup(source, tmp_path / target)
    assert files(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("since", ["fail", "reject", "retry"])
def test_a_backup_with_its_two_names_swapped_loses_nothing(study, tmp_path, since):
    backup(study.path, earlier := tmp_path / "earlier.cga")
    if since == "retry":
        assert study.retry()
    else:
        for _ in range(2):  # a failure stands after one more attempt
            getattr(study, since)(study.ask()[0].id, "no mesh")
    study.close()
    with pytest.raises(cga.ConflictError, match="not an earlier copy"):
        backup(earlier, study.path)
    backup(study.path, earlier)
    assert trials_of(earlier) == trials_of(study.path)


@pytest.mark.slow
def test_a_changed_number_is_noticed_by_every_way_in(idle, tmp_path):
    trial = next(trial for trial in trials_of(idle)[300:] if trial.state == "complete")
    overwrite(idle, outputs_of(idle, trial), b"\x01\x02")
    before = files(tmp_path)
    for way_in in (trials_of, cga.Study.open, lambda path: backup(path, tmp_path / "b.cga")):
        with pytest.raises(cga.Error, match=rf"damaged \(trial {trial.id} .*--rescue"):
            way_in(idle)
    assert "--rescue" in run_cga("status", idle).stderr
    assert files(tmp_path) == before
    done = run_cga("backup", "--rescue", idle, tmp_path / "new.cga")
    assert f"could not be read: {trial.id}." in done.stdout


def test_a_rescue_of_a_sound_store_keeps_everything(study, tmp_path):
    assert rescue(study.path, tmp_path / "new.cga") == ([], True)
    with cga.Study.open(tmp_path / "new.cga") as rescued:
        assert rescued.trials() == study.trials()
        assert replace(rescued.status(), elapsed=0) == replace(study.status(), elapsed=0)


@pytest.mark.parametrize("copy", [backup, rescue])
def test_a_copy_is_not_mixed_with_the_log_of_the_store_that_had_its_name(copy, idle, tmp_path):
    with cga.Study(PLANE, seed=2, store=tmp_path / "other.cga") as other:
        drive(other, plane, until=5)
        shutil.copy(tmp_path / "other.cga-wal", tmp_path / "new.cga-wal")
    with pytest.warns(UserWarning, match="end of an earlier store"):
        copy(idle, tmp_path / "new.cga")
    assert trials_of(tmp_path / "new.cga") == trials_of(idle)


@pytest.mark.parametrize("copy", [backup, rescue])
def test_a_copy_stays_private_and_takes_no_name_that_a_store_needs(copy, idle, tmp_path):
    idle.chmod(0o600)
    for name in ("s.cga-wal", "s.cga-shm", "s.cga-lock"):
        with pytest.raises(cga.InputError, match="write to another file"):
            copy(idle, tmp_path / name)
    copy(idle, tmp_path / "new.cga")
    assert sorted(files(tmp_path)) == ["new.cga", "s.cga"]
    assert (tmp_path / "new.cga").stat().st_mode == idle.stat().st_mode


@pytest.mark.slow
def test_a_missing_folder_is_not_taken_for_the_name_of_the_copy(idle, tmp_path):
    done = run_cga("backup", idle, "copies/", cwd=tmp_path)
    assert (done.returncode, list(files(tmp_path))) == (2, ["s.cga"])
    assert "the folder copies does not exist" in done.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", ["first page", "root of the trials", "leaf", "end"])
def test_what_is_whole_in_a_damaged_store_is_rescued_and_resumes(idle, tmp_path, damage):
    before = trials_of(idle)
    leaf = outputs_of(idle, next(t for t in before[400:] if t.state == "complete")) // PAGE * PAGE
    if damage == "end":
        os.truncate(idle, leaf + 100)
    else:
        offset = {"first page": 0, "root of the trials": 4 * PAGE, "leaf": leaf}[damage]
        overwrite(idle, offset, b"\xff" * PAGE)
    with pytest.raises(cga.InputError, match=r"damaged.*--rescue"):
        cga.Study.open(idle)
    lost = rescue(idle, tmp_path / "new.cga").lost
    assert len(lost) in {"leaf": range(1, 60), "end": range(1, 300)}.get(damage, [0])
    with cga.Study.open(tmp_path / "new.cga") as study:
        kept = [(t.design, t.outputs, t.ended) for t in before if t.id not in lost]
        assert [(t.design, t.outputs, t.ended) for t in study.trials()] == kept
        assert study.evaluations == sum(ended is not None for *_, ended in kept)
        drive(study, plane, until=study.evaluations + 30)


def test_a_killed_store_of_format_1_is_rescued_with_its_log(tmp_path):
    store, expected = unpack("format-1-killed", tmp_path, WITH_LOG[1])
    rescue(store, tmp_path / "new.cga")
    with cga.Study(BEAM, store=tmp_path / "new.cga") as study:
        assert (study.evaluations, study.best.id) == (expected["evaluations"], expected["best"])
        assert drive(study, beam).evaluations == 60


def test_a_file_with_no_study_in_it_is_not_rescued(tmp_path):
    (tmp_path / "s.cga").write_bytes(bytes(range(256)) * 100)
    with pytest.raises(cga.StoreError, match="nothing can be rescued"):
        rescue(tmp_path / "s.cga", tmp_path / "new.cga")
    assert list(files(tmp_path)) == ["s.cga"]
