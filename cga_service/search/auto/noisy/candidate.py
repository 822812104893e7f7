"""The design that is being repeated until the study can call it feasible: eqs. 14 and 15."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cga_service.search import confidence
from cga_service.search.auto.noisy.observations import Observations
from cga_service.search.auto.noisy.step import Step, Subproblem, narrowed
from cga_service.search.auto.noisy.surrogate import Surrogate
from cga_service.search.base import Floats
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.position_rules import PositionRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram
from cga_service.search.state import Record, own_names

FEWEST_PLANNED = 6
_REACH = 0.7  # in radii: a candidate stays where the surrogate is surest
_MARGIN_IN_ERRORS = 4.0  # about what eq. 11 comes to
_LEAD_SHARE = 0.3  # of a gain over the best confirmed design, which margins may cost
_ENOUGH_OF_A_MARGIN = 0.7
_OVERRUN = 1.8  # a candidate that is nearly confirmed gets up to this many times its planned trials
_LATER_LOOKS = 2.0  # a verdict must survive this growth of the study's looks
_HOPELESS = 1.3  # standard deviations by which it is expected to miss its confirmation
_CONTRADICTION = 3.0  # standard errors between a prediction and a mean
_SAFETY = 1.0  # standard deviations by which a design is expected to pass its confirmation
_MOST_CORRECTIONS = 6


@dataclass
class Candidate(Record):
    """Its arrays have a row for each constraint, in the constraint's own units."""

    stored = own_names(
        *("x", "planned", "predicted", "errors", "noise", "slopes", "radii"),
        *("corrections", "tickets", "trials"),
    )

    x: Floats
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
    tickets: list[int] = field(default_factory=list)
    """Its trials that are running."""
    trials: int = 0
    """Those that have ended."""

    def has_room(self, workers: float) -> bool:
        """Whether to start another trial, where this many workers are its share.

        Beyond that share its trials double, so that a poor candidate wastes few.
        """
        running = len(self.tickets)
        limit = self.planned * (_OVERRUN if self.trials >= self.planned / 2 else 1)
        return running <= self.trials + workers and running + self.trials < limit

    def review(self, data: Observations) -> Literal["repeat", "done", "misses"]:
        """What its trials so far call for."""
        if (row := data.find(self.x)) is None:
            return "repeat" if self.trials < self.planned else "done"
        count = data.successes[row]
        if data.failures[row] >= 2 + 2 * count:
            return "done"
        if self.trials >= _OVERRUN * self.planned:
            return "done"
        if not count:
            return "repeat"
        if self._is_beaten(data, row):
            return "done"
        met, _ = data.verdicts(np.array([row]), _LATER_LOOKS * data.looks)
        if met[0]:
            no_noise = not data.squares[row].any()
            leads = data.incumbent() == row and self.trials >= self.planned / 2
            return "done" if no_noise or leads or self.trials >= self.planned else "repeat"
        means, errors, noise = self._posterior(data, row)
        most = np.array(count - self.trials + _OVERRUN * self.planned)
        needed = confidence.multiplier(most, data.looks) * noise / np.sqrt(most)
        low, high = narrowed(data.task.lower, data.task.upper, needed)
        shortfall = np.maximum(low - means, means - high)
        # An equality that is narrower than its noise can only be aimed at.
        narrow = 2 * needed > data.task.upper - data.task.lower
        return "misses" if (shortfall > (_HOPELESS + narrow) * errors).any() else "repeat"

    def corrected(self, data: Observations, space: Coordinates) -> "Candidate | None":
        """The nearest design that makes up for what this one's trials have shown, eq. 15."""
        row = data.find(self.x)
        if row is None or self.corrections >= _MOST_CORRECTIONS or not self.slopes.any():
            return None
        means, errors, noise = self._posterior(data, row)
        task, z = data.task, space.from_cube(self.x)
        missed = np.maximum(np.maximum(task.lower - means, means - task.upper), 0.0)
        if not (missed > noise).any():
            return None  # a new fit weighs so slight a miss better
        wanted = margins(noise, errors, self.planned, data.looks) + 0.2 * missed
        low, high = narrowed(task.lower, task.upper, wanted)
        scales = np.linalg.norm(self.slopes, axis=1)
        scales[scales == 0] = 1.0
        limits = (low - means) / scales, (high - means) / scales
        rows = np.ascontiguousarray(self.slopes / scales[:, None])
        program = QuadraticProgram(np.eye(task.n), np.zeros(task.n), rows, *limits)
        rules = PositionRules(task.rules, space) if task.rules else None
        if rules:
            unit = self.radii * (space.real & rules.active(z))
            program = program.with_rules(*LocalRules(rules, z).scaled_rows(0 * z, unit)[:3])
        box = np.maximum(-z / self.radii, -1.0), np.minimum((1 - z) / self.radii, 1.0)
        if not (found := program.solve(*box)) or not found[0].any():
            return None
        change = self.slopes @ found[0]
        z = space.snap(z + found[0] * self.radii)
        return Candidate(
            space.to_cube(rules.admit(z) if rules else z),
            self.planned,
            means + change,
            np.hypot(errors, 0.3 * change),
            noise,
            self.slopes,
            self.radii,
            self.corrections + 1,
        )

    def _is_beaten(self, data: Observations, row: int) -> bool:
        """Whether its objective is clearly worse than the best confirmed design's."""
        best = data.incumbent()
        if best is None or best == row or data.counts[row, 0] < confidence.FEWEST_TRIALS:
            return False
        variance = data.squares[[row, best], 0].sum() / (data.counts[[row, best], 0].sum() - 2)
        error = np.sqrt(variance * (1 / data.counts[[row, best], 0]).sum())
        return bool(data.means[row, 0] - data.means[best, 0] > 2 * error)

    def _posterior(self, data: Observations, row: int) -> tuple[Floats, Floats, Floats]:
        """The constraints' means, errors and noise, from the prediction and the trials."""
        count, prior_trials = data.successes[row], 4
        noise = np.sqrt(
            (prior_trials * self.noise**2 + data.squares[row, 1:]) / (prior_trials + count - 1)
        )
        if count >= confidence.FEWEST_TRIALS:
            noise *= data.squares[row, 1:] > 0
        surprise, observed = data.means[row, 1:] - self.predicted, noise**2 / count
        # A prediction that the trials contradict was less certain than it claimed.
        prior = np.maximum(self.errors**2, surprise**2 - _CONTRADICTION**2 * observed)
        gain = np.where(observed > 0, prior / (prior + observed), 1.0)
        return self.predicted + gain * surprise, np.sqrt(gain * observed), noise


