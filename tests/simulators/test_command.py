import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import pytest

from cga_service import InputError, SimulatorError
from tests.simulators.solvers import PROBLEM, PYTHON, run_one

pytestmark = pytest.mark.slow

DOUBLE = 'print("meshing"); print(json.dumps({"f": 2 * json.load(sys.stdin)["x"]}))'
LIMITED = PROBLEM + "[constraints]\ng = { at_most = 0 }"
AWKWARD = ["a b; touch made", "$(touch made)", "`touch made`", "\"'", "{x}", "é\n*"]
CHOOSING = PROBLEM.replace("x = { low = 0, high = 10 }", f"x.choices = {json.dumps(AWKWARD)}")


def test_json_in_and_out_leaves_nothing_behind(make):
    outcome = run_one(make(solver=DOUBLE), x=0.1 + 0.2)
    assert (outcome.kind, outcome.outputs) == ("complete", {"f": 2 * (0.1 + 0.2)})
    assert not Path("study.trials").exists()


def test_a_failed_trial_keeps_its_folder_and_shows_the_end_of_its_log(make):
    simulator = make(solver='print("noise\\n" * 99_999 + "last step"); sys.exit("bad mesh")')
    for name in ("7", "7-2"):
        outcome = run_one(simulator, 7)
        folder = Path("study.trials", name).absolute()
        assert outcome.kind == "failed"
        assert outcome.error.splitlines()[0] == "python exited with status 1"
        assert all(part in outcome.error for part in ("last step", "bad mesh", str(folder)))
        assert len(outcome.error) < 1000
        assert json.loads((folder / "design.json").read_text()) == {"x": 2}


@pytest.mark.parametrize(("keep", "kept"), [("all", ["1", "2"]), ("failed", ["2"]), ("none", [])])
def test_keep(make, keep, kept):
    solver = 'print(json.dumps({"f": 1 / json.load(sys.stdin)["x"]}))'
    simulator = make(f'{PYTHON}keep = "{keep}"\nworkdir = "runs/here"', solver)
    assert [run_one(simulator, n, x=x).kind for n, x in ((1, 1), (2, 0))] == ["complete", "failed"]
    assert sorted(path.name for path in Path("study/runs/here").iterdir()) == kept
    assert [str(path) for path in simulator.files()] == ["solver.py", "study.toml"]


def test_trials_run_in_a_temporary_folder_where_none_can_be_made(make):
    Path("study.trials").touch()
    assert run_one(make(solver=DOUBLE)).outputs == {"f": 4}


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ('{"g": 1}', {"g": 1}),
        ('{"g": 1, "f": null}', {"g": 1, "f": None}),
        ('{"g": 0}', "output 'f' is missing (outputs that came: g)"),
        ('{"f": 1, "G": 0}', "output 'g' is missing (outputs that came: f, G)"),
        ('{"f": 1, "g": NaN}', "output 'g' is nan"),
        ('{"f": -Infinity, "g": 1}', "output 'f' is -inf"),
        ('{"f": 1, "g": "3.2"}', "output 'g' must be a number, not '3.2'"),
        ('{"f": 1, "g": true}', "output 'g' must be a number, not True"),
        ("done", "standard output: its last line is not a JSON object"),
    ],
)
def test_only_an_infeasible_design_may_lack_its_objective(make, printed, expected):
    outcome = run_one(make(solver=f"print({printed!r})", problem=LIMITED))
    assert (outcome.outputs or outcome.error.splitlines()[0]) == expected
    assert Path("study.trials/1").exists() == (outcome.kind == "failed")


