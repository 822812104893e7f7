"""Driving the parts of `auto` with no study, and differences to check their derivatives by."""

from dataclasses import replace

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.auto.local.merit import Merit
from cga_service.search.auto.local.region import Prediction, TrustRegion
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.models.quadratic.neighbourhood import Neighbourhood
from cga_service.search.auto.models.quadratic.surrogate import Quadratics
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Task
from cga_service.study.proposals.space import Space

NAN, INF = np.nan, np.inf
AT_MOST_0 = [(-INF, 0.0)]
LIMITS = [(-INF, 0.0), (0.0, INF), (-0.1, 0.2), (-1e-4, 1e-4), (0.0, 0.0)]
LEVELS = {"real": 0, "integer": 5, "wide": 2**50, "pair": 2, "catalogue": 4, "choice": 3}
UNIT = cga.Real(0, 1)


def vector(*values):
    return np.array(values, dtype=float)


def make_task(kinds, limits=(), **changes):
    """`kinds` are keys of `LEVELS`, or a number of reals."""
    kinds = ["real"] * kinds if isinstance(kinds, int) else kinds
    lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
    tables = {i: vector(0.5, 1, 2.5, 40) for i, kind in enumerate(kinds) if kind == "catalogue"}
    levels, choices = np.array([LEVELS[kind] for kind in kinds]), np.array(kinds) == "choice"
    task = Task(levels, choices, tables, lower, upper, upper - lower < 1e-3, 1000)
    return replace(task, **changes)


def ruled_task(rules, **variables):
    return Space(cga.Problem(variables, {"f": "minimize"}, rules=rules)).task(1000)


def make_state(kinds, limits=(), **changes):
    return SearchState(make_task(kinds, limits, **changes), seed=1)


def tell(state, function, points):
    for z in np.array(points, dtype=float):
        state.add(z, np.array(function(z), dtype=float), local=True)
    return state


def scattered(count, n, seed=1):
    return np.random.default_rng(seed).random((count, n))


def make_limits_fatal(state):
    """Two designs in far corners fail, where none has broken a limit."""
    n, k = state.task.n, state.task.objectives + state.task.m
    tell(state, lambda z: [NAN] * k, [[0.97] + [0.03] * (n - 1), [0.99] * n])
    assert state.archive.limits_are_fatal


def region_at(state, z, y, radius=0.1):
    region = TrustRegion(state, np.array(z, dtype=float), radius)
    region.y = np.array(y, dtype=float)
    return region


def prediction(y, length=0.1, merit=1.0, reduction=0.5, restoring=False, well_sampled=True):
    function = Merit(np.ones(len(y) - 1), restoring)
    return Prediction(vector(*y), length, merit, reduction, function, well_sampled)


def differences(function, z, h=1e-5):
    """The Jacobian by central differences, with a column for each variable."""
    rises = [np.subtract(function(z + move), function(z - move)) for move in h * np.eye(len(z))]
    return np.transpose(rises) / (2 * h)


def assert_derivatives(model, z, weights, tolerance=1e-4):
    slopes = differences(lambda z: model.linearise(z)[0], z)
    assert model.linearise(z)[1] == pytest.approx(slopes, rel=tolerance, abs=tolerance)
    bends = differences(lambda z: weights @ model.linearise(z)[1], z)
    hessian = model.hessian(z, weights)
    hessian = np.diag(hessian) if hessian.ndim == 1 else hessian
    assert hessian == pytest.approx(bends, rel=tolerance, abs=tolerance)


class Exact(Model):
    """A model that is the function itself."""

    def __init__(self, state, function):
        super().__init__(state)
        self.function = function

    def linearise(self, z):
        return np.array(self.function(z), dtype=float), differences(self.function, z)

    def hessian(self, z, weights):
        return differences(lambda z: weights @ self.linearise(z)[1], z, 1e-3)


def run_search(search, function, most):
    """The designs of a local search, one at a time, until it ends or has had the `most`."""
    state, designs = search.region.state, []
    while len(designs) < most and (z := search.propose(ticket := search.region.spent)) is not None:
        designs.append(search.region.pending[str(ticket)])
        state.add(z, y := np.array(function(z), dtype=float), local=True)
        search.observe(ticket, z, y)
    return designs


def run_source(source, function, most):
    """The proposals of a source, one at a time, until it passes or has made the `most`."""
    state, proposals = source.state, []
    while len(proposals) < most and (proposal := source.propose(ticket := state.ledger.proposed)):
        state.ledger.add(proposal)
        state.ledger.close(ticket)
        state.add(proposal.z, y := np.array(function(proposal.z), dtype=float), source.is_local)
        source.observe(ticket, proposal, y)
        proposals.append(proposal)
    return proposals


def noisy_state(function, kinds=2, limits=AT_MOST_0, noise=0.001, **changes):
    """Sixty designs about the middle, each simulated twice."""
    state, random = make_state(kinds, limits, noisy=True, **changes), np.random.default_rng(1)
    points = scattered(60, state.task.n)
    points = np.where(state.coordinates.real, 0.35 + 0.3 * points, state.coordinates.snap(points))
    state.ledger.observed = 120
    return tell(state, lambda z: random.normal(function(z), noise), np.repeat(points, 2, axis=0))


def quadratics(state, centre=0.5, rivals=()):
    n, kinds = state.task.n, np.zeros(state.archive.y.shape[1], dtype=np.int64)
    near = Neighbourhood(state, centre * np.ones(n), np.full(n, 0.1), state.archive.z)
    return Quadratics(state, near, kinds, list(rivals))


def limited_bowl(z):
    """About (0.6, 0.55), with a limit of 0.55 on the first variable."""
    return [(z[0] - 0.6) ** 2 + (z[1] - 0.55) ** 2, z[0] - 0.55]
