"""The front of a noisy study: confirmed designs, compared by their confidence bounds."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cga_service as cga
from cga_service.search.base import Algorithm
from cga_service.study import persistence
from cga_service.study.judging import evidence
from tests.study.cases import TRADE, readings

THREE = cga.Problem(TRADE.variables, TRADE.objectives | {"g": "minimize"}, TRADE.constraints)


class Rota(Algorithm):
    """Proposes 20 designs in turn, which is more than one objective keeps in memory."""

    made = 0

    def propose(self, count):
        turns = np.arange(self.made, self.made + count) % 20
        self.made += count
        return np.column_stack([turns / 20, np.zeros(count)])

    def observe(self, tickets, results):
        pass

    def save(self):
        return {"made": self.made}

    def load(self, state):
        self.made = state["made"]


@pytest.fixture(autouse=True, scope="module")
def rota():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(persistence, "create", lambda *_: Rota())
        yield


def designs(study):
    return [member.design["x"] for member in study.front]


def by_definition(problem, trials):
    """The members' bounds by their designs, from eqs. 1 to 5 of the manual."""
    groups = defaultdict(list)
    for trial in trials:
        if trial.state == "complete" and not trial.stale:
            groups[trial.design["x"]].append(trial.outputs)
    sizes = [len(group) for group in groups.values() if len(group) >= 3]
    looks = sum(1 + sum(1 / i for i in range(4, size + 1)) for size in sizes)

    def bound(group, name, sign):
        values = [sign * outputs[name] for outputs in group if name in outputs]
        if (k := len(values)) < 3:
            return np.inf
        t = stats.t.ppf(1 - 0.05 / looks, k - 1)
        return np.mean(values) + t * np.std(values, ddof=1) / k**0.5

    signed = list(zip(problem.objectives, problem.signs, strict=True))
    met = {x: group for x, group in groups.items() if -bound(group, "g", -1) >= 0.2}
    bounds = {x: np.array([bound(group, *each) for each in signed]) for x, group in met.items()}
    bounds = {x: own for x, own in bounds.items() if np.isfinite(own).all()}
    return {
        x: own
        for x, own in bounds.items()
        if not any((other <= own).all() and (other < own).any() for other in bounds.values())
    }


def scattered(trial, seed):
    """Some trials fail, and some break the limit and lack an objective."""
    x, rng = trial.design["x"], np.random.default_rng([seed, trial.id])
    noise = rng.normal(0, 0.02, 3) * (30 if rng.random() < 0.03 else 1)
    outputs = {"mass": x + noise[0], "stiffness": x**0.5 + noise[1], "g": 1.1 - x + noise[2]}
    if outputs["g"] < 0.2 or rng.random() < 0.05:
        del outputs["stiffness"]
    return outputs


def standing(study):
    return [(member.id, member.estimate) for member in study.front], study.best.id


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    problem=st.sampled_from([TRADE, THREE]),
    order=st.permutations(range(120)),
    cuts=st.sets(st.integers(40, 119), min_size=3, max_size=6),
    seed=st.integers(0, 1000),
)
def test_the_front_is_that_of_the_rule_in_any_order_and_after_reopening(problem, order, cuts, seed):
    whole = cga.Study(problem, noisy=True)
    trials = whole.ask(len(order))
    with tempfile.TemporaryDirectory() as folder:
        with cga.Study(problem, noisy=True, store=(store := Path(folder, "s.cga"))) as study:
            study.ask(len(order))
        for part in np.split(np.array(order), sorted(cuts)):
            with cga.Study(problem, store=store) as study:
                for batch in np.array_split(part, min(len(part), 4)):
                    told = {trials[row].id: scattered(trials[row], seed) for row in batch}
                    whole.tell_many(told)
                    study.tell_many(told)
            bounds = by_definition(problem, study.trials())
            assert sorted(designs(study)) == sorted(bounds)
            assert standing(study) == standing(whole)
            assert study.best.feasible is bool(bounds)
    points = np.array(list(bounds.values()))
    shortfalls = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    assert study.best.design["x"] == list(bounds)[shortfalls.max(axis=1).argmin()]


