"""The parts of `auto`, each against an answer that is known."""

import itertools

import numpy as np
import pytest

from cga_service.search.auto.populations.cma_es import CmaEs
from cga_service.search.auto.populations.differential_evolution import Shade
from cga_service.search.auto.portfolio import Method, Portfolio
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.trust_region.branch_and_bound import branch_and_bound
from cga_service.search.auto.trust_region.hidden_constraint import find_hidden_constraint
from cga_service.search.auto.trust_region.posterior import Posterior
from cga_service.search.auto.trust_region.surrogate import ROUND_OFF_NOISE, Surrogate
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.quadratic_program import QuadraticProgram
from tests.search.auto.test_contract import make_task

HESSIAN = np.array([[4.0, 1.0, 0.0], [1.0, -2.0, 0.5], [0.0, 0.5, 1.0]])
GRADIENT = np.array([1.0, -2.0, 3.0])


def quadratic(s):
    return 7 + s @ GRADIENT + 0.5 * np.einsum("...i,ij,...j", s, HESSIAN, s)


@pytest.mark.parametrize("radius", [0.05, 1e-4])
def test_a_fit_recovers_a_quadratic(radius):
    points = radius * np.random.default_rng(1).standard_normal((16, 3))
    fit = Posterior(points, quadratic(points)[:, None], ROUND_OFF_NOISE)
    assert fit.jacobian(np.zeros(3))[0] == pytest.approx(GRADIENT, abs=radius / 10)
    assert fit.hessian(np.zeros(3), np.ones(1)) == pytest.approx(HESSIAN, abs=0.1)


def test_a_fit_doubts_the_slope_that_no_point_shows():
    points = np.array([[0, 0], [0.01, 0], [-0.01, 0]])
    seen, unseen = np.sqrt(
        Posterior(points, points[:, :1], ROUND_OFF_NOISE).gradient_covariance.diagonal()
    )
    assert seen < 1e-3 < 10 < unseen


@pytest.mark.parametrize("spread", [0.0, 1e-4])
def test_noise_is_measured(spread):
    random, state = np.random.default_rng(1), SearchState(make_task(["real"] * 3), 1)
    for s in random.standard_normal((16, 3)) * np.geomspace(1e-3, 0.1, 16)[:, None]:
        state.add(0.5 + s, np.array([quadratic(s) + spread * random.standard_normal()]), True)

    def model(noise):
        return Surrogate(state, np.full(3, 0.5), np.array([7.0]), noise, np.zeros((3, 3)), False)

    found = model(model(ROUND_OFF_NOISE).estimate_noise(1e-3, np.array([True]))).noise_deviation[0]
    assert spread / 4 <= found <= 4 * spread + 1e-12


def test_a_hidden_constraint_is_found_only_where_failures_crowd():
    random = np.random.default_rng(1)
    offsets = random.uniform(-1, 1, (36, 2))
    normal, limit = find_hidden_constraint(offsets, offsets @ [0.6, 0.8] > 0.1, near_failures=False)
    assert normal @ [0.6, 0.8] > 0.98
    assert 0 <= limit < 0.25
    assert find_hidden_constraint(offsets, np.arange(36) % 10 == 0, near_failures=False) is None


@pytest.mark.parametrize("seed", range(5))
def test_branch_and_bound_agrees_with_enumeration(seed):
    random, axes = (
        np.random.default_rng(seed),
        Coordinates(make_task(["integer", "catalogue", "integer"])),
    )
    root, row = random.standard_normal((3, 3)), random.random((1, 3))
    hessian = root @ root.T + 0.1 * np.eye(3)
    program = QuadraticProgram(
        hessian, -hessian @ random.random(3), row, np.array([0.3]), np.array([np.inf])
    )
    grid = axes.from_levels(
        np.array(list(itertools.product(range(5), range(4), range(5))), dtype=float)
    )
    grid = grid[grid @ row[0] >= 0.3]
    best, second = grid[np.argsort([z @ (hessian @ z / 2 + program.gradient) for z in grid])[:2]]
    where = program, axes, np.zeros(3), np.ones(3), (np.zeros(3), np.ones(3))
    assert branch_and_bound(*where, lambda z: False) == pytest.approx(best)
    assert branch_and_bound(*where, lambda z: np.allclose(z, best)) == pytest.approx(second)


def test_differential_evolution_solves_a_rugged_problem():
    search, best = Shade(make_task(["real"] * 4), np.random.default_rng(1)), np.inf
    for _ in range(6000):
        x, origin = search.propose()
        s = 10 * (x - 0.37)
        best = min(best, f := float((s * s + 10 - 10 * np.cos(2 * np.pi * s)).sum()))
        search.observe(origin, x, f, np.empty(0))
    assert best < 0.5  # the next best basin is at 1


def test_the_evolution_strategy_follows_a_kink():
    search, best = CmaEs(make_task(["real"] * 5), np.random.default_rng(1)), np.inf
    search.restart(np.full(5, 0.8))
    for _ in range(1500):
        x, origin = search.propose()
        best = min(best, f := float(np.abs(np.cumsum(x - 0.3) * 3.0 ** np.arange(5)).max()))
        search.observe(origin, x, f, np.empty(0), in_flight=1)
    assert best < 1e-3


def test_shares_follow_gains_and_starve_none():
    portfolio = Portfolio(2)
    assert {portfolio.next_method() for _ in range(50)} == {Method.TRUST_REGION}
    for _ in range(1000):
        search = portfolio.next_method()
        portfolio.credit(search, 1e-3 * (search == Method.CMA_ES))
    assert portfolio.shares[Method.CMA_ES] > 0.8
    assert portfolio.shares.min() > 0.03
    for _ in range(10_000):
        portfolio.credit(portfolio.next_method(), 0.0)
    assert portfolio.shares[Method.DIFFERENTIAL_EVOLUTION] > 0.7
