"""Finite differences, with and without rules, and the fit of a clipped output."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cga_service.search.auto.models.clipped import fit_clipped
from cga_service.search.auto.models.differences import FiniteDifferences, column_groups
from cga_service.search.auto.models.probes import (
    finite_differences,
    once_measured,
    probe,
)
from cga_service.search.auto.search_state import SearchState
from tests.search.auto.support import (
    INF,
    UNIT,
    ruled_task,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_variables_that_are_not_wanted_get_no_design():
    assert column_groups(np.ones((1, 3), bool), np.array([True, False, True])).tolist() == [
        0,
        -1,
        1,
    ]


@pytest.mark.parametrize(("rule", "designs"), [("a + b <= 1", 3), ("a + b == 1", 2)])
def test_probes_keep_the_rules_and_give_the_slopes_along_them(rule, designs):
    rules = SearchState(ruled_task([rule], a=UNIT, b=UNIT, c=UNIT), 1).rules
    found, centre, slopes = finite_differences(rules), np.full(3, 0.5), vector(3, 1, 5)
    found.start(centre, centre + 0.01, centre - 0.01, np.arange(3), 1)
    assert found.size == designs
    for ticket in range(designs):
        z = found.next_design(ticket)
        assert z[0] + z[1] <= 1 + 1e-9
        found.observe(ticket, vector(slopes @ z))
    secants = found.secants(vector(slopes @ centre), np.ones((1, 3), bool))[0]
    assert secants == pytest.approx(slopes if designs == 3 else [1, -1, 5], abs=1e-3)


def test_a_measured_direction_has_no_variance_left_and_a_probe_takes_the_side_with_more():
    covariance = once_measured(np.eye(2), vector(2, -2))
    assert covariance == pytest.approx(np.full((2, 2), 0.5))
    rules = SearchState(ruled_task(["a + b <= 1"], a=UNIT, b=UNIT), 1).rules
    z, variance = probe(rules, vector(0.5, 0.5), 0, [0.6, 0.4], covariance)
    assert (*z, variance) == pytest.approx((0.4, 0.5, 0.5))


def line(points, values):
    coefficients = np.polyfit(points[:, 0], values[:, 0], min(len(points) - 1, 1))
    return SimpleNamespace(values=lambda at: np.polyval(coefficients, at))


@pytest.mark.parametrize(("sign", "limits"), [(1, (-INF, 0)), (-1, (0, INF))])
def test_a_clipped_output_is_carried_on_past_its_limit(sign, limits):
    x = vector(0.4, 0.6, 0.7, 0.2)[:, None]
    c = sign * np.maximum(x[:, 0] - 0.5, 0)
    assert fit_clipped(line, x, c, limits, 9).values(x) == pytest.approx(sign * (x - 0.5))
    assert fit_clipped(line, x, 0 * c, limits, 9) is None
    assert sign * fit_clipped(line, x[:2], c[:2], limits, 9).values(x)[0, 0] < -0.01


@given(pattern=arrays(bool, (5, 8)), seed=st.integers(0, 99))
def test_grouped_differences_give_a_sparse_jacobian(pattern, seed):
    jacobian = np.random.default_rng(seed).uniform(1, 2, pattern.shape) * pattern
    groups, centre = column_groups(pattern, np.ones(8, dtype=bool)), np.full(8, 0.5)
    differences = FiniteDifferences()
    differences.start(centre, centre + 0.1, centre - 0.1, groups, 5)
    designs = [differences.next_design(ticket) for ticket in range(differences.size)]
    for ticket in reversed(range(len(designs))):
        differences.observe(ticket, jacobian @ designs[ticket])
    secants = differences.secants(jacobian @ centre, pattern)
    assert secants[pattern] == pytest.approx(jacobian[pattern])


def test_variables_that_share_no_output_share_a_design():
    pattern = np.kron(np.eye(4), np.ones((1, 3))).astype(bool)
    assert column_groups(pattern, np.ones(12, dtype=bool)).max() + 1 == 3


def test_a_difference_that_fails_is_taken_on_the_other_side():
    differences, centre = FiniteDifferences(), np.array([0.5])
    differences.start(centre, centre + 0.1, centre - 0.1, np.array([0]), 1)
    differences.next_design(0)
    differences.observe(0, np.array([np.nan]))
    differences.observe(1, 3 * differences.next_design(1))
    assert differences.secants(3 * centre, np.ones((1, 1), dtype=bool)) == pytest.approx(3)


def test_a_design_that_met_a_clipped_limit_is_fitted_only_if_the_fit_says_otherwise():
    x = vector(0.4, 0.6, 0.7, 0.2)[:, None]
    found = fit_clipped(line, x, 3 + np.maximum(x[:, 0] - 0.5, 0), (-INF, 3), 9)
    assert found.values(x) == pytest.approx(x + 2.5)
