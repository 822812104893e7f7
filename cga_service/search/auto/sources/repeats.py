"""The design that is repeated until the study can call it feasible: eqs. 14 and 15 of noise.md."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cga_service.search import confidence
from cga_service.search.auto.archive import Archive
from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.models.quadratic.step import (
    FEWEST_PLANNED,
    SolvedStep,
    StepSolver,
    margins,
    planned_trials,
)
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.base import Source
from cga_service.search.base import Floats, State
from cga_service.search.numerics.outputs import quotient
from cga_service.search.numerics.quadratic_program import QuadraticProgram
from cga_service.search.numerics.sqp import narrowed
from cga_service.search.state import Record, own_names

_SHARE = 0.45  # of all evaluations, at most, goes to candidates
# The evaluations grow by this share between a candidate's success and the next one. Without that,
# many workers leave the search too few rounds.
_PAUSE = 0.12
_REACH = 0.7  # in radii: a candidate stays where the model is surest
_MARGIN_IN_ERRORS = 4.0  # about what eq. 11 comes to
_LEAD_SHARE = 0.3  # of a gain over the best confirmed design, which margins may cost
_ENOUGH_OF_A_MARGIN = 0.7
_OVERRUN = 1.8  # a candidate that is nearly confirmed gets up to this many times its planned trials
_LATER_LOOKS = 2.0  # a verdict must survive this growth of the study's looks
_HOPELESS = 1.3  # standard deviations by which it is expected to miss its confirmation
_CLEAR_DIFFERENCE = 2.0  # standard errors between two designs' objectives
_CONTRADICTION = 3.0  # standard errors between a prediction and a mean
_PRIOR_TRIALS = 4  # that the model's noise counts for, beside the candidate's own
_MOST_CORRECTIONS = 6


@dataclass
class Candidate(Record):
    """Its arrays have a row for each constraint, in the constraint's own units."""

    stored = own_names(
        *("z", "planned", "predicted", "errors", "noise", "slopes", "radii", "corrections"),
        *("running", "trials"),
    )

    z: Floats
    planned: int
    """The trials that its margins were sized for."""
    predicted: Floats
    errors: Floats
    """The standard errors of `predicted`."""
    noise: Floats
    slopes: Floats
    """Per radius. They are 0 for all but the real variables."""
    radii: Floats
    corrections: int = 0
    running: int = 0
    trials: int = 0
    """Those that have ended."""

    def has_room(self, workers: float) -> bool:
        """Whether to start another trial, where this many workers are its share.

        Beyond that share its trials double, so that a poor candidate wastes few.
        """
        limit = self.planned * (_OVERRUN if self.trials >= self.planned / 2 else 1)
        return self.running <= self.trials + workers and self.running + self.trials < limit

    def review(self, archive: Archive, row: int) -> Literal["repeat", "done", "misses"]:
        """What its trials so far call for."""
        count = archive.successes[row]
        if archive.crashes[row] >= 2 + 2 * count or self.trials >= _OVERRUN * self.planned:
            return "done"
        if not count:
            return "repeat"
        if _is_beaten(archive, row):
            return "done"
        if archive.verdicts(np.array([row]), _LATER_LOOKS * archive.looks)[0][0]:
            no_noise = not archive.squares[row].any()
            # A sole leader will soon be succeeded, but the members of a front must last.
            leads = archive.members.tolist() == [row] and self.trials >= self.planned / 2
            return "done" if no_noise or leads or self.trials >= self.planned else "repeat"
        means, errors, noise = self._posterior(archive, row)
        most = np.array(count - self.trials + _OVERRUN * self.planned)
        needed = confidence.multiplier(most, archive.looks) * noise / np.sqrt(most)
        low, high = narrowed(archive.lower, archive.upper, needed)
        shortfall = np.maximum(low - means, means - high)
        # An equality that is narrower than its noise can only be aimed at.
        narrow = 2 * needed > archive.upper - archive.lower
        return "misses" if (shortfall > (_HOPELESS + narrow) * errors).any() else "repeat"

    def corrected(self, state: SearchState, row: int) -> "Candidate | None":
        """The nearest design that makes up for what this one's trials have shown, eq. 15."""
        archive, z, n = state.archive, self.z, len(self.z)
        means, errors, noise = self._posterior(archive, row)
        missed = archive.violations(means)
        # A new fit weighs a slight miss better.
        if self.corrections >= _MOST_CORRECTIONS or not (missed > noise).any():
            return None
        wanted = margins(noise, errors, self.planned, archive.looks) + 0.2 * missed
        low, high = narrowed(archive.lower, archive.upper, wanted)
        scales = np.linalg.norm(self.slopes, axis=1)
        scales[scales == 0] = 1.0
        rows, limits = self.slopes / scales[:, None], (np.array([low, high]) - means) / scales
        program = QuadraticProgram(np.eye(n), np.zeros(n), np.ascontiguousarray(rows), *limits)
        if rules := state.rules_about(z):
            unit = self.radii * (state.coordinates.real & state.active(z))
            program = program.with_rules(*rules.scaled_rows(0 * z, unit)[:3])
        box = np.maximum(-z / self.radii, -1.0), np.minimum((1 - z) / self.radii, 1.0)
        if not (found := program.solve(*box)) or not found[0].any():
            return None
        change, z = self.slopes @ found[0], state.coordinates.snap(z + found[0] * self.radii)
        errors, corrections = np.hypot(errors, 0.3 * change), self.corrections + 1
        new = replace(self, z=state.admit(z), predicted=means + change, errors=errors, noise=noise)
        return replace(new, corrections=corrections, running=0, trials=0)

    def _posterior(self, archive: Archive, row: int) -> tuple[Floats, Floats, Floats]:
        """The constraints' means, errors and noise, from the prediction and the trials."""
        count, squares = archive.successes[row], archive.squares[row, archive.objectives :]
        noise = np.sqrt((_PRIOR_TRIALS * self.noise**2 + squares) / (_PRIOR_TRIALS + count - 1))
        if count >= confidence.FEWEST_TRIALS:
            noise *= squares > 0
        error, observed = archive.y[row, archive.objectives :] - self.predicted, noise**2 / count
        # A prediction that the trials contradict was less certain than it claimed.
        prior = np.maximum(self.errors**2, error**2 - _CONTRADICTION**2 * observed)
        gain = quotient(prior, prior + observed, 1.0)
        return self.predicted + gain * error, np.sqrt(gain * observed), noise


