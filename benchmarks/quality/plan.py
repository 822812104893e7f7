"""Which runs the short form and the full form make."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from benchmarks.quality import split
from benchmarks.quality.corpus.suites import SUITES, Entry
from benchmarks.quality.results import Run
from benchmarks.quality.task import Task

SHORT, FULL = "short", "full"

_FULL_RUNS, _MOST_FULL_SEEDS = 100, 10  # a suite gets the seeds to make about so many runs
_SHORT_PER_VARIABLE, _SHORT_FEWEST, _SHORT_MOST = 50, 200, 500
_SHORT_PER_VARIABLE_IF_LARGE = 6


class Job(NamedTuple):
    task: Task
    seed: int
    run: Run
    """Its row, with nothing measured yet."""


def _shortened(task: Task) -> Task:
    n = len(task.problem.variables)
    budget = min(max(_SHORT_PER_VARIABLE * n, _SHORT_FEWEST), _SHORT_MOST)
    return replace(task, budget=min(task.budget, max(budget, _SHORT_PER_VARIABLE_IF_LARGE * n)))


def _sample(entries: list[Entry], count: int | None) -> list[Entry]:
    """Chosen by a hash, and so that each pair of features, or else each family, has its turn."""
    if not any(entry.features for entry in entries):
        entries = sorted(entries, key=lambda entry: split.digest("sample", entry.name))
    seen, turns = Counter[object](), {}
    for entry in entries:
        turns[entry.name] = seen[entry.features or entry.family]
        seen[entry.features or entry.family] += 1
    return sorted(entries, key=lambda entry: turns[entry.name])[:count]


def jobs(name: str, form: str, seeds: int | None = None, reseed: int = 0) -> Iterator[Job]:
    """Each case has seeds of its own, so that one lucky start does not favour a whole suite."""
    suite = SUITES[name]
    entries = list(suite.entries())
    count = min(-(-_FULL_RUNS // len(entries)), _MOST_FULL_SEEDS)
    if form == SHORT:
        chosen, count = _sample(entries, suite.short_cases), suite.short_seeds
        entries = [entry._replace(task=_shortened(entry.task)) for entry in chosen]
    for repeat in range(seeds or count):
        for entry in entries:
            task, side, names = entry.task, suite.side(entry), (entry.family, entry.name)
            if side == split.REPORTING:  # so that nobody reads a single run by accident
                names = (f"{split.digest('hidden', each):08x}" for each in names)
            sizes = len(task.problem.variables), task.budget, len(task.targets)
            ladder = split.digest(*(f"{target:.2e}" for target in task.targets)) % 16**4
            run = Run(name, side, *names, "+".join(entry.features), repeat, *sizes, f"{ladder:x}")
            yield Job(task, split.digest(name, entry.name, repeat, reseed), run)
