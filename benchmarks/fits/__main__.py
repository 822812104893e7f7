"""`auto` against DFO-LS on fits: the simulations until the misfit is nearly the least known.

Both begin at the problem's own start, within the same bounds. Finished runs are kept in a file for
each solver. Remove that file after changing the solver.
"""

import argparse
import contextlib
import csv
import multiprocessing
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import cga_service as cga
from benchmarks.fits import problems
from benchmarks.quality import split
from benchmarks.quality.corpus.cutest import family

AUTO, BLIND, DFOLS = "auto", "auto-without-formula", "dfo-ls"

_BUDGET = 50  # times one more than the variables
_UNSOLVED = 2  # a run that never gets there counts as so many budgets
_TOLERANCES = {"exact": 1e-7, "digits": 1e-5, "rough": 1e-4}
"""For each flaw, the share of the start's excess misfit that may be left: Moré and Wild's tau."""
_ROUGHNESS = 1e-3  # the largest error, over the start's typical residual
_LARGE_RESIDUAL = 1e-3  # of the start's misfit: a least misfit above this is large


class Key(NamedTuple):
    solver: str
    flaw: str
    problem: str
    repeat: int


class _Ended(Exception):
    pass


class _Experiment:
    """A simulator whose curve is the residuals plus a measured level, with the flaw on that."""

    def __init__(self, key: Key) -> None:
        self.fit, self._flaw = problems.fit(key.problem), key.flaw
        first = self.fit.residuals(self.fit.start)
        self.measured = np.full(len(first), np.sqrt(np.mean(first**2)))
        self._target = self.fit.best + _TOLERANCES[key.flaw] * (first @ first - self.fit.best)
        self.budget = _BUDGET * (len(self.fit.start) + 1)
        self.spent, self.is_solved, self._least = 0, False, np.inf

    def curve(self, x: np.ndarray) -> np.ndarray:
        """The design that seems best is judged by its true misfit."""
        if self.is_solved or self.spent == self.budget:
            raise _Ended
        self.spent += 1
        residuals = self.fit.residuals(x)
        curve = residuals + self.measured
        if self._flaw == "digits":
            curve = np.char.mod("%.6g", curve).astype(float)
        elif self._flaw == "rough":
            errors = np.random.default_rng(split.digest(*x)).uniform(-1, 1, len(curve))
            curve += _ROUGHNESS * self.measured * errors
        if (seeming := ((curve - self.measured) ** 2).sum()) < self._least:
            self._least, self.is_solved = seeming, residuals @ residuals <= self._target
        return curve


def _auto(key: Key, experiment: _Experiment, seed: int) -> None:
    fit, names = experiment.fit, [f"p{i}" for i in range(len(experiment.fit.start))]
    variables = dict(zip(names, map(cga.Real, fit.low, fit.high), strict=True))
    formula = {"data": {"measured": experiment.measured}}
    formula |= {"derived": {"misfit": "sum((curve - measured)**2)"}}
    problem = cga.Problem(
        variables, {"misfit": "minimize"}, **formula if key.solver == AUTO else {}
    )
    start = dict(zip(names, fit.start.tolist(), strict=True))
    with cga.Study(problem, budget=experiment.budget, seed=seed, start=[start]) as study:
        while trials := study.ask():
            curve = experiment.curve(np.array(list(trials[0].design.values())))
            misfit = float(((curve - experiment.measured) ** 2).sum())
            study.tell(trials[0].id, {"curve": curve} if key.solver == AUTO else {"misfit": misfit})


def _dfols(key: Key, experiment: _Experiment, seed: int) -> None:
    """Told of noise where the outputs are rough, and kept from stopping at a small misfit."""
    import dfols

    def residuals(x: np.ndarray) -> np.ndarray:
        shares = experiment.curve(x) / experiment.measured - 1
        return np.nan_to_num(shares, nan=1e10).clip(-1e10, 1e10)

    fit = experiment.fit
    np.random.seed(seed)
    options = {"objfun_has_noise": key.flaw == "rough", "scaling_within_bounds": True}
    options |= {"maxfun": experiment.budget, "rhoend": 1e-12, "do_logging": False}
    options["user_params"] = {"model.abs_tol": 0.0}
    dfols.solve(residuals, fit.start, bounds=(fit.low, fit.high), **options)


