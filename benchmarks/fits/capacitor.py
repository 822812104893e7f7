"""The simulations that the point-by-point capacitor takes to a uniformity of 0.990."""

import cga_service as cga
from cga_problems.capacitor import CAPACITOR_POINTWISE

_TARGET, _BUDGET = 0.990, 3000
_SEEDS = range(31, 41)  # the lower ones were used to find faults


def main() -> None:
    problem, simulate = CAPACITOR_POINTWISE.problem, CAPACITOR_POINTWISE.simulate
    print("| Seed | Simulations | Uniformity |\n| --- | --- | --- |")
    for seed in _SEEDS:
        with cga.Study(problem, budget=_BUDGET, seed=seed, target=_TARGET) as study:
            while trials := study.ask():
                study.tell(trials[0].id, simulate(trials[0].design))
            print(f"| {seed} | {study.evaluations} | {study.best.objective:.4f} |", flush=True)


if __name__ == "__main__":
    main()