def margins(noise: Floats, errors: Floats, trials: int, looks: float) -> Floats:
    """How far inside its limits a design must be predicted, to be confirmed by `trials`: eq. 11."""
    needed = confidence.multiplier(np.array(float(trials)), looks + 3) * noise / np.sqrt(trials)
    return np.asarray(needed + _SAFETY * np.sqrt(errors**2 + noise**2 / trials))


def nominate(
    model: Surrogate, ahead: Step, data: Observations, most: int, *, away: bool
) -> Candidate | None:
    """The design to confirm next, if the surrogate knows one that is worth its trials.

    Args:
        ahead: The step that the search is about to take.
        most: The most trials to plan for.
        away: Whether this is an excursion, whose designs must promise a clear gain.
    """
    region, best = model.region, data.incumbent()
    here = model.values(np.zeros(region.size))
    natural, units = model.unwarped(here)
    lead = np.inf if best is None else (data.means[best, 0] - natural[0]) / units[0]
    gain = max(here[0] - model.values(ahead.u)[0], _LEAD_SHARE * lead, 0.0)
    price = np.abs(ahead.weights[1:]) @ model.noise_deviation[1:]
    most = most if price else max(most // 2, FEWEST_PLANNED)  # more trials would buy no margin
    enough = np.nan_to_num(
        (_MARGIN_IN_ERRORS * (price + model.noise_deviation[0]) / gain) ** 2, nan=most
    )
    planned = int(np.clip(enough, FEWEST_PLANNED, most))  # eq. 14
    while True:
        u = np.zeros(region.size)
        for _ in range(2):  # the margins depend on where the design lies
            kept = margins(model.noise_deviation, model.errors(u), planned, data.looks)
            step = Subproblem(model, kept, ahead.weights).solve(_REACH)
            u = step.u
        values, errors = model.values(u), model.errors(u)
        slack = np.minimum(values - model.lower, model.upper - values)
        if planned >= most or (slack >= _ENOUGH_OF_A_MARGIN * kept).all():
            break
        planned = min(3 * planned, most)  # there is no room for such wide margins
    if not (slack >= -errors).all():
        return None
    natural, units = model.unwarped(values)
    if best is not None:
        doubt = 2 * np.hypot(errors[0] * units[0], data.standard_errors(best)[0])
        if natural[0] > data.means[best, 0] + (-doubt if away else doubt):
            return None
    slopes = np.zeros((len(values), data.task.n))
    jacobian = model.basis.jacobian(model.coefficients, u)
    slopes[:, region.ordered] = jacobian[:, : len(region.ordered)] * units[:, None]
    return Candidate(
        region.space.to_cube(region.design(u)),
        planned,
        natural[1:],
        (errors * units)[1:],
        (model.noise_deviation * units)[1:],
        slopes[1:] * region.space.real,
        region.radii,
    )
