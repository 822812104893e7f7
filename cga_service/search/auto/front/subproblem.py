"""The best design of a surrogate inside a trust region, for one aim among the objectives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from cga_service.search.auto.front.archive import FrontArchive
from cga_service.search.auto.front.rules import Comparisons
from cga_service.search.auto.front.surrogate import Surrogate
from cga_service.search.auto.trust_region.hidden_constraint import find_hidden_constraint
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import failed

Aim = Callable[[Floats], tuple[Floats, Floats]]
"""From rows of objectives to a value to minimise, of about their relative size, and its slopes."""

_KNEE = 0.05  # of a gap's side: below it the logarithm goes on as a parabola
_ITERATIONS, _ACCURACY = 25, 1e-5
_LIMIT_WEIGHT = 100.0  # so that the solver meets the limits more exactly than its aim
_LEAST_MARGIN = 3e-7  # of an output's spread: above what the solver leaves unmet
_FRACTION_TO_FAILURE = 0.7  # of the way to a bound on which designs fail
_ON_A_BOUND = 1e-9  # in ranges: the solver's round-off
_WIDEST_MARGIN = 0.45  # of the band between two limits, so that some of it is left
_ROUNDINGS, _FURTHEST_ROUNDING = 64, 1.2  # the second in levels
_REACH = 1.5  # of a surrogate's: further off it would overlook what is known
_VIOLATION_PRICE = 10.0  # in choosing a rounding whose reals can still be moved


def fill_gap(corner: Floats, sides: Floats, ranges: Floats) -> Aim:
    """The largest box between a design and the corner, eq. (5)."""
    size = float(np.exp(np.log(sides / ranges).mean()))

    def aim(f: Floats) -> tuple[Floats, Floats]:
        room = (corner - f) / sides
        kept = np.maximum(room, _KNEE)
        short = (kept - room) / _KNEE
        value = (short + 0.5 * short**2 - np.log(kept)).sum(axis=-1)
        return size * value, size * (1 + short) / (kept * sides)

    return aim


def weighted_sum(weights: Floats, origin: Floats) -> Aim:
    return lambda f: ((f - origin) @ weights, weights)


class Solution(NamedTuple):
    z: Floats
    y: Floats
    """The predicted outputs."""


class Subproblem:
    """Limits are aimed inside of by `margin_factors` standard deviations of their predictions."""

    def __init__(
        self,
        archive: FrontArchive,
        surrogate: Surrogate,
        base: int,
        margin_factors: Floats,
        random: np.random.Generator,
    ) -> None:
        self._archive, self._surrogate, self._random = archive, surrogate, random
        self._margin_factors, self._p = margin_factors, archive.objectives
        self._centre = centre = archive.z[base]
        radius = min(float(archive.radii[base]), _REACH * surrogate.reach)
        self._left, self._right = _box(archive, centre, radius)
        unlimited = np.full(self._p, np.inf)
        self._lower = surrogate.warps(np.append(-unlimited, archive.lower))[self._p :]
        self._upper = surrogate.warps(np.append(unlimited, archive.upper))[self._p :]
        self._spreads = surrogate.spreads[self._p :]
        self._edge = None
        if (lost := failed(archive.y)).sum() > 1:
            offsets = archive.metric(archive.z) - archive.metric(centre)
            order = np.argsort((offsets**2).sum(axis=1), kind="stable")[1:]
            self._edge = find_hidden_constraint(offsets[order], lost[order], near_failures=False)

    def random_start(self) -> Floats:
        metric, choice = self._archive.metric, self._archive.coordinates.choice
        z = metric.inverse(self._random.uniform(metric(self._left), metric(self._right)))
        return np.where(choice, self._centre, z)

    def solve(self, aim: Aim, start: Floats, is_taken: Callable[[Floats], bool]) -> Solution | None:
        """Solve as if all variables were real, then choose levels, then suit the reals to them."""
        coordinates = self._archive.coordinates
        z = np.where(coordinates.choice, start, np.clip(start, self._left, self._right))
        margins, rules = self._margins(z[None])[0], self._archive.rules
        z = self._minimise(aim, z, ~coordinates.choice & rules.active(z), margins)
        if coordinates.ordinal.any():
            z = rules.admit(self._round(aim, z, is_taken))
        wanted = self._margins(z[None])[0]
        warped = self._surrogate.warped(z[None])
        if coordinates.ordinal.any() or self._violation(warped, 0.5 * wanted)[0] > 0:
            z = self._minimise(aim, z, coordinates.real & rules.active(z), wanted)
        z = np.where(np.abs(z - 0.5) > 0.5 - _ON_A_BOUND, np.rint(z), z)
        z = rules.admit(coordinates.snap(z))
        y = self._surrogate.warps.inverse(self._surrogate.warped(z[None])[0])
        return Solution(z, y) if self._archive.is_feasible(y) and not is_taken(z) else None

    def _margins(self, z: Floats) -> Floats:
        """Eq. (6). An equality is aimed at its middle."""
        if not len(self._spreads):
            return np.empty((len(z), 0))
        margins = self._margin_factors * self._surrogate.deviations(z)[:, self._p :]
        margins += _LEAST_MARGIN * self._spreads
        return np.minimum(margins, _WIDEST_MARGIN * (self._upper - self._lower))

    def _violation(self, warped: Floats, margins: Floats) -> Floats:
        c = warped[:, self._p :]
        excess = np.maximum(np.maximum(self._lower - c, c - self._upper) + margins, 0.0)
        total: Floats = (excess / self._spreads).sum(axis=1)
        return total

    def _round(self, aim: Aim, z: Floats, is_taken: Callable[[Floats], bool]) -> Floats:
        """The best of some random roundings, each near its variable's value."""
        coordinates, random = self._archive.coordinates, self._random
        blur = np.linspace(0, _FURTHEST_ROUNDING, _ROUNDINGS)[:, None]
        levels = coordinates.level(z) + blur * random.uniform(-1, 1, (_ROUNDINGS, len(z)))
        rounded = np.clip(coordinates.from_levels(np.rint(levels)), self._left, self._right)
        rows = np.where(coordinates.ordinal, rounded, z)
        warped = self._surrogate.warped(rows)
        values = aim(self._surrogate.warps.inverse(warped)[:, : self._p])[0]
        violations = self._violation(warped, 0.5 * self._margins(rows))
        for rule in self._archive.rules.around(z, coordinates.ordinal):
            slack = rule.slack(rows)
            violations += (np.abs(slack) if rule.equal else np.maximum(-slack, 0.0)).sum(axis=1)
        if coordinates.real.any():
            return np.array(rows[np.argmin(values + _VIOLATION_PRICE * violations)])
        ranked = rows[np.lexsort((values, violations))]
        return np.array(next((row for row in ranked if not is_taken(row)), ranked[0]))

    def _minimise(self, aim: Aim, start: Floats, free: Bools, margins: Floats) -> Floats:
        """By SLSQP, on the scale on which distances are measured."""
        if not free.any():
            return start
        metric, surrogate, p = self._archive.metric, self._surrogate, self._p
        low, high = self._lower + margins, self._upper - margins
        below, above = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        rows, limits = p + np.append(below, above), np.append(low[below], high[above])
        weights = np.append(np.ones(len(below)), -np.ones(len(above)))
        weights *= _LIMIT_WEIGHT / surrogate.spreads[rows]
        scaled, origin = metric(start), metric(self._centre)
        latest: dict[bytes, tuple[Floats, Floats]] = {}

        def position(v: Floats) -> Floats:
            scaled[free] = v
            return np.where(free, metric.inverse(scaled), start)

        def outputs(v: Floats) -> tuple[Floats, Floats]:
            if (key := v.tobytes()) not in latest:
                z = position(v)
                values, jacobian = surrogate.linearised(z)
                latest[key] = values, (jacobian / metric.slope(z))[:, free]
            return latest[key]

        def objective(v: Floats) -> tuple[float, Floats]:
            warped, jacobian = outputs(v)
            y = surrogate.warps.inverse(warped)
            value, slopes = aim(y[:p])
            return float(value), (slopes * surrogate.warps.inverse_slope(y)[:p]) @ jacobian[:p]

        def exactly(rule: Comparisons) -> dict[str, object]:
            return {
                "type": "eq" if rule.equal else "ineq",
                "fun": lambda v: rule.slack(position(v))[0],
                "jac": lambda v: (rule.jacobian(z := position(v)) / metric.slope(z))[:, free],
            }

        constraints = [exactly(rule) for rule in self._archive.rules.around(start, free)]
        if len(rows):
            constraints.append(
                _at_least_zero(
                    lambda v: (outputs(v)[0][rows] - limits) * weights,
                    lambda v: outputs(v)[1][rows] * weights[:, None],
                )
            )
        if self._edge:
            normal, limit = self._edge.normal[free], self._edge.limit
            limit -= float(self._edge.normal[~free] @ (scaled - origin)[~free])
            constraints.append(
                _at_least_zero(lambda v: limit - normal @ (v - origin[free]), lambda _: -normal)
            )
        left, right = metric(self._left)[free], metric(self._right)[free]
        found = minimize(
            objective,
            np.clip(scaled[free], left, right),
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([left, right]),
            constraints=constraints,
            options={"maxiter": _ITERATIONS, "ftol": _ACCURACY},
        )
        return position(np.clip(found.x, left, right)) if np.isfinite(found.x).all() else start


def _at_least_zero(
    values: Callable[[Floats], object], slopes: Callable[[Floats], object]
) -> dict[str, object]:
    return {"type": "ineq", "fun": values, "jac": slopes}


def _box(archive: FrontArchive, centre: Floats, radius: float) -> tuple[Floats, Floats]:
    """A trust region's corners. It always reaches a variable's neighbouring levels."""
    coordinates, metric = archive.coordinates, archive.metric
    scaled = metric(centre)
    room = np.array([scaled, 1 - scaled])
    room = np.minimum(np.where(archive.bound_fails(), _FRACTION_TO_FAILURE * room, room), radius)
    left = coordinates.snap(metric.inverse(scaled - room[0]))
    right = coordinates.snap(metric.inverse(scaled + room[1]))
    below, above = coordinates.neighbours(centre)
    return np.minimum(left, below), np.maximum(right, above)
