"""The duels with other optimizers: their problems and their score."""

import numpy as np
import pytest

from benchmarks.duels.__main__ import chance_of_winning
from benchmarks.fronts.jumps import with_jumps
from benchmarks.fronts.suites import classic
from benchmarks.quality.corpus import basins


@pytest.mark.parametrize(
    ("ours", "theirs", "chance"),
    [([1, 3], [2, 4], 0.75), ([1], [1 + 1e-9], 0.5), ([np.inf], [np.inf], 0.5), ([np.inf], [9], 0)],
)
def test_the_lower_objective_wins_and_a_tie_counts_half(ours, theirs, chance):
    assert chance_of_winning(np.array(ours, float), np.array(theirs, float)) == chance


def test_limits_keep_each_problems_optimum():
    for name, _, case in basins.of_textbooks():
        limited = basins.limited(case, seed=1)
        outputs = limited.outputs(case.optimum)
        assert limited.is_feasible(outputs), name
        assert outputs[case.problem.objective] == pytest.approx(case.best), name


def test_a_jumpy_problems_outputs_jump():
    smooth = classic()["carside"]
    line = smooth.values(np.linspace(np.zeros(smooth.n), np.ones(smooth.n), 2000))
    steps = [np.abs(np.diff(case.outputs(line)[:, 0])) for case in (smooth, with_jumps(smooth))]
    assert steps[1].max() > 50 * steps[0].max()
