"""`auto` against other optimizers at small budgets: how often is its design the better one?

Finished runs are kept in a file for each solver. Remove that file after changing the solver.
"""

import argparse
import csv
import functools
import multiprocessing
import os
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.auto import reference
from benchmarks.auto.peers import peer_objectives
from benchmarks.auto.runs import evaluations, new_study
from benchmarks.duels.suites import SUITES, Duel
from benchmarks.quality.split import digest

AUTO, PEERS = "auto", ("cobyqa", "dycors", "ego")

_TINY = 2e-4  # of a range: a design this near an earlier one is only a probe
_TIE = 1e-6  # of an objective's size


class Key(NamedTuple):
    solver: str
    suite: str
    case: str
    repeat: int


class Score(NamedTuple):
    half: float
    whole: float
    """The best feasible objective after that much of the budget, or infinity."""
    tiny: float
    """The share of its designs that are only probes. It is not counted for a peer."""
    ms: float
    """Processor time per design, with the simulator's."""


@functools.cache
def _duels(suite: str) -> dict[str, Duel]:
    return {duel.name: duel for duel in SUITES[suite]()}


def _auto(duel: Duel, seed: int) -> tuple[list[float], float]:
    case, designs = duel.case, []

    def simulate(design: dict[str, float]) -> dict[str, float]:
        designs.append(list(design.values()))
        return case.outputs(design)

    starts = [duel.start] if duel.start else []
    with new_study(case.problem, case.budget, seed, start=starts) as study:
        outputs = [y for _, y in evaluations(study, simulate, 1, seed)]
    x = np.array(designs) / np.ptp(reference.bounds(case), axis=0)
    tiny = sum(np.abs(x[:i] - x[i]).max(axis=1).min() < _TINY for i in range(1, len(x)))
    objectives = [y[case.problem.objective] if case.is_feasible(y) else np.inf for y in outputs]
    return objectives, tiny / len(x)


def _run(key: Key) -> tuple[Key, Score]:
    duel, seed, began = _duels(key.suite)[key.case], digest(*key[1:]), time.process_time()
    if key.solver == AUTO:
        objectives, tiny = _auto(duel, seed)
    else:
        objectives, tiny = peer_objectives(key.solver, duel.case, seed, duel.start), np.nan
    ms = round(1e3 * (time.process_time() - began) / len(objectives), 1)
    return key, Score(min(objectives[: duel.case.budget // 2]), min(objectives), round(tiny, 3), ms)


def _read(folder: Path, solver: str) -> dict[Key, Score]:
    if not (path := folder / f"{solver}.csv").exists():
        return {}
    with path.open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    return {Key(solver, *row[:2], int(row[2])): Score(*map(float, row[3:])) for row in rows}


def _append(folder: Path, key: Key, score: Score) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{key.solver}.csv").open("a", newline="") as file:
        header = [] if file.tell() else [(*Key._fields[1:], *Score._fields)]
        row = *key[1:], *(f"{value:.9g}" for value in score)
        csv.writer(file, lineterminator="\n").writerows([*header, row])


def chance_of_winning(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Of all pairs of our runs and theirs. A tie counts as half, as when neither is feasible."""
    ties = np.isclose(ours[:, None], theirs, rtol=_TIE, atol=0)
    return float(np.where(ties, 0.5, ours[:, None] < theirs).mean())


def _print_table(suite: str, scores: dict[Key, Score], cases: Sequence[str]) -> None:
    runs = defaultdict(list)
    for key, score in scores.items():
        if key.suite == suite and key.case in cases:
            runs[key.solver, key.case].append(score)
    print(f"| {suite} | Cases | Half the budget | All of it | Median objective over theirs |")
    print("| --- | --- | --- | --- | --- |")
    for peer in PEERS:
        both = [(runs[AUTO, case], runs[peer, case]) for case in cases]
        if not (pairs := [(np.array(a), np.array(b)) for a, b in both if a and b]):
            continue
        wins = np.array([[chance_of_winning(a[:, k], b[:, k]) for k in (0, 1)] for a, b in pairs])
        errors = wins.std(axis=0) / len(wins) ** 0.5
        cells = [f"{a:.0%} ± {b:.0%}" for a, b in zip(wins.mean(axis=0), errors, strict=True)]
        ratio = ""
        if _duels(suite)[cases[0]].start:  # a mass, whose zero has a meaning
            ratio = f"{np.median([np.median(a[:, 1]) / np.median(b[:, 1]) for a, b in pairs]):.3f}"
        print(f"| {peer} | {len(pairs)} | {' | '.join(cells)} | {ratio} |")
    if own := [score for case in cases for score in runs[AUTO, case]]:
        _, whole, tiny, ms = np.array(own).T
        print(
            f"\n{np.isfinite(whole).sum()} of {len(own)} runs end feasible. {tiny.mean():.1%} of "
            f"the designs are probes, and at most {tiny.max():.1%}. {ms.mean():.0f} ms a design.\n"
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.duels", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="+", choices=SUITES, metavar="SUITE", help=", ".join(SUITES))
    add("--solver", action="append", choices=[AUTO, *PEERS], help="who runs; by default auto")
    add("--seeds", type=int, default=1, help="runs of each case")
    add("--cases", default="", help="only those whose names match this pattern")
    add("--processes", type=int, default=os.cpu_count())
    add("--results", type=Path, default=Path(__file__).with_name("results"))
    add("--out", type=Path, help="another folder for the runs of auto")
    given = parser.parse_args()
    folders = dict.fromkeys(PEERS, given.results) | {AUTO: given.out or given.results}
    scores = {key: s for name, folder in folders.items() for key, s in _read(folder, name).items()}
    for suite in given.suites:
        cases = [name for name in _duels(suite) if re.search(given.cases, name)]
        keys = [
            Key(solver, suite, case, repeat)
            for solver in given.solver or [AUTO]
            for repeat in range(given.seeds)
            for case in cases
        ]
        with (
            threadpool_limits(1),
            multiprocessing.get_context("fork").Pool(given.processes) as pool,
        ):
            for key, score in pool.imap_unordered(_run, [key for key in keys if key not in scores]):
                scores[key] = score
                _append(folders[key.solver], key, score)
        _print_table(suite, scores, cases)


if __name__ == "__main__":
    main()
