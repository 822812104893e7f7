"""Prices, slopes and verdicts, against what is known in closed form."""

import json
import math
import random
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.study import shared_scan
from cga_service.study.explaining.prices import priced_limits
from tests.explaining.cases import BEAM, MASS, WIDTH, beam, explained, run

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = {"x": cga.Real(0, 1), "y": cga.Real(0, 1)}


def near(value):
    return pytest.approx(value, rel=0.05)


@pytest.mark.parametrize("log", [False, True])
def test_prices_and_slopes_are_in_the_users_units(log):
    variables = {"fixed": cga.Real(3, 3), **BEAM.variables, "width": cga.Real(10, 100, log=log)}
    problem = cga.Problem(variables, BEAM.objectives, BEAM.constraints)
    found = explained(problem, beam)
    assert found.verdict == "converged"
    assert found.prices == {"stress": near(-MASS / 250), "sag": 0}
    assert found.bound_prices == {"height": near(-MASS / 150)}
    assert found.sensitivities["mass"] == {
        "fixed": None,
        "width": near(1.5),
        "height": near(WIDTH / 100),
    }
    assert found.sensitivities["stress"]["height"] == near(-2 * 250 / 150)
    said = "\n".join(limit.words for limit in priced_limits(problem, found))
    savings = re.findall(r"1% more (\w+) saves (\S+)% of mass", said)
    assert {name: float(saving) for name, saving in savings} == {
        "height": near(1),
        "stress": near(1),
    }


@pytest.mark.parametrize(
    ("way", "limit", "price", "words"),
    [
        ("minimize", cga.AtLeast(1), 1.0, "1% less g saves 2% of f"),
        ("maximize", cga.AtLeast(1), -1.0, "1% less g gains 2% of f"),
        ("minimize", cga.Between(1, 1.5), 1.0, "1% less g saves 2% of f"),
        ("minimize", cga.Equal(1, 1e-4), 1.0, "1% less g saves 2% of f"),
    ],
)
def test_a_price_is_for_a_rise_of_the_limit(way, limit, price, words):
    def simulate(design):
        x, y = design.values()
        return {"f": (x * x + y * y) * (1 if way == "minimize" else -1), "g": x + y}

    problem = cga.Problem(SQUARE, {"f": way}, {"g": limit})
    found = explained(problem, simulate)
    assert found.prices == {"g": near(price)}
    assert priced_limits(problem, found)[0].words == words


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (cga.AtLeast(-1), "sag at -1.01 saves 2% of f"),
        (cga.AtMost(-3), "sag at -2.97 saves 6% of f"),
    ],
)
def test_a_negative_limit_is_given_its_new_value_as_less_could_mean_either_way(limit, words):
    def simulate(design):
        x, y = design.values()
        return {"f": (x * x + y * y), "sag": -2 + (x + y) * (1 if limit.bounds[0] == -1 else -1)}

    problem = cga.Problem(SQUARE, {"f": "minimize"}, {"sag": limit})
    assert priced_limits(problem, explained(problem, simulate))[0].words == words


def test_of_two_limits_that_are_the_same_neither_has_a_price():
    limits = {"stress": cga.AtMost(250), "twice": cga.AtMost(500)}
    problem = cga.Problem(BEAM.variables, BEAM.objectives, limits)
    found = explained(problem, lambda d: beam(d) | {"twice": 2 * beam(d)["stress"]})
    assert (found.verdict, found.prices) == ("converged", {"stress": None, "twice": None})


def test_a_kink_has_no_slope_and_its_price_is_right_or_unknown():
    def simulate(design):
        x, y = design.values()
        return {"f": x + y, "worst": max(0.3 - x, 2 * (0.4 - y))}

    found = explained(
        cga.Problem(SQUARE, {"f": "minimize"}, {"worst": cga.AtMost(0)}), simulate, 150
    )
    assert found.best.objective == pytest.approx(0.7, abs=1e-3)
    assert found.prices["worst"] in (None, near(-1.5))
    assert found.sensitivities["f"] == {"x": near(1), "y": near(1)}


def test_slopes_from_one_side_of_a_kink_give_no_price():
    """The price is -2. Every trial is on the first piece, which alone would give -1."""

    def simulate(design):
        x, y = design.values()
        return {"f": x + y, "worst": max(0.594 - x - 0.98 * y, 0.02 * (0.3 - y))}

    others = np.random.default_rng(1).uniform((0.0, 0.3), (0.2, 0.4), (80, 2)).tolist()
    start = [{"x": x, "y": y} for x, y in [(0.3, 0.3), *others]]
    problem = cga.Problem(SQUARE, {"f": "minimize"}, {"worst": cga.AtMost(1e-9)})
    found = explained(problem, simulate, len(start), start=start)
    assert found.sensitivities["worst"] == {"x": near(-1), "y": near(-0.98)}
    assert found.prices == {"worst": None}


def test_too_few_trials_tell_nothing():
    found = explained(BEAM, beam, budget=3, start=[{"width": 50, "height": 140}])
    assert (found.verdict, found.prices) == ("improving", {"stress": None, "sag": None})
    assert found.sensitivities["mass"] == found.importances["mass"] == dict.fromkeys(BEAM.variables)


def bowl_with(points):
    study = cga.Study(cga.Problem(SQUARE, {"f": "minimize"}))
    study.add(
        [({"x": x, "y": y}, {"f": 1 + (x - 0.3) ** 2 + 4 * (y - 0.3) ** 2}) for x, y in points]
    )
    return study.explain()


