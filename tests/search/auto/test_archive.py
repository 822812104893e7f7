"""The archive, against numpy and brute force."""

import numpy as np
import pytest
from scipy import stats

from cga_service.search.auto.archive import Archive
from tests.search.auto.support import AT_MOST_0, INF, NAN, make_task, scattered, vector

pytestmark = pytest.mark.filterwarnings("error")


def filled(rows, limits=AT_MOST_0, **changes):
    """A row is the position of one variable, and then its outputs."""
    archive = Archive(make_task(1, limits, **changes))
    for z, *y in rows:
        archive.add(vector(z), vector(*y), local=True)
    return archive


@pytest.fixture
def small(monkeypatch):
    for name in ("_CAPACITY", "_FEWEST"):
        monkeypatch.setattr(f"cga_service.search.auto.archive.{name}", 30)


def test_an_exact_design_is_kept_once_and_found_despite_round_off():
    archive = filled([[0.3, 1, -1], [0.6, 2, -1], [0.3 + 1e-14, 5, -1]])
    assert archive.y.tolist() == [[1, -1], [2, -1]]
    assert (archive.find(vector(0.6 + 1e-14)), archive.find(vector(0.6 + 1e-9))) == (1, None)
    assert archive.latest(1).tolist() == [1]


def test_repeats_give_means_and_standard_errors_without_what_is_missing():
    y = np.random.default_rng(1).normal(5, 2, (9, 2))
    y[[0, 4], 0], y[6] = NAN, NAN
    archive, counts = filled([[0.5, *row] for row in y], noisy=True), vector(6, 8)
    assert (archive.counts(0).tolist(), archive.crashes[0], archive.failures) == ([6, 8], 1, 0)
    assert archive.y[0] == pytest.approx(np.nanmean(y, axis=0))
    assert archive.standard_errors(0) == pytest.approx(np.nanstd(y, axis=0, ddof=1) / counts**0.5)
    assert archive.looks == pytest.approx(1 + sum(1 / k for k in range(4, 9)))


def test_violations_are_distances_from_either_limit():
    archive = filled([], [(0, 1)] * 3)
    assert archive.violations(vector(9, -2, 0.5, 4)).tolist() == [2, 0, 3]
    assert archive.is_feasible(vector(9, 0, 0.5, 1))
    assert not archive.is_feasible(vector(NAN, 0, 0, 0)) and not archive.is_feasible(
        vector(9, 2, 0, 0)
    )


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_the_members_are_the_feasible_designs_that_none_dominates(objectives):
    rows = scattered(60, objectives + 2) - np.eye(objectives + 2)[-1] * 0.6
    rows[::7, 1:] = NAN
    f, feasible = rows[:, 1:-1], np.flatnonzero(rows[:, -1] <= 0)
    expected = [i for i in feasible if not (f[feasible] < f[i]).all(axis=1).any()]
    archive = filled(rows, objectives=objectives)
    assert (archive.members.tolist(), archive.front.tolist()) == (expected, f[expected].tolist())


def test_the_best_noisy_design_is_the_one_whose_repeats_confirm_it():
    z = [0.1] + [0.2] * 3 + [0.3] * 3 + [0.4] * 3 + [0.5] * 3
    f = [0, 1, 1.1, 0.9, 2, 2.1, 1.9, 3, 3.1, 2.9, 0, 1.5, 3]  # lucky, unsure, sure, worse, wild
    c = [-1, -1, 0.5, -0.1, *[-1, -1.1, -0.9] * 3]
    archive = filled(zip(z, f, c, strict=True), noisy=True)
    assert archive.z[archive.members].tolist() == [[0.3]]
    bound = archive.verdicts(archive.members, looks=4)[1]
    assert bound[0, 0] == pytest.approx(2 + stats.t.ppf(1 - 0.05 / 4, 2) * 0.1 / 3**0.5)
    archive.add(vector(0.3), vector(2, 5), local=True)
    assert archive.z[archive.members].tolist() == [[0.4]]


def test_a_noisy_design_with_no_limits_needs_three_trials_too():
    assert [len(filled([[0.5, 1]] * k, [], noisy=True).members) for k in (2, 3)] == [0, 1]


