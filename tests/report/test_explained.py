"""What a page makes of an explanation, its table of trials, and several studies on one chart."""

import re
import threading

import pytest

import cga_service as cga
from cga_service.cli.report import command
from cga_service.report import dashboard
from cga_service.report.contents import explainer, trials
from cga_service.report.pages import study_page
from cga_service.study import shared_scan
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.storage.sqlite.store import SqliteStore
from tests.explaining.cases import MASS, WITH_UNITS, beam
from tests.report.browser import broken_words, charts, covered_legends, visit
from tests.report.studies import MARKUP, advance, stored
from tests.report.test_findings import figures
from tests.report.test_pages import report

LAPTOP, PHONE = 1366, 360
LONG = "von_mises_stress_at_the_root_of_the_cantilever"
BEAM = cga.Problem(
    WITH_UNITS.variables,
    WITH_UNITS.to_dict()["objectives"],
    {LONG: cga.AtMost(250, unit="MPa"), "sag": cga.AtMost(1000)},
    derived=WITH_UNITS.to_dict()["derived"],
)
ALONE = {"workers": ["w"], "algorithm": "auto"}


def simulate(design):
    outputs = beam(design)
    return {LONG: outputs.pop("stress"), **outputs}


def text_of(store):
    with ReadOnlyStudy(store) as study:
        return plain(study_page(study).body)


def plain(body):
    return " ".join(re.sub(r"(?s)<script.*?</script>|<.*?>", " ", body).split())


def rows(page, selector):
    return [line.split("\t") for line in page.locator(f"{selector} tr:has(td)").all_inner_texts()]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("solved") / "beam.cga", BEAM, simulate, 40, **ALONE)


@pytest.fixture(scope="module")
def page(browser, solved):
    with report(browser, solved, width=LAPTOP) as page:
        yield page