def test_a_design_loses_its_place_and_those_that_it_dominated_come_back():
    line = [each for k in range(1, 21) for each in readings(k / 100, k, 10 * k)]
    study = cga.Study(TRADE, noisy=True, start=line + readings(0.5, 0, 300))
    assert designs(study) == [0.5]
    study.add(readings(0.5, 0, 300, [0], g=0))
    assert designs(study) == [k / 100 for k in range(1, 21)]


def test_more_looks_alone_reorder_the_front_and_can_empty_it():
    steady, wide = readings(0.1, 1, 10, [-0.01, 0, 0.01]), readings(0.2, 0.8, 12)
    study = cga.Study(TRADE, noisy=True, start=steady + wide)
    assert designs(study) == [0.2]
    infeasible = [each for k in range(10) for each in readings(0.5 + k / 100, 1, 1, g=0)]
    study.add(infeasible)
    assert designs(study) == [0.1]
    close = [readings(0.1, 1, 10, [g], g=g)[0] for g in (0.29, 0.33, 0.37)]
    study = cga.Study(TRADE, noisy=True, start=close)
    assert study.status().front_size == 1
    study.add(infeasible)
    assert (study.front, study.status().front_size, study.best.feasible) == ([], 0, False)
    assert study.best.design["x"] == 0.1


def test_without_limits_a_member_still_needs_three_trials():
    study = cga.Study(cga.Problem(TRADE.variables, TRADE.objectives), noisy=True)
    for count, result in enumerate(readings(0.1, 1, 10), 1):
        study.add([result])
        assert (len(study.front), study.best.feasible) == (count // 3, count == 3)


def test_a_target_is_met_by_bounds_and_picks_the_compromise():
    start = readings(0.1, 1, 10) + readings(0.2, 4, 70) + readings(0.3, 9, 90)
    study = cga.Study(TRADE, noisy=True, start=start, target=[1.1, 9.9])
    assert (study.stop_reason, study.best.design["x"]) == (None, 0.2)
    study.resume(target=[1.3, 8])
    assert (study.stop_reason, study.best.design["x"]) == ("target", 0.1)
    assert study.best == study.front[0]


@pytest.mark.parametrize(("spacing", "evaluations"), [(1, 60 + 45), (1e-5, 42 + 45)])
def test_only_a_design_that_first_adds_to_the_front_puts_off_a_stall(spacing, evaluations):
    """All 20 become members in the third round. Those that crowd an end add next to nothing."""
    study = cga.Study(TRADE, noisy=True, stall=45)
    while not study.finished:
        (trial,) = study.ask()
        k = round(trial.design["x"] * 20)
        place = [0, 100][k] if k < 2 else 5 * (k - 1) * spacing
        luck = spacing * 1e-4 * (-1) ** (trial.id // 20)
        study.tell(trial.id, {"mass": place + luck, "stiffness": place - luck, "g": 1})
    assert (study.stop_reason, study.evaluations, len(study.front)) == ("stall", evaluations, 20)


def test_what_each_commit_keeps_is_bounded(monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_CONTENDERS", 15)
    study = cga.Study(TRADE, noisy=True)
    for k in range(40):
        study.add(readings(k / 100, k, 10 * k) + readings(0.5 + k / 100, 0, 999, [0]))
        assert len(study._machine.progress.evidence.tallies) <= 15
    front = designs(study)
    assert (len(front), front[0], front[-1]) == (15, 0, 0.39)
    aside = next(k for k in range(40) if k / 100 not in front)
    study.add(readings(aside / 100, 0, 1000, np.linspace(-0.1, 0.1, 100)))
    assert (study.front[-1].design["x"], study.front[-1].estimate.count) == (aside / 100, 103)


def test_a_changed_model_leaves_only_its_own_designs_on_the_front():
    def run(shift, evaluations):
        while study.evaluations < evaluations:
            for trial in study.ask():
                outputs = scattered(trial, shift)
                study.tell(trial.id, outputs | {"mass": outputs["mass"] + shift})

    study = cga.Study(TRADE, noisy=True, model="a")
    run(0, 100)
    before = standing(study)
    study.resume(model="commented")
    while study.status().untested:
        (trial,) = study.ask()
        study.tell(trial.id, scattered(trial, 0))
    assert standing(study) == before
    study.resume(model="heavier")
    assert study.front == []
    run(5, 200)
    assert sorted(designs(study)) == sorted(by_definition(TRADE, study.trials()))
    assert min(member.estimate.means["mass"] for member in study.front) > 4
