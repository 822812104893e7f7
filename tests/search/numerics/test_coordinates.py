"""Positions, scales and warps."""

from dataclasses import replace

import numpy as np
import pytest

import cga_service as cga
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.warps import KINDS, LogScale, Warps, candidate_warps
from tests.search.auto.support import INF, differences, make_task, ruled_task, vector

pytestmark = pytest.mark.filterwarnings("error")


def test_levels_go_to_the_cube_and_back():
    coordinates = Coordinates(make_task(["integer", "choice", "pair", "real"]))
    z = coordinates.from_cube(vector(0.39, 1.0, 0.51, 0.3))
    assert z.tolist() == [0.25, 1, 1, 0.3]
    assert coordinates.to_cube(z) == pytest.approx([0.3, 5 / 6, 0.75, 0.3])
    assert coordinates.unrounded(vector(0.375, 0, 0, 0.3))[[0, 3]] == pytest.approx([0.4, 0.3])
    assert coordinates.snap(vector(0.4, 0.2, 7, -1)).tolist() == [0.5, 0, 1, 0]
    below, above = coordinates.neighbours(vector(0.25, 0.5, 1, 0.3))
    assert (below.tolist(), above.tolist()) == ([0, 0.5, 0, 0.3], [0.5, 0.5, 1, 0.3])


def test_an_even_catalogue_keeps_its_true_spacing():
    coordinates = Coordinates(make_task(["catalogue"], catalogues={0: vector(1, 4, 8, 11)}))
    assert coordinates.from_levels(np.arange(4.0)[:, None])[:, 0] == pytest.approx([0, 0.3, 0.7, 1])


def test_two_options_are_ordinal_unless_they_switch_a_variable():
    pair = cga.Choice(["a", "b"])
    task = ruled_task([], free=pair, switch=pair, x=cga.Real(0, 1, when='switch == "a"'))
    assert Coordinates(task).choice.tolist() == [False, True, False]
    assert Coordinates(task).ordinal.tolist() == [True, False, False]


def test_a_size_is_the_distance_from_zero():
    coordinates = Coordinates(make_task(2, zeros=vector(0.5, INF)))
    assert coordinates.sizes(vector(0.25, 0.25)) == pytest.approx([0.75, 1.25])


def test_a_log_scale_has_its_inverse_slope_and_curvature():
    scale, x = LogScale(vector(0.05, INF, 2)), vector(0.3, 0.6, 0.8)
    assert scale(x) == pytest.approx([np.log(7) / np.log(21), 0.6, np.log(1.4) / np.log(1.5)])
    assert scale.inverse(scale(x)) == pytest.approx(x)
    assert scale(np.ones(3)).tolist() == scale.inverse(np.ones(3)).tolist() == [1, 1, 1]
    assert np.diag(scale.slope(x)) == pytest.approx(differences(scale, x))
    assert np.diag(-scale.spans * scale.slope(x) ** 2) == pytest.approx(differences(scale.slope, x))


@pytest.mark.parametrize("kind", range(KINDS))
@pytest.mark.parametrize("sign", [1, -1])
def test_a_warp_rises_and_can_be_undone(kind, sign):
    y = np.sort(sign * vector(0.5, 1, 2, 8))[:, None]
    limits = (vector(0), vector(INF)) if sign > 0 else (vector(-INF), vector(0))
    warps, usable = candidate_warps(y, y[1], *limits)
    warp = Warps(warps.sides[kind], warps.poles[kind])
    assert usable[kind, 0]
    assert (np.diff(warp(y), axis=0) > 0).all()
    assert warp.inverse(warp(y)) == pytest.approx(y)
    assert 1 / warp.inverse_slope(y) == pytest.approx((warp(y + 1e-7) - warp(y)) / 1e-7, rel=1e-4)


def test_a_warp_must_hold_the_values_and_reach_the_limit():
    y = np.array([[-0.5, 2, 2, -3], [3.0, 5, 5, 0.5]])
    warps, usable = candidate_warps(y, y.mean(axis=0), np.full(4, -INF), vector(0, 4, -1, 0))
    assert usable[1].tolist() == [False, True, False, False]
    assert usable[2].tolist() == [True, False, False, True]
    assert (warps.poles[2, [0, 3]].tolist(), warps.sides[2, [0, 3]].tolist()) == ([-1, 1], [1, -1])
    assert Warps(vector(1, -1), vector(0, 0))(vector(-1, 1)).tolist() == [-INF, INF]


def test_a_size_of_a_wide_range_is_on_a_log_scale_and_a_narrow_one_is_not():
    coordinates = Coordinates(replace(make_task(["real"] * 2), zeros=np.array([0.05, 1.0])))
    z = coordinates.from_cube(np.full(2, 0.25))
    assert z == pytest.approx([np.log(6) / np.log(21), 0.25])
    assert coordinates.to_cube(z) == pytest.approx([0.25, 0.25])


def test_a_catalogue_lies_at_the_spacing_of_its_logarithms_if_that_is_more_even():
    coordinates = Coordinates(make_task(["catalogue"]))
    z = coordinates.from_cube((np.arange(4)[:, None] + 0.5) / 4)
    assert z[:, 0] == pytest.approx(np.log([1, 2, 5, 80]) / np.log(80))
    assert coordinates.snap(z[1] + 0.01) == z[1]
    assert coordinates.neighbours(z[1]) == (z[0], z[2])