def _run(key: Key) -> tuple[Key, int]:
    """The simulations that it took, or 0 if it never got there."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        experiment = _Experiment(key)
        with contextlib.suppress(_Ended):
            (_dfols if key.solver == DFOLS else _auto)(key, experiment, split.digest(*key[1:]))
    return key, experiment.spent * bool(experiment.is_solved)


def _read(path: Path) -> dict[Key, int]:
    rows = list(csv.reader(path.read_text().splitlines()))[1:] if path.exists() else []
    return {Key(path.stem, *row[:2], int(row[2])): int(row[3]) for row in rows}


def _append(path: Path, key: Key, spent: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", newline="") as file:
        header = [] if file.tell() else [(*Key._fields[1:], "simulations")]
        csv.writer(file, lineterminator="\n").writerows([*header, (*key[1:], spent)])


def _row(label: str, keys: list[Key], runs: dict[Key, int]) -> str:
    spent = np.array([[runs[key], runs[key._replace(solver=DFOLS, repeat=0)]] for key in keys])
    budgets = [[_BUDGET * (len(problems.facts()[key.problem]["start"]) + 1)] for key in keys]
    logs = np.log(np.where(spent, spent, _UNSOLVED * np.array(budgets)))
    (ours, theirs), both = np.exp(logs.mean(axis=0)), np.exp(logs[spent.all(axis=1)].mean(axis=0))
    solved = " | ".join(f"{share:.0%}" for share in (spent > 0).mean(axis=0))
    count = len({key.problem for key in keys})
    costs = f"{ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} | {both[0] / both[1]:.2f}"
    return f"| {label} | {count} | {solved} | {costs} |"


def _has_large_residuals(name: str) -> bool:
    fit = problems.fit(name)
    return fit.best > _LARGE_RESIDUAL * (fit.residuals(fit.start) ** 2).sum()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fits", description=__doc__)
    add = parser.add_argument
    add("side", choices=[split.TUNING, split.REPORTING])
    add("--solver", choices=[AUTO, BLIND], default=AUTO)
    add("--flaw", action="append", choices=_TOLERANCES, help="by default each")
    add("--seeds", type=int, default=1, help="runs of auto on each problem")
    add("--processes", type=int, default=os.cpu_count())
    add("--results", type=Path, default=Path(__file__).with_name("results"))
    add("--out", type=Path, help="another folder for the runs of auto")
    given = parser.parse_args()
    folders = {DFOLS: given.results, given.solver: given.out or given.results}
    paths = {solver: folder / f"{solver}.csv" for solver, folder in folders.items()}
    runs = {key: spent for path in paths.values() for key, spent in _read(path).items()}
    names = [name for name in problems.facts() if split.side(family(name)) == given.side]
    large = set(filter(_has_large_residuals, names))
    print("| Outputs | Problems | Solved | By DFO-LS | Cost | DFO-LS | Ratio | Where both solve |")
    print("| --- " * 8 + "|")
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool(given.processes) as pool:
        for flaw in given.flaw or _TOLERANCES:
            keys = [Key(given.solver, flaw, n, i) for n in names for i in range(given.seeds)]
            wanted = [*keys, *(Key(DFOLS, flaw, name, 0) for name in names)]
            for key, spent in pool.imap_unordered(_run, [k for k in wanted if k not in runs]):
                runs[key] = spent
                _append(paths[key.solver], key, spent)
            print(_row(flaw, keys, runs))
            print(_row(f"{flaw}, large residuals", [k for k in keys if k.problem in large], runs))


if __name__ == "__main__":
    main()
