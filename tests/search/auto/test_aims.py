"""The aims, and the volumes and gaps of a front."""

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cga_service.search.auto.aims.base import Aim
from cga_service.search.auto.aims.choice import next_aim
from cga_service.search.auto.aims.end import End
from cga_service.search.auto.aims.gap import FillGap
from cga_service.search.auto.aims.hypervolume import Hypervolume, spreads
from cga_service.search.auto.aims.weighted_sum import LEAST_WEIGHT, WeightedSum
from cga_service.study.proposals import snapshot
from tests.search.auto.support import (
    NAN,
    differences,
    make_state,
    tell,
    vector,
)

pytestmark = pytest.mark.filterwarnings("error")

GAP = FillGap(vector(2, 30), vector(1, 10))
FRONT = np.array([[0, 10.0], [0.2, 8], [1, 0]])


@pytest.mark.parametrize("aim", [GAP, WeightedSum(vector(2, 0.5))])
@pytest.mark.parametrize("f", [vector(1.5, 22), vector(1.99, 35)], ids=["inside", "beyond"])
def test_an_aims_derivatives_are_those_of_its_value(aim, f):
    gradient, hessian = aim.derivatives(f)
    assert gradient == pytest.approx(differences(aim.value, f), rel=1e-5)
    assert hessian == pytest.approx(differences(lambda f: aim.derivatives(f)[0], f), rel=1e-5)
    assert (gradient > 0).all() and np.isnan(aim.value(vector(NAN, 1)))
    copy = Aim.from_state(snapshot.loads(snapshot.dumps(aim.to_state())))
    assert copy.value(np.array([f, f])).tolist() == [aim.value(f)] * 2


def test_a_gap_is_filled_by_the_largest_box():
    assert GAP.value(vector(1.5, 22)) == pytest.approx(-np.log(0.5 * 0.8))
    values = GAP.value(np.column_stack([np.linspace(1.8, 2.1, 3000), np.full(3000, 22)]))
    assert 0 < np.diff(values).min() < np.diff(values).max() < 0.1  # no jump at the knee


def test_spreads_ignore_wild_and_missing_values():
    f = np.array([[1, 5, -4, 0], [3, 5, -4, 0], [1e9, 7, -4, 0], [NAN, 0, 0, 0]])
    assert spreads(f).tolist() == [2, 2, 4, 1]


def test_a_member_that_trades_at_an_absurd_rate_does_not_set_the_units():
    volume = Hypervolume(np.vstack([FRONT, [30, -1e-6]]), np.ones(2))
    assert volume.ranges == pytest.approx([1, 10])
    assert (Hypervolume(FRONT[:1], np.ones(2)).ranges > 1e-3).all()


def test_extending_the_front_is_a_gain_and_a_dominated_design_is_none():
    volume = Hypervolume(FRONT, np.ones(2))
    assert volume.gain(vector(2, -5)) == pytest.approx(0.2 * 0.5 / (2.2 * 1.6))
    assert volume.gain(vector(0.3, 9)) == volume.gain(vector(NAN, 0)) == 0
    assert volume.effective_gap(vector(0.3, 9)) is None


def test_the_gaps_of_two_objectives_lie_between_neighbours():
    volume = Hypervolume(FRONT, np.ones(2))
    gaps = {tuple(gap.members): gap for gap in volume.sample_gaps(np.random.default_rng(1))}
    assert (*gaps[2, 1].corner, *gaps[2, 1].sides) == pytest.approx((1, 8, 0.8, 0.8))
    assert (*gaps[1, 0].corner, *gaps[1, 0].sides) == pytest.approx((0.2, 10, 0.2, 0.2))
    corner, sides = volume.effective_gap(vector(0.5, 4))
    assert (*corner, *sides) == pytest.approx((1, 8, 0.5, 4))


def test_a_gain_in_many_objectives_is_estimated():
    front = np.random.default_rng(1).dirichlet(np.ones(6), 12)
    volume, point = Hypervolume(front, np.ones(6)), np.full(6, 0.2)
    before, after = (
        moocore.hypervolume(p, ref=1.1) for p in (volume.points, np.vstack([volume.points, point]))
    )
    assert volume.gain(volume.ideal + point * volume.ranges) * 1.1**6 == pytest.approx(
        after - before, rel=0.1
    )


