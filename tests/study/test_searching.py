"""What a study must find, whichever algorithm it runs."""

import random

import numpy as np
import pytest

import cga_service as cga
from tests.study.cases import ALGORITHMS, BEAM, GENERATIONAL, PLANE, beam, drive, history, plane


@pytest.fixture(params=ALGORITHMS)
def solve(request):
    def run(problem, simulate, budget=600):
        budget = budget // 3 if request.param == "auto" else budget
        study = cga.Study(problem, budget=budget, seed=1, algorithm=ALGORITHMS[request.param])
        return drive(study, simulate)

    return run


@pytest.mark.slow
def test_the_search_leaves_the_half_that_fails(solve):
    problem = cga.Problem(PLANE.variables, {"f": "minimize"})

    def simulate(d):
        return None if d["x"] < 0.5 else {"f": (d["x"] - 0.2) ** 2 + (d["y"] - 0.5) ** 2}

    study = solve(problem, simulate, budget=900)
    trials = study.trials()
    assert study.best.objective < 0.1
    assert sum(trial.state == "failed" for trial in trials) < 0.45 * len(trials)


@pytest.mark.slow
def test_with_nothing_feasible_the_best_is_the_closest(solve):
    problem = cga.Problem({"x": cga.Real(0, 1)}, {"x": "minimize"}, {"x": cga.AtLeast(2)})
    best = solve(problem, dict).best
    assert not best.feasible
    assert best.violations == {"x": pytest.approx(1, abs=0.01)}


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "expected"), [("maximize", 4), ("minimize", 2)])
def test_one_output_as_both_objective_and_constraint(solve, direction, expected):
    problem = cga.Problem({"x": cga.Real(0, 10)}, {"y": direction}, {"y": cga.Between(2, 4)})
    best = solve(problem, lambda d: {"y": d["x"]}).best
    assert best.feasible
    assert best.objective == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "stress", "size", "offset"),
    [(1, 1, 1, 0), (1e3, 1e-6, 1, 0), (1e-3, 1e9, 1e30, 0), (1, 1, 1, -0.5), (1, 1, 1e-9, -7)],
)
def test_units_do_not_change_the_quality(solve, length, stress, size, offset):
    problem = cga.Problem(
        {"x": cga.Real(0, length), "y": cga.Real(0, 1)},
        {"f": "minimize"},
        {"g": cga.AtLeast(stress), "h": cga.AtMost(0.9)},
    )

    def simulate(d):
        raw = plane({"x": d["x"] / length, "y": d["y"]})
        return {"f": (raw["f"] + offset) * size, "g": raw["g"] * stress, "h": d["y"]}

    best = solve(problem, simulate).best
    assert best.feasible
    assert best.objective / size - offset < 0.53


def test_a_fixed_variable_is_held_exactly(solve):
    problem = cga.Problem({"x": cga.Real(0.3, 0.3), "y": cga.Real(0, 1)}, {"f": "minimize"})
    assert {trial.design["x"] for trial in solve(problem, plane, 90).trials()} == {0.3}


def test_with_every_variable_fixed_one_evaluation_is_made(solve):
    variables = {"x": cga.Real(0.3, 0.3, log=True), "y": cga.Integer(2, 2), "z": cga.Choice(["a"])}
    study = solve(cga.Problem(variables, {"f": "minimize"}), plane)
    assert study.best.design == {"x": 0.3, "y": 2, "z": "a"}
    assert (study.evaluations, study.stop_reason) == (1, "space exhausted")


def test_a_range_of_three_doubles_is_exhausted(solve):
    problem = cga.Problem({"x": cga.Real(1, 1 + 2 * 2.0**-52)}, {"x": "maximize"})
    study = solve(problem, dict)
    assert (study.evaluations, study.stop_reason) == (3, "space exhausted")


@pytest.mark.slow
def test_a_larger_finite_space_is_exhausted_too(solve):
    problem = cga.Problem({"x": cga.Integer(0, 11), "y": cga.Integer(-5, 5)}, {"f": "minimize"})
    study = solve(problem, plane)
    assert len({tuple(trial.design.values()) for trial in study.trials()}) == 132
    assert (study.evaluations, study.stop_reason) == (132, "space exhausted")


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_no_design_passes_a_bound(solve, log, direction):
    study = solve(cga.Problem({"x": cga.Real(0.1, 0.3, log=log)}, {"x": direction}), dict, 300)
    assert all(0.1 <= trial.design["x"] <= 0.3 for trial in study.trials())
    assert study.best.objective == pytest.approx(0.1 if direction == "minimize" else 0.3, rel=0.02)


