"""A design's outputs as a row, and the sentinels among them."""

import numpy as np
import pytest

from cga_service.search.numerics.outputs import failed, last_digit, outputs_of, quotient
from cga_service.search.numerics.sentinels import Sentinels
from tests.search.auto.support import AT_MOST_0, INF, NAN, make_task, vector
from tests.search.support import make_results

pytestmark = pytest.mark.filterwarnings("error")


def test_outputs_have_finite_squares_and_reciprocals_and_a_failure_has_none():
    y = outputs_of(
        make_results(
            np.zeros((3, 1)), [1e300, 2, 1], [[-1e300], [1e-300], [1]], [False, False, True]
        )
    )
    assert np.isfinite(y[0] ** 2).all() and y[0, 0] > 1e30 and y[0, 1] < -1e30
    assert (y[1].tolist(), np.isnan(y[2]).all()) == ([2, 0], True)
    assert failed(np.array([[NAN, 1], [NAN, NAN]])).tolist() == [False, True]


def test_a_quotient_that_is_not_finite_is_replaced():
    assert quotient(vector(6, 1, 0), vector(3, 0, 0), 7).tolist() == [2, 7, 7]


def cleaned(f, c, usual=3.7, **options):
    sentinels = Sentinels(make_task(1, AT_MOST_0))
    sentinels.removed_from(make_results(np.ones((25, 1)), [usual] * 25, [[-usual]] * 25))
    return sentinels.removed_from(make_results([[0.5]], [f], [[c]]), **options)


@pytest.mark.parametrize("value", [1e30, 99999, 5e6, 3.4028e38, 1.797e308, float(np.float32(1e20))])
def test_a_huge_round_value_on_the_bad_side_is_a_failure(value):
    for found in (cleaned(value, -1), cleaned(1.5, value)):
        assert (found.failed[0], found.feasible[0], found.v[0, 0]) == (True, False, INF)
        assert np.isnan(outputs_of(found)).all()


@pytest.mark.parametrize(
    ("f", "c", "usual"),
    [(1.234e30, -1, 3.7), (-1e30, -1, 3.7), (1.5, -1e30, 3.7), (500, -1, 0.37), (1e6, -1, 123456)],
    ids=["not round", "a good objective", "a good constraint", "small", "usual"],
)
def test_any_other_value_is_a_result(f, c, usual):
    assert outputs_of(cleaned(f, c, usual)).tolist() == [[f, c]]


def test_an_infeasible_design_loses_only_its_objective_and_a_spared_one_nothing():
    found = cleaned(1e30, 2.5)
    assert (np.isnan(found.f[0]), found.c[0, 0], found.failed[0]) == (True, 2.5, False)
    assert cleaned(1e30, -1, spared=vector(0.5)).f[0] == 1e30


@pytest.mark.parametrize(
    ("values", "near", "digit"),
    [([1.25, 3.5, 0.75], 2.0, 0.01), ([123.4, 0.01234], 50.0, 0.01), ([1 / 3], 1.0, 0.0)],
)
def test_the_last_printed_digit(values, near, digit):
    assert last_digit(np.array(values), near) == pytest.approx(digit)
