"""The evidence for a verdict, in words."""

import math
from decimal import ROUND_CEILING, Context

from cga_service.analysis import verdict as found
from cga_service.analysis.digest import Digest
from cga_service.model.explanation import Explanation, Fit, Verdict
from cga_service.model.problem import Problem
from cga_service.model.trial import Status, Trial
from cga_service.study.description import StudyDescription
from cga_service.study.explaining.amounts import amount, change, listed
from cga_service.study.explaining.standing import Standing

ALL_TRIED = "Every design has been tried."
ONLY_SAMPLED = (
    "The designs were spread evenly, and no optimum was sought. A search that starts from these "
    "results is likely to do better."
)
_SPOILT_MEANS = (
    "Some trials gave a huge round value, as if in place of failing. It counts in their designs' "
    "means, so good designs may have been passed over. Let such a simulation fail instead."
)
_HEADLINES = {
    "converged": "Converged",
    "improving": "Still improving",
    "stalled": "Stalled",
    "no feasible design": "No feasible design",
}
_LEAST_SHOWN = 1e-4  # a smaller share is more exact than the model can vouch for


def headline(explanation: Explanation) -> str:
    """The verdict as a heading. A sample can be improved on, but was never improving."""
    is_sample = explanation.reason == ONLY_SAMPLED
    return "Sampled, not searched" if is_sample else _HEADLINES[explanation.verdict]


def in_words(
    verdict: found.Verdict,
    description: StudyDescription,
    best: Trial,
    digest: Digest,
    fit: Fit | None,
) -> tuple[Verdict, str]:
    problem, (evidence, count, gain) = description.problem, verdict
    name, value = problem.objective, best.objective or 0.0
    last = f"the last {count:,} trials"
    if evidence == "spoilt means":
        return "stalled", _SPOILT_MEANS
    if evidence == "too few":
        return "improving", f"With {count:,} result{'s' * (count > 1)}, the search has only begun."
    if evidence == "gaining":
        several = problem.has_several_objectives
        if math.isnan(gain):
            gained = f"A new design {'advanced the front' if several else 'took the lead'}"
        elif several:
            gained = f"The search added {gain:.1%} of the front's hypervolume"
        elif math.isinf(gain):
            gained = "The first feasible design was found"
        else:
            gained = f"The best {name} improved by {change(problem, name, gain, value)}"
        return "improving", f"{gained} in {last}, so a larger budget is likely to pay."
    subject = (
        "The front has hardly grown"
        if problem.has_several_objectives
        else "Nothing much better came"
    )
    quiet = f"{subject} in {last}"
    # The residuals' slopes show a narrow valley's floor, where those of their sum do not.
    is_fitted = fit and fit.scatter is not None and digest.coordinates.real.all()
    if is_fitted and evidence != "optimum":
        near = "the residuals' slopes promise no better fit that the data could show"
        return "converged", f"{quiet}, and {near}. A better optimum may lie elsewhere."
    if evidence == "room left":
        left = change(problem, name, gain, value)
        return "stalled", f"{quiet}, but the slopes there promise a gain of {left} in {name}."
    if evidence == "no gain":
        return "stalled", (
            f"{quiet}, but they do not show the design to be an optimum. It may lie at a kink or "
            "beside designs that fail, or have too few trials near it."
        )
    if not (digest.coordinates.real & digest.active).any():
        near = "no change of one variable by one step promises a gain"
    elif description.options.noisy:
        near = "the slopes there promise no gain beyond the noise"
    else:
        left = change(problem, name, max(gain, _LEAST_SHOWN * abs(value)), value)
        near = f"the slopes there leave at most {left} of {name} to gain"
    return "converged", f"{quiet}, and {near}. A better optimum may lie elsewhere."


def _enough(problem: Problem, name: str, move: float) -> str:
    """Rounded up, past its round-off, so that a limit that moves as told does admit the trial."""
    return amount(problem, name, float(Context(3, ROUND_CEILING).create_decimal(f"{move:.10g}")))


def nothing_feasible(explanation: Explanation, problem: Problem, standing: Standing) -> str:
    conflict, best = explanation.conflict, standing.best
    if not (conflict and best):
        return "Some trials met every limit, but no design's means do so with confidence."
    together = " together" * (len(conflict) > 1)
    limits = f"the limit{'s' * (len(conflict) > 1)} on {listed(conflict)}{together}"
    sentences = [f"None of {standing.results:,} trials met {limits}."]
    alone = [
        f"that on {name} {'rose' if move > 0 else 'fell'} by {_enough(problem, name, abs(move))}"
        for name, move in explanation.moves.items()
        if move is not None
    ]
    if alone:
        sentences.append(f"One would be feasible if {listed(alone, 'or')}.")
    else:
        broken = [f"{n} by {amount(problem, n, v)}" for n, v in best.violations.items() if v]
        sentences.append(f"The closest, trial {best.id}, misses {listed(broken)}.")
    return " ".join(sentences)


def staleness(status: Status) -> str:
    """What to say of a study that has stale trials."""
    words = f"Stale results, which are of another model and do not count: {status.stale:,}."
    if status.untested:
        words += f" The study has yet to test whether {status.untested:,} of them stand."
    return words
