"""The best design of the surrogate that keeps margins from the limits: eqs. 11 and 12."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.noisy.failures import SAFE_LOG_ODDS
from cga_service.search.auto.noisy.surrogate import Surrogate
from cga_service.search.base import Floats
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram, convexify

_ITERATIONS = 4  # of sequential quadratic programming
_CAUTION = 1.5  # standard errors of a slope that a step of one radius must outweigh
_MET = 0.03  # a violation below this share of an output's change over the region is only fined
_FINE = 10.0  # for such a violation, in the objective's change over the region
_MOST_BRANCHED = 6  # variables with levels that are tried on both sides. The rest are rounded
_MOST_SWITCHES = 8  # other options that are tried in one step
_SWITCH_REACH = 3.0  # in radii: another option may need quite other sizes


@dataclass
class Step:
    u: Floats
    weights: Floats
    """Each output's share in the merit: 1 and the multipliers, or else the violations."""
    violation: float
    """Of the limits with their margins, in units of each output's change over the region."""
    value: float
    """The predicted objective, with the price of caution."""

    @property
    def merit(self) -> tuple[float, float]:
        return (self.violation if self.violation > _MET else 0.0), self.value


def narrowed(lower: Floats, upper: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """Limits moved inward by the margins, but never past the middle."""
    margins = np.minimum(margins, 0.499 * (upper - lower))
    return lower + margins, upper - margins


class Subproblem:
    """Minimises the surrogate's objective over part of the trust region."""

    def __init__(self, model: Surrogate, margins: Floats, weights: Floats) -> None:
        """`weights` are a guess at `Step.weights`, for the first Hessian."""
        self._model, self._region, self._first_weights = model, model.region, weights
        self._k = len(model.region.ordered)
        self._coefficients = model.coefficients
        low, high = narrowed(model.lower, model.upper, margins)
        if model.failure is not None:
            plane = np.zeros(model.coefficients.shape[1])
            plane[: len(model.failure)] = model.failure
            self._coefficients = np.vstack([model.coefficients, plane])
            low, high = np.append(low, -np.inf), np.append(high, SAFE_LOG_ODDS)
        self._low, self._high = low, high
        smooth = model.basis.terms((np.arange(model.region.size) < self._k).astype(float))[1:]
        change = np.linalg.norm(self._coefficients[:, 1:] * np.maximum(smooth, 0.1), axis=1)
        change[: len(margins)] += model.noise_deviation
        self._scales = np.where(change > 0, change, 1.0)

    def solve(
        self, reach: float, rng: np.random.Generator | None = None, held: int | None = None
    ) -> Step:
        """Within `reach` radii. With `rng` one choice may change too, unless a variable is held."""
        left, right = self._region.box(reach)
        free = self._region.ordered != held
        start, box = np.zeros(self._region.size), (left * free, right * free)
        if rng is not None and held is None and (options := self._region.size - self._k):
            wide = self._region.box(_SWITCH_REACH)
            starts = [start, *np.eye(len(start))[self._k + rng.permutation(options)]]
            steps = [self._relaxed(u, *wide) for u in starts[: 1 + _MOST_SWITCHES]]
            chosen = min(range(len(steps)), key=lambda index: steps[index].merit)
            start, box = starts[chosen], wide if chosen else box
        step = self._on_levels(self._relaxed(start, *box), *box)
        if (stepped := self._region.space.ordinal[self._region.ordered]).any():
            # Rounding one variable after another can end worse than leaving them all alone.
            unmoved = self._relaxed(start, box[0] * ~stepped, box[1] * ~stepped)
            step = min(step, unmoved, key=lambda item: item.merit)
        return step

    def _on_levels(self, step: Step, left: Floats, right: Floats) -> Step:
        """Fix the variables with levels one by one, and let the others make up for each."""
        region, space, weights = self._region, self._region.space, step.weights
        stepped = np.flatnonzero(space.ordinal[region.ordered])
        order = stepped[np.argsort(-region.radii[region.ordered][stepped], kind="stable")]
        left, right = left.copy(), right.copy()
        for group in np.array_split(order, min(len(order), _MOST_BRANCHED)) if len(order) else ():
            level = space.level(region.position(step.u))
            shifts = (0.0,) if np.abs(level - np.rint(level)).max() < 1e-6 else (-0.499, 0.499)
            branches = []
            for shift in shifts if len(group) == 1 else (-0.3, 0.0, 0.3):
                fixed = region.local(space.from_levels(np.rint(level + shift)))[group]
                left[group] = right[group] = fixed
                branches.append(self._relaxed(step.u, left, right, 2, weights))
            step = min(branches, key=lambda branch: branch.merit)
            left[group] = right[group] = step.u[group]
        if step.merit[0] == 0 and weights[0]:
            step.weights = weights  # a limit that rounding has left slack still matters
        return step

    def _rules_near(self, u: Floats) -> LocalRules | None:
        """The rules about the admissible design nearest `u`, as its options may switch them."""
        region = self._region
        return LocalRules(region.rules, region.design(u)) if region.rules else None

    def _relaxed(
        self,
        start: Floats,
        left: Floats,
        right: Floats,
        iterations: int = _ITERATIONS,
        guess: Floats | None = None,
    ) -> Step:
        """With the choices of `start`, and every ordered variable taken as real."""
        basis, k, scales = self._model.basis, self._k, self._scales
        outputs, u = len(self._first_weights), start.copy()
        weights = np.zeros(len(scales))
        weights[:outputs] = self._first_weights if guess is None else guess[:outputs]
        u[:k] = np.clip(u[:k], left, right)
        caution, region = np.zeros(k), self._region
        if rules := self._rules_near(u):
            there = region.local(rules.centre)[:k]
            left, right = np.where(
                rules.rules.active(rules.centre)[region.ordered], [left, right], there
            )
            u[:k] = np.clip(there, left, right)
            rule_multipliers = np.zeros(len(rules.lower))
        for iteration in range(iterations if k else 0):
            values = self._coefficients @ basis.terms(u)
            slopes = basis.jacobian(self._coefficients, u)[:, :k] / scales[:, None]
            weights = weights if weights[0] else np.eye(len(scales))[0]
            errors = self._model.term_errors(weights[:outputs])
            caution = _CAUTION * (errors[1 : 1 + k] + errors[1 + basis.size :][:k])
            hessian = basis.hessian(weights @ self._coefficients)[:k, :k] + np.diag(caution)
            if rules:
                s, radii = region.position(u) - rules.centre, region.radii[region.ordered]
                bend = rules.hessian(s, rule_multipliers)[np.ix_(region.ordered, region.ordered)]
                hessian += bend * np.outer(radii, radii)
            program = QuadraticProgram(
                convexify(hessian / scales[0], slopes[1:][weights[1:] != 0]),
                slopes[0] + caution * u[:k] / scales[0],
                np.ascontiguousarray(slopes[1:]),
                ((self._low - values) / scales)[1:],
                ((self._high - values) / scales)[1:],
            )
            if rules:
                normals, low, high, norms = rules.scaled_rows(
                    s, region.radii * ~region.space.choice
                )
                program = program.with_rules(normals[:, region.ordered], low, high)
            # Later moves are shorter, so that they settle even where the program is a poor guide.
            limit = (right - left) * 0.5**iteration
            box = np.maximum(left - u[:k], -limit), np.minimum(right - u[:k], limit)
            if found := program.solve(*box):
                move, duals = found[0], found[2][k:] * scales[0]
                weights = np.append(1.0, duals[: len(scales) - 1] / scales[1:])
                if rules:
                    rule_multipliers = duals[len(scales) - 1 :] / norms
            else:
                move = program.least_violation(*box)
            u[:k] += move
        values = self._coefficients @ basis.terms(u)
        excess = (values - np.clip(values, self._low, self._high)) / scales
        violation = float(np.linalg.norm(excess))
        terms = basis.terms(u)
        doubt = self._model.term_errors(weights[:outputs])[1 + k : 1 + basis.size] @ u[k:]
        value = float(self._coefficients[0] @ terms + caution @ u[:k] ** 2 / 2 + doubt)
        value += _FINE * scales[0] * violation
        if violation > _MET:
            weights = excess / scales
        return Step(u, weights[:outputs], violation, value)
