"""How often an unchanged model is taken for a changed one, and how large a change is noticed.

    python benchmarks/changed_model.py [--studies N] [--tests N] [--first-seed N]

Each study is run once. Its results are then carried into new ones, which test them against a
simulator with scatter of its own and, in some columns, with every constrained output scaled.
"""

import argparse
import logging

import numpy as np

import cga_service as cga
from cga_service.inputs.builtin import builtin

PROBLEMS = ("welded-beam", "pressure-vessel", "g04", "g09")
CHANGES = (0.0, 0.001, 0.01, 0.05, 0.2)
SCATTERS = {
    "None": (0.0, 17, False),
    "The 7th digit varies": (1e-7, 17, False),
    "The last of 5 printed digits varies": (1e-5, 5, False),
    "0.1%, without `noisy`": (1e-3, 17, False),
    "1%, with `noisy`": (0.01, 17, True),
    "3%, with `noisy`": (0.03, 17, True),
}
"""The relative deviation, the digits that are printed, and whether the study is noisy."""
BUDGET = 100


def simulator(name, deviation, digits, change, seed):
    known, rng = builtin(name), np.random.default_rng(seed)

    def simulate(design):
        outputs = known.simulate({key: np.array([value]) for key, value in design.items()})
        told = {}
        for key in known.problem.outputs:
            scale = (1 + deviation * rng.normal()) * (1 + change * (key != known.problem.objective))
            told[key] = float(f"{outputs[key][0] * scale:.{digits}g}")
        return told

    return simulate


def verdict(problem, trials, noisy, simulate):
    """Whether the trials became stale, and after how many simulations."""
    study, count = cga.Study(problem, start=trials, noisy=noisy, model="new", seed=1), 0
    while study.status().untested:
        for trial in study.ask(2):
            study.tell(trial.id, simulate(trial.design))
            count += 1
    return study.status().stale > 0, count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=10, help="for each problem and scatter")
    parser.add_argument("--tests", type=int, default=10, help="for each study with no change")
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Scatter | Simulations, unchanged |", " | ".join(f"{c:.1%}" for c in CHANGES), "|")
    for title, (deviation, digits, noisy) in SCATTERS.items():
        found = {change: [] for change in CHANGES}
        for name in PROBLEMS:
            problem = builtin(name).problem
            for seed in range(arguments.first_seed, arguments.first_seed + arguments.studies):
                study = cga.Study(problem, budget=BUDGET, seed=seed, noisy=noisy, model="old")
                simulate = simulator(name, deviation, digits, 0.0, seed)
                while trials := study.ask():
                    study.tell(trials[0].id, simulate(trials[0].design))
                trials = study.trials()
                for column, change in enumerate(CHANGES):
                    for test in range(1 if change else arguments.tests):
                        again = simulator(name, deviation, digits, change, [seed, column, test, 1])
                        found[change].append(verdict(problem, trials, noisy, again))
        shares = (f"{np.mean(found[change], axis=0)[0]:.1%}" for change in CHANGES)
        print(
            f"| {title} | {np.mean(found[0.0], axis=0)[1]:.1f} |",
            " | ".join(shares),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
