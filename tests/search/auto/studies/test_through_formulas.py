"""Whole studies whose objective or constraints are formulas of what the simulator gives."""

import numpy as np
import pytest

import cga_service as cga

TIMES, TRUE = np.linspace(0, 4, 12), np.array([2.0, 0.7, 0.4])
PARAMETERS = {"p": cga.Real(0, 3, size=3)}
SIZES = {"t": cga.Real(0.5, 4, size=4)}
LOADS = np.array([1.0, 2, 3, 4])
LIGHTEST = np.sqrt(LOADS).sum()


def curve(design):
    height, rate, level = design["p"]
    return {"curve": height * np.exp(-rate * TIMES) + level}


MEASURED = curve({"p": TRUE})["curve"]


def fit(formula="sum((curve - measured)**2)", measured=MEASURED):
    derived = {"misfit": formula}
    return cga.Problem(
        PARAMETERS, {"misfit": "minimize"}, data={"measured": measured}, derived=derived
    )


def plate(design):
    stress = LOADS / np.array(design["t"]) ** 2
    return {"mass": sum(design["t"]), "stress": stress}


def limited(formula="max(stress)", limit=cga.AtMost(1), objectives=("mass",)):  # noqa: B008
    return cga.Problem(
        SIZES, dict.fromkeys(objectives, "minimize"), {"peak": limit}, derived={"peak": formula}
    )


def designs(study, simulate, count, workers=1):
    """Results come back in the order asked, with so many designs out."""
    out, seen = [], []
    while len(seen) < count:
        out += study.ask(min(workers - len(out), count - len(seen) - len(out)))
        trial = out.pop(0)
        study.tell(trial.id, simulate(trial.design))
        seen.append(trial.design)
    return seen


def best_of(problem, simulate, budget, **options):
    with cga.Study(problem, budget=budget, seed=1, **options) as study:
        while trials := study.ask():
            study.tell(trials[0].id, simulate(trials[0].design))
        return study.best


@pytest.mark.parametrize(
    "formula",
    [
        "sum((curve - measured)**2)",
        "sqrt(mean(((curve - measured) / measured)**2))",
        "max(abs(curve - measured))",
        "sum(abs(curve - measured))",
        " + ".join(f"(curve[{i}] - {value})**2" for i, value in enumerate(MEASURED)),
    ],
    ids=["squares", "relative", "largest", "absolute", "written out"],
)
def test_a_curve_is_fitted_in_a_few_simulations(formula):
    assert best_of(fit(formula), curve, 30).design["p"] == pytest.approx(TRUE, rel=1e-3)


def test_a_fit_converges_where_the_residuals_stay_large():
    from scipy.optimize import least_squares

    measured = MEASURED + 0.5 * np.cos(5 * TIMES)
    known = least_squares(lambda p: curve({"p": p})["curve"] - measured, TRUE, bounds=(0, 3))
    assert best_of(fit(measured=measured), curve, 35).objective < 2 * known.cost * (1 + 1e-5)


@pytest.mark.parametrize("workers", [1, 5])
def test_a_limit_on_the_largest_row_gives_the_designs_of_a_limit_on_each(workers):
    each = cga.Problem(SIZES, {"mass": "minimize"}, {"stress": cga.AtMost(1, size=4)})
    found = [designs(cga.Study(p, seed=1), plate, 25, workers) for p in (each, limited())]
    assert np.array([d["t"] for d in found[1]]) == pytest.approx(
        np.array([d["t"] for d in found[0]])
    )


def test_a_safety_factor_is_met_to_the_last_digit():
    best = best_of(limited("250 / max(stress)", cga.AtLeast(250)), plate, 40)
    assert best.feasible and best.objective == pytest.approx(LIGHTEST, rel=1e-4)


def test_the_largest_row_is_minimised_under_a_limit():
    limit = {"mass": cga.AtMost(LIGHTEST)}
    problem = cga.Problem(SIZES, {"peak": "minimize"}, limit, derived={"peak": "max(stress)"})
    assert best_of(problem, plate, 40).objective == pytest.approx(1, rel=1e-3)