def _adds_nothing(archive: Archive, f: Floats, errors: Floats, must_lead: bool) -> bool:
    """Whether a member is as good as these predicted objectives, and clearly better in one.

    A design that owed its place to a lead within the errors would be a lucky draw. One that
    `must_lead` is ruled out by any member that is as good.
    """
    theirs = archive.standard_errors(archive.members)[:, : archive.objectives]
    leads, doubts = archive.front - f, _CLEAR_DIFFERENCE * np.hypot(errors, theirs)
    is_ahead, is_behind = (leads > doubts).any(axis=1), (leads < -doubts).any(axis=1)
    return bool((~is_ahead & (is_behind | must_lead)).any())


def _is_beaten(archive: Archive, row: int) -> bool:
    """Whether a confirmed design is clearly better in every objective."""
    others, p = archive.members[archive.members != row], archive.objectives
    own, theirs = archive.counts(row)[0], archive.counts(others)[:, :1]
    if own < confidence.FEWEST_TRIALS:
        return False
    variances = (archive.squares[others, :p] + archive.squares[row, :p]) / (own + theirs - 2)
    errors = np.sqrt(variances * (1 / own + 1 / theirs))
    return bool(
        (archive.y[row, :p] - archive.y[others, :p] > _CLEAR_DIFFERENCE * errors).all(axis=1).any()
    )