def test_templates_files_arguments_and_environment(make):
    Path("study/mesh").mkdir()
    Path("study/mesh/a.msh").write_text("{x}")
    Path("study/steel.mat").write_text("E")
    Path("study/deck.inp.template").write_bytes(b"* \xb0C\r\nx = {x:.2f} \\{x}\r\n")
    simulator = make(
        r"""
        command = ["{python}", '{study_dir}\solver.py', "--x={x}", "{trial_id}", 4]
        templates = ["deck.inp.template"]
        files = ["mesh", "*.mat"]
        stdin = "deck.inp"
        env = { CASE = "{trial_dir}", THREADS = 2 }
        """,
        """
        print(json.dumps({
            "f": 0, "argv": sys.argv[1:], "stdin": sys.stdin.buffer.read().decode("latin-1"),
            "copied": open("mesh/a.msh").read() + open("steel.mat").read(),
            "env": [os.path.samefile(os.environ["CASE"], "."), os.environ["THREADS"]],
        }))
        """,
    )
    assert run_one(simulator, 9, x=0.125).outputs == {
        "f": 0,
        "argv": ["--x=0.125", "9", "4"],
        "stdin": "* °C\r\nx = 0.12 {x}\r\n",
        "copied": "{x}E",
        "env": [True, "2"],
    }


def test_values_stay_data(make):
    simulator = make(
        """command = ["sh", "-c", 'printf %s "$1" > seen; echo f=0', "sh", "{x}"]
        format = "lines"
        keep = "all"
        """,
        problem=CHOOSING,
    )
    for value in AWKWARD:
        assert run_one(simulator, x=value).kind == "complete"
        assert (simulator.last_folder / "seen").read_text() == value
    assert not list(Path().rglob("made"))
    assert "not a design of this study" in run_one(simulator, x="another").error


def test_a_choice_that_a_shell_would_run_is_refused(make):
    with pytest.raises(InputError, match="a shell would read x's choice"):
        make('command = ["bash", "-c", "solver {x}"]', problem=CHOOSING)


def test_steps_run_in_order_and_may_make_their_own_programs(make):
    Path("study/build.sh").write_text("#!/bin/sh\necho '#!/bin/sh\necho f = {x}' > a; chmod +x a")
    Path("study/build.sh").chmod(0o755)
    table = 'command = [["./build.sh"], ["./a"]]\ntemplates = "build.sh"\nformat = "lines"'
    assert run_one(make(table)).outputs == {"f": 2}
    failed = run_one(make('command = [["false"], ["touch", "ran"]]'))
    assert failed.error.startswith("false exited with status 1")
    assert not list(Path().rglob("ran"))


def test_outputs_from_several_files(make):
    simulator = make(
        PYTHON
        + 'output = "out/r.txt"\nformat = "lines"\nexit_codes = [0, 4]\n'
        + 'patterns.g = { pattern = "peak", file = "stderr.log" }',
        """
        os.mkdir("out"); open("out/r.txt", "w").write("f = 1.5D+03")
        print("peak: -2.5-100", file=sys.stderr); sys.exit(4)
        """,
        LIMITED,
    )
    assert run_one(simulator).outputs == {"f": 1500, "g": -2.5e-100}


def test_an_old_result_among_the_copied_files_is_not_read(make):
    Path("study/result.json").write_text('{"f": 1}')
    outcome = run_one(make('command = ["true"]\nfiles = ["."]\noutput = "result.json"'))
    assert outcome.error.startswith("the command did not write result.json")


@pytest.mark.parametrize(
    ("table", "solver", "kind", "cause"),
    [
        (
            'failure_pattern = "not converge"',
            "print('did not converge in 9 steps'); print('{\"f\": 1}')",
            "failed",
            "the solver reported a failure: did not converge in 9 steps",
        ),
        ("patterns.f = 'mass'", "", "failed", "its pattern matches nothing in standard output"),
        ("patterns.f = 'mass'", "print('mass ****')", "failed", "'f' overflowed its field"),
        ("", "os.kill(os.getpid(), 11)", "failed", "python was ended by signal SIGSEGV"),
        ("", "os.kill(os.getpid(), 15)", "lost", "python was ended by signal SIGTERM"),
    ],
)
def test_causes(make, table, solver, kind, cause):
    outcome = run_one(make(PYTHON + table, solver))
    assert outcome.kind == kind
    assert cause in outcome.error.splitlines()[0]