@pytest.mark.slow
def test_an_array_that_changes_its_size_is_searched_by_its_largest_value():
    def remeshed(design):
        outputs = plate(design)
        return outputs | {"stress": [*outputs["stress"], *[0.0] * int(1e4 * design["t"][0] % 3)]}

    best = best_of(limited(), remeshed, 120)
    assert best.feasible and best.objective < 1.02 * LIGHTEST


def test_a_known_result_without_the_array_counts_and_does_no_harm():
    known = {"t": [2.0] * 4}, {"mass": 8.0, "peak": 1.0}
    best = best_of(limited(), plate, 45, start=[known])
    assert best.feasible and best.objective == pytest.approx(LIGHTEST, rel=1e-3)


def test_a_formula_of_variables_of_every_kind_is_known_exactly():
    variables = {
        "a": cga.Real(0.1, 10, log=True),
        "n": cga.Integer(1, 30),
        "s": cga.Discrete([1, 2, 5, 9]),
    }
    derived = {"cost": "(a - 3)**2 + (n - 17)**2 / 10 + (s - 5)**2 + 0 * y"}
    problem = cga.Problem(variables, {"cost": "minimize"}, derived=derived)
    best = best_of(problem, lambda design: {"y": 1.0}, 12)
    assert best.design == {"a": pytest.approx(3, rel=1e-4), "n": 17, "s": 5}


def test_a_step_into_where_the_formula_is_undefined_does_not_end_the_search():
    problem = cga.Problem(
        {"x": cga.Real(0, 1)}, {"f": "minimize"}, derived={"f": "9 * y - sqrt(y)"}
    )
    best = best_of(problem, lambda design: {"y": design["x"] ** 4}, 30)
    assert best.objective == pytest.approx(-1 / 36, rel=1e-4)


def test_a_variable_that_moves_only_a_lesser_row_is_not_taken_for_idle():
    problem = cga.Problem({"x": cga.Real(0, 1, size=6)}, {"f": "minimize"}, derived={"f": "max(y)"})
    start = [{"x": [1.0, *[0.5] * 5]}]
    best = best_of(
        problem, lambda d: {"y": (np.array(d["x"]) - 0.2) ** 2 + d["x"]}, 20, start=start
    )
    assert best.objective == pytest.approx(0.04, abs=2e-3)


def test_samples_stay_where_the_objective_is_given():
    def withheld(design):
        outputs = plate(design)
        return outputs if outputs["stress"].max() <= 1 else {"stress": outputs["stress"]}

    best = best_of(limited(), withheld, 70, start=[{"t": 1.01 * np.sqrt(LOADS) + [0, 0, 0, 1]}])
    assert best.objective == pytest.approx(LIGHTEST, rel=1e-3)


@pytest.mark.slow
def test_a_front_keeps_a_limit_on_the_largest_row():
    def two(design):
        return plate(design) | {"sag": 1 / design["t"][0]}

    with cga.Study(limited(objectives=("mass", "sag")), seed=1) as study:
        designs(study, two, 70)
        assert min(trial.objectives["mass"] for trial in study.front) < 1.02 * LIGHTEST


@pytest.mark.parametrize(
    ("problem", "simulate"),
    [(fit(), curve), (limited("1 / max(stress**2)", cga.AtLeast(1)), plate)],
)
def test_a_reopened_study_goes_on_with_the_same_designs(problem, simulate, tmp_path):
    whole, parts = designs(cga.Study(problem, seed=2), simulate, 18), []
    for count in (1, 7, 10):
        with cga.Study(problem, seed=2, store=tmp_path / "study.db") as study:
            parts += designs(study, simulate, count)
    assert parts == whole


def test_a_power_law_is_fitted_to_data_that_start_at_zero():
    strain = np.linspace(0, 0.2, 9)
    problem = cga.Problem(
        {"k": cga.Real(100, 900), "n": cga.Real(0.05, 0.9)},
        {"misfit": "minimize"},
        data={"strain": strain, "stress": 500 * strain**0.2},
        derived={"misfit": "sum((k * strain**n - stress)**2)"},
    )
    assert best_of(problem, lambda _: {}, 15).design == pytest.approx(
        {"k": 500, "n": 0.2}, rel=1e-4
    )


