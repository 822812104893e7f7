"""The record of a run, what it scores, and the file that keeps such records."""

import csv
import math
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

OK, REFUSED, RAISED, HUNG = "ok", "refused", "raised", "hung"

MISS = 2
"""A target that is not reached costs this many budgets."""


class GateError(Exception):
    """The gate cannot do what it was asked."""


class Run(NamedTuple):
    suite: str
    side: str
    family: str
    case: str
    features: str
    repeat: int
    n: int
    """Variables."""
    budget: int
    targets: int
    ladder: str = ""
    """A digest of the targets' values, so that runs are never compared on different ones."""
    outcome: str = OK
    evaluations: int = 0
    own_ms: float = 0.0
    """The study's processor time per design, without the simulator's."""
    slowest_ms: int = 0
    """The most of that for one design."""
    course: str = ""
    """As "12:1 40:3": the recommendation met 1 target from 12 evaluations on, and 3 from 40."""
    error: str = ""

    @property
    def key(self) -> tuple[str, str, int]:
        return self.suite, self.case, self.repeat

    @property
    def steps(self) -> list[tuple[int, int]]:
        pairs = (step.split(":") for step in self.course.split())
        return [(0, 0), *((int(spent), int(level)) for spent, level in pairs)]

    def share(self, evaluations: float) -> float:
        """Of the targets, those that a user who stopped here would have reached."""
        return [level for spent, level in self.steps if spent <= evaluations][-1] / self.targets

    @property
    def log_cost(self) -> float:
        """The mean logarithm of the evaluations that each target took.

        That is the area above the run's course on a logarithmic axis, and so it also charges for a
        target that is lost again. It starts at n + 1, as a success before that is luck.
        """
        first, last = self.n + 1, MISS * self.budget
        steps = [(min(max(spent, first), last), level) for spent, level in self.steps]
        return math.log(first) + sum(
            (1 - level / self.targets) * math.log(end / start)
            for (start, level), (end, _) in pairwise([*steps, (last, 0)])
        )


def read(path: Path) -> tuple[str, list[Run]]:
    """What the runs were made with, and the runs. A last row that was cut off is left out."""
    try:
        lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
    except (OSError, UnicodeError) as error:
        raise GateError(f"cannot read {path}: {error}") from None
    if lines[1:2] != [",".join(Run._fields)]:
        raise GateError(f"{path} is not a file of the gate's results")
    kinds, runs = Run.__annotations__.values(), []
    for number, row in enumerate(csv.reader(lines[2:]), 3):
        try:
            runs.append(Run(*(kind(text) for kind, text in zip(kinds, row, strict=True))))
        except ValueError as error:
            raise GateError(f"{path}, line {number}: not a run: {error}") from None
    return lines[0].removeprefix("# "), runs


def write(path: Path, origin: str, runs: Iterable[Run]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.new")
    draft.write_text(f"# {origin}\n{','.join(Run._fields)}\n", encoding="utf-8")
    append(draft, sorted(runs, key=lambda run: run.key))
    draft.replace(path)


def append(path: Path, runs: Iterable[Run]) -> None:
    with path.open("a", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(runs)
