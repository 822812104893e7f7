"""No design that breaks a rule is handed out, and none that meets them is out of reach."""

import itertools
import pickle

import pytest

import cga_service as cga
from cga_service.search.settings import PRESETS, STRATEGIES
from tests.rules.random_problems import faults, random_problem, simulate
from tests.study.rules_contract import SINK

ALGORITHMS = ["auto", "noisy", *PRESETS, *STRATEGIES]
GENETIC = "feasibility-rules"


def run(variables, rules, budget, algorithm=GENETIC, **options):
    problem = cga.Problem(variables, {"f": "minimize"}, rules=rules)
    with cga.Study(problem, budget=budget, seed=1, algorithm=algorithm, **options) as study:
        while trials := study.ask(4):
            for trial in trials:
                study.tell(trial.id, simulate(trial.design))
    designs = [trial.design for trial in study.trials()]
    assert [fault for design in designs for fault in faults(problem, design)] == []
    return study, {tuple(design.values()) for design in designs}


def alike(count, variable):
    return {f"x{index}": variable for index in range(count)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(400, 400 + len(ALGORITHMS)))
def test_random_rules_under_every_algorithm(seed):
    problem, algorithm = random_problem(seed), ALGORITHMS[seed - 400]
    if algorithm == "noisy":
        run(problem.variables, problem.rules, 30, "auto", noisy=True)
    else:
        assert run(problem.variables, problem.rules, 10, algorithm)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "rules"),
    [
        (alike(10, cga.Real(0, 100)), [f"x{i} + 5 <= x{i + 1}" for i in range(9)]),
        (alike(8, cga.Real(0, 1)), [" + ".join(f"x{i}" for i in range(8)) + " == 1"]),
        (alike(3, cga.Real(0, 1)), ["x0 + x1 == 1", "2 * x0 + 2 * x1 == 2", "x2 < x0"]),
        (alike(3, cga.Real(-1, 1)), ["x0**2 + x1**2 + x2**2 == 0.25", "x0 <= x1", "x1 <= x0"]),
        (alike(2, cga.Real(1e-9, 1e3, log=True)), ["x0 * x1 == 1e-8", "x0 + x1 <= 1e-3"]),
        (alike(2, cga.Real(-5, 5)), ["sqrt(x0 - 4) + log(x1) >= 1", "1 / (x0 - 4.5) < 9"]),
        (alike(4, cga.Integer(0, 5000)), ["101 * x0 + 203 * x1 + 307 * x2 + 997 * x3 == 54321"]),
        (alike(7, cga.Integer(1, 7)), [f"x{i} != x{j}" for i in range(7) for j in range(i)]),
        (alike(4, cga.Real(0, 1)), ["(x0 > 0) + (x1 > 0) + (x2 > 0) + (x3 > 0) <= 3"]),
    ],
    ids=["rising", "blend", "twice", "circle", "log", "undefined", "knapsack", "distinct", "count"],
)
def test_thin_regions_give_many_designs(variables, rules):
    assert len(run(variables, rules, 8)[1]) == 8


@pytest.mark.parametrize("top", [3, 1000])
def test_a_finite_space_is_used_up_whole(top):
    study, designs = run(alike(4, cga.Integer(0, top)), ["x0 + x1 + x2 + x3 == 2"], 100)
    assert designs == {d for d in itertools.product(range(3), repeat=4) if sum(d) == 2}
    assert (study.stop_reason, study.evaluations) == ("space exhausted", 10)


@pytest.mark.parametrize("algorithm", ["auto", GENETIC])
def test_inactive_variables_make_no_new_designs(algorithm):
    variables = {
        "kind": cga.Choice(["a", "b", "c"]),
        "x": cga.Real(0.1, 0.35, step=0.1, when="kind == 'b'"),
        "y": cga.Real(0, 1, when="kind == 'c'"),
    }
    study, designs = run(variables, ["kind != 'c'"], 100, algorithm)
    assert designs == {("a", 0.1, 0), ("b", 0.1, 0), ("b", 0.2, 0), ("b", 0.3, 0)}
    assert study.evaluations == 4


