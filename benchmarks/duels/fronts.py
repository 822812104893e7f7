"""Fronts whose outputs jump: `auto` after 600 simulations against two NSGA-IIs after 2,000.

python -m benchmarks.duels.fronts [SUITE]. A run ends at 95% of the reference hypervolume.
"""

import argparse
import multiprocessing

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.fronts.case import SHARE
from benchmarks.fronts.peers import run_peer
from benchmarks.fronts.runs import run_study
from benchmarks.fronts.suites import SUITES
from benchmarks.quality.split import digest

_BUDGET = 600


def _shares(suite: str, name: str, repeat: int) -> list[float]:
    case, seed = SUITES[suite]()[name], digest(name, repeat)
    runs = [
        run_study(name, case, "auto", seed, budget=_BUDGET),
        run_study(name, case, "nsga2", seed),
        run_peer("pymoo-nsga2", name, case, seed),
    ]
    return [min(run.best or 0.0, SHARE) for run in runs]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.duels.fronts", description=__doc__)
    parser.add_argument("suite", nargs="?", choices=SUITES, default="jumpy-held-out")
    parser.add_argument("--seeds", type=int, default=3, help="runs of each case")
    given = parser.parse_args()
    names = list(SUITES[given.suite]())
    jobs = [(given.suite, name, repeat) for name in names for repeat in range(given.seeds)]
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool() as pool:
        shares = np.reshape(pool.starmap(_shares, jobs, 1), (len(names), -1, 3))
    print("| Case | `auto` | Its worst run | `nsga2` | pymoo |\n" + "| --- " * 5 + "|")
    for name, runs in [*zip(names, shares, strict=True), ("All", shares.reshape(-1, 3))]:
        ours, own, pymoo = runs.mean(axis=0)
        print(f"| {name} | {ours:.1%} | {runs[:, 0].min():.1%} | {own:.1%} | {pymoo:.1%} |")


if __name__ == "__main__":
    main()
