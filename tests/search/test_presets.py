"""A preset changes only on purpose, and what was stored before a change carries on as it was."""

import json
import warnings
from dataclasses import replace

import pytest

import cga_service as cga
from cga_service.bench.campaign import load_campaign
from cga_service.bench.journal import CampaignJournal
from cga_service.model.options import Options
from cga_service.search.genetic.presets import FORMER_PRESETS
from cga_service.search.settings import PRESETS, resolve
from cga_service.search.stored_settings import corrections
from cga_service.study.description import StudyDescription
from tests.bench.test_journal import RUN
from tests.search import pins
from tests.study.cases import PLANE, drive, history, plane

CURRENT = json.loads(pins.CURRENT.read_text(encoding="utf-8"))
RELEASED = json.loads(pins.RELEASED.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_has_its_pinned_settings_and_run(name):
    assert resolve(name) == CURRENT[name]["settings"]
    assert pins.short_run(resolve(name)) == pytest.approx(CURRENT[name]["run"], rel=1e-9)


@pytest.mark.parametrize("name", RELEASED)
def test_released_settings_run_as_they_did(name):
    stored, run = RELEASED[name]["settings"], pytest.approx(RELEASED[name]["run"], rel=1e-9)
    assert pins.short_run(stored) == run
    assert pins.short_run(resolve(stored)) == run  # as a server takes them from a client
    assert corrections(stored, resolve(stored)) == []
    corrected = corrections(stored, resolve(name))
    assert corrected is not None
    assert corrected


def released_study(name, **where):
    settings = RELEASED[name]["settings"] | {"population": 30}
    description = StudyDescription(PLANE, settings, Options(budget=150, seed=1))
    return cga.Study.from_description(description, **where)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FORMER_PRESETS, "dominance-tournament"])
def test_a_stored_study_resumes_with_the_settings_that_it_was_made_with(tmp_path, name):
    with released_study(name, store=tmp_path / "s.cga") as study:
        made_with = drive(study, plane, until=70).algorithm
    algorithm = {"preset" if name in PRESETS else "strategy": name, "population": 30}
    with warnings.catch_warnings(record=True, action="always") as said:
        study = cga.Study(PLANE, algorithm=algorithm, store=tmp_path / "s.cga")
    with study:
        assert study.algorithm == made_with
        assert history(drive(study, plane)) == history(drive(released_study(name), plane))
    assert ["keeps the settings" in str(w.message) for w in said] == [True]


@pytest.mark.parametrize(
    "change", [{"elite": 3}, {"population": 31}, {"encoding": {"bits": 9}}, {"preset": "sga"}]
)
def test_any_other_difference_is_still_refused(tmp_path, change):
    released_study("dbts", store=tmp_path / "s.cga").close()
    algorithm = {"preset": "dbts", "population": 30} | change
    with pytest.raises(cga.ConflictError, match=r"algorithm\."):
        cga.Study(PLANE, algorithm=algorithm, store=tmp_path / "s.cga")


@pytest.mark.parametrize("name", RELEASED)
def test_a_refusal_names_the_change_of_the_user_and_not_a_correction(tmp_path, name):
    released_study(name, store=tmp_path / "s.cga").close()
    repeats = not resolve(name)["repeats"]
    algorithm = {"preset" if name in PRESETS else "strategy": name, "population": 30}
    with pytest.raises(cga.ConflictError, match=rf"algorithm\.repeats was .* now {repeats}"):
        cga.Study(PLANE, algorithm=algorithm | {"repeats": repeats}, store=tmp_path / "s.cga")


def test_a_refused_campaign_names_the_change_of_the_user_and_not_a_correction(tmp_path):
    (tmp_path / "c.toml").write_text(
        'problem = "g06"\nalgorithm = "a"\n[algorithms]\na = { preset = "dbts", repeats = false }'
    )
    [row] = load_campaign(tmp_path / "c.toml").rows
    stored = replace(row.plan.description, algorithm=RELEASED["dbts"]["settings"])
    old = replace(row, plan=replace(row.plan, description=stored))
    with CampaignJournal(tmp_path / "out") as journal:
        journal.record_plans([old], replace=False)
        journal.add(old.plan, RUN)
        with pytest.raises(cga.ConflictError, match="repeats was"):
            journal.record_plans([row], replace=False)


