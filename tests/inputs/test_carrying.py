"""Carrying a store's results into a changed study."""

import pytest

import cga_service as cga
from tests.rpc.server_fixture import run_cga
from tests.runners.support import stored

X, KIND = {"x": cga.Integer(1, 10)}, {"kind": cga.Choice(["a", "b"])}
GOAL, LIMIT = {"f": "minimize"}, {"g": cga.AtLeast(3)}
STUDY = """
budget = 1
[variables]
x = { low = 1, high = 6, type = "integer" }
kind = { choices = ["a", "b"] }
coat = { choices = ["1", "zinc"] }
[objectives]
f = "minimize"
[constraints]
g = { at_least = 5 }
[simulator]
function = "model:simulate"
"""


@pytest.fixture
def old(tmp_path):
    known = [
        ({"x": x, "kind": "ab"[x % 2]}, {"f": x, "g": x} | ({"sag": -x} if x > 2 else {}))
        for x in range(1, 11)
    ]
    cga.Study(cga.Problem(X | KIND, GOAL, LIMIT), store=tmp_path / "old.cga", start=known).close()
    return tmp_path / "old.cga"


@pytest.mark.parametrize(
    ("variables", "limits", "assume", "best", "passed_over"),
    [
        (X | KIND, {"g": cga.AtLeast(7)}, {}, 7, {}),
        ({"x": cga.Real(4, 20)} | KIND, LIMIT, {}, 4, {"outside the range of 'x'": 3}),
        (X | {"kind": cga.Choice(["a"])}, LIMIT, {}, 4, {"outside the range of 'kind'": 5}),
        (X | KIND, {"sag": cga.AtMost(-6)}, {}, 6, {"no number for the output 'sag'": 2}),
        (X | KIND | {"t": cga.Real(0, 1)}, LIMIT, {"t": 0.5}, 3, {}),
        (X | KIND | {"t": cga.Real(0, 1)}, LIMIT, {}, None, {"no value of the new 't'": 10}),
        (X, LIMIT, {"kind": "a"}, 4, {"another value of 'kind'": 5}),
        (X, LIMIT, {}, None, {"'kind', which was removed": 10}),
    ],
)
def test_results_are_judged_anew_or_passed_over_with_a_reason(
    old, variables, limits, assume, best, passed_over
):
    problem = cga.Problem(variables, GOAL, limits)
    carried = cga.carry_over(old, problem, assume=assume)
    for (reason, count), expected in zip(
        carried.passed_over.items(), passed_over.items(), strict=True
    ):
        assert (expected[0] in reason, count) == (True, expected[1])
    study = cga.Study(problem, start=carried.starts)
    assert (study.best and study.best.objective, study.evaluations) == (best, 0)
    assert len(study.trials()) == carried.results == 10 - sum(passed_over.values())


@pytest.mark.parametrize(
    ("assume", "message"),
    [({"tt": 0}, "did you mean 't'"), ({"t": 2}, "outside"), ({"x": 1}, "neither added nor")],
)
def test_a_wrong_assumption_is_refused(old, assume, message):
    with pytest.raises(cga.InputError, match=message):
        cga.carry_over(old, cga.Problem(X | KIND | {"t": cga.Real(0, 1)}, GOAL), assume=assume)


@pytest.mark.slow
def test_one_command_carries_the_results_and_the_refusal_names_it(old, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "model.py").write_text("def simulate(d): return {'f': 99, 'g': 99}")
    refused = run_cga("run", "--store", old, cwd=tmp_path)
    assert (refused.returncode, "--store NEW.cga --start-from" in refused.stderr) == (2, True)
    done = run_cga("run", "--start-from", old, "--assume", "coat=1", cwd=tmp_path)
    assert "results carried over: 6, trials passed over: 4" in done.stderr
    assert "4 lie outside the range of 'x'" in done.stderr
    status = stored(tmp_path / "study.cga")[1]
    assert (status.best.design, status.evaluations) == ({"x": 5, "kind": "b", "coat": "1"}, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "none of its trials fits this study: 6 have no value of the new 'coat'"),
        (["--assume", "coat=1", "--assume", "coat=zinc"], "gives 'coat' twice"),
    ],
)
def test_a_forgotten_or_doubled_assumption_costs_no_simulation(old, tmp_path, flags, message):
    (tmp_path / "study.toml").write_text(STUDY)
    refused = run_cga("run", "--start-from", old, *flags, cwd=tmp_path)
    assert (refused.returncode, message in refused.stderr) == (2, True), refused.stderr
    assert not (tmp_path / "study.cga").exists()