def test_aims_go_to_the_middle_then_to_each_end_and_then_mostly_to_the_largest_gap():
    state, random = make_state(1, objectives=2), np.random.default_rng(1)
    for k, f in enumerate(FRONT):
        state.add(vector(k / 3), f, local=True)
    middle, *ends = (next_aim(state.archive, count, random, gaps=True) for count in range(3))
    assert middle.weights[0] / middle.weights[1] == pytest.approx(8 / 0.2)
    assert [end.value(FRONT).argmin() for end in ends] == [0, 2]
    assert all((end.weights > 0).all() for end in ends)
    corners = [next_aim(state.archive, 4, random, gaps=True).corner for _ in range(20)]
    assert np.median(corners, axis=0) == pytest.approx([1, 8])
    sums = [next_aim(state.archive, 3, random, gaps=False).weights * [1, 10] for _ in range(5)]
    assert np.sum(sums, axis=1) == pytest.approx(1, abs=0.05) and np.ptp(sums, axis=0).min() > 0.1


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(objectives=st.integers(2, 5), members=st.integers(2, 15), seed=st.integers(0, 2**32))
def test_gains_are_hypervolumes_and_gaps_are_empty(objectives, members, seed):
    chance = np.random.default_rng(seed)
    front = chance.dirichlet(np.ones(objectives), members)
    volume = Hypervolume(front, np.ones(objectives))
    point = chance.random(objectives)
    before, after = (
        moocore.hypervolume(points, ref=1.1)
        for points in (volume.points, np.vstack([volume.points, point]))
    )
    gain = volume.gain(volume.ideal + point * volume.ranges)
    assert gain * 1.1**objectives == pytest.approx(after - before, abs=1e-12)
    gaps = volume.sample_gaps(chance)
    assert gaps
    for gap in gaps:
        assert not (front < gap.corner - 1e-9).all(axis=1).any()


def test_the_units_run_from_the_ideal_point_to_the_nadir():
    volume = Hypervolume(FRONT + vector(5, -70), np.ones(2))
    assert volume.points == pytest.approx(FRONT / [1, 10])


def test_only_a_noisy_end_has_a_sequel():
    end, f = End.of(1, vector(2, 5)), vector(3, 1)
    assert end.weights == pytest.approx([LEAST_WEIGHT / 2, 1 / 5])
    assert end.sequel(f, vector(0.1, 0)) is WeightedSum(end.weights).sequel(f, f) is None
    assert Aim.from_state(end.to_state()).sequel(f, vector(0, 0.1)).sequel(f, f) is None


@pytest.mark.parametrize("rate", [0.1, 1, 100])
def test_near_an_end_a_few_deviations_are_given_up_whatever_the_others_gain(rate):
    aim = End.of(0, vector(2, 2)).sequel(vector(1, 9), vector(0.01, 5))
    given_up = np.linspace(0, 0.5, 501)
    values = aim.value(np.column_stack([1 + given_up, 9 - rate * given_up]))
    assert 0.002 < given_up[values.argmin()] < 0.04


@pytest.mark.parametrize("first", [0.9, 1.02, 1.5])
def test_the_aim_near_an_end_has_its_derivatives(first):
    aim, f = End.of(0, vector(2, 3)).sequel(vector(1, 9), vector(0.02, 0)), vector(first, 4)
    gradient, hessian = aim.derivatives(f)
    assert gradient == pytest.approx(differences(aim.value, f), rel=1e-4, abs=1e-8)
    assert hessian == pytest.approx(differences(lambda f: aim.derivatives(f)[0], f), rel=1e-4)


def test_among_the_gaps_each_end_comes_again():
    state = tell(make_state(1, objectives=2), lambda z: FRONT[int(3 * z[0])], [[0], [0.4], [0.7]])
    aims = [next_aim(state.archive, count, state.random, gaps=True) for count in range(3, 9)]
    assert [aim.weights.dot([0.2, 0]).round() for aim in aims if hasattr(aim, "weights")] == [0, 1]