@pytest.mark.parametrize("given", ["sbx", {"name": "sbx"}, {"rate": 0.9}, {"eta": 0}])
def test_a_crossover_that_was_written_for_the_former_default_keeps_its_meaning(given):
    released = RELEASED["dominance-tournament"]["settings"]["crossover"]
    assert resolve({"crossover": given})["crossover"] == released


@pytest.mark.parametrize(
    ("given", "rate"), [("bit-flip", "1/n"), ({"rate": 0.01}, 0.01), ([{"rate": 0.2}], 0.2)]
)
def test_a_mutation_that_was_written_for_a_preset_with_one_is_still_the_only_one(given, rate):
    settings = resolve({"preset": "apm-generational", "mutation": given})
    assert settings["mutation"] == [{"name": "bit-flip", "rate": rate}]
    stored = RELEASED["apm-generational"]["settings"] | {"mutation": settings["mutation"]}
    assert corrections(stored, settings) == ["elite is 2, not 5"]


def test_an_operator_that_a_preset_has_gained_is_named_with_its_values():
    one, added = "{'name': 'bit-flip', 'rate': '1/n'}", "{'name': 'bit-flip', 'rate': 0.03}"
    corrected = corrections(RELEASED["apm-generational"]["settings"], resolve("apm-generational"))
    assert corrected == ["elite is 2, not 5", f"mutation is [{one}], not [{one}, {added}]"]


def test_a_correction_cannot_be_undone_in_a_stored_study():
    assert corrections(resolve("dbts"), resolve({"preset": "dbts", "elite": "all"})) is None


def test_a_campaign_keeps_its_results_unless_they_are_to_be_replaced(tmp_path):
    (tmp_path / "c.toml").write_text(
        'problem = "g06"\nalgorithm = ["dbts", "dominance-tournament"]'
    )
    campaign = load_campaign(tmp_path / "c.toml")
    with CampaignJournal(tmp_path / "out") as journal:
        for row in campaign.rows:
            stored = replace(row.plan.description, algorithm=RELEASED[row.algorithm]["settings"])
            old = replace(row, plan=replace(row.plan, description=stored))
            journal.record_plans([old], replace=False)
            journal.add(old.plan, RUN)
    with CampaignJournal(tmp_path / "out") as journal:
        with pytest.warns(UserWarning, match="keeps the settings") as said:
            rows = journal.continued(campaign, renewed=()).rows
        assert "elite is 'all', not 20" in str(said[0].message)
        assert "crossover is 'sbx', not 'differential'" in str(said[1].message)
        journal.record_plans(rows, replace=False)
        assert [len(journal.runs(row)) for row in rows] == [1, 1]
        with pytest.warns(UserWarning, match="dominance-tournament keeps"):
            rows = journal.continued(campaign, renewed=campaign.rows[:1]).rows
        assert [len(journal.runs(row)) for row in rows] == [0, 1]
        assert rows[0].plan.description.algorithm == resolve("dbts")


def test_walkovers_stay_in_the_papers_preset_and_in_settings_that_were_stored_with_them():
    today = resolve("niched-penalty")
    assert not today["strategy"]["walkover"]
    paper = {"preset": "deb-niched", "strategy": "niched-penalty"}
    assert resolve(paper)["strategy"]["walkover"]
    stored = today | {"strategy": {"name": "niched-penalty", "distance": 0.1, "tries": 0.25}}
    asked_for = resolve({"strategy": {"name": "niched-penalty", "walkover": True}})
    assert resolve(stored) == asked_for
    assert pins.short_run(stored) == pins.short_run(asked_for) != pins.short_run(today)
    assert corrections(stored, today) == ["strategy.walkover is True, not False"]
    changed = resolve(paper | {"strategy": {"walkover": False}})
    assert corrections(resolve(paper), changed) is None
