import numpy as np
import pytest

from cga_service.search.genetic.strategies import STRATEGIES
from cga_service.search.genetic.strategies.base import Strategy
from cga_service.search.settings import create, resolve
from cga_service.search.state import Stateful
from cga_service.study.proposals import snapshot
from tests.search.auto.support import LIMITS, make_task


class Walker(Stateful):
    stored = {"rng": "rng", "place": "place", "log": "log", "inner": "inner"}
    fixed = ("step",)

    def __init__(self, inner=None):
        self.rng = np.random.default_rng(1)
        self.step = np.cos
        self.place = np.zeros(2)
        self.log = {"best": np.inf, "visits": []}
        self.inner = inner

    def walk(self):
        self.place += self.step(self.rng.random(2))
        self.log["visits"].append(self.place.copy())
        return self.place.tolist(), len(self.log["visits"]), self.inner and self.inner.walk()


def test_a_loaded_object_continues_as_the_saved_one_does():
    first, second = Walker(Walker()), Walker(Walker())
    first.walk()
    second.load(snapshot.loads(snapshot.dumps(first.save())))
    assert second.walk() == first.walk()
    assert second.log["best"] == np.inf


def test_a_state_shares_nothing_with_its_objects():
    walker = Walker()
    state = walker.save()
    walker.walk()
    walker.load(state)
    walker.walk()
    assert state["place"].tolist() == [0, 0]
    assert state["log"]["visits"] == []


def test_an_attribute_that_cannot_be_saved_is_never_skipped():
    walker = Walker()
    walker.log = {1, 2}
    with pytest.raises(TypeError, match="'log' holds a set"):
        walker.save()


def test_an_attribute_that_is_not_declared_is_never_skipped():
    walker = Walker()
    walker.speed = 2
    with pytest.raises(TypeError, match="'speed' neither stored nor fixed"):
        walker.save()


def test_a_renamed_attribute_reads_its_old_key():
    class Renamed(Walker):
        stored = {"position": "place"}

        def __init__(self):
            super().__init__()
            self.position = vars(self).pop("place")

    walker, renamed = Walker(), Renamed()
    walker.walk()
    renamed.load(walker.save())
    assert renamed.position.tolist() == walker.place.tolist() != [0, 0]


ENGINE_KEYS = "fitness inbox members notes observed order proposed rng scales size strategy"
FORMAT_1_KEYS = {
    "generational": f"{ENGINE_KEYS} awaited designs first guests results revision_due",
    "steady-state": f"{ENGINE_KEYS} best inserted lineage ready revisions tracked waiting",
    "apm": "generation h k ninser steady",
    "static": "generation k",
    "multi-level": "generation edges k",
    "dynamic": "generation k",
    "bean": "generation history k",
    "coit": "generation f_all f_feas initial k",
    "epsilon": "generation epsilon initial",
}


@pytest.mark.parametrize("name", FORMAT_1_KEYS)
def test_the_keys_that_stored_studies_hold_stay(name):
    settings = resolve(name if name in STRATEGIES else {"engine": name})
    state = create(settings, make_task(["real"] * 2, LIMITS[:2]), seed=1).save()
    keys = state["strategy"] if name in STRATEGIES else state
    assert sorted(keys) == sorted(FORMAT_1_KEYS[name].split())


@pytest.mark.parametrize("name", STRATEGIES)
def test_every_built_in_strategy_declares_its_keys(name, monkeypatch):
    monkeypatch.setattr(Strategy, "undeclared_key", Stateful.undeclared_key)
    algorithm = create(resolve(name), make_task(["real"] * 2, LIMITS[:2]), seed=1)
    assert "generation" in algorithm.save()["strategy"]


def test_the_state_of_another_layout_is_refused():
    state = Walker().save()
    del state["place"]
    with pytest.raises(ValueError, match="place"):
        Walker().load(state)
