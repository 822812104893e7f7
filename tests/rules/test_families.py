"""Rules of one form are computed together, and large ones are repaired without a large program."""

from itertools import combinations

import daqp
import numpy as np
import pytest

import cga_service as cga
from cga_service.model.expressions.evaluation import Leaves, evaluate, magnitude
from cga_service.search.repair.system import RuleSystem

POINTS = {f"{axis}{i}": cga.Real(0, 1) for i in range(17) for axis in "xy"}
SPACING = [
    f"(x{i} - x{j})**2 + (y{i} - y{j})**2 >= {0.01 + i / 1000}"
    for i, j in combinations(range(17), 2)
]
MIXED = [
    *("x0 * x1 <= 0.5", "x1 * x1 <= 0.6", "x2 * x3 <= 0.7", "x0**3 / y0 <= 9", "x1**2 / y1 <= 9"),
    *("max(x0, y1) <= 0.9", "max(y2, y3) <= 0.8", "sqrt(x0 - y0) <= 2", "sqrt(y0 - x0) <= 2"),
]


def system_of(rules, variables=POINTS):
    return RuleSystem(cga.Problem(variables, {"f": "minimize"}, rules=rules).formulas)


def test_the_spacing_of_17_points_is_one_formula():
    [family] = system_of(SPACING).table.families
    assert family.columns.shape == (136, 4)


def test_long_rules_of_one_form_are_split_into_families_that_fit_in_memory():
    variables = {f"x{i}": cga.Real(0, 1) for i in range(200)}
    rules = [" + ".join(f"(x{i} - {k})**2" for i in range(200)) + " <= 9000" for k in range(1, 6)]
    system = system_of(rules, variables)
    assert [len(family.rows) for family in system.table.families] == [2, 2, 1]
    slopes = system.jacobian(np.full(200, 0.5), np.arange(5))
    assert slopes == pytest.approx(np.tile(1 - 2 * np.arange(1, 6)[:, None], 200), rel=1e-4)


@pytest.mark.parametrize("rules", [SPACING, MIXED])
@pytest.mark.parametrize("shape", [(34,), (5, 34)])
def test_a_family_gives_what_each_member_does_alone(rules, shape):
    table, values = system_of(rules).table, np.random.default_rng(0).random(shape)
    residuals, round_off = table.residuals(values), table.round_off(values)
    for row, node in table.curved.items():
        leaves = Leaves(values, table.floors)
        assert residuals[..., row] == pytest.approx(evaluate(node, leaves), nan_ok=True)
        assert 1e13 * round_off[..., row] == pytest.approx(np.nan_to_num(magnitude(node, leaves)))


def test_slopes_and_curvatures_are_those_of_the_rows_asked_for():
    system, values, rows = system_of(MIXED[:3]), np.linspace(0.2, 0.9, 34), np.array([2, 1])
    slopes, bends = np.zeros((2, 34)), np.zeros((34, 34))
    slopes[0, [4, 6]], slopes[1, 2] = values[[6, 4]], 2 * values[2]
    bends[4, 6], bends[6, 4], bends[2, 2] = 3, 3, 10
    assert system.jacobian(values, rows) == pytest.approx(slopes)
    assert system.hessian(values, rows, np.array([3.0, 5.0])) == pytest.approx(bends, abs=1e-4)


def test_a_member_has_no_slope_in_a_variable_that_switches_it():
    variables = {"n": cga.Integer(0, 3), "a": cga.Real(0, 1), "b": cga.Real(0, 1)}
    system = system_of(["a * (n > 1) <= 0.5", "a * (b > 0.1) <= 0.5"], variables)
    slopes = system.jacobian(np.array([1.0, 0.3, 0.6]), np.arange(2))
    assert slopes == pytest.approx(np.array([[0, 0, 0], [0, 1, 0]]))


def test_a_sum_of_2000_variables_is_met_through_its_one_multiplier(monkeypatch):
    sizes, solve, names = [], daqp.solve, [f"x{i}" for i in range(2000)]
    monkeypatch.setattr(daqp, "solve", lambda h, *a, **k: sizes.append(len(h)) or solve(h, *a, **k))
    rules = [" + ".join(names) + " == 1"]
    problem = cga.Problem(dict.fromkeys(names, cga.Real(0, 1)), {"f": "minimize"}, rules=rules)
    for trial in cga.Study(problem, algorithm="feasibility-rules", seed=1).ask(5):
        assert sum(trial.design.values()) == pytest.approx(1, abs=1e-12)
    assert max(sizes) == 1
