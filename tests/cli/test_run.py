"""`cga run`, `status` and `list`, as real processes."""

import json
import os
import pty
import resource
import select
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

import cga_service as cga
from cga_service.cli.progress import ProgressText
from tests.rpc.server_fixture import PATIENCE, Server, eventually
from tests.study.cases import PLANE, drive, history, plane

CGA = [sys.executable, "-m", "cga_service"]
STUDY = """
budget = 40
seed = 1
[variables]
x = { low = 0, high = 1 }
kind = { choices = ["[bold]a", "\\u001b[2Jb"] }
[objectives]
cost = "minimize"
[constraints]
height = { at_least = 0.5 }
[simulator]
function = "model:simulate"
"""
MODEL = """
import os, pathlib, time

def simulate(design):
    print("solver chatter")
    with open("calls", "a") as calls:
        calls.write("x")
    if os.path.getsize("calls") == int(os.environ.get("HANG_AT", 0)):
        pathlib.Path("hanging").touch()
        time.sleep(600)
    return {"cost": design["x"], "height": design["x"], "residual": float("nan")}
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "model.py").write_text(MODEL)
    return lambda *words, **more: subprocess.run(
        [*CGA, *words], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE, **more
    )


@contextmanager
def started(command, **more):
    """A child that is killed at the end, where `with Popen` would wait for it for ever."""
    child = subprocess.Popen(command, **more)
    try:
        yield child
    finally:
        child.kill()
        child.wait(PATIENCE)


def stored(path):
    with cga.Study.open(path, read_only=True) as study:
        return [entry[:3] for entry in history(study)]


def test_a_run_is_stored_resumed_and_continued(run, tmp_path):
    first = run("run", "study.toml", "--json")
    result = json.loads(first.stdout, parse_constant=pytest.fail)
    assert (first.returncode, list(result)) == (0, ["best", "evaluations", "stop_reason", "front"])
    assert result["front"] == [result["best"]]
    assert (result["evaluations"], result["best"]["feasible"]) == (40, True)

    again = run("run")
    assert f"trial {result['best']['id']}: cost = 0.5" in again.stdout
    assert "at least 0.5" in again.stdout
    assert "Margin" in again.stdout
    assert "\x1b" not in again.stdout
    assert json.loads(run("run", "--budget", "45", "--json").stdout)["evaluations"] == 45
    assert (tmp_path / "calls").stat().st_size == 45

    (tmp_path / "study.toml").write_text(STUDY.replace("0.5", "0.6"))
    changed = run("run")
    assert changed.returncode == 2
    assert "study.cga" in changed.stderr
    assert "constraints.height" in changed.stderr


def test_a_built_in_default_does_not_cut_a_stored_budget(run):
    arguments = ("run", "crescent", "--algorithm", "dbts", "--seed", "1", "--json")
    run(*arguments, "--budget", "9000", "--target", "1e9")
    assert json.loads(run(*arguments, "--target", "0").stdout)["evaluations"] == 9000


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 130)]
)
def test_an_interrupted_run_resumes_as_if_unbroken(run, tmp_path, number, status):
    environment = os.environ | {"HANG_AT": "18"}
    with started([*CGA, "run", "--grace", "0.2"], cwd=tmp_path, env=environment) as child:
        eventually(lambda: (tmp_path / "hanging").exists() or child.poll() is not None)
        live = run("status").stdout
        child.send_signal(number)
        assert child.wait(PATIENCE) == status
    assert "study: running" in live
    assert live.split("Running for")[1].split()[1] == "18"
    idle = json.loads(run("status", "study.cga", "--json").stdout)
    assert (idle["live"], idle["evaluations"], idle["running"]) == (False, 17, [])
    assert run("run").returncode == run("run", "--store", "whole.cga").returncode == 0
    assert stored(tmp_path / "study.cga") == stored(tmp_path / "whole.cga")


def test_no_feasible_design_shows_the_closest_and_its_violation(run, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("0.5", "2"))
    done = run("run")
    assert done.returncode == 3
    assert "No feasible design. The closest" in done.stdout
    assert done.stdout.split("at least 2")[1].split()[:2] == ["-1", "VIOLATED"]
    assert "None of 40 trials met the limit on height" in done.stdout


def test_a_simulator_that_always_fails_shows_the_first_cause(run, tmp_path):
    (tmp_path / "model.py").write_text("def simulate(design): return {'cost': 1, 'heigth': 1}")
    done = run("run")
    assert done.returncode == 1
    assert "'height'" in done.stderr.splitlines()[-1]
    assert "heigth" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["run", "welded-bean"], "'welded-beam'"),
        (["run", "--algorithm", "dbst"], "'dbts'"),
        (["run", "--budget", "0"], "budget"),
        (["run", "--workers", "0"], "workers"),
        (["run", "--backend", "dask"], "backend"),
        (["run", "--store", "model.py"], "model.py: not a store"),
        (["run", "--start-from", "none.csv"], "none.csv"),
        (["status", "model.py"], "model.py: not a store"),
        (["status"], "no store"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(run, tmp_path, words, named):
    done = run(*words)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout, named in line) == (2, "", True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["model.py", "study.toml"]
    assert (tmp_path / "model.py").read_text() == MODEL


def test_a_full_disk_is_named_and_the_run_resumes(run, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    full = run("run", preexec_fn=small_disk)
    assert (full.returncode, "Traceback" in full.stderr) == (1, False)
    assert full.stderr.splitlines()[-1].startswith("cga: study.cga: ")
    kept = [entry for entry in stored(tmp_path / "study.cga") if entry[1] == "complete"]
    assert 0 < len(kept) < 40
    assert run("run").returncode == 0
    assert stored(tmp_path / "study.cga")[: len(kept)] == kept


def test_starting_designs_come_from_a_file(run, tmp_path):
    (tmp_path / "old.csv").write_text("x,kind,cost,height\n0.5,[bold]a,0.25,0.5\n")
    done = json.loads(run("run", "--start-from", "old.csv", "--budget", "3", "--json").stdout)
    assert (done["best"]["objective"], done["evaluations"]) == (0.25, 3)


def test_letters_that_the_terminal_lacks_are_spelled_out(run, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("kind", '"größe"'), encoding="utf-8")
    done = run("run", "--budget", "9", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "gr\\xf6\\xdfe" in done.stdout


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [*CGA, "run", "crescent", "--budget", "50"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with started(command, cwd=tmp_path, stderr=theirs, env=environment):
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while select.select([ours], [], [], PATIENCE)[0] and (chunk := os.read(ours, 4096)):
                screen += chunk
    os.close(ours)
    assert "━" in screen.decode()
    assert "/50" in screen.decode()


def test_progress_has_the_best_value_and_the_time_left():
    study, describe = cga.Study(PLANE, budget=100, seed=1), ProgressText(None)
    assert describe(study.status()) == "0/100  none feasible yet"
    status = drive(study, lambda design: {"f": 2.5, "g": 1}, until=25).status()
    status.elapsed = 600
    assert describe(status) == "25/100  best 2.5  25 feasible  0:30:00 left"


def test_status_of_a_server(run, tmp_path):
    with Server(tmp_path / "data") as server, server.connect() as service:
        study = drive(service.create_study("plane", PLANE, budget=9, seed=1), plane, until=3)
        study.ask(2, worker="licensed-host")
        shown = run("status", "--server", server.address).stdout
    assert "3 of 9 evaluations" in shown
    assert "licensed-host  4, 5" in shown


def test_list(run):
    names = json.loads(run("list", "--json").stdout)
    assert list(names) == ["problems", "presets", "strategies"]
    assert {"capacitor", "g13"} <= set(names["problems"])
    text = run("list").stdout
    assert all(name in text for each in names.values() for name in each)


def test_another_simulators_results_are_not_passed_off_as_this_ones(run, tmp_path):
    (other := tmp_path / "other").mkdir()
    (other / "study.toml").write_text(STUDY)
    (other / "model.py").write_text(MODEL.replace('"cost": ', '"cost": 100 * '))
    run("run", "--budget", "3")
    refused = run("run", "other/study.toml")
    assert (refused.returncode, "another simulator" in refused.stderr) == (2, True)
    (tmp_path / "model.py").write_text(MODEL + "# edited")
    assert ["another model" in run("run", "--budget", "4").stderr for _ in range(2)] == [
        True,
        False,
    ]


def test_a_summary_names_the_commonest_failure(run, tmp_path):
    with cga.Study(PLANE, seed=1, store=tmp_path / "s.cga") as study:
        drive(drive(study, plane, until=2), lambda design: None, until=7)
    assert "5 failed with: no mesh" in run("status").stdout


def test_a_run_of_failures_gets_one_warning(caplog):
    study, describe = cga.Study(PLANE, seed=1), ProgressText(None)
    describe(drive(study, plane, until=2).status())
    for until in (11, 12, 15):
        describe(drive(study, lambda design: None, until=until).status())
    assert [record.count for record in caplog.records] == [10]


def test_an_export_does_not_replace_the_study_file(run, tmp_path):
    cga.Study(PLANE, store=tmp_path / "s.cga").close()
    assert run("export", "s.cga", "-o", "study.toml").returncode == 2
    assert (tmp_path / "study.toml").read_text() == STUDY


def test_retry_puts_failed_trials_back_for_the_next_run(run, tmp_path):
    model = (tmp_path / "model.py").read_text()
    (tmp_path / "model.py").write_text(
        model.replace("    return", '    1 / (os.path.getsize("calls") not in (2, 5))\n    return')
    )
    assert "`cga retry`" in run("run", "--budget", "10").stdout
    failed = [entry[0] for entry in stored(tmp_path / "study.cga") if entry[1] == "failed"]
    assert run("retry", "study.cga", "99").returncode == 2
    assert f"put back: {failed[0]}" in (done := run("retry", "study.cga")).stdout
    assert "study.toml --store study.cga --budget 10` simulates them" in done.stdout
    (tmp_path / "model.py").write_text(model)
    assert "ended: the budget is spent" in run("run", "--budget", "10").stderr
    assert [entry[1] for entry in stored(tmp_path / "study.cga")] == ["complete"] * 10
    rows = run("export", "study.cga", "--attempts").stdout.splitlines()
    assert (rows[0], len(rows)) == (
        "trial,number,worker,started,ended,outcome,error",
        11 + len(failed),
    )
    assert "give one above 10" in run("run", "--budget", "6").stdout
