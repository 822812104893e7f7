"""The processor time that `auto` itself takes: python -m benchmarks.auto.own_time [--quick]

It is called directly, a design at a time, so neither a study nor the simulator is counted. The
problem is a bowl with waves, under curved limits of which many are active at the optimum. Then
comes a whole study's time on a sizing problem, less the simulator's, and last the peak memory of a
process that starts a stored study of 1,000 variables.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cga_service as cga
from benchmarks.auto import sizing
from benchmarks.auto.case import Case
from cga_service.search.auto.algorithm import Auto
from cga_service.search.base import Results, Task

_SIZES = (10, 8, 20_000), (100, 70, 5_000), (220, 110, 5_000)  # n, m, and evaluations
_MANY, _ITS_LIMITS, _ITS_TRIALS = 1000, 100, 200


def seconds(n: int, m: int, evaluations: int, seed: int) -> np.ndarray:
    """Each evaluation's time."""
    random = np.random.default_rng(seed)
    centre, mixing = random.random(n), random.standard_normal((m, n)) / np.sqrt(n)
    inside = random.uniform(0.2, 0.8, n)
    no = np.zeros(n, dtype=bool)
    task = Task(no.astype(int), no, {}, np.full(m, -np.inf), np.zeros(m), np.zeros(m, bool), 1)
    algorithm, times = Auto(task, seed), np.zeros(evaluations)
    for ticket in range(evaluations):
        start = time.process_time()
        x = algorithm.propose(1)
        times[ticket] = time.process_time() - start
        f = ((x - centre) ** 2 + 0.02 * np.sin(9 * x)).sum(axis=1)
        c = np.expm1((x - inside) @ mixing.T) + 0.2 * ((x - inside) ** 2).mean() - 0.05
        v = np.maximum(c, 0)
        results = Results(x, f, c, v, ~v.any(axis=1), np.zeros(1, dtype=bool))
        start = time.process_time()
        algorithm.observe(np.array([ticket]), results)
        times[ticket] += time.process_time() - start
    return times


def seconds_of_study(case: Case, seed: int) -> float:
    """The mean for an evaluation, over the case's whole budget."""
    total = 0.0
    with cga.Study(case.problem, seed=seed) as study:
        for _ in range(case.budget):
            start = time.process_time()
            (trial,) = study.ask(1)
            total += time.process_time() - start
            outputs = case.outputs(trial.design)
            start = time.process_time()
            study.tell(trial.id, outputs)
            total += time.process_time() - start
    return total / case.budget


def megabytes() -> tuple[float, float]:
    """This process's peak memory, and the store's size, after a large study's first trials."""
    variables = {f"x{i}": cga.Real(1, 10) for i in range(_MANY)}
    limits = {f"c{j}": cga.AtMost(1) for j in range(_ITS_LIMITS)}
    problem = cga.Problem(variables, {"mass": "minimize"}, limits)
    with tempfile.TemporaryDirectory() as folder:
        with cga.Study(problem, store=(store := Path(folder, "large.cga")), seed=1) as study:
            for _ in range(_ITS_TRIALS):
                (trial,) = study.ask(1)
                x = np.array(list(trial.design.values()))
                ratios = (4 / x).reshape(_ITS_LIMITS, -1).mean(axis=1)
                study.tell(trial.id, {"mass": x.sum(), **dict(zip(limits, ratios, strict=True))})
        # Unlike getrusage, this peak does not count the parent's memory.
        peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        return int(peak) / 1e3, store.stat().st_size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a fifth of the evaluations")
    share = 5 if parser.parse_args().quick else 1
    with threadpool_limits(1):
        for n, m, evaluations in _SIZES:
            times = 1e3 * seconds(n, m, evaluations // share, seed=1)
            fifths = ", ".join(f"{part.mean():.2f}" for part in np.split(times, 5))
            print(f"{n} variables, {m} constraints, {len(times):,} evaluations:")
            print(f"  {times.mean():.2f} ms each; by fifths {fifths}")
            print(f"  {times[: 12 * n].mean():.2f} ms over the first {len(times[: 12 * n]):,}")
        for kind in ("real", "catalogue"):
            case = sizing.sized(sizing.body, sizing.SIZES[-1], catalogue=kind == "catalogue")
            print(f"body-{sizing.SIZES[-1]}/{kind}: {1e3 * seconds_of_study(case, 1):.2f} ms each")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        memory, store = fresh.submit(megabytes).result()
    print(f"{_MANY:,} variables, {_ITS_LIMITS} constraints, {_ITS_TRIALS} evaluations:")
    print(f"  {memory:.0f} MB of memory, and a store of {store:.1f} MB")


if __name__ == "__main__":
    main()
