"""Samples of the benchmark, with room to spare. Its full figures are in docs/auto.md."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.auto import flaws, suites
from benchmarks.auto.__main__ import main
from benchmarks.auto.case import Run, cost
from benchmarks.auto.runs import run_auto

CASES = suites.clean() | suites.flawed() | suites.engineering()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget"),
    [
        *[("g04", 60), ("g05", 60), ("g06", 60), ("g07", 200), ("g10", 200), ("g11", 60)],
        *[("g07/digits", 200), ("g07/noise", 200), ("g07/failures", 250)],
        *[("g07/clipped", 300), ("g07/catalogue", 200)],
        *[("welded-beam", 300), ("pressure-vessel", 300), ("truss-10-catalogue", 500)],
    ],
)
def test_needs_few_evaluations(name, budget):
    assert run_auto(replace(CASES[name], budget=budget), seed=1).solved


@pytest.mark.slow
def test_workers_save_time():
    one, sixteen = (run_auto(CASES["g07"], 1, workers) for workers in (1, 16))
    assert sixteen.solved
    assert sixteen.time < one.time / 3


def test_cost_charges_failed_runs_to_the_successes():
    assert cost([Run(100, True), Run(5000, False)]) == 5100
    assert cost([Run(5000, False)]) == 10_000


def test_flaws_are_as_described():
    case = CASES["g06"]
    designs = dict(
        zip(("x1", "x2"), np.random.default_rng(0).uniform(13, 20, (2, 5000)), strict=True)
    )
    exact = case.simulate(designs)
    noisy = flaws.noise(case).simulate(designs)["f"]
    assert np.abs(noisy / exact["f"] - 1).max() == pytest.approx(1e-4, rel=0.01)
    assert np.array_equal(noisy, flaws.noise(case).simulate(designs)["f"])
    assert 1e-5 < np.abs(flaws.digits(case).simulate(designs)["f"] / exact["f"] - 1).max() <= 5e-5
    assert np.isnan(flaws.failures(case).simulate(designs)["f"]).mean() == pytest.approx(
        0.1, abs=0.02
    )
    assert np.array_equal(flaws.clipped(case).simulate(designs)["g1"], np.maximum(exact["g1"], 0))


def test_the_benchmark_runs_and_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(suites.SUITES, "clean", lambda: {"g11": CASES["g11"]})
    solvers = ["--solver", "auto", "--solver", "auto-16", "--solver", "slsqp"]
    monkeypatch.setattr(
        "sys.argv", ["", "clean", "--seeds", "2", "--results", str(tmp_path), *solvers]
    )
    main()
    table = capsys.readouterr().out
    assert "| success | 100.0% | 100.0% | 100.0% |" in table
    main()
    assert capsys.readouterr().out == table
    assert len((tmp_path / "auto.csv").read_text().splitlines()) == 3