def test_a_lower_limit_is_confirmed_by_the_lower_end_of_the_interval():
    for mean, members in ((0.05, 0), (1, 1)):
        rows = [[0.5, 1, mean + error] for error in (-0.1, 0, 0.1)]
        assert len(filled(rows, [(0, INF)], noisy=True).members) == members


@pytest.mark.parametrize("local", [True, False])
def test_a_flood_of_one_kind_pushes_out_its_own_oldest(small, local):
    archive, others = Archive(make_task(1)), scattered(100, 1)
    archive.add(vector(0), vector(7), local)
    archive.add(vector(1), vector(-1), not local)
    for z in others:
        archive.add(z, vector(0), not local)
    kept = [0, 1, *others[2 - len(archive) :, 0]]
    assert len(archive) < 40 and archive.z[archive.latest(99), 0].tolist() == kept
    assert archive.front.tolist() == [[-1]]


def test_a_full_archive_keeps_its_repeated_designs(small):
    rows = [[1, 9]] * 5 + [[0, 1]] * 3 + [[z, 5] for z in scattered(100, 1)[:, 0]]
    archive = filled(rows, [], noisy=True)
    assert len(archive) < 40 and archive.successes[archive.find(vector(1))] == 5
    assert archive.successes.sum() == len(archive) + 6


def test_a_crowded_front_loses_its_closest_members_and_keeps_its_ends(small):
    places = [0, 1, 0.5, 0.7, *(0.01 * scattered(100, 1)[:, 0])]
    archive = filled([[z, z, 1 - z] for z in places], [], objectives=2)
    assert len(archive) < 40 and all(archive.holds(vector(z)) for z in places[:4])
    places = [0, 1e-9, 1, 1 - 1e-9, *scattered(100, 1)[:, 0]]
    assert filled([[z, z, 1 - z] for z in places], [], objectives=2).front.min(axis=0).tolist() == [
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("values", "is_clipped"), [([0.3, 0], True), ([0.3, 0, -0.1], False), ([0.3], False)]
)
@pytest.mark.parametrize(("sign", "limit"), [(1, (-INF, 0)), (-1, (0, INF))])
def test_an_output_that_is_never_inside_its_limit_is_clipped(values, is_clipped, sign, limit):
    archive = filled([[z / 10, 1, sign * c] for z, c in enumerate(values)], [limit])
    assert archive.clipped_constraints.tolist() == [is_clipped]


def test_limits_are_fatal_if_designs_fail_and_none_breaks_one():
    rows = [[0.1, 1, -1], [0.2, NAN, NAN], [0.3, NAN, NAN], [0.4, 1, 1]]
    assert [filled(rows[:k]).limits_are_fatal for k in (2, 3, 4)] == [False, True, False]
    assert not filled([[0.1, NAN], [0.2, NAN]], []).limits_are_fatal


def test_a_bound_fails_until_a_design_on_it_works():
    archive = Archive(make_task(2))
    archive.add(vector(0, 1), vector(NAN), local=True)
    assert archive.bound_fails().tolist() == [[True, False], [False, True]]
    archive.add(vector(0, 0.5), vector(1), local=True)
    assert archive.bound_fails().tolist() == [[False, False], [False, True]]


def test_a_design_is_likely_to_fail_among_failures():
    archive = filled([[z / 10, NAN if z in (2, 7, 8) else 1] for z in range(10)], [])
    assert [archive.likely_to_fail(vector(z)) for z in (0.21, 0.5, 0.76)] == [False, False, True]


def test_the_noise_at_each_end_is_that_of_its_own_designs():
    archive = Archive(make_task(1, objectives=2, noisy=True))
    assert archive.noise_at_ends().tolist() == [0, 0]
    for k in range(10):
        for sign in (1, -1):
            archive.add(vector(k / 10), vector(k, -k) + sign * (0.01 if k < 5 else 0.1), local=True)
    assert archive.noise_at_ends() == pytest.approx(2**0.5 * vector(0.01, 0.1))