def test_a_search_that_still_gains_is_improving_and_one_that_stopped_short_has_stalled():
    points = np.random.default_rng(0).uniform(0.6, 1, (40, 2))
    points = points[np.argsort((points - 0.3) ** 2 @ [1, 4])].tolist()
    assert bowl_with(points[::-1]).verdict == "improving"
    stalled = bowl_with(points)
    assert (stalled.verdict, "slopes there promise a gain" in stalled.reason) == ("stalled", True)
    assert bowl_with([[0.3, 0.3], *(np.array(points) - 0.5).tolist()]).verdict == "converged"


def test_importances_are_shares_of_the_variance():
    problem = cga.Problem(
        SQUARE | {"kind": cga.Choice(["a", "c"]), "idle": cga.Real(0, 1)}, {"f": "minimize"}
    )
    study, chance = cga.Study(problem), random.Random(0)
    for _ in range(300):
        design = {name: chance.random() for name in ("x", "y", "idle")} | {
            "kind": chance.choice("ac")
        }
        f = 2 * design["x"] + design["y"] + (design["kind"] == "a") / math.sqrt(3)
        study.add([(design, {"f": f})])
    expected = {"x": 4 / 6, "y": 1 / 6, "kind": 1 / 6, "idle": 0}
    assert study.explain().importances["f"] == pytest.approx(expected, abs=0.05)


def test_a_rule_that_binds_is_allowed_for():
    problem = cga.Problem(
        BEAM.variables, BEAM.objectives, BEAM.constraints, rules=["height <= 4 * width"]
    )
    found = explained(problem, beam)
    assert (found.verdict, found.bound_prices) == ("converged", {})
    assert found.prices["stress"] == near(-2 / 3 * found.best.objective / 250)


def test_the_rate_of_exchange_at_the_compromise():
    def simulate(design):
        x, y = design.values()
        return {"mass": x + (y - 0.5) ** 2, "stiffness": math.sqrt(x)}

    problem = cga.Problem(SQUARE, {"mass": "minimize", "stiffness": "maximize"})
    found = explained(problem, simulate, budget=40)
    assert found.exchange_rates == {"stiffness": near(2 * found.best.objectives["stiffness"])}
    assert priced_limits(problem, found)[0].words.startswith("1% less stiffness saves 2")


def test_a_noisy_studys_price():
    scatter = random.Random(1).gauss
    found = explained(
        BEAM, lambda d: {k: v * scatter(1, 0.002) for k, v in beam(d).items()}, 200, noisy=True
    )
    assert found.verdict != "no feasible design"
    assert found.prices["stress"] in (None, pytest.approx(-MASS / 250, rel=0.15))


def test_a_space_that_was_searched_whole_has_converged():
    problem = cga.Problem({"n": cga.Integer(1, 4)}, {"f": "minimize"})
    found = explained(problem, lambda design: {"f": design["n"]})
    assert (found.verdict, found.bound_prices) == ("converged", {"n": None})


def test_a_store_read_in_small_parts_says_the_same(tmp_path, monkeypatch):
    store = tmp_path / "beam.cga"
    with cga.Study(BEAM, budget=60, seed=1, store=store) as study:
        whole = run(study, beam).explain()
    monkeypatch.setattr(shared_scan, "_NUMBERS_PER_READ", 30)
    assert study.explain() == whole


def test_a_converged_study_stays_stopped_when_it_is_opened_again(tmp_path):
    settings = {"budget": 300, "seed": 1, "store": tmp_path / "beam.cga"}
    first, again = (
        cga.optimize(BEAM, beam, stop_when_converged=True, **settings) for _ in range(2)
    )
    assert (again.stop_reason, again.evaluations) == ("converged", first.evaluations)
    assert cga.optimize(BEAM, beam, **settings | {"budget": 70}).evaluations == 70


OUTPUTS = [
    lambda v: v,
    lambda v: 0.0,
    lambda v: 1e300 * v,
    lambda v: 1e-310 * v,
    lambda v: max(v, 0.0),
    lambda v: round(v),
    lambda v: v if v < 0.2 else math.nan,
]
VARIABLES = [
    cga.Real(0, 1),
    cga.Real(1e-3, 1e3, log=True),
    cga.Real(2, 2),
    cga.Real(0, 1, step=0.25),
    cga.Integer(0, 3),
    cga.Discrete([0.5, 1, 9]),
    cga.Choice([0, 1]),
    cga.Choice([0, 1, 2]),
]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    variables=st.lists(st.sampled_from(VARIABLES), min_size=1, max_size=3),
    outputs=st.lists(st.sampled_from(OUTPUTS), min_size=1, max_size=4),
    objectives=st.integers(1, 2),
    budget=st.sampled_from([1, 4, 40]),
)
def test_any_study_has_an_explanation_in_strict_json(variables, outputs, objectives, budget):
    names = [f"y{row}" for row in range(len(outputs))]
    problem = cga.Problem(
        {f"x{row}": variable for row, variable in enumerate(variables)},
        dict.fromkeys(names[:objectives], "minimize"),
        dict.fromkeys(names[objectives:], cga.AtMost(0)),
    )

    def simulate(design):
        waves = (math.sin(row + sum(design.values())) for row in range(len(names)))
        return {name: shape(v) for name, shape, v in zip(names, outputs, waves, strict=True)}

    found = explained(problem, simulate, budget, algorithm="feasibility-rules")
    json.dumps(found.to_dict(), allow_nan=False)
    assert (found.verdict == "no feasible design") == (not (found.best and found.best.feasible))
    assert list(found.prices) == list(problem.constraints)
    assert all(limit.words for limit in priced_limits(problem, found))
