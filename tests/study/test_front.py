"""The front's upkeep, its compromise, and the rules that stop a study by it."""

import moocore
import numpy as np
import pytest

import cga_service as cga
from cga_service.search import pareto
from cga_service.study.judging import front_index
from tests.study.cases import NSGA2, TRADE, drive, history, trade, undominated
from tests.study.objectives_contract import ids, tell


def problem_with(count):
    objectives = {f"f{i}": ("minimize", "maximize")[i % 2] for i in range(count)}
    return cga.Problem({"x": cga.Real(0, 1)}, objectives)


def near_a_sphere(rng, count, objectives):
    """Points of which many are on the front, and some are equal in one objective or in all."""
    points = np.abs(rng.normal(size=(count, objectives)))
    radii = rng.uniform(1, 1.2, (count, 1)) / np.linalg.norm(points, axis=1, keepdims=True)
    return (points * radii).round(2)


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_front_and_compromise_meet_their_definitions_in_any_order(objectives, monkeypatch):
    monkeypatch.setattr(front_index, "_LARGEST_CELL", 4)
    problem, rng = problem_with(objectives), np.random.default_rng(objectives)
    points = near_a_sphere(rng, 150, objectives)
    outputs = [dict(zip(problem.objectives, row * problem.signs, strict=True)) for row in points]
    bests = set()
    for batches in (150, 11, 1):
        study = cga.Study(problem, algorithm={"engine": "steady-state"}, seed=1, stall=999)
        study.ask(150)
        for rows in np.array_split(rng.permutation(150), batches):
            study.tell_many({int(row) + 1: outputs[row] for row in rows})
        assert sorted(ids(study.front)) == undominated(study.trials(), problem)
        bests.add(study.best.id)
    front = points[np.array(ids(study.front)) - 1]
    assert front.tolist() == sorted(front.tolist())
    shortfalls = ((points - front.min(axis=0)) / np.ptp(front, axis=0)).max(axis=1)
    assert [shortfalls[key - 1] for key in bests] == [pytest.approx(shortfalls.min())]


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_a_gain_is_the_difference_of_two_hypervolumes(objectives, monkeypatch):
    monkeypatch.setattr(front_index, "_LARGEST_CELL", 4)
    first, *others = near_a_sphere(np.random.default_rng(1), 120, objectives)
    index, seen = front_index.FrontIndex(first[None]), first[None]
    for point in others:
        if not index.covers(point):
            seen = np.vstack((seen[pareto.nondominated(seen)], point))
            unit = pareto.scaled(seen, seen.min(axis=0), seen.max(axis=0))
            after, before = (moocore.hypervolume(some, ref=1.1) for some in (unit, unit[:-1]))
            assert index.gain(point) == pytest.approx(after - before, abs=1e-12)
            index.add(point)
    assert len(seen) > 8


def test_a_sampled_volume_is_close_to_the_exact_one():
    points, reference = near_a_sphere(np.random.default_rng(1), 150, 7), np.full(7, 1.3)
    exact = moocore.hypervolume(points, ref=reference)
    assert pareto.hypervolume(points, reference) == pytest.approx(exact, rel=0.02)
    gain = moocore.hypervolume([*points, np.full(7, 0.2)], ref=reference) - exact
    sampled = pareto.hypervolume_gain(np.full(7, 0.2), points, reference)
    assert sampled == pytest.approx(gain, rel=0.35)  # three standard errors of about 74 hits


def test_stall_counts_from_the_last_growth_of_the_hypervolume():
    study = cga.Study(TRADE, algorithm=NSGA2, stall=3)
    tell(study, (0, 0), (10, 10), (11, 9), (12, 8), (5, 5), (6, 4), (6, 3))
    assert not study.finished
    tell(study, (5.001, 5.001))  # a new member, which adds next to nothing
    assert (study.stop_reason, len(study.front)) == ("stall", 4)


def test_a_stored_front_resumes_exactly_and_can_be_read_and_copied(tmp_path):
    settings = {"algorithm": NSGA2, "seed": 1, "budget": 120, "stall": 80}
    whole, store = drive(cga.Study(TRADE, **settings), trade), tmp_path / "s.cga"
    for until in (33, None):
        with cga.Study(TRADE, store=store, **settings) as study:
            drive(study, trade, until=until)
    with cga.Study.open(store, read_only=True) as read:
        assert history(read) == history(whole)
        assert ids(read.front) == ids(study.front) == ids(whole.front)
        assert read.best.id == whole.best.id


def test_a_stored_study_keeps_its_order_of_objectives(tmp_path):
    with cga.Study(TRADE, algorithm=NSGA2, store=tmp_path / "s.cga") as study:
        tell(study, (1, 10), (9, 100), (4, 70))
    objectives = dict(reversed(TRADE.objectives.items()))
    swapped = cga.Problem(TRADE.variables, objectives, TRADE.constraints)
    with cga.Study(swapped, store=tmp_path / "s.cga", target=[90, 10]) as study:
        assert study.options.target == {"mass": 10, "stiffness": 90}
        assert (ids(study.front), study.best.objective) == ([1, 3, 2], 9)


def test_a_new_target_picks_a_member_that_meets_it():
    study = cga.Study(TRADE, algorithm=NSGA2)
    tell(study, (1, 10), (9, 100), (4, 70))
    study.resume(target=np.array([10, 90]))
    assert (study.stop_reason, study.best.id) == ("target", 2)
    study.resume(target={"mass": 8, "stiffness": 90})
    assert (study.stop_reason, study.best.id) == (None, 3)


def test_optimize_gives_the_front_and_its_compromise():
    result = cga.optimize(TRADE, trade, algorithm=NSGA2, budget=100, seed=1)
    assert len(result.front) > 5
    assert result.best in result.front[1:-1]
    assert repr(result).count("Trial(") == 1


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"mass": 1}, "the objective 'stiffness' has no value"),
        ({"mass": 1, "stifness": 2}, "did you mean 'stiffness'"),
        ({"mass": 1, "stiffness": "2"}, "stiffness: expected a number"),
        ([1, 2, 3], "there are 3"),
        ([1, float("nan")], "finite"),
    ],
)
def test_a_bad_target_is_refused(target, words):
    with pytest.raises(cga.InputError, match=f"target.*{words}"):
        cga.Study(TRADE, algorithm=NSGA2, target=target)


@pytest.mark.parametrize(("count", "words"), [(0, "at least one"), (11, "at most 10")])
def test_too_few_or_too_many_objectives_are_refused(count, words):
    with pytest.raises(cga.InputError, match=f"objectives: {words}"):
        problem_with(count)
