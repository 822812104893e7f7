import pytest

from tests.simulators.solvers import simulator_of


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Builds a simulator from a study file in `tmp_path/study`. Trials go to `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "study")  # undone afterwards, unlike the simulator's own
    (tmp_path / "study").mkdir()
    made = []

    def build(*arguments, **keywords):
        made.append(simulator_of(tmp_path / "study", *arguments, **keywords))
        return made[-1]

    yield build
    for simulator in made:
        simulator.close()
