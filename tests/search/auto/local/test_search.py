"""The local loop, on a model that is exact and needs one sample."""

import numpy as np
import pytest

from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.local.stopping import StoppingRules
from cga_service.study.proposals import snapshot
from tests.search.auto.support import AT_MOST_0, INF, NAN, Exact, make_state, run_search, vector

pytestmark = pytest.mark.filterwarnings("error")

START = vector(0.2, 0.2)


def bowl(z):
    return vector(((z - [0.8, 0.6]) ** 2).sum(), z.sum() - 1)


class Oracle(Modeller):
    stored = {"wanted": "wanted"}

    def __init__(self, region):
        super().__init__(region)
        self.wanted = 1

    def fit(self):
        return Exact(self.state, bowl)

    def plan_samples(self, model):
        return self.wanted > 0

    def next_sample(self, ticket):
        self.wanted -= 1
        return START - 0.1 if self.wanted == 0 else None


def begun(radius=0.05):
    return LocalSearch(make_state(2, AT_MOST_0), Oracle, START, radius)


def test_it_simulates_its_start_then_samples_and_then_steps_to_the_optimum():
    designs = run_search(search := begun(), bowl, 30)
    assert [design.purpose for design in designs[:4]] == ["start", "sample", "step", "step"]
    assert search.ended and search.is_over and len(designs) < 15
    assert (*search.region.z, search.region.best_f) == pytest.approx((0.6, 0.4, 0.08), abs=1e-6)


def test_a_known_start_is_not_simulated_and_only_a_feasible_one_is_its_best():
    search = begun()
    search.start_with(vector(3, 1))
    assert (search.propose(0).tolist(), search.region.best_f) == ([0.1, 0.1], INF)


@pytest.mark.parametrize("is_lost", [True, False])
def test_it_waits_for_its_start_and_ends_if_that_fails_or_is_lost(is_lost):
    z = (search := begun()).propose(0)
    assert search.propose(1) is None and not search.is_over
    search.forget(0) if is_lost else search.observe(0, z, vector(NAN, NAN))
    assert search.propose(1) is None and search.ended


def test_a_step_that_is_lost_is_taken_again():
    run_search(search := begun(), bowl, 2)
    z = search.propose(2)
    search.forget(2)
    assert search.propose(3) == pytest.approx(z)


def test_a_spare_worker_steps_further_and_an_overtaken_step_is_not_judged(monkeypatch):
    run_search(search := begun(), bowl, 2)
    monkeypatch.setattr(Oracle, "is_ready", True)
    short, long = search.propose(2), search.propose(3)
    assert (long - START > 1.2 * (short - START)).all() and search.region.radius == 0.05
    search.observe(3, long, bowl(long))
    radius = search.region.radius
    search.observe(2, short, vector(9, -1))
    assert search.region.radius == radius > 0.1 and search.region.z == pytest.approx(long)


def test_it_ends_if_it_stalls_or_its_region_vanishes_or_its_model_is_singular(monkeypatch):
    stalled, tiny, singular = begun(), begun(1e-10 / 2), begun()
    monkeypatch.setattr(stalled.stopping, "stalled", lambda patience: True)
    monkeypatch.setattr(singular.modeller, "fit", lambda: np.linalg.inv(np.zeros((2, 2))))
    for search in (stalled, tiny, singular):
        assert "step" not in [design.purpose for design in run_search(search, bowl, 9)]
        assert search.ended


def test_a_futile_step_is_not_taken(monkeypatch):
    monkeypatch.setattr(StoppingRules, "is_futile", lambda *_: True)
    assert len(run_search(begun(), bowl, 9)) == 2


def test_a_search_that_nears_the_limits_from_outside_corrects_its_centre():
    run_search(search := begun(), bowl, 3)
    region = search.region
    region.z, region.y, region.spent = vector(0.62, 0.4), bowl(vector(0.62, 0.4)), 100
    (design,) = run_search(search, bowl, 1)
    assert design.purpose == "correction" and bowl(design.z)[1] < 0


def test_a_restored_search_takes_the_result_of_a_step_that_was_out():
    run_search(search := begun(), bowl, 2)
    z = search.propose(2)
    copy = LocalSearch.restored(search.region.state, snapshot.loads(snapshot.dumps(search.save())))
    for each in (search, copy):
        each.observe(2, z, bowl(z))
    assert copy.propose(3).tolist() == search.propose(3).tolist()
