"""How well a fit is known. Most studies are given their trials, so no search decides a result."""

import json

import numpy as np
import pytest
from scipy.stats import t as student

import cga_service as cga
from benchmarks.explain.intervals import MODELS, experiment
from cga_service.cli.explain import command
from tests.explaining.cases import run
from tests.explaining.fits import (
    MEASURED,
    TRUTH,
    VARIABLES,
    T,
    around,
    decay,
    fitting,
    given,
    printed,
    simulate,
    textbook,
)

BEST, ERRORS = textbook()
NO_FLOOR = {"height": 3.2, "time": 2.4}


def fit_of(problem, designs, simulate=simulate):
    return given(cga.Study(problem, budget=1), designs, simulate).explain().fit


def known(fit):
    return {name: error for name, error in fit.standard_errors.items() if error is not None}


def test_errors_are_the_textbooks_though_outputs_have_six_digits_and_trials_crowd():
    fit = fit_of(fitting(), around(BEST) + around(BEST, [1e-8], 300)[1:])
    assert fit.standard_errors == pytest.approx(ERRORS, rel=0.01)
    assert (fit.residuals, fit.inseparable, fit.without_effect, fit.held) == (30, [], [], {})
    assert fit.scatter == pytest.approx(np.linalg.norm(decay(BEST) - MEASURED) / 27**0.5, rel=1e-3)
    halves = {name: student.ppf(0.975, 27) * error for name, error in ERRORS.items()}
    assert np.diff(fit.intervals["height"]) == pytest.approx(2 * halves["height"], rel=0.01)
    low, high = fit.intervals["time"]  # even on its log scale
    assert (low * high) ** 0.5 == pytest.approx(BEST["time"], rel=1e-4)
    assert np.log(high / low) == pytest.approx(2 * halves["time"] / BEST["time"], rel=0.01)


@pytest.mark.parametrize(
    ("formula", "way"),
    [
        ("100 * sqrt(mean((measured - y)**2))", "minimize"),
        ("(sum(abs(y - measured)**2 / 4))**0.5 + 1", "minimize"),
        ("sum((y - measured) * (y - measured))", "minimize"),
        ("1 - sum((y - measured)**2) / std(measured)**2", "maximize"),
        (" + ".join(f"0.5 * (y[{i}] - {m})**2" for i, m in enumerate(MEASURED)), "minimize"),
    ],
    ids=lambda text: text[:30],
)
def test_other_ways_to_write_the_sum(formula, way):
    fit = fit_of(fitting(formula, way=way), around(BEST))
    assert fit.standard_errors == pytest.approx(ERRORS, rel=0.01)


@pytest.mark.parametrize(
    "formula", ["sum(weight * (y - measured)**2)", "sum(((y - measured) / sqrt(1 + t))**2)"]
)
def test_weights_count(formula):
    best, errors = textbook(weights=1 / (1 + T))
    assert fit_of(fitting(formula), around(best)).standard_errors == pytest.approx(errors, rel=0.01)


def test_a_row_of_no_weight_is_no_measurement():
    assert fit_of(fitting("sum((t < 5) * (y - measured)**2)"), around(BEST)).residuals == 15


@pytest.mark.parametrize(
    ("formula", "way"),
    [
        ("sum(abs(y - measured))", "minimize"),
        ("max((y - measured)**2)", "minimize"),
        ("sum((y - measured)**2) + height", "minimize"),
        ("sum((y - measured)**2) - y[0]**2", "minimize"),
        ("sum((y - measured)**2)", "maximize"),
        ("sum(y - measured)**2", "minimize"),
    ],
)
def test_other_objectives_are_no_fits(formula, way):
    assert fit_of(fitting(formula, way=way), around(BEST, [0.01])) is None


def test_two_parameters_that_appear_only_as_a_product_are_named():
    variables = VARIABLES | {"gain": cga.Real(0.2, 5)}
    designs = around(BEST | {"height": BEST["height"] / 2, "gain": 2.0})
    fit = fit_of(
        fitting(variables=variables),
        designs,
        lambda d: simulate(d | {"height": d["height"] * d["gain"]}),
    )
    assert fit.inseparable == [["height", "gain"]]
    assert "cannot tell height and gain apart" in fit.reason
    assert known(fit) == pytest.approx({name: ERRORS[name] for name in ("time", "floor")}, rel=0.01)


