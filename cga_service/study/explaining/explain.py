"""A study's explanation, from its ended trials."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from cga_service.analysis.digest import Digest
from cga_service.analysis.importance import importances
from cga_service.analysis.verdict import Analysis, Split
from cga_service.model.explanation import Explanation, Numbers
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.model.variables import Discrete, span
from cga_service.search.base import Floats
from cga_service.study.description import StudyDescription
from cga_service.study.explaining import reasons
from cga_service.study.explaining.fit import TrialsAmong, explain_fit
from cga_service.study.explaining.pieces import Pieces, results_of
from cga_service.study.explaining.standing import Standing
from cga_service.study.scoring import Scorer
from cga_service.study.shared_scan import trials_per_read
from cga_service.study.storage.base import COMPLETE, REJECTED, StoredColumns

EndedAfter = Callable[[int, int], StoredColumns | None]
"""As `Store.ended_after`."""

_ON_BOUND = 1e-3  # of a real variable's range
_DIFFERENCE = 1e-6
_MOST_PIECES = 500  # of one constraint: those nearest to its limit. Each takes a fit
_RESULTS_PER_FIT = 3  # times the most in one: so many near the best are read again, in full


def explain(
    description: StudyDescription,
    scorer: Scorer,
    standing: Standing,
    ended_after: EndedAfter,
    trials_among: TrialsAmong,
) -> Explanation:
    explanation = _explain(description, scorer, standing, ended_after, trials_among)
    if standing.stale:
        explanation.reason += f" Stale results, of another model, are left out: {standing.stale:,}."
    return explanation


def _explain(
    description: StudyDescription,
    scorer: Scorer,
    standing: Standing,
    ended_after: EndedAfter,
    trials_among: TrialsAmong,
) -> Explanation:
    problem, best = description.problem, standing.best
    explanation = Explanation("no feasible design", "No trial has a result.", best)
    explanation.prices = dict.fromkeys(problem.constraints)
    explanation.exchange_rates = dict.fromkeys(list(problem.objectives)[1:])
    for table in (explanation.sensitivities, explanation.importances):
        table.update({name: dict.fromkeys(problem.variables) for name in problem.outputs})
    if best is None:
        return explanation
    if not scorer.space.n:
        explanation.verdict = "converged" if standing.feasible else explanation.verdict
        explanation.reason = reasons.ALL_TRIED
        return explanation
    with np.errstate(all="ignore"):
        analysis = analyse(description, scorer, standing, ended_after, trials_among)
        names = [list(problem.variables)[column] for column in scorer.space.free]
        units = _values_per_position(problem, scorer, analysis.digest)
        _add_what_matters(explanation, problem, analysis, names, units)
        if not standing.feasible:
            _add_conflict(explanation, description, standing, analysis.digest)
            return explanation
        _add_prices(explanation, problem, analysis, names, units)
        explanation.fit = explain_fit(scorer, best, analysis, names, units, trials_among)
        if standing.all_tried:
            explanation.verdict, explanation.reason = "converged", reasons.ALL_TRIED
        elif description.is_sample:
            explanation.verdict, explanation.reason = "improving", reasons.ONLY_SAMPLED
        else:
            explanation.verdict, explanation.reason = reasons.in_words(
                analysis.verdict(), description, best, analysis.digest, explanation.fit
            )
    return explanation


def analyse(
    description: StudyDescription,
    scorer: Scorer,
    standing: Standing,
    ended_after: EndedAfter,
    trials_among: TrialsAmong,
) -> Analysis:
    """Of a study with a best trial. Trials that were made after its standing are left out."""
    assert standing.best is not None
    problem, noisy = description.problem, bool(description.options.noisy)
    best = results_of(scorer, [standing.best])
    digest = Digest(scorer.space.task(0, noisy=noisy), best, standing.results)
    after, size = 0, trials_per_read(problem)
    while after < standing.trials and (block := ended_after(after, size)):
        after = int(block.ids[-1])
        rows = (block.ids <= standing.trials) & (block.states != REJECTED) & ~block.stale
        failed = block.states[rows] != COMPLETE
        digest.add(scorer.results(block.codes[rows], block.values[rows], failed), block.ids[rows])
    if noisy:
        return Analysis(digest, standing.since_new_best)
    return Analysis(
        digest,
        split=_split(scorer, standing.best, digest, trials_among) if standing.feasible else None,
    )


def _split(scorer: Scorer, best: Trial, digest: Digest, trials_among: TrialsAmong) -> Split | None:
    """The results near the best design again, if a constraint's formula has pieces."""
    pieces = Pieces(scorer, best)
    if not pieces.has_kinks:
        return None
    ids = sorted(digest.nearby(_RESULTS_PER_FIT * digest.fitted))
    trials = [scorer.trial(row) for row in trials_among(ids)]
    pieces.check([trials])
    pieces.keep_nearest(_MOST_PIECES)
    (near := pieces.new_digest()).add(pieces.results(trials), np.array(ids))
    return Split(near, pieces.constraints)


