import json
import sys

import cloudpickle
import numpy as np
import pytest

from cga_service import Discrete, InputError, Problem, SimulatorError, Trial
from cga_service.simulators.function import FunctionSimulator
from tests.simulators.solvers import run_one, simulator_of
from tests.system import children


def trials(*values):
    return [Trial(10 + n, "pending", {"x": x}) for n, x in enumerate(values)]


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda d: 1 / 0, "ZeroDivisionError: division by zero (test_function.py, line"),
        (lambda d: sys.exit(0), "SystemExit: 0"),
        (lambda d: None, "must return a dict of outputs by name, not None"),
        (lambda d: "mesh error", "must return a dict of outputs by name, not 'mesh error'"),
    ],
)
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_fault_is_a_failed_outcome(function, message, vectorized):
    outcome = run_one(FunctionSimulator(function, vectorized=vectorized))
    assert outcome.kind == "failed"
    assert message in outcome.error


def test_ctrl_c_is_not_a_failure():
    def interrupted(design):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_one(FunctionSimulator(interrupted))


def test_a_function_may_change_its_argument_and_reuse_its_result():
    shared = {}

    def function(design):
        shared["f"] = design.pop("x")
        return shared

    given = trials(1.0, 2.0)
    assert [o.outputs for o in FunctionSimulator(function).run(given)] == [{"f": 1}, {"f": 2}]
    assert given[0].design == {"x": 1.0}


def test_one_design_that_raises_does_not_fail_its_batch():
    calls = []

    def function(designs):
        calls.append(len(designs["x"]))
        designs["x"] *= 2
        if (designs["x"] == 74).any():
            raise ValueError("no mesh")
        return {"f": designs["x"], "solver": "v2"}

    outcomes = FunctionSimulator(function, vectorized=True).run(trials(*map(float, range(64))))
    assert [outcome.id for outcome in outcomes] == list(range(10, 74))
    assert outcomes.pop(37).error.startswith("ValueError: no mesh")
    assert [o.outputs for o in outcomes] == [
        {"f": 2 * x, "solver": "v2"} for x in range(64) if x != 37
    ]
    assert len(calls) == 13


def test_arrays_stay_arrays():
    simulator = FunctionSimulator(lambda d: {"f": d["x"] ** 2}, vectorized=True)
    batch = simulator.run_arrays(np.array([4, 5]), {"x": np.array([2.0, 3.0])})
    ((ids, outputs),) = batch.parts
    assert (ids.tolist(), outputs["f"].tolist(), batch.outcomes) == ([4, 5], [4, 9], [])


def test_a_catalogue_has_one_type_whichever_values_a_batch_holds():
    problem = Problem({"x": Discrete([0.5, 2])}, {"f": "minimize"})
    simulator = FunctionSimulator(lambda d: {"f": d["x"] ** -1}, vectorized=True, problem=problem)
    assert run_one(simulator, x=2).outputs == {"f": 0.5}


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_check_comes_before_the_simulation(vectorized):
    answers = [True, None, np.True_, False, np.False_, "too thin", 0.5]
    seen = []

    def function(design):
        seen.extend(np.atleast_1d(design["x"]).tolist())
        return {"f": design["x"]}

    simulator = FunctionSimulator(function, vectorized=vectorized, check=lambda d: answers[d["x"]])
    outcomes = simulator.run(trials(*range(8)))
    assert seen == [0, 1, 2]
    assert [o.kind for o in outcomes] == ["complete"] * 3 + ["rejected"] * 3 + ["failed"] * 2
    assert outcomes[5].error == "too thin"
    assert "must return True, False or a reason" in outcomes[6].error
    assert "the check raised IndexError" in outcomes[7].error


def test_the_set_up_runs_once_in_each_worker():
    calls = []

    def setup():
        calls.append(1)
        return (n for n in range(100))  # cannot be pickled

    simulator = FunctionSimulator(lambda design, state: {"f": next(state)}, setup=setup)
    assert calls == []
    simulator.prepare()
    assert [o.outputs["f"] for o in simulator.run(trials(1, 2, 3))] == [0, 1, 2]
    assert calls == [1]
    assert run_one(cloudpickle.loads(cloudpickle.dumps(simulator))).outputs == {"f": 0}


def test_a_failed_set_up_spends_no_budget():
    with pytest.raises(SimulatorError, match="the set-up raised ZeroDivisionError"):
        FunctionSimulator(dict, setup=lambda: 1 / 0).prepare()


@pytest.mark.parametrize(
    ("reference", "source", "message"),
    [
        ("absent_module:run", "", "there is no module 'absent_module' in"),
        ("solver:simulat", "def simulate(d): ...", "did you mean 'simulate'"),
        ("solver:run", "import absent_sibling", r"ModuleNotFoundError.*\(solver.py, line 2\)"),
        ("solver:run", "def run(:", "SyntaxError"),
        ("solver:run", "sys.exit(3)", "SystemExit: 3"),
        ("solver:run", "run = 3", "is not a function"),
    ],
)
def test_nothing_is_imported_until_prepare(tmp_path, reference, source, message):
    simulator = simulator_of(tmp_path, f'function = "{reference}"', source)
    with pytest.raises(SimulatorError, match=message):
        simulator.prepare()


@pytest.mark.parametrize("name", ["same_name", "signal", "models/beam"])
def test_each_study_gets_its_own_module(tmp_path, name):
    for value in (1, 2):
        path = tmp_path / str(value) / f"{name}.py"
        path.parent.mkdir(parents=True)
        path.write_text(f"def run(design): return {{'f': {value}}}")
        simulator = FunctionSimulator(f"{name}.py:run", folder=tmp_path / str(value))
        assert run_one(simulator).outputs == {"f": value}
    assert hasattr(sys.modules["signal"], "SIGINT")


@pytest.mark.parametrize("keywords", [{"function": "beam"}, {"function": dict, "timeout": 0}])
def test_wrong_arguments(keywords):
    with pytest.raises(InputError):
        FunctionSimulator(**keywords)


@pytest.mark.slow
def test_nothing_that_a_simulator_prints_reaches_standard_output():
    script = """
import ctypes, os
from cga_service.simulators.streams import stdout_to_stderr
with stdout_to_stderr():
    print("python"); os.system("echo child"); ctypes.CDLL(None).puts(b"compiled")
print("{}")
"""
    done = children.run(sys.executable, "-c", script)
    assert json.loads(done.stdout) == {}
    assert sorted(done.stderr.split()) == ["child", "compiled", "python"]
