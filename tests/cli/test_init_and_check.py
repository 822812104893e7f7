import json
import resource
import subprocess
import tomllib

import pytest

from cga_service.inputs.starter import EXAMPLES
from tests.rpc.server_fixture import CGA, PATIENCE, run_cga
from tests.simulators.solvers import PROBLEM, PYTHON, write_study

LIMITED = PROBLEM + "[constraints]\ng = { at_most = 0 }"


def test_init_writes_a_study_that_checks_and_runs(tmp_path):
    assert run_cga("init", cwd=tmp_path).returncode == 0
    checked = run_cga("check", cwd=tmp_path)
    assert checked.returncode == 0, checked.stderr
    assert "The study works" in checked.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["simulator.py", "study.toml"]
    ran = run_cga("run", "study.toml", "--budget", 25, "--json", cwd=tmp_path)
    result = json.loads(ran.stdout)
    assert (result["evaluations"], result["best"]["feasible"]) == (25, True)


@pytest.mark.parametrize("name", ["study.toml", "simulator.py"])
def test_init_overwrites_nothing(tmp_path, name):
    (tmp_path / name).write_text("mine")
    done = run_cga("init", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_init_elsewhere(tmp_path):
    assert (
        "cga check 'new one/beam.toml'" in run_cga("init", "new one/beam.toml", cwd=tmp_path).stdout
    )
    assert "simulator" in tomllib.loads((tmp_path / "new one/beam.toml").read_text())


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def test_help_names_every_example():
    shown = "".join(run_cga("init", "--help").stdout.split())
    assert [name for name in EXAMPLES if name not in shown] == []


def test_an_example_takes_a_new_name_and_says_that_its_solver_is_missing(tmp_path):
    done = run_cga("init", "a/b.toml", "--example", "bracket", cwd=tmp_path, env={"PATH": ""})
    assert files_in(tmp_path) == ["a/b.toml", "a/bracket.inp"]
    assert "ccx, which is not on your PATH" in done.stdout
    assert "cga check a/b.toml" in done.stdout


def test_an_example_names_every_program_that_is_missing(tmp_path):
    done = run_cga("init", "--example", "shape", cwd=tmp_path, env={"PATH": ""})
    assert files_in(tmp_path) == ["shape.geo", "shape.inp", "shape.toml"]
    assert "gmsh and ccx, which are not on your PATH: install them first" in done.stdout


@pytest.mark.parametrize(
    ("words", "mine", "message"),
    [
        (["--example", "braket"], "notes", "no example 'braket'; there are bracket, bracket-"),
        (["--example", ""], "notes", "no example ''"),
        (["--example", "bracket"], "bracket.inp", "try: cga init NEW_FOLDER --example bracket"),
        (["--example", "node-client"], "protos", "protos is a file"),
        (["--example", "proto", "a.toml"], "notes", "no study file"),
        (["notes/deeper"], "notes", "notes is a file"),
    ],
)
def test_init_refuses_in_one_line_and_writes_nothing(tmp_path, words, mine, message):
    (tmp_path / mine).write_text("mine")
    done = run_cga("init", *words, cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, message in line) == (2, True), line
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {mine: "mine"}


def test_init_leaves_no_file_if_the_disk_fills(tmp_path):
    def room_for_the_client_but_not_the_proto():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    done = subprocess.run(
        [CGA[0], "-B", *CGA[1:], "init", "--example", "python-client"],
        cwd=tmp_path,
        preexec_fn=room_for_the_client_but_not_the_proto,
        capture_output=True,
        timeout=PATIENCE,
    )
    assert (done.returncode, done.stderr.count(b"\n"), files_in(tmp_path)) == (1, 1, [])


def test_check_shows_what_was_read_and_what_is_unused(tmp_path):
    write_study(
        tmp_path,
        'command = ["printf", "f = 1.5D+03\\ng = {x}\\nsteps = 7"]\nformat = "lines"',
        problem=LIMITED.replace("[objectives]", "y = { values = [1, 2] }\n[objectives]"),
    )
    done = run_cga("check", "--set", "x=0.25", "--keep", cwd=tmp_path)
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.returncode == 0
    assert {"x 0.25", "f 1500 minimize", "g 0.25 at most 0 violated", "steps 7 extra"} < set(rows)
    assert "Warning: no template or argument holds y." in rows
    assert f"Its files are kept in {tmp_path / 'study.trials' / '1'}" in rows


@pytest.mark.parametrize(
    ("table", "solver", "status", "message"),
    [
        (PYTHON, r"sys.exit('no \x1b[2J\x07licence')", 1, r"no \x07licence"),
        ('command = ["no-such-solver"]', "", 1, "there is no program 'no-such-solver'"),
        (PYTHON + "timeuot = 1", "", 2, "study.toml: simulator: unknown key 'timeuot'"),
        ('function = "solver:f"', "def f(d): return {'F': 1}", 1, "output 'f' is missing"),
        ('function = "solver:f"', "def f(d): os._exit(0)", 1, "the design failed"),
        ('function = "solver:f"\ntimeout = 0.2', "def f(d):\n while 1: pass", 1, "0.2 s"),
        (PYTHON + 'check = "solver:f"', "def f(d): return 'too thin'", 1, "was tried: too thin"),
    ],
)
def test_check_says_why_a_study_does_not_work(tmp_path, table, solver, status, message):
    write_study(tmp_path, table, solver)
    done = run_cga("check", cwd=tmp_path)
    assert done.returncode == status
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_check_passes_over_a_rejected_design_unless_it_was_asked_for(tmp_path):
    table = 'command = ["echo", "f = {x}"]\nformat = "lines"\ncheck = "solver:fits"'
    write_study(tmp_path, table, "def fits(design): return design['x'] > 6")
    assert "another was taken" in run_cga("check", cwd=tmp_path).stdout
    assert run_cga("check", "--set", "x=5", cwd=tmp_path).returncode == 1


def test_check_shows_the_line_that_each_output_came_from(tmp_path):
    solver = r"print('f: 9\nf: 4 kg\nnode 1 -3\nnode 2 -1\nnode 3 -2')"
    patterns = r"patterns = { f = 'f:', g = { pattern = 'node \d', take = 'max' } }"
    write_study(tmp_path, PYTHON + patterns, solver, LIMITED)
    rows = [" ".join(line.split()) for line in run_cga("check", cwd=tmp_path).stdout.splitlines()]
    assert "f standard output, line 2 last; 1 other matched f: 4 kg" in rows
    assert "g standard output, line 4 max of 3 node 2 -1" in rows


def test_a_thorough_check_finds_what_is_wrong_with_a_wrapping(tmp_path):
    problem = LIMITED.replace("[obj", "y = { low = 0, high = 1 }\nz = { values = [1, 2] }\n[obj")
    solver = """
    design = json.load(sys.stdin)
    assert design["z"] == 2, "too thin"
    with open(os.path.join(os.path.dirname(__file__), "runs"), "a") as runs:
        runs.write(".")
        drift = runs.tell() / 7
    print(f"f = {design['x'] / 3:.2f}\\ng = -1.00000\\nh = {drift:.8f}")
    """
    write_study(tmp_path, PYTHON + 'format = "lines"', solver, problem + "\nh = { at_least = 0 }")
    done = run_cga("check", "--thorough", cwd=tmp_path)
    found = [line[9:] for line in done.stdout.splitlines() if line.startswith("Warning: ")]
    starts = [
        "with z = 1 the design is failed: python exited with status 1",
        "h differs between two runs of one design",
        "no output that repeats responds to y",
        "g never changes",
        "f came with at most 3 digits",
    ]
    assert [text[: len(start)] for text, start in zip(found, starts, strict=True)] == starts


def test_a_thorough_check_of_a_sound_study(tmp_path):
    write_study(tmp_path, 'function = "solver:f"', "def f(d): return {'f': d['x'] / 3}")
    assert "Every variable moves an output" in run_cga("check", "--thorough", cwd=tmp_path).stdout


def test_a_doubt_is_told_once_in_a_run(tmp_path):
    write_study(tmp_path, """command = ["echo", "f 1 122.9 MPa at {x}"]\npatterns.f = 'f'""")
    done = run_cga("run", "study.toml", "--budget", 6, "--workers", 2, cwd=tmp_path)
    assert done.stderr.count("output 'f' was read as 1 from '1 122.9'") == 1