def _values_per_position(problem: Problem, scorer: Scorer, digest: Digest) -> Floats:
    """How fast each variable's value changes with its position, at the best design."""
    ends = np.clip(digest.z + _DIFFERENCE * np.array([[-1.0], [1.0]]), 0.0, 1.0)
    values = scorer.space.unrounded(digest.coordinates.unrounded(ends))
    for column, variable in enumerate(problem.variables.values()):
        if isinstance(variable, Discrete):
            levels = np.arange(len(variable.values))
            values[:, column] = np.interp(values[:, column], levels, variable.values)
    rates: Floats = (np.diff(values[:, scorer.space.free], axis=0) / np.diff(ends, axis=0))[0]
    return rates


def _add_what_matters(
    explanation: Explanation, problem: Problem, analysis: Analysis, names: list[str], units: Floats
) -> None:
    digest = analysis.digest
    signs = np.append(problem.signs, np.ones(len(problem.constraints)))
    ranges = np.array([span(problem.variables[name]) or np.nan for name in names])
    slopes = analysis.model.slopes(ranges / units) * signs[:, None] / ranges
    slopes[:, digest.task.unordered] = np.nan
    shares = importances(digest.task, *digest.sample)
    for row, output in enumerate([*problem.objectives, *problem.constraints]):
        explanation.sensitivities[output] |= _numbers(names, slopes[row])
        explanation.importances[output] |= _numbers(names, shares[row])


def _add_prices(
    explanation: Explanation, problem: Problem, analysis: Analysis, names: list[str], units: Floats
) -> None:
    digest, p = analysis.digest, len(problem.objectives)
    prices = -problem.sign * analysis.optimality.multipliers(analysis.split.constraints)
    if not analysis.tells_prices or not (digest.coordinates.real & digest.active).any():
        prices[:] = np.nan
    bounds, rates, limits = np.split(prices, [len(names), len(names) + p - 1])
    explanation.prices = _numbers(problem.constraints, limits)
    explanation.exchange_rates = _numbers(explanation.exchange_rates, rates * problem.signs[1:])
    real = digest.coordinates.real
    on_bound = np.minimum(digest.z, 1 - digest.z) <= _ON_BOUND * real
    on_bound = (on_bound | (np.abs(bounds) > 0)) & digest.active & ~digest.task.unordered
    bounds = np.where(real, bounds / units, np.nan)
    explanation.bound_prices = _numbers(np.array(names)[on_bound].tolist(), bounds[on_bound])


def _add_conflict(
    explanation: Explanation, description: StudyDescription, standing: Standing, digest: Digest
) -> None:
    if not digest.violations.any_feasible:
        names, conflict = (
            np.array(list(description.problem.constraints)),
            digest.violations.conflict(),
        )
        explanation.conflict = names[conflict].tolist()
        explanation.moves = _numbers(explanation.conflict, digest.violations.moves[conflict])
    explanation.reason = reasons.nothing_feasible(explanation, description.problem, standing)
    if description.is_sample and not standing.all_tried:
        explanation.reason += f" {reasons.ONLY_SAMPLED}"


def _numbers(names: Iterable[str], values: Floats) -> Numbers:
    pairs = zip(names, values.tolist(), strict=True)
    return {name: value + 0.0 if math.isfinite(value) else None for name, value in pairs}
