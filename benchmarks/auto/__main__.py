"""How many evaluations `auto` and its peers need: python -m benchmarks.auto [SUITE ...]

Runs are kept in results/, and are not run again. Remove a solver's file after changing the solver.
"""

import argparse
import statistics
from pathlib import Path

from benchmarks.auto.campaign import WORKERS, Campaign, Table, print_table
from benchmarks.auto.case import Case, Run, cost, geometric_mean
from benchmarks.auto.peers import PEERS, run_peer
from benchmarks.auto.runs import run_auto
from benchmarks.auto.suites import SUITES

_LOCAL_PEERS = ("slsqp", "slsqp-wide", "cobyla")
_SOLVERS = {
    "clean": ("auto", "slsqp", "cobyla", "pycma", "scipy-de", "pymoo-ga"),
    "flawed": ("auto", "slsqp", "slsqp-wide", "pycma", "scipy-de"),
    "other-cec": ("auto", *_LOCAL_PEERS, "pycma"),
    "bbob": ("auto", "slsqp", "cobyla"),
    "troubled": ("auto", *_LOCAL_PEERS, "pycma"),
    "large": ("auto", "slsqp-wide"),
    "narrow": ("auto", "slsqp-wide"),
}
"""Who runs a suite unless `--solver` says. NOMAD takes minutes a run, so it is only run by name."""
_SEEDS = {
    "clean": 10,
    "flawed": 10,
    "engineering": 10,
    "held-out": 10,
    "other-kinds": 10,
    "rugged": 10,
}
_FEWER_SEEDS = 5  # for the other suites, whose runs take longer
_PEER_SEEDS = {"troubled": 3, "narrow": 3, "bbob": 1, "large": 1}
"""Here a peer mostly fails, and a run that fails takes its whole budget."""


def _seeds(suite: str, solver: str) -> int:
    if solver in PEERS and suite in _PEER_SEEDS:
        return _PEER_SEEDS[suite]
    return _SEEDS.get(suite, _FEWER_SEEDS)


def _run(name: str, case: Case, solver: str, seed: int) -> Run:
    if solver in PEERS:
        return run_peer(solver, case, seed)
    return run_auto(case, seed, WORKERS[solver], to_the_end=name == "capacitor")


def _print_by_trouble(table: Table) -> None:
    """Cost and success, over the cases whose names end alike."""
    for trouble in dict.fromkeys(name.split("/")[1] for name in next(iter(table.values()))):
        cells = []
        for cases in table.values():
            each = [runs for name, runs in cases.items() if name.endswith(f"/{trouble}")]
            share = statistics.mean(run.solved for runs in each for run in runs)
            cells.append(f"{geometric_mean(map(cost, each)):,.0f}, {share:.0%}")
        print(f"| {trouble} | {' | '.join(cells)} |")
    print()


def _print(suite: str, table: Table) -> None:
    print_table(suite, table)
    if suite.startswith("troubled"):
        _print_by_trouble(table)
    if suite.startswith(("large", "narrow")):
        for name, runs in table.get("auto", {}).items():
            print(f"{name}: first feasible at", *(run.first_feasible for run in runs))
    if suite in ("engineering", "rugged"):
        for name, runs in table.get("auto", {}).items():
            spent = [run.spent for run in runs]
            bests = sorted(run.best for run in runs if run.best is not None)
            print(
                f"{name}: median {statistics.median(spent):,.0f} evaluations, most {max(spent):,}"
            )
            print("  best objectives:", *(f"{best:.5g}" for best in bests), "\n")


def main() -> None:
    campaign = Campaign(
        SUITES,
        list(PEERS),
        _run,
        solvers=lambda suite: _SOLVERS.get(suite, ("auto",)),
        seeds=_seeds,
        results=Path(__file__).parent / "results",
    )
    parser = argparse.ArgumentParser(prog="python -m benchmarks.auto", description=__doc__)
    for suite, table in campaign.tables(parser):
        _print(suite, table)


if __name__ == "__main__":
    main()