def test_the_verdict_leads_and_limits_are_priced_in_units(page):
    assert page.inner_text("main section.good >> nth=0").startswith("Is it done?\nConverged")
    assert "Nothing much better came" in page.inner_text("#state")
    assert page.inner_text("#winner strong").endswith(" kg")
    said = "\n".join(page.locator("#prices .words").all_inner_texts())
    savings = {
        name: float(saving)
        for name, saving in re.findall(r"1% more (.+) saves (\S+)% of mass", said)
    }
    assert savings == pytest.approx({"height": 1, LONG: 1}, rel=0.05)
    price = re.search(r"(\S+) kg per MPa", page.inner_text("#prices"))[1]
    assert float(price) == pytest.approx(-MASS / 250, rel=0.05)
    assert "Costing nothing: sag." in page.inner_text("#prices")
    slopes = {row[0]: row[1] for row in rows(page, "#sensitivities")}
    assert float(slopes["width (mm)"]) == pytest.approx(1.5, rel=0.05)
    shares = [float(row[1].strip("<>%")) for row in rows(page, "#importances")]
    assert sum(shares) == pytest.approx(100, abs=1) and shares == sorted(shares, reverse=True)
    axes = page.locator("#designs .xtick").all_text_contents()
    assert axes == ["width(mm)", "height(mm)", f"{LONG}(MPa)", "sag", "mass(kg)"]
    assert {"250", "1000"} <= set(page.locator("#designs .annotation").all_text_contents())


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_no_word_is_broken_and_no_legend_covered(page, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.locator(".chart").evaluate_all(
        "async all => void await Promise.all(all.map(Plotly.Plots.resize))"
    )
    assert (broken_words(page), covered_legends(page)) == ([], [])
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_trials_are_sorted_filtered_and_plotted(page, solved):
    with ReadOnlyStudy(solved) as study:
        every = study.trials()

    def shown():
        return [int(row[0]) for row in rows(page, "#trials tbody")]

    page.click("#trials-next")
    assert shown() == list(range(16, 31))
    for sign in (1, -1):
        page.click("#trials th button:text-is('mass (kg)')")
        assert shown() == [t.id for t in sorted(every, key=lambda t: sign * t.objective)][:15]
    for typed, count in {"<=3": 3, "> 38": 2, "7": 1, "4..8": 5, "(": 0, "": 15}.items():
        page.get_by_label("Filter Trial").fill(typed)
        assert len(shown()) == count
    page.get_by_label("Filter Outcome").fill("Feasible")
    page.get_by_label("Filter width (mm)").fill("<50")
    kept = [trial for trial in every if trial.feasible and trial.design["width"] < 50]
    assert page.inner_text("#trials-count").endswith(f" of {len(kept)}") and len(kept) < 40
    page.select_option("#scatter-x", label=f"{LONG} (MPa)")
    page.select_option("#scatter-y", label="area (mm²)")
    page.wait_for_selector("#scatter .ytitle:has-text('area (mm²)')")
    x, y, limit = page.locator("#scatter").evaluate(
        "chart => [chart.data[0].x, chart.data[0].y, chart.layout.shapes[0].x0]"
    )
    expected = [(trial.outputs[LONG], trial.outputs["area"]) for trial in kept]
    assert (sorted(zip(x, y, strict=True)), limit) == (sorted(expected), 250)


def test_a_large_table_keeps_the_best_trial_and_says_that_it_is_a_sample(solved, monkeypatch):
    monkeypatch.setattr(trials, "_MOST_CELLS", 30)
    with ReadOnlyStudy(solved) as study:
        body, best = study_page(study).body, study.best
    assert "These are 5 of 40 trials" in body and f'[{best.id},"feasible",' in body


@pytest.mark.parametrize(
    ("algorithm", "verdict"), [("auto", "Still improving"), ("sample", "Sampled, not searched")]
)
def test_an_unfinished_search_blames_no_limit(tmp_path, algorithm, verdict):
    problem = cga.Problem(
        {"x": cga.Real(0, 1), "i": cga.Integer(0, 1)}, {"f": "minimize"}, {"g": cga.AtMost(1)}
    )
    values = iter(range(20, 0, -1))
    inside = [{"x": (0.3 + 0.618 * k) % 1, "i": k % 2} for k in range(19)]  # on no bound of x
    options = ALONE | {"algorithm": algorithm, "start": [*inside, {"x": 0.5, "i": 1}]}
    text = text_of(
        stored(tmp_path / "s.cga", problem, lambda _: {"f": next(values), "g": 1}, 20, **options)
    )
    assert f"Is it done? {verdict}" in text and "The prices are not known" in text
    assert not re.search("Finished|On a bound|Variables' bounds|at the limit", text)


def test_a_compromise_has_its_rate_of_exchange(tmp_path):
    objectives = {"a": {"direction": "minimize", "unit": "kg"}, "b": "maximize"}
    problem = cga.Problem({"x": cga.Real(1, 3)}, objectives, {"b": cga.AtLeast(0)})
    store = stored(
        tmp_path / "s.cga", problem, lambda d: {"a": 5 * d["x"], "b": d["x"]}, 30, **ALONE
    )
    text = text_of(store)
    assert re.search(r"b 1% less b saves 1% of a 5 kg [\d.]+ 3 1 ", text)
    assert "Costing nothing: the limit on b" in text


def test_a_long_first_name_keeps_its_title_and_unknown_slopes_take_no_rows(browser, tmp_path):
    variables = {LONG: cga.Real(0, 1), **{name: cga.Real(0, 1) for name in "abcd"}}
    with cga.Study(cga.Problem(variables, {"f": "minimize"}), store=tmp_path / "s.cga") as study:
        rest = dict.fromkeys("abcd", 0.5)
        study.add([({LONG: x / 20, **rest}, {"f": 2000.1 + 511.7 * x}) for x in range(21)])
    with report(browser, tmp_path / "s.cga", width=PHONE) as page:
        title = page.locator("#designs .xtick text").first
        assert title.text_content() == LONG
        assert title.bounding_box()["x"] >= page.locator("#designs").bounding_box()["x"]
        assert [row[0] for row in rows(page, "#sensitivities")] == [LONG]
        assert "Not known for a, b, c, d." in page.inner_text("#sensitivities")
        assert "10,000" in page.locator("#scatter .ytick").all_text_contents()


def test_a_binding_rule_is_named_and_an_inactive_variable_has_no_value(tmp_path):
    variables = {
        "x": cga.Real(0, 4),
        "kind": cga.Choice(["plain", "fin"]),
        "pitch": cga.Real(1, 5, when='kind == "fin"'),
    }
    problem = cga.Problem(variables, {"f": "minimize"}, rules=["x * x >= 2"])
    store = stored(
        tmp_path / "s.cga", problem, lambda d: {"f": d["x"] + (d["kind"] == "fin")}, 40, **ALONE
    )
    text, designs = text_of(store), figures(store)["designs"]
    assert "On the edge of 1 rule : x * x &gt;= 2." in text and "No limit is reached" not in text
    assert "kind a choice" in text and "pitch inactive" in text
    (mark,) = [note for note in designs["layout"]["annotations"] if note["text"] == "inactive"]
    best = designs["data"][-1]
    assert (best["y"][2], best["text"][2]) == (mark["y"], "pitch is inactive") and mark["y"] < 0


def test_a_long_array_shows_its_most_pressing_rows(tmp_path):
    problem = cga.Problem({"x": cga.Real(0, 1)}, {"f": "minimize"}, {"s": cga.AtMost(9, size=300)})
    # Every other row is broken more often than the one that binds.
    results = iter(
        [{"f": 1, "s": [1] * 250 + [9] + [1] * 49}, {"f": 0, "s": [20] * 250 + [1] * 50}]
    )
    store = stored(tmp_path / "s.cga", problem, lambda _: next(results), 2, algorithm="sample")
    text, drawn = text_of(store), figures(store)
    assert "s[250] binding" in text and text.count("at most 9") == 60 and "pressing of 300" in text
    rows = drawn["feasibility"]["layout"]["yaxis"]["ticktext"]
    axes = drawn["designs"]["layout"]["xaxis"]["ticktext"]
    assert (rows[-2], len(rows), axes[-2], len(axes)) == ("s[250]", 41, "<b>s[250]</b>", 22)


def test_no_two_ticks_of_an_axis_read_alike(solved):
    notes = figures(solved)["designs"]["layout"]["annotations"]
    assert len({(note["x"], note["text"]) for note in notes}) == len(notes)


def test_a_page_and_its_explanation_read_each_trial_once(solved, monkeypatch):
    monkeypatch.setattr(shared_scan, "_NUMBERS_PER_READ", 45)  # ten trials
    starts, read = [], SqliteStore.ended_after
    monkeypatch.setattr(
        SqliteStore, "ended_after", lambda s, after, n: starts.append(after) or read(s, after, n)
    )
    shared = text_of(solved)
    assert starts == [0, 10, 20, 30, 40] and "Is it done? Converged" in shared
    monkeypatch.setattr(shared_scan, "_MOST_WAITING", 0)
    assert text_of(solved) == shared and len(starts) == 5 + 9


def test_an_explanation_that_fails_or_hangs_costs_only_itself(solved, monkeypatch):
    monkeypatch.setattr(ReadOnlyStudy, "explain", lambda _: 1 / 0)
    failed, release = text_of(solved), threading.Event()
    monkeypatch.setattr(ReadOnlyStudy, "explain", lambda _: release.wait() and None)
    monkeypatch.setattr(explainer, "_PATIENCE_SECONDS", 0.01)
    try:
        slow = text_of(solved)
    finally:
        release.set()
    assert "ZeroDivisionError" in failed and "not ready in time" in slow
    assert all("No verdict" in text and "Best design: trial" in text for text in (failed, slow))


def test_a_dashboard_explains_only_new_results_and_rests_while_they_come(tmp_path, monkeypatch):
    calls, explain = [], ReadOnlyStudy.explain
    monkeypatch.setattr(
        ReadOnlyStudy, "explain", lambda s: calls.append(s.evaluations) or explain(s)
    )
    monkeypatch.setattr(dashboard, "_EXPLANATION_WAIT_SECONDS", 60)
    monkeypatch.setattr(dashboard, "_REST_FACTOR", 1e9)
    monkeypatch.setattr(dashboard, "_LONGEST_REST_SECONDS", 0)
    with cga.Study(BEAM, seed=1, budget=40, store=tmp_path / "s.cga") as study:
        pages = dashboard.PageCache(tmp_path / "s.cga")
        advance(study, simulate, 10, ["w"])
        study.ask(worker="busy")  # so each refresh makes a new page
        for count in (0, 0, 5, 5):
            advance(study, simulate, count, ["w"])
            text = plain(pages.page("/").body)
        assert calls == [10, 15] and "As of 15 evaluations" in text
    assert "1 running. Last improved" in text
    for _ in range(2):
        text = plain(pages.page("/").body)
        assert "As of" not in text and "Nothing is running it now. Last improved" in text
    assert calls == [10, 15, 20]


def test_several_studies_share_a_chart_if_they_share_their_objectives(browser, solved, tmp_path):
    looser = cga.Problem(
        BEAM.variables, BEAM.objectives, BEAM.constraints | {"sag": cga.AtMost(9e9)}
    )
    two = {"mass": "minimize", "sag": "minimize"}
    others = [
        stored(tmp_path / "<b>look.cga", looser, simulate, 16, algorithm="sample", name=MARKUP),
        stored(tmp_path / "empty.cga", BEAM, simulate, 0),
        *(
            stored(
                tmp_path / f"{n}.cga", cga.Problem(BEAM.variables, o), beam, 9, algorithm="sample"
            )
            for n, o in enumerate([two, dict(reversed(two.items()))])
        ),
    ]
    command(solved, tmp_path / "all.html", others)
    with visit(browser, (tmp_path / "all.html").as_uri(), PHONE) as page:
        assert charts(page) == ["best-0", "fronts-1-0", "hypervolumes-1"]
        assert page.locator("#best-0 .legendtext").all_text_contents() == [
            "beam.cga",
            "<b>look.cga",
        ]
        first, second, *_ = rows(page, "main")
        assert (first[1], second[1]) == ("Converged", "Sampled, not searched")
        ends = page.locator("#best-0").evaluate("chart => chart.data.map(line => line.y.at(-1))")
        assert ends == pytest.approx([MASS, float(second[2])], rel=1e-3)
        assert "constraints.sag was" in page.inner_text("main")
        for chart in charts(page)[1:]:  # the same designs, whatever the order of the objectives
            one, other = page.locator(f"#{chart}").evaluate("chart => chart.data.map(t => t.y)")
            assert sorted(one) == pytest.approx(sorted(other))
        assert (broken_words(page), covered_legends(page)) == ([], [])
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE
