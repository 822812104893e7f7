"""The best design of the regression that keeps margins from the limits: eqs. 11 and 12."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cga_service.search import confidence
from cga_service.search.auto.local.radius import box_about
from cga_service.search.auto.models.aimed import Aimed
from cga_service.search.auto.models.base import solve_step
from cga_service.search.auto.models.quadratic.surrogate import Quadratics
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.sqp import Subproblem, narrowed

FEWEST_PLANNED = 6
"""Trials of a design that is to be confirmed."""

_PLANNED_SHARE, _MOST_PLANNED = 0.25, 2000  # as a share of the evaluations so far
_SAFETY = 1.0  # standard deviations by which a design is expected to pass its confirmation
_CAUTION = 1.5  # standard errors of a slope that a step of one radius must outweigh
_MET = 0.03  # a violation below this share of an output's change over the region is only fined
_FINE = 10.0  # for such a violation, in the objective's change over the region
_MOST_SWITCHES = 8  # other options that are tried in one step
_SWITCH_REACH = 3.0  # in radii: another option may need quite other sizes


def planned_trials(state: SearchState) -> int:
    """The most to plan for one design. The members of a front share them."""
    share = _PLANNED_SHARE / max(len(state.archive.members), 1)
    return int(np.clip(share * state.ledger.observed, FEWEST_PLANNED, _MOST_PLANNED))


def margins(noise: Floats, errors: Floats, trials: int, looks: float) -> Floats:
    """How far inside its limits a design must be predicted, to be confirmed by `trials`: eq. 11."""
    needed = confidence.multiplier(np.array(float(trials)), looks + 3) * noise / np.sqrt(trials)
    return np.asarray(needed + _SAFETY * np.sqrt(errors**2 + noise**2 / trials))


class SolvedStep(NamedTuple):
    z: Floats
    weights: Floats
    """Each output's share in the merit: the aim's slopes and the multipliers, or the violations."""
    merit: tuple[float, float]
    """Any violation, in each output's change over the region; the aim, with the price of doubt."""


@dataclass
class StepSolver:
    """On one fit. The arrays of a `SolvedStep`, and all margins, are on the scales of its warps."""

    state: SearchState
    fit: Quadratics

    def __post_init__(self) -> None:
        self.model = Aimed(self.state, self.fit, self.state.aim)
        basis, near = self.fit.basis, self.fit.near
        smooth = basis.terms((np.arange(near.size) < len(near.ordered)).astype(float))[1:]
        change = np.linalg.norm(self.fit.coefficients[:, 1:] * np.maximum(smooth, 0.1), axis=1)
        self._changes = np.where(change + self.fit.noise > 0, change + self.fit.noise, 1.0)

    def best(self, kept: Callable[[Floats], Floats], reach: float, held: Bools) -> SolvedStep:
        """Within `reach` radii. One choice may change too, unless a variable is held."""
        state, near = self.state, self.fit.near
        weights = np.append(self.model.aim_slopes(near.centre), np.zeros(state.task.m))
        weights = self.near(near.centre, kept, reach, weights, held).weights  # for the caution
        moves = [self.near(near.centre, kept, reach, weights, held)]
        if near.options and not held.any():
            starts = [near.centre]
            for index in state.random.permutation(len(near.options))[:_MOST_SWITCHES].tolist():
                column, value = near.options[index]
                starts.append(np.where(np.arange(len(held)) == column, value, near.centre))
            wide = [self.near(state.admit(z), kept, _SWITCH_REACH, weights, held) for z in starts]
            if (best := min(wide, key=lambda move: move.merit)) is not wide[0]:
                return best
        if (stepped := state.coordinates.ordinal).any():  # other levels can end worse than these
            moves.append(self.near(near.centre, kept, reach, weights, held | stepped))
        return min(moves, key=lambda move: move.merit)

    def near(
        self,
        start: Floats,
        kept: Callable[[Floats], Floats],
        reach: float,
        weights: Floats,
        held: Bools,
    ) -> SolvedStep:
        """With the options of `start`. `weights` are a guess, and `kept` gives the margins."""
        state, fit, near, p = self.state, self.fit, self.fit.near, self.state.task.objectives
        if not weights[:p].any():
            weights = np.append(self.model.aim_slopes(start), np.zeros(state.task.m))
        errors, k = fit.term_errors(weights), len(near.ordered)
        caution = _CAUTION * (errors[1 : 1 + k] + errors[1 + near.size :][:k])
        damping = fit.by_position(caution) / near.radii
        box = box_about(
            state, start, np.tile(reach * near.radii, (2, 1)), state.active(start) & ~held
        )
        rules, edge = state.rules_about(start), fit.edge(start)
        problem = Subproblem(
            self.model, *box, lambda z: kept(z)[p - 1 :], rules, edge, damping, start
        )
        found = solve_step(self.model, problem, start, weights[p:])
        z = state.end_of_step(start, found.z)
        values, slopes = fit.warped(z), self.model.aim_slopes(z)
        excess = (
            values - np.clip(values, *narrowed(fit.lower, fit.upper, kept(z)))
        ) / self._changes
        violation = float(np.linalg.norm(excess))
        doubt = damping @ (z - start) ** 2 / 2 + errors[1 + k : 1 + near.size] @ near.local(z)[k:]
        value = self.model.values(z)[0] + doubt + _FINE * violation * slopes @ self._changes[:p]
        if violation > _MET:
            return SolvedStep(z, excess / self._changes, (violation, float(value)))
        return SolvedStep(z, np.append(slopes, found.weights[1:]), (0.0, float(value)))