def test_a_parameter_with_no_effect_is_named_and_an_integer_is_held():
    variables = VARIABLES | {"idle": cga.Real(0, 5), "cells": cga.Integer(1, 9)}
    designs = [design | {"cells": 3} for design in around(BEST | {"idle": 2.0})]
    fit = fit_of(fitting(variables=variables), designs)
    assert (fit.without_effect, fit.inseparable, list(fit.held)) == (["idle"], [], ["cells"])
    assert known(fit) == pytest.approx(ERRORS, rel=0.01)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"variables": VARIABLES | {"floor": cga.Real(-2, 0.4)}}, "on its upper bound"),
        ({"constraints": {"level": cga.AtMost(0.8)}}, "held by the limit on level"),
        ({"rules": ["floor <= 0.4"]}, "held by a rule"),
    ],
)
def test_a_parameter_that_is_held_gets_no_interval(more, words):
    best, errors = textbook(lambda design: decay(design | {"floor": 0.4}), NO_FLOOR)
    designs = [d | {"floor": 0.4 - abs(d["floor"] - 0.4)} for d in around(best | {"floor": 0.4})]
    fit = fit_of(fitting(**more), designs, lambda d: simulate(d) | {"level": 2 * d["floor"]})
    assert (fit.held, fit.intervals["floor"]) == ({"floor": words}, None)
    assert known(fit) == pytest.approx(errors, rel=0.01)


def test_a_parameter_that_never_left_its_bound_is_not_said_to_press_on_it():
    designs = [design | {"idle": 5.0} for design in around(BEST)]
    fit = fit_of(fitting(variables=VARIABLES | {"idle": cga.Real(0, 5)}), designs)
    assert fit.held == {"idle": "on its upper bound, and may have no effect"}
    assert known(fit) == pytest.approx(ERRORS, rel=0.01)


def test_under_an_equality_the_errors_are_those_along_it():
    def completed(design):
        return design | {"floor": 3.7 - design["height"]}

    best, errors = textbook(lambda design: decay(completed(design)), NO_FLOOR)
    fit = fit_of(fitting(rules=["height + floor == 3.7"]), map(completed, around(best)))
    assert fit.standard_errors == pytest.approx(errors | {"floor": errors["height"]}, rel=0.01)


@pytest.mark.parametrize(
    ("designs", "words"),
    [
        (around(BEST | {"time": 2.6}, [1e-3]), "has not converged"),
        (around(BEST, [1e-2], 3), "Too few trials"),
        (around(BEST, [1e-9], 40), "trials"),
        ([d | {"floor": BEST["floor"]} for d in around(BEST)], "residuals change with floor,"),
    ],
)
def test_no_interval_is_given_without_the_evidence(designs, words):
    fit = fit_of(fitting(), designs)
    assert words in fit.reason
    assert (fit.scatter, fit.intervals, fit.inseparable) == (None, dict.fromkeys(TRUTH), [])


def test_as_many_parameters_as_measurements_leave_no_scatter():
    problem = fitting(data={"measured": decay(TRUTH, T[::10])})
    fit = fit_of(problem, around(TRUTH), lambda design: printed(decay(design, T[::10])))
    assert "more measurements than parameters" in fit.reason
    assert not any(fit.intervals.values())


@pytest.mark.slow
def test_intervals_hold_the_truth_after_real_searches():
    model = MODELS["hardening, 2 degrees of freedom"]
    explanations = [experiment(model, seed) for seed in range(8)]
    assert "stalled" not in [explanation.verdict for explanation in explanations]
    found = [explanation.fit.intervals for explanation in explanations]
    held = [
        ends[name][0] < true < ends[name][1] for ends in found for name, true in model.truth.items()
    ]
    assert sum(held) >= 20


def test_the_command_prints_the_table_and_json(tmp_path, capsys):
    with cga.Study(fitting(), store=tmp_path / "fit.cga", budget=100, seed=1) as study:
        fit = run(study, simulate).explain().fit
    command(str(tmp_path / "fit.cga"), as_json=True)
    assert json.loads(capsys.readouterr().out)["fit"]["intervals"] == fit.intervals
    command(str(tmp_path / "fit.cga"))
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("height"))
    _, value, error, low, _, high = row.split()
    assert [float(low), float(high)] == pytest.approx(fit.intervals["height"], abs=1e-3)
    assert [float(value), float(error)] == pytest.approx(
        [BEST["height"], ERRORS["height"]], abs=5e-3
    )