def test_a_script_named_without_its_folder_gets_advice(make):
    outcome = run_one(make('command = ["{python}", "solver.py"]', DOUBLE))
    assert 'write "{study_dir}/solver.py"' in outcome.error


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('command = ["no-such-solver"]', "there is no program 'no-such-solver' in .* on the PATH"),
        ('command = [["true"], ["no-such-solver"]]', "there is no program"),
        ('command = ["true -x"]', "each argument is an item of its own"),
        ('command = ["./solver.py"]', "solver.py is not executable"),
        ('command = ["{python}", "{study_dir}/solve.py"]', "solve.py: no such file"),
        (PYTHON + 'templates = ["absent.inp"]', "absent.inp: No such file"),
        (PYTHON + 'templates = ["solver.py"]', "solver.py: line 2: unknown name 'xx'"),
        (PYTHON + 'files = ["*.msh"]', r"files: there is no .*\*.msh"),
        (PYTHON + 'stdin = "deck"', "stdin: deck is not among"),
        (PYTHON + 'workdir = "solver.py/runs"', "workdir: solver.py/runs"),
        (PYTHON + 'check = "absent_checks:fits"', "there is no module 'absent_checks'"),
    ],
)
def test_what_is_missing_is_found_before_any_trial(make, table, message):
    simulator = make(table, "{xx}")
    with pytest.raises(SimulatorError, match=message):
        simulator.prepare()


def test_a_fault_of_the_machine_is_no_designs_failure(make):
    Path("study/run.sh").write_bytes(b"#!/bin/sh\r\necho\r\n")
    Path("study/run.sh").chmod(0o755)
    with pytest.raises(SimulatorError, match=r"run\.sh did not start.*LF line ends"):
        run_one(make('command = ["./run.sh"]'))
    simulator = make(PYTHON + 'workdir = "{study_dir}/runs"', DOUBLE)
    simulator.prepare()
    Path("study/runs").rmdir()
    Path("study/runs").touch()
    with pytest.raises(SimulatorError, match="cannot make a trial's folder"):
        run_one(simulator)


def test_a_rejected_design_starts_no_command(make):
    Path("study/rules.py").write_text("def fits(design): return design['x'] < 5 or 'too wide'")
    simulator = make(PYTHON + 'check = "rules:fits"\nkeep = "all"', DOUBLE)
    outcome = run_one(simulator, x=6)
    assert (outcome.kind, outcome.error) == ("rejected", "too wide")
    assert not Path("study.trials").exists()
    assert run_one(simulator, x=4).outputs == {"f": 8}


def test_it_works_from_a_shipped_copy(make, tmp_path):
    for name in ("deck.inp", "notes.txt", "old.cga", "old.cga-wal", ".env", "venv/pyvenv.cfg"):
        Path("study", name).parent.mkdir(exist_ok=True)
        Path("study", name).write_text("{x}")
    Path("outside.inp").write_text("1")
    table = PYTHON + 'templates = ["deck.inp", "../outside.inp"]\n'
    solver = 'print(json.dumps({"f": float(open("deck.inp").read()), "from": sys.argv[0]}))'
    everything = ["deck.inp", "notes.txt", "solver.py", "study.toml"]
    assert [*map(str, make(table, solver).files())] == everything
    simulator = make(table + 'ship = ["*.py"]', solver)
    assert run_one(simulator).kind == "complete"
    assert [*map(str, simulator.files())] == ["deck.inp", "solver.py"]
    copy = tmp_path / "node" / "copy"
    copy.mkdir(parents=True)
    for name in simulator.files():
        shutil.copy(simulator.folder / name, copy)
    shutil.rmtree("study")
    moved = cloudpickle.loads(cloudpickle.dumps(simulator)).moved_to(copy)
    assert run_one(moved).outputs == {"f": 2, "from": str(copy / "solver.py")}
    moved.close()


def test_too_large_a_folder_is_not_shipped(make):
    with open("study/results.bin", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(SimulatorError, match=r"simulator\.ship"):
        make().files()


def test_threads_may_share_one(make):
    simulator = make('command = ["echo", "f = {x}"]\nformat = "lines"')
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda n: run_one(simulator, n, x=n / 10).outputs["f"], range(100))
        assert list(found) == [n / 10 for n in range(100)]