def test_a_factor_that_changes_its_sign_does_not_leave_wrong_pieces():
    variables = {"k": cga.Real(-2, 2), "x": cga.Real(0, 1)}
    derived = {"load": "k * max(heat)"}
    problem = cga.Problem(variables, {"f": "minimize"}, {"load": cga.AtMost(-3)}, derived=derived)

    def simulate(d):
        return {"f": d["k"] ** 2 + 9 * (d["x"] - 0.5) ** 2, "heat": [3.0, 1 + d["x"], 0.5]}

    assert best_of(problem, simulate, 40, start=[{"k": 1, "x": 0.3}]).objective == pytest.approx(
        1, rel=1e-3
    )


def test_a_slight_kink_in_the_objective_does_not_slow_a_sizing_problem():
    loads = np.linspace(1, 9, 30)
    problem = cga.Problem(
        {"t": cga.Real(0.5, 4, size=30)},
        {"cost": "minimize"},
        {"stress": cga.AtMost(1, size=30)},
        derived={"cost": "mass + 0.01 * abs(offset)"},
    )

    def simulate(design):
        t = np.array(design["t"])
        return {"mass": t.sum(), "offset": t[0] - t[1], "stress": loads / t**2}

    assert best_of(problem, simulate, 70).objective < 1.01 * np.sqrt(loads).sum()


def test_a_limit_on_the_largest_row_is_rounded_as_a_limit_on_each_is():
    each = cga.Problem(SIZES, {"mass": "minimize"}, {"stress": cga.AtMost(1, size=4)})
    found = []
    for problem in (each, limited()):
        with cga.Study(problem, seed=1, budget=30) as study:
            designs(study, plate, 30)
            rounding = cga.round_design(study, plate, digits=2)
            found.append((rounding.trial.design, rounding.simulations))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("problem", "price"),
    [(limited(), -LIGHTEST / 2), (limited("2 / max(stress)", cga.AtLeast(2)), LIGHTEST / 4)],
)
def test_a_limit_on_the_largest_row_has_a_price_and_a_verdict(problem, price):
    with cga.Study(problem, seed=1, budget=80, stop_when_converged=True) as study:
        while trials := study.ask():
            study.tell(trials[0].id, plate(trials[0].design))
        explanation = study.explain()
        assert (explanation.verdict, study.evaluations < 80) == ("converged", True)
    assert explanation.prices["peak"] == pytest.approx(price, rel=0.02)


def test_twin_rows_share_one_price():
    with cga.Study(limited(), seed=1) as study:
        designs(study, lambda d: plate(d) | {"stress": np.tile(plate(d)["stress"], 2)}, 40)
        assert study.explain().prices["peak"] == pytest.approx(-LIGHTEST / 2, rel=0.02)


@pytest.mark.parametrize(
    "formula", ["sum((y - 1) * (y - 1))", "sum(abs(y - 1))", "max(abs(y - 1))"]
)
def test_a_fit_of_many_parameters_is_known_by_any_measure_of_its_residuals(formula):
    matrix = np.random.default_rng(0).normal(size=(40, 25))
    problem = cga.Problem({"p": cga.Real(0, 1, size=25)}, {"f": "minimize"}, derived={"f": formula})
    best = best_of(problem, lambda d: {"y": 1 + matrix @ (np.array(d["p"]) - 0.4)}, 40)
    assert best.objective < 1e-2


def test_a_fit_is_held_by_a_limit_on_the_largest_row():
    problem = cga.Problem(
        PARAMETERS,
        {"misfit": "minimize"},
        {"peak": cga.AtMost(0.35)},
        data={"measured": MEASURED + 0.01 * np.cos(5 * TIMES)},
        derived={"misfit": "sum((curve - measured)**2)", "peak": "max(load)"},
    )
    with cga.Study(problem, seed=1) as study:
        designs(study, lambda d: curve(d) | {"load": [d["p"][0] / 6, 0.6 * d["p"][1]]}, 50)
        assert study.explain().fit.held["p[1]"] == "held by the limit on peak"