def test_ties_and_global_generators_do_not_change_a_run(solve):
    def simulate(design):
        return {"f": 0.0, "g": 0.0 * np.random.random() * random.random()}

    assert history(solve(PLANE, simulate, 150)) == history(solve(PLANE, simulate, 150))


def test_global_generators_are_left_alone(solve):
    before = random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2]
    solve(BEAM, beam, 150)
    assert before == (
        random.getstate(),
        np.random.get_state()[1].tobytes(),
        np.random.get_state()[2],
    )


@pytest.mark.parametrize("fixed_width", [False, True])
def test_a_generational_run_ignores_the_workers_and_the_order_of_results(fixed_width):
    problem = BEAM
    if fixed_width:  # few designs, so that many proposals are repeats
        variables = BEAM.variables | {"width": cga.Integer(1, 6)}
        problem = cga.Problem(variables, BEAM.objectives, BEAM.constraints)

    def run(workers):
        study, running = cga.Study(problem, budget=150, seed=3, algorithm=GENERATIONAL), []
        study.add([{"width": 2, "ribs": 2, "gauge": 1, "alloy": "steel"}])
        order = random.Random(workers)
        while not study.finished:
            running += study.ask(workers - len(running))
            trial = running.pop(order.randrange(len(running)))
            study.tell(trial.id, beam(trial.design))
        return history(study), study.best.id

    assert run(1) == run(7) == run(64)


def test_repeats_are_simulated_only_when_allowed():
    problem = cga.Problem({"x": cga.Integer(0, 2), "y": cga.Integer(0, 1)}, {"f": "minimize"})
    study = cga.Study(problem, budget=70, seed=1, algorithm=GENERATIONAL, repeats=True)
    assert (drive(study, plane).evaluations, study.stop_reason) == (70, "budget")


def test_arrays_and_trials_give_the_same_run():
    one, other = (cga.Study(BEAM, budget=70, seed=2, algorithm=GENERATIONAL) for _ in range(2))
    drive(one, lambda d: beam(d) | {"alloy": d["alloy"], "run": 7}, batch=20)
    while not other.finished:
        ids, columns = other.ask_arrays(other.batch_size)
        assert columns["ribs"].dtype.kind == "i"
        rows = [beam({name: columns[name][row] for name in columns}) for row in range(len(ids))]
        outputs = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        for _ in range(2):
            other.tell_arrays(ids, outputs | {"alloy": columns["alloy"], "run": 7})
    assert history(one) == history(other)


@pytest.mark.parametrize(
    "column", [np.ones(3), 1.0, np.ones((2, 1)), np.array([True, False]), ["1", "2"]]
)
def test_a_wrong_array_is_refused_by_name(column):
    study = cga.Study(PLANE, seed=1)
    ids, _ = study.ask_arrays(2)
    with pytest.raises(cga.InputError, match="'g'"):
        study.tell_arrays(ids, {"f": np.ones(2), "g": column})
    assert study.evaluations == 0


def test_an_odd_extra_does_not_cost_the_result():
    study = cga.Study(PLANE, seed=1)
    study.tell(study.ask()[0].id, {"f": 1, "g": 1, "mesh": {(0, 1): 2}, "z": 1j, "n": 3})
    assert study.best.outputs == {"f": 1, "g": 1, "mesh": "{(0, 1): 2}", "z": "1j", "n": 3}


def test_one_number_for_a_whole_batch_is_not_taken_as_each_designs():
    def forgets_its_axis(d):
        return {"f": d["x"] + d["y"], "g": np.max(d["x"] + d["y"])}

    arguments = {"budget": 60, "seed": 1, "algorithm": GENERATIONAL, "vectorized": True}
    best = cga.optimize(PLANE, forgets_its_axis, **arguments).best
    assert best.outputs["g"] == best.design["x"] + best.design["y"] >= 1
