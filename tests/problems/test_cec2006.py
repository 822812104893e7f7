"""g01 to g13 against pagmo's independent implementation."""

import numpy as np
import pytest

from cga_problems import cec2006
from cga_service import AtMost, Equal
from tests.problems.designs import sample

pygmo = pytest.importorskip("pygmo")
pytestmark = pytest.mark.parametrize("number", range(1, 14))


def both(number):
    return getattr(cec2006, f"G{number:02}"), pygmo.problem(pygmo.cec2006(number))


def in_pagmos_order(outputs):
    return [outputs[name] for letter in "fhg" for name in outputs if name[0] == letter]


def test_bounds_and_constraints(number):
    ours, theirs = both(number)
    box = [(variable.low, variable.high) for variable in ours.problem.variables.values()]
    np.testing.assert_allclose(np.transpose(box), theirs.get_bounds(), atol=1e-12)
    limits = list(ours.problem.constraints.values())
    assert limits == [AtMost(0)] * theirs.get_nic() + [Equal(0, 1e-4)] * theirs.get_nec()


def test_random_points(number):
    ours, theirs = both(number)
    designs = sample(ours.problem, 300)
    expected = [theirs.fitness(x) for x in np.transpose(list(designs.values()))]
    found = np.transpose(in_pagmos_order(ours.simulate(designs)))
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


def test_optimum(number):
    ours, theirs = both(number)
    x = pygmo.cec2006(number).best_known()
    outputs = ours.simulate(dict(zip(ours.problem.variables, x, strict=True)))
    np.testing.assert_allclose(in_pagmos_order(outputs), theirs.fitness(x), rtol=1e-12, atol=1e-8)
    assert outputs["f"] == pytest.approx(ours.best_known, rel=1e-9)
    for name, constraint in ours.problem.constraints.items():
        assert constraint.margin(outputs[name]) > -1e-8
