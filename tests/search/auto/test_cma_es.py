"""CMA-ES beside the package `cma`."""

import numpy as np
import pytest

from cga_service.search.auto.sources.populations.cma_es import CmaEs, LearningRates
from tests.search.auto.support import make_task

cma = pytest.importorskip("cma")


@pytest.mark.parametrize(("n", "size"), [(5, 16), (20, 24)])
def test_the_weights_and_rates_are_the_usual_ones(n, size):
    theirs = cma.CMAEvolutionStrategy(np.zeros(n), 1, {"popsize": size, "verbose": -9}).sp
    ours = LearningRates.of(size, n)
    assert ours.positive[: size // 2] == pytest.approx(list(theirs.weights)[: size // 2])
    assert (ours.mu_eff, ours.c_c) == pytest.approx((theirs.weights.mueff, theirs.cc))
    assert (ours.c_1, ours.usual_c_mu) == pytest.approx((theirs.c1, theirs.cmu))


def test_it_learns_a_rotated_ellipsoid_about_as_fast():
    n = 6
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]

    def ellipsoid(x):
        return float((rotation @ (x - 0.45)) ** 2 @ np.geomspace(1, 1e4, n))

    def ours(seed):
        search = CmaEs(make_task(["real"] * n), np.random.default_rng(seed))
        search.restart(np.full(n, 0.6))
        for spent in range(1, 6000):
            x, restart = search.propose()
            if (f := ellipsoid(x)) < 1e-9:
                return spent
            search.observe(restart, x, f, np.empty(0), in_flight=1)
        return np.inf

    def theirs(seed):
        options = {"popsize": 18, "seed": seed, "ftarget": 1e-9, "verbose": -9, "verb_log": 0}
        search = cma.CMAEvolutionStrategy(np.full(n, 0.6), 0.15, options)
        return search.optimize(ellipsoid).result.evals_best

    state = np.random.get_state()  # cma seeds numpy's global generator
    ratio = np.median([ours(seed) / theirs(seed) for seed in (1, 2, 3)])
    np.random.set_state(state)
    assert 0.5 < ratio < 1.25
