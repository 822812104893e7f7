"""Faults of the machine, as a command or a function reports them, and what they leave behind."""

import subprocess
import sys

import pytest

import cga_service as cga
from cga_service.simulators.function import FunctionSimulator
from tests.rpc.server_fixture import eventually
from tests.simulators.solvers import PYTHON, run_one

pytestmark = pytest.mark.slow

SOLVER = """
x = json.load(sys.stdin)["x"]
if x == 1: sys.exit(75)
if x == 2: sys.exit("FlexNet error -15")
if x == 3: sys.exit("no mesh")
if x == 4: print("FlexNet error -4: queued", file=sys.stderr)
if x == 5: open("started", "w").close(); import time; time.sleep(600)
print('{"f": 1}')
"""
KEYS = PYTHON + "transient_exit_codes = [75]\ntransient_pattern = 'FlexNet error'\n"
HANGING = """
from cga_service.inputs.study_file import load_study
from tests.simulators.solvers import run_one
run_one(load_study("study/study.toml").simulator, 9, x=5.0)
"""


def folders(tmp_path):
    return sorted(path.name for path in tmp_path.glob("study.trials/*"))


def test_an_exit_code_or_a_pattern_marks_a_failed_run_as_transient(make):
    simulator = make(KEYS, SOLVER)
    outcomes = [run_one(simulator, x, x=float(x)) for x in (1, 2, 3, 4)]
    assert [item.kind for item in outcomes] == ["transient", "transient", "failed", "complete"]
    assert "passing fault: FlexNet error -15" in outcomes[1].error


@pytest.mark.parametrize("keys", ["transient_exit_codes = [0]", "transient_pattern = '('"])
def test_wrong_keys_are_refused_by_name(make, keys):
    with pytest.raises(cga.InputError, match=keys.split()[0]):
        make(PYTHON + keys, SOLVER)


def test_only_the_latest_folder_of_transient_attempts_and_controls_is_kept(make, tmp_path):
    simulator = make(KEYS, SOLVER)
    for _ in range(3):
        run_one(simulator, 1, x=1.0)
        simulator.run([cga.Trial(2, "complete", {"x": 3.0})])
    run_one(simulator, 3, x=3.0)
    assert folders(tmp_path) == ["1", "2", "3"]
    for trial_id in (1, 2, 3):
        run_one(simulator, trial_id, x=0.0)
    assert folders(tmp_path) == ["3"]


def test_a_killed_attempts_folder_is_removed_and_a_running_ones_is_not(make, tmp_path, request):
    run_one(make(KEYS, SOLVER), 3, x=3.0)
    environment = {"PYTHONPATH": str(request.config.rootpath)}
    with subprocess.Popen([sys.executable, "-c", HANGING], env=environment) as worker:
        try:
            eventually((tmp_path / "study.trials/9/started").exists)
            run_one(make(KEYS, SOLVER), 9, x=0.0)
            assert folders(tmp_path) == ["3", "9"]
        finally:
            worker.kill()
    make(KEYS, SOLVER).prepare()
    assert folders(tmp_path) == ["3"]


def test_a_transient_batch_is_not_halved_in_search_of_a_culprit():
    calls = []

    def simulate(designs):
        calls.append(len(designs["x"]))
        raise cga.TransientError("no licence")

    trials = [cga.Trial(key, "pending", {"x": 1.0}) for key in range(1, 9)]
    outcomes = FunctionSimulator(simulate, vectorized=True).run(trials)
    assert ([item.kind for item in outcomes], calls) == (["transient"] * 8, [8])
