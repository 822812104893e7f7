"""How well a fit is known, from the residuals of the trials near the best one."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from cga_service.analysis.digest import Digest
from cga_service.analysis.residual_slopes import ResidualSlopes, residual_slopes
from cga_service.analysis.uncertainty import Limits, Uncertainty
from cga_service.analysis.verdict import Analysis
from cga_service.model.explanation import Fit
from cga_service.model.trial import Trial
from cga_service.search.base import Floats
from cga_service.study.explaining.amounts import listed, significant
from cga_service.study.explaining.squares import Squares
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import StoredTrial

TrialsAmong = Callable[[list[int]], list[StoredTrial]]
"""As `Store.trials`."""

# Each trial's residuals are read from text, so long curves get fewer trials, down to the second
# number times n + 5.
_RESIDUALS_READ, _FEWEST_PER_VARIABLE = 1_000_000, 4
_TRIALS_PER_READ = 20
_GO_ON = "A search that goes on will show more."


def explain_fit(
    scorer: Scorer,
    best: Trial,
    analysis: Analysis,
    names: list[str],
    units: Floats,
    trials_among: TrialsAmong,
) -> Fit | None:
    """`names` are the variables that are searched, and `units` their values per position."""
    problem = scorer.problem
    if problem.has_several_objectives or not (squares := Squares.of(problem)):
        return None
    digest, codes = analysis.digest, problem.codes(best.design)
    residuals = squares.residuals(codes, best.outputs)
    free = digest.coordinates.real & digest.active
    if len(residuals) < 2 or not free.any():
        return None
    fit = Fit("", len(residuals))
    fit.standard_errors, fit.intervals = dict.fromkeys(names), dict.fromkeys(names)
    fit.held = dict.fromkeys(np.array(names)[~free].tolist(), "not varied continuously")
    if not (slopes := _slopes(squares, scorer, digest, best.id, residuals, trials_among)):
        fit.reason = (
            f"Too few trials near the best differ in their residuals to show slopes. {_GO_ON}"
        )
        return fit
    found = Uncertainty(
        digest.z,
        free,
        slopes,
        fit.residuals,
        Limits.at_best(analysis.split.digest, analysis.split_model),
    )
    if found.finding in ("known", "no freedom"):
        limited = np.array(list(problem.constraints))[analysis.split.constraints].tolist()
        _add_exceptions(fit, limited, found, names, digest.z)
    if found.finding == "known":
        fit.scatter = float(found.scatter)
        values = dict(zip(problem.variables, codes, strict=True))
        for name, error in zip(names, (found.errors * np.abs(units)).tolist(), strict=True):
            if math.isfinite(error):
                is_log = getattr(problem.variables[name], "log", False)
                fit.standard_errors[name] = error
                fit.intervals[name] = _interval(values[name], found.factor * error, is_log)
    fit.reason = " ".join(_sentences(fit, found, names))
    return fit


def _slopes(
    squares: Squares,
    scorer: Scorer,
    digest: Digest,
    best: int,
    residuals: Floats,
    trials_among: TrialsAmong,
) -> ResidualSlopes | None:
    fewest = _FEWEST_PER_VARIABLE * (digest.task.n + 5)
    near = digest.nearby(min(max(_RESIDUALS_READ // len(residuals), fewest), digest.fitted))
    ids = [key for key in near if key != best]
    offsets, rows = [np.zeros(digest.task.n)], [residuals]
    for start in range(0, len(ids), _TRIALS_PER_READ):
        for trial in trials_among(ids[start : start + _TRIALS_PER_READ]):
            own = squares.residuals(trial.codes, scorer.told(trial))
            if len(own) == len(residuals):
                offsets.append(near[trial.id])
                rows.append(own)
    return residual_slopes(np.array(offsets), np.array(rows), digest.task.noisy)


def _interval(value: float, half: float, is_log: bool) -> list[float] | None:
    """Even on the variable's own scale."""
    ends = value * np.exp([-half / value, half / value]) if is_log else [value - half, value + half]
    return [float(end) for end in ends] if np.isfinite(ends).all() else None


def _add_exceptions(
    fit: Fit, limits: list[str], found: Uncertainty, names: list[str], z: Floats
) -> None:
    """`limits` has the name of each constraint's row."""
    fit.inseparable = [[names[i] for i in group] for group in found.groups]
    fit.without_effect = [names[i] for i in np.flatnonzero(found.idle)]
    named = {*fit.without_effect, *(name for group in fit.inseparable for name in group)}
    for i, (name, row) in enumerate(zip(names, found.holders.tolist(), strict=True)):
        if found.on_bound[i] and name not in named:
            doubt = ", and may have no effect" if found.unsure[i] else ""
            fit.held[name] = f"on its {'upper' if z[i] > 0.5 else 'lower'} bound{doubt}"
        elif row >= 0 and name not in named:
            holder = f"the limit on {limits[row]}" if row < len(limits) else "a rule"
            fit.held[name] = f"held by {holder}"


def _sentences(fit: Fit, found: Uncertainty, names: list[str]) -> Iterator[str]:
    if found.finding == "unexplored":
        unknown = listed([names[i] for i in np.flatnonzero(found.unexplored)])
        yield f"The trials do not show well enough how the residuals change with {unknown},"
        yield f"so there are no intervals. {_GO_ON}"
        return
    if found.finding == "unconverged":
        yield "The fit has not converged, so there are no intervals."
        if found.gain > 0:
            yield f"The slopes promise a sum of squares {significant(100 * found.gain, 2)}% lower."
        return
    if fit.scatter is None:
        yield f"The parameters can meet all {fit.residuals:,} residuals, which leaves none to"
        yield "show the scatter. Intervals need more measurements than parameters."
    else:
        yield f"The {fit.residuals:,} residuals scatter by {significant(fit.scatter, 3)}."
    for group in fit.inseparable:
        yield f"The data cannot tell {listed(group)} apart: fix one, or measure something more."
    if fit.without_effect:
        yield f"The data show no effect of {listed(fit.without_effect)} near this design."
    if any(fit.intervals.values()):
        yield "The intervals assume a right model, and weighted errors that are random and alike."
        if fit.held:
            yield f"They take {listed(list(fit.held))} as given."
