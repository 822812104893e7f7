"""How well a least-squares fit fixes its parameters, eq. (5)."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from cga_service.analysis.digest import Digest
from cga_service.analysis.local_model import LocalModel
from cga_service.analysis.residual_slopes import ResidualSlopes
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram

_CONFIDENCE = 0.95
_ERRORS = 3.0  # so many errors of a slope bound it
_ACCURACY = 0.25  # a slope is known if its error is within this share of it
_NEGLIGIBLE = 0.003  # of the largest slope: one that may be 0 and is surely below this counts as 0
# Shares of the effect that parameters have alone. If together they have less than the first, and
# may have none, they cancel. Under the second they do if the data leave them their whole range.
_CANCELLED, _NEARLY_CANCELLED = 0.01, 0.05
_INVOLVED = 0.05  # of a direction's length: a parameter with less has no part in it
_SETTLED = 0.5  # standard errors: a fit has converged if its next step is shorter,
_TINY_STEP = 1e-5  # or moves less than this share of each range, as when the data have no scatter
_ROUND_OFF = 1e-9

Finding = Literal["known", "unexplored", "unconverged", "no freedom"]


class Limits(NamedTuple):
    """The constraints and then the rules, linearised: `low <= rows @ move <= high`."""

    rows: Floats
    low: Floats
    high: Floats
    equality: Bools

    @classmethod
    def at_best(cls, digest: Digest, model: LocalModel) -> "Limits":
        task, centre = digest.task, np.zeros(digest.task.n)
        values, slopes = (part[task.objectives :] for part in model.at(centre))
        parts = [(slopes, task.lower - values, task.upper - values, task.equality)]
        if digest.rules:
            rows, low, high, _ = LocalRules(digest.rules, digest.z).scaled_rows(centre, centre + 1)
            parts.append((rows, low, high, np.isfinite(low)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Uncertainty:
    """Arrays have an entry for each variable, and errors are in positions."""

    def __init__(
        self, z: Floats, free: Bools, slopes: ResidualSlopes, count: int, limits: Limits
    ) -> None:
        """`free` marks the parameters, and `count` residuals were measured."""
        self.finding: Finding = "unexplored"
        self.errors = np.full(len(z), np.nan)
        self.factor = self.scatter = np.nan
        """From an error to half an interval, and the deviation of one residual."""
        self.gain = np.nan
        """The share of the sum of squares that the next step promises to remove."""
        self.groups: list[Ints] = []
        """Parameters whose effects cancel."""
        self.idle, self.unexplored = np.zeros((2, len(z)), dtype=bool)
        self.unsure = np.zeros(len(z), dtype=bool)
        """Those whose slopes are not known. On a bound, that need not spoil the others' errors."""
        self.on_bound = free & (np.minimum(z, 1 - z) <= _ROUND_OFF)
        self.holders = np.full(len(z), -1)
        """The row of the limit that holds each, if one does."""
        self._z, self._count, self._limits = z, count, limits
        self._length = float(np.linalg.norm(slopes.residuals))
        self._freedom = max(count - int(free.sum()), 1)

        jacobian, doubts = self._along_equalities(slopes, free)
        self._varied = self._with_effect(jacobian, doubts, free & (self.holders < 0))
        if self.unexplored.any():
            return
        # From here on, a unit of each parameter changes the residuals by a length of 1.
        self._units = units = np.linalg.norm(jacobian[:, self._varied], axis=0)
        rows = limits.rows[:, self._varied] / units
        self._norms = np.linalg.norm(rows, axis=1)
        self._rows = rows / np.where(self._norms > 0, self._norms, 1.0)[:, None]
        jacobian = jacobian[:, self._varied] / units
        doubts = doubts[np.ix_(self._varied, self._varied)] / np.outer(units, units)
        sizes, directions = self._separable(jacobian, doubts)
        if not self.unexplored.any():
            self._estimate(sizes, directions, jacobian.T @ slopes.residuals)

    def _along_equalities(self, slopes: ResidualSlopes, free: Bools) -> tuple[Floats, Floats]:
        """No design leaves an equality, so the slopes across it are neither known nor needed."""
        limits, n = self._limits, len(free)
        basis = _moves_along(np.vstack([limits.rows[limits.equality], np.eye(n)[~free]]))
        projector = basis @ basis.T
        for i in np.flatnonzero(free & (projector.diagonal() < _ROUND_OFF)):
            self.holders[i] = np.abs(limits.rows[:, i] * limits.equality).argmax()
        return slopes.jacobian @ projector, projector @ slopes.doubts @ projector

    def _with_effect(self, jacobian: Floats, doubts: Floats, free: Bools) -> Ints:
        """The parameters whose slopes are known, and matter."""
        sizes, errors = np.linalg.norm(jacobian, axis=0), np.sqrt(np.abs(doubts.diagonal()))
        most, known = sizes + _ERRORS * errors, errors < _ACCURACY * sizes
        is_zero = ~known & (most <= _NEGLIGIBLE * sizes[free & known].max(initial=0.0))
        self.idle = free & (is_zero | (most <= self._length / np.sqrt(self._freedom)))
        self.unsure = free & ~known & ~self.idle
        self.unexplored = self.unsure & ~self.on_bound
        return np.flatnonzero(free & known & ~self.idle)

    def _separable(self, jacobian: Floats, doubts: Floats) -> tuple[Floats, Floats]:
        """The singular values and directions, without those along which effects cancel."""
        basis = _moves_along(self._rows[self._limits.equality])
        if not basis.size:
            return np.empty(0), basis.T
        _, sizes, axes = np.linalg.svd(jacobian @ basis)
        sizes, directions = np.pad(sizes, (0, len(axes) - len(sizes))), axes @ basis.T
        errors = np.sqrt(np.abs(np.einsum("ki,ij,kj->k", directions, doubts, directions)))
        errors = np.maximum(errors, _ROUND_OFF)
        most, known = sizes + _ERRORS * errors, errors < _ACCURACY * sizes
        reach = _factor(self._freedom) * self._length / np.sqrt(self._freedom) / most
        is_loose = reach * np.abs(directions / self._units).max(axis=1) > 1
        cancel = (~known & (most <= _CANCELLED)) | (is_loose & (most <= _NEARLY_CANCELLED))
        cancel[self._count :] = True
        self.unexplored[self._varied] = _has_part_in(directions[~known & ~cancel])
        involved = _has_part_in(directions[cancel])
        projector = directions[cancel].T @ directions[cancel] * np.outer(involved, involved)
        labels = connected_components(np.abs(projector) > _INVOLVED**2 / 2, directed=False)[1]
        self.groups = [self._varied[labels == label] for label in np.unique(labels[involved])]
        return sizes[~cancel], directions[~cancel]

    def _estimate(self, sizes: Floats, directions: Floats, gradient: Floats) -> None:
        step, self.gain, on_bound, binding = self._next_step(sizes, directions, gradient)
        held = np.vstack([self._rows[binding | self._limits.equality], np.eye(len(step))[on_bound]])
        basis, spread = _moves_along(held), np.empty((len(step), 0))
        if basis.size and sizes.size:
            _, left, axes = np.linalg.svd(sizes[:, None] * directions @ basis, full_matrices=False)
            kept = left > _INVOLVED * sizes.min()
            spread = basis @ axes[kept].T / left[kept]
        freedom = self._count - spread.shape[1]
        is_settled = self.gain * freedom <= _SETTLED**2 and freedom > 0
        if not (is_settled or np.abs(step).max(initial=0.0) <= _TINY_STEP):
            self.finding = "unconverged"
            return
        self.on_bound[self._varied[on_bound]] = True
        for row in np.flatnonzero(binding).tolist():
            self.holders[self._varied[_has_part_in(self._rows[[row]])]] = row
        self.finding = "known" if freedom > 0 else "no freedom"
        if freedom > 0:
            self.factor, self.scatter = _factor(freedom), self._length / np.sqrt(freedom)
            # The design is up to a step from the least sum, and that counts as an error too.
            errors = self.scatter * np.linalg.norm(spread, axis=1) / self._units
            self.errors[self._varied] = np.hypot(errors, step)
            self.errors[self.on_bound | (self.holders >= 0)] = np.nan
            for group in self.groups:
                self.errors[group] = np.nan

    def _next_step(
        self, sizes: Floats, directions: Floats, gradient: Floats
    ) -> tuple[Floats, float, Bools, Bools]:
        """That of Gauss and Newton, its gain, and the bounds and the inequalities that stop it."""
        limits, n = self._limits, len(self._varied)
        movable = self._norms > 0
        if not (n and self._length):
            return np.zeros(n), 0.0, np.zeros(n, dtype=bool), np.zeros_like(movable)
        # A direction that the data do not see is given a curvature, which keeps the step out of it.
        hessian = np.eye(n) + directions.T * (sizes**2 - 1) @ directions
        gradient = directions.T @ (directions @ gradient) / self._length
        scales = np.where(movable, self._norms, 1.0) * self._length
        low = np.where(limits.equality, 0.0, np.minimum(limits.low, 0.0) / scales)
        high = np.where(limits.equality, 0.0, np.maximum(limits.high, 0.0) / scales)
        program = QuadraticProgram(
            hessian, gradient, self._rows[movable], low[movable], high[movable]
        )
        z, ranges = self._z[self._varied], self._units / self._length
        binding = np.zeros_like(movable)
        if not (found := program.solve(-z * ranges, (1 - z) * ranges)):
            return np.full(n, np.nan), np.nan, np.zeros(n, dtype=bool), binding
        move, value, multipliers = found
        stops = np.abs(multipliers) > _ROUND_OFF
        binding[movable] = stops[n:]
        on_bound = stops[:n] | self.on_bound[self._varied]
        return move / ranges, -2 * value, on_bound, binding & ~limits.equality


def _factor(freedom: int) -> float:
    """Student's t."""
    return float(stdtrit(freedom, (1 + _CONFIDENCE) / 2))


def _moves_along(normals: Floats) -> Floats:
    """(n, k) a basis of the moves that are square to all of these."""
    lengths = np.linalg.norm(normals, axis=1)
    if not lengths.any():
        return np.eye(normals.shape[1])
    basis: Floats = null_space(normals[lengths > 0] / lengths[lengths > 0, None], _ROUND_OFF)
    return basis


def _has_part_in(directions: Floats) -> Bools:
    involved: Bools = np.linalg.norm(directions, axis=0) > _INVOLVED
    return involved
