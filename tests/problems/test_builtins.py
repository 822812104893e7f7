"""What holds for every built-in problem."""

from importlib.metadata import entry_points

import numpy as np
import pytest

from cga_service import BuiltinProblem
from tests.problems.designs import sample

BUILTINS = {entry.name: entry.load() for entry in entry_points(group="cga_service.problems")}

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.parametrize("builtin", BUILTINS.values(), ids=BUILTINS),
]


def one(columns, row):
    return {name: values[row].tolist() for name, values in columns.items()}


def test_is_complete(builtin):
    assert isinstance(builtin, BuiltinProblem)
    assert builtin.description
    assert builtin.best_known is not None


def test_a_result_is_the_same_alone_and_in_any_batch(builtin):
    designs = sample(builtin.problem, 150)
    whole = builtin.simulate(designs)
    for rows in (slice(0, 1), slice(5, 7), slice(3, 140), slice(149, None, -2)):
        part = builtin.simulate({name: values[rows] for name, values in designs.items()})
        for name, values in whole.items():
            np.testing.assert_array_equal(part[name], values[rows])
    for row in range(20):
        alone = builtin.simulate(one(designs, row))
        assert all(type(value) in (float, list) for value in alone.values())
        np.testing.assert_equal(alone, one(whole, row))


@pytest.mark.parametrize("corners", [False, True])
def test_no_design_fails_or_beats_the_best_known(builtin, corners):
    problem = builtin.problem
    outputs = builtin.simulate(designs := sample(problem, 500, corners=corners))
    if problem.derived:
        pairs = ((problem.codes(one(designs, row)), one(outputs, row)) for row in range(500))
        told = [problem.with_derived(*pair)[0] for pair in pairs]
        outputs = {n: np.array([each.get(n, np.nan) for each in told]) for n in problem.outputs}
    feasible = np.ones(500, dtype=bool)
    for name, constraint in problem.constraints.items():
        low, high = constraint.bounds
        assert np.isfinite(outputs[name]).all()
        feasible &= (low <= outputs[name]) & (outputs[name] <= high)
    objective = outputs[problem.objective]
    assert not np.isinf(objective).any()
    assert (problem.sign * (objective[feasible] - builtin.best_known) >= -1e-8).all()


def test_an_empty_batch_gives_empty_outputs(builtin):
    outputs = builtin.simulate(sample(builtin.problem, 0))
    assert all(len(outputs[name]) == 0 for name in builtin.problem.simulated_outputs)