class Repeats(Source):
    """One candidate at a time, within a share of the evaluations."""

    name = "repeats"
    stored = own_names("candidate", "_credit", "_counted", "_pause_until", "_number")

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self.candidate: Candidate | None = None
        self._number = self._counted = 0
        """How many candidates there have been, and the results that have earned credit."""
        self._credit = self._pause_until = 0.0
        """Evaluations that candidates may still spend, as of `_counted` results."""

    def load(self, state: State) -> None:
        self.candidate = None
        super().load(state)
        self.candidate = state["candidate"] and Candidate.from_state(state["candidate"])

    def propose(self, ticket: int) -> Proposal | None:
        if not (self.candidate and self.candidate.has_room(_SHARE * len(self.state.ledger))):
            return None
        self.candidate.running += 1
        return Proposal(self.name, self.candidate.z, [self._number])

    def observe(self, ticket: int, proposal: Proposal, outputs: Floats) -> None:
        state, candidate, row = self.state, self.candidate, self.state.archive.find(proposal.z)
        self.forget(ticket, proposal)
        if not candidate or proposal.note != [self._number] or row is None:
            return
        candidate.z, candidate.trials = proposal.z, candidate.trials + 1
        self._earn()
        self._credit -= 1
        if (verdict := candidate.review(state.archive, row)) != "repeat":
            self.candidate = candidate.corrected(state, row) if verdict == "misses" else None
            self._number += 1
            if verdict == "done" and row in state.archive.members and not state.has_front:
                self._pause_until = (1 + _PAUSE) * state.ledger.observed

    def forget(self, ticket: int, proposal: Proposal) -> None:
        if self.candidate and proposal.note == [self._number]:
            self.candidate.running -= 1

    def consider(self, solver: StepSolver, ahead: SolvedStep, away: bool) -> None:
        """Take a candidate from this fit, if one is due.

        Args:
            ahead: The step that the search is about to take.
            away: Whether this is an excursion, whose designs must promise a clear gain.
        """
        self._earn()
        paused = self.state.ledger.observed < self._pause_until
        if not (self.candidate or paused) and self._credit > 0:
            self.candidate = nominate(solver, ahead, away)

    def _earn(self) -> None:
        observed = self.state.ledger.observed
        earned, self._counted = _SHARE * (observed - self._counted), observed
        self._credit = min(self._credit + earned, planned_trials(self.state))


def nominate(solver: StepSolver, ahead: SolvedStep, away: bool) -> Candidate | None:
    """The design to confirm next, if the model knows one that is worth its trials."""
    state, fit, model, archive = solver.state, solver.fit, solver.model, solver.state.archive
    centre, p, most = fit.near.centre, archive.objectives, planned_trials(state)
    here, best = model.values(centre)[0], state.aim.value(archive.front).min(initial=np.inf)
    gain = max(here - model.values(ahead.z)[0], _LEAD_SHARE * (best - here), 0.0)
    price = np.abs(ahead.weights[p:]) @ fit.noise[p:]
    most = most if price else max(most // 2, FEWEST_PLANNED)  # more trials would buy no margin
    blur = _MARGIN_IN_ERRORS * (price + np.linalg.norm(model.aim_slopes(centre) * fit.noise[:p]))
    enough = min(float(quotient(blur, np.array(gain), most)), most) ** 2
    planned = int(np.clip(enough, FEWEST_PLANNED, most))  # eq. 14

    def kept(z: Floats) -> Floats:
        return margins(fit.noise, fit.errors(z), planned, archive.looks)

    while True:
        z = solver.near(centre, kept, _REACH, ahead.weights, np.zeros(len(centre), dtype=bool)).z
        (values, slopes), errors = fit.linearise(z), fit.errors(z)
        slack = np.minimum(values - fit.lower, fit.upper - values)
        if planned >= most or (slack >= _ENOUGH_OF_A_MARGIN * kept(z)).all():
            break
        planned = min(3 * planned, most)  # there is no room for such wide margins
    y = model.natural(z)
    units = fit.warps.inverse_slope(y)
    if not (slack >= -errors).all() or _adds_nothing(archive, y[:p], (errors * units)[:p], away):
        return None
    slopes = slopes * units[:, None] * fit.near.radii * state.coordinates.real
    spreads = (errors * units)[p:], (fit.noise * units)[p:]
    return Candidate(z, planned, y[p:], *spreads, slopes[p:], fit.near.radii)
