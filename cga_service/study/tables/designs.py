"""A study's trials summed up by design, which is how a noisy study's are best read."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from cga_service.model.problem import Problem
from cga_service.model.trial import Trial


def design_summaries(problem: Problem, trials: Iterable[Trial]) -> Iterator[dict[str, Any]]:
    """For each design with a result that stands: its trials' ids, and an `Estimate`'s fields."""
    groups: dict[tuple[float, ...], list[Trial]] = {}
    for trial in trials:
        if trial.state == "complete" and not trial.stale:
            declared = {n: trial.outputs[n] for n in problem.outputs if n in trial.outputs}
            slim = Trial(trial.id, trial.state, trial.design, declared)
            groups.setdefault(tuple(problem.codes(trial.design)), []).append(slim)
    for group in groups.values():
        means: dict[str, float] = {}
        errors: dict[str, float | None] = {}
        for name in problem.outputs:
            values = [trial.outputs[name] for trial in group if name in trial.outputs]
            if count := len(values):
                mean = means[name] = sum(value / count for value in values)
                spread = math.hypot(*(value - mean for value in values))
                errors[name] = spread / math.sqrt(count * (count - 1)) if count > 1 else None
        yield {
            "trials": [trial.id for trial in group],
            "design": group[0].design,
            "count": len(group),
            "means": means,
            "standard_errors": errors,
        }