@pytest.mark.parametrize(
    ("variable", "rules", "words"),
    [
        (cga.Real(0, 1), ["x0 < x1", "x0 + x1 >= 3"], r"to meet 'x0 \+ x1 >= 3'"),
        (cga.Real(0, 1), ["x0 < x1", "x1 < x0"], "'x0 < x1', 'x1 < x0' conflict"),
        (cga.Real(0, 1), ["x0 * x1 >= 0.5", "x0 > 0", "x0 + x1 <= 1"], "0.5', 'x0 . x1 <= 1' conf"),
        (cga.Integer(0, 9999), ["2 * x0 + 4 * x1 == 777"], "to meet '2"),
        (cga.Real(0, 1), ["1 / (x0 - x0) < x1"], "division by zero"),
    ],
)
def test_a_conflict_leaves_no_store(variable, rules, words, tmp_path):
    with pytest.raises(cga.InputError, match=f"^rules: .*{words}"):
        run(alike(2, variable), rules, 5, store=tmp_path / "s.cga")
    assert list(tmp_path.iterdir()) == []


def test_a_start_shows_the_way_into_rules_that_no_search_solves(tmp_path):
    variables, rules = alike(2, cga.Real(0, 1)), ["exp(-1e15 * (x0 - 0.123) ** 2) >= 0.5"]
    with pytest.raises(cga.InputError, match="give it as a starting design"):
        run(variables, rules, 5)
    run(variables, rules, 2, store=tmp_path / "s.cga", start=[{"x0": 0.123, "x1": 0}])
    assert len(run(variables, rules, 6, store=tmp_path / "s.cga")[1]) == 6


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", GENETIC])
def test_a_resumed_study_is_the_same_study(algorithm, tmp_path):
    def designs(store, stops):
        for stop in stops:
            with cga.Study(SINK, store=store, seed=2, budget=40, algorithm=algorithm) as study:
                while study.evaluations < stop:
                    (trial,) = study.ask()
                    study.tell(trial.id, {"peak_stress": 900 / trial.design["width"]})
        return [trial.design for trial in study.trials()]

    assert designs(tmp_path / "s.cga", [7, 22, 40]) == designs(None, [40])


def test_a_changed_rule_is_another_study(tmp_path):
    def reopen(**changes):
        cga.Study(cga.Problem(**SINK.to_dict() | changes), store=tmp_path / "s.cga").close()

    reopen()
    reopen(rules=["area>=3", SINK.rules[0]])
    with pytest.raises(cga.ConflictError, match="the rule 'area >= 3' was removed"):
        reopen(rules=SINK.rules[:1])
    with pytest.raises(cga.ConflictError, match=r"derived\.slots was"):
        reopen(derived=SINK.derived | {"slots": "ribs"})


def test_a_problem_without_them_is_stored_as_before():
    problem = cga.Problem({"x": cga.Real(0, 1), "n": cga.Integer(0, 3)}, {"f": "minimize"})
    assert problem.to_dict() == {
        "variables": {"x": {"low": 0, "high": 1}, "n": {"low": 0, "high": 3, "type": "integer"}},
        "objectives": {"f": "minimize"},
        "constraints": {},
    }
    assert pickle.loads(pickle.dumps(SINK)) == SINK == cga.Problem(**SINK.to_dict())


def test_steps_are_short_decimals_and_stay_in_range():
    designs = run({"x": cga.Real(-0.3, 0.45, step=0.1), "n": cga.Integer(1, 6, step=4)}, [], 99)[1]
    assert designs == set(itertools.product([-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4], [1, 5]))
    assert cga.Real(0, 1, step=0.1).code(0.1 + 0.2) == 0.3
    with pytest.raises(cga.InputError, match=r"the nearest is 0\.3"):
        cga.Real(0, 1, step=0.1).code(0.33)


@pytest.mark.parametrize(
    "fields", [{"step": 0}, {"step": 2}, {"step": 1e-20}, {"step": 0.1, "log": True}, {"when": 1}]
)
def test_a_bad_step_or_condition(fields):
    with pytest.raises(cga.InputError, match=next(iter(fields))):
        cga.Real(1, 2, **fields)
