"""Bounds on a formula over a box."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cga_service.model.expressions.evaluation import Leaves, evaluate
from cga_service.model.expressions.intervals import interval
from cga_service.model.expressions.syntax import Node

pytestmark = pytest.mark.filterwarnings("error")

BOX = np.array([[-2.0, 0.0, 0.5], [1.0, 3.0, 4.0]])
A, B, C = (Node("variable", value=column) for column in range(3))


def number(value):
    return Node("number", value=value)


def node(kind, *operands):
    return Node(kind, operands)


def over(above, below):
    return node("product", above, node("divisor", below))


UNARY = ["negative", "abs", "sqrt", "exp", "log", "sin", "cos", "tan"]
BINARY = ["sum", "product", "power", "min", "max", "<="]
FORMULAS = st.recursive(
    st.sampled_from([A, B, C, *map(number, (-1.0, 0.0, 0.5, 2.0, 3.0))]),
    lambda parts: (
        st.builds(node, st.sampled_from(UNARY), parts)
        | st.builds(node, st.sampled_from(BINARY), parts, parts)
        | st.builds(over, parts, parts)
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(FORMULAS)
def test_a_known_interval_holds_every_value(formula):
    low, high = interval(formula, BOX)
    points = np.stack(np.meshgrid(*np.linspace(*BOX, 7).T), axis=-1).reshape(-1, 3)
    values = evaluate(formula, Leaves(points, np.ones(3)))
    assert np.isnan(low) or np.all((low <= values) & (values <= high))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (node("power", A, number(2.0)), [0, 4]),
        (node("sum", node("product", A, B), node("negative", C)), [-10, 2.5]),
        (over(B, C), [0, 6]),
        (node("max", node("abs", A), C), [0.5, 4]),
        (over(C, A), [np.nan] * 2),
        (node("sqrt", A), [np.nan] * 2),
        (node("power", A, B), [np.nan] * 2),
    ],
)
def test_it_is_exact_where_each_variable_appears_once(formula, expected):
    assert interval(formula, BOX) == pytest.approx(expected, nan_ok=True)
