"""Running solvers over suites of cases, with each finished run kept in a file.

A run that is in the file is not run again. So an interrupted benchmark resumes, and a finished one
only prints its tables. Remove a solver's file after changing the solver.
"""

import argparse
import csv
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from benchmarks.auto.case import Run, cost, geometric_mean

PARALLEL = "auto-16"
WORKERS = {"auto": 1, PARALLEL: 16, "auto-64": 64}

_FIRST_SEED = 1001  # lower ones are for development
_COLUMNS = ("suite", "case", "solver", "seed", *Run._fields)

AnyCase = TypeVar("AnyCase")
Key = tuple[str, str, str, int]
Table = dict[str, dict[str, list[Run]]]
"""Runs by solver, and then by case."""


@dataclass(frozen=True)
class Campaign(Generic[AnyCase]):
    suites: Mapping[str, Callable[[], dict[str, AnyCase]]]
    peers: Sequence[str]
    run: Callable[[str, AnyCase, str, int], Run]
    """Takes the case's name, the case, the solver and the seed."""
    solvers: Callable[[str], Sequence[str]]
    """Who runs a suite unless `--solver` says."""
    seeds: Callable[[str, str], int]
    """How many runs a case gets unless `--seeds` says, from the suite and the solver."""
    results: Path

    def tables(self, parser: argparse.ArgumentParser) -> Iterator[tuple[str, Table]]:
        """Each suite that the command line asks for, once its runs are done."""
        arguments = self._parse(parser)
        runs = _read(arguments.results)
        for suite in arguments.suites or self.suites:
            cases = self.suites[suite]()
            cases = {name: case for name, case in cases.items() if re.search(arguments.cases, name)}
            if not cases:
                parser.error(f"no case of {suite} matches {arguments.cases!r}")
            table: Table = defaultdict(lambda: defaultdict(list))
            for solver in arguments.solver or self.solvers(suite):
                count = arguments.seeds or self.seeds(suite, solver)
                for seed in range(_FIRST_SEED, _FIRST_SEED + count):
                    for name, case in cases.items():
                        if (key := (suite, name, solver, seed)) not in runs:
                            runs[key] = self.run(name, case, solver, seed)
                            _write(arguments.results, key, runs[key])
                        table[solver][name].append(runs[key])
            yield suite, table

    def _parse(self, parser: argparse.ArgumentParser) -> argparse.Namespace:
        parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(self.suites))
        parser.add_argument("--seeds", type=int, help="by default 10, or fewer for slow runs")
        parser.add_argument("--cases", default="", help="only those whose names match this pattern")
        parser.add_argument("--solver", action="append", choices=[*WORKERS, *self.peers])
        parser.add_argument("--results", type=Path, default=self.results)
        arguments = parser.parse_args()
        if unknown := set(arguments.suites) - self.suites.keys():
            names = ", ".join(self.suites)
            parser.error(f"no suite is called {unknown.pop()!r}; there are {names}")
        if arguments.seeds is not None and arguments.seeds < 1:
            parser.error("--seeds must be 1 or more")
        return arguments


def print_table(suite: str, table: Table) -> None:
    """A column for each solver and a row for each case, then the totals."""
    columns = {solver: list(cases.values()) for solver, cases in table.items()}
    rows = [[suite, *table], ["---"] * (len(table) + 1)]
    for name in next(iter(table.values())):
        rows.append([name, *(_cell(cases[name]) for cases in table.values())])
    shares = (statistics.mean(r.solved for runs in each for r in runs) for each in columns.values())
    rows.append(["success", *(f"{share:.1%}" for share in shares)])
    rows.append(["cost", *(f"{geometric_mean(map(cost, each)):,.0f}" for each in columns.values())])
    print(*(f"| {' | '.join(row)} |" for row in rows), "", sep="\n")
    for solver in table:
        if "auto" in table and (workers := WORKERS.get(solver, 1)) > 1:
            gains = {
                name: cost(runs, "time") / cost(table[solver][name], "time")
                for name, runs in table["auto"].items()
            }
            each = ", ".join(f"{name} {gain:.1f}" for name, gain in gains.items())
            mean = geometric_mean(gains.values())
            print(f"{workers} workers are {mean:.1f} times sooner: {each}\n")


def _cell(runs: list[Run]) -> str:
    solved = sum(run.solved for run in runs)
    return f"{cost(runs):,.0f}" + ("" if solved == len(runs) else f" ({solved}/{len(runs)})")


def _read(folder: Path) -> dict[Key, Run]:
    runs = {}
    for path in folder.glob("*.csv"):
        with path.open(newline="") as file:
            for row in csv.DictReader(file):
                time, best = (float(row[key]) if row[key] else None for key in ("time", "best"))
                first = int(row["first_feasible"]) if row.get("first_feasible") else None
                key = row["suite"], row["case"], row["solver"], int(row["seed"])
                runs[key] = Run(int(row["spent"]), row["solved"] == "1", time, best, first)
    return runs


def _write(folder: Path, key: Key, run: Run) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{key[2]}.csv").open("a", newline="") as file:
        header = [] if file.tell() else [_COLUMNS]
        row = (*key, run.spent, int(run.solved), run.time, run.best, run.first_feasible)
        csv.writer(file, lineterminator="\n").writerows([*header, row])
