"""The slowest ask of `auto` at its limits: python -m benchmarks.auto.slowest_ask [CASE ...]

Each study sizes members under limits, for long enough to measure its slopes and take some steps.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

import cga_service as cga

_MEMBERS_PER_LIMIT, _FURTHER = 5, 60  # trials, beyond one for each variable
_MOST_FOR_A_FRONT = 200  # trials: each fits a model


class Size(NamedTuple):
    variables: int
    limits: int
    objectives: int = 1
    noisy: bool = False


CASES = {
    "small": Size(20, 20),
    "long-array": Size(20, 10_000),
    "wide": Size(2000, 10),
    "large": Size(300, 300),
    "larger": Size(600, 600),
    "square": Size(2000, 2000),
    "front": Size(24, 1000, objectives=2),
    "long-front": Size(20, 10_000, objectives=2),
    "large-front": Size(300, 100, objectives=2),
    "wide-front": Size(2000, 100, objectives=2),
    "noisy": Size(30, 10_000, noisy=True),
    "wide-noisy": Size(400, 10_000, noisy=True),
}


def ask_seconds(size: Size) -> list[float]:
    (n, m, p, noisy), random = size, np.random.default_rng(0)
    rows = np.repeat(np.arange(m), _MEMBERS_PER_LIMIT)
    shares = random.uniform(0.2, 0.8, len(rows))
    loads = csr_array((shares, (rows, random.integers(n, size=len(rows)))), shape=(m, n))
    areas = random.uniform(0.5, 3, n)
    variables = {f"x{i}": cga.Real(0.6, 5) for i in range(n)}
    objectives = dict.fromkeys(("mass", "sag")[:p], "minimize")
    problem = cga.Problem(variables, objectives, {"stress": cga.AtMost(1, size=m)})
    budget, seconds = min(n + _FURTHER, _MOST_FOR_A_FRONT if p > 1 else sys.maxsize), []
    with cga.Study(problem, budget=budget, seed=1, noisy=noisy) as study:
        while not study.finished:
            began = time.process_time()
            [trial] = study.ask(1)
            seconds.append(time.process_time() - began)
            x = np.array(list(trial.design.values()))
            stress = loads @ x**-2.0 + noisy * random.normal(0, 0.01, m)
            study.tell(trial.id, {"mass": areas @ x, "sag": (1 / x).sum(), "stress": stress})
    return seconds


if __name__ == "__main__":
    print("| Variables | Constraints | Objectives | Noisy | Mean, s | Slowest, s |")
    print("| --- " * 6 + "|")
    for name in sys.argv[1:] or CASES:
        with threadpool_limits(1):
            seconds = ask_seconds(size := CASES[name])
        cells = " | ".join(f"{count:,}" for count in size[:3]) + (" | Yes" if size.noisy else " |")
        print(f"| {cells} | {np.mean(seconds):.3f} | {max(seconds):.2f} |", flush=True)
