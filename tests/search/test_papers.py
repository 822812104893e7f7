"""The papers' campaigns, their committed results and the manual's tables agree."""

import pytest

from benchmarks.papers import tables
from tests.rpc.server_fixture import run_cga

every_campaign = pytest.mark.parametrize(
    "path", sorted(tables.FOLDER.glob("*.toml")), ids=lambda path: path.stem
)


@pytest.mark.slow
@every_campaign
def test_the_results_are_those_of_the_campaign(path):
    planned = {row.name: row for row, _ in tables.results(path.stem)}
    for line in tables.read_summary(path.with_suffix(".csv")):
        row = planned[tables.name_of(line)]
        if line["source"] == "ours":
            assert line[tables.PLAN] == tables.plan_of(row), f"{row} has changed: run it again"
            assert int(line["runs"]) <= len(row.seeds)


@pytest.mark.slow
@every_campaign
def test_a_campaign_asks_for_the_published_number_of_runs(path):
    for row, _ in tables.results(path.stem):
        if not row.table.startswith("Other"):
            assert all(figures.get("runs") in (None, len(row.seeds)) for figures in row.published)


@pytest.mark.slow
@every_campaign
def test_the_published_figures_are_those_of_the_results(path):
    lines = {
        (*tables.name_of(line), line["source"]): line
        for line in tables.read_summary(path.with_suffix(".csv"))
    }
    for row, ours in tables.results(path.stem):
        for figures in row.published if ours["runs"] else ():
            line = lines[*row.name, figures.get("source", "published")]
            numbers = {key: value for key, value in figures.items() if not isinstance(value, str)}
            assert {key: float(line[key]) for key in numbers} == numbers


@pytest.mark.slow
def test_the_manual_shows_the_committed_results():
    pages = [path.read_text(encoding="utf-8") for path in tables.PAGES]
    shown = [found[2] for page in pages for found in tables.MARKED.finditer(page)]
    assert sorted(shown) == sorted(tables.TABLES)
    for page in pages:
        assert page == tables.with_tables(page), "run python -m benchmarks.papers.tables"


@pytest.mark.slow
def test_results_are_taken_unless_they_are_fewer_or_of_other_settings(tmp_path, monkeypatch):
    def write(population):
        (tmp_path / "c.toml").write_text(
            f'problem = ["g06", "g08"]\nbudget = 40\nruns = 3\nalgorithm = "ga"\n'
            f"[algorithms]\nga = {{ population = {population} }}"
        )

    def run(folder, *options):
        run_cga("bench", "c.toml", "--workers", 1, "-o", f"c.{folder}", *options, cwd=tmp_path)

    def take(folder):
        tables.take(tmp_path / f"c.{folder}")
        return {line["problem"]: line["runs"] for line in tables.read_summary(tmp_path / "c.csv")}

    monkeypatch.setattr(tables, "FOLDER", tmp_path)
    write(10)
    run("full", "--only", "g06")
    assert take("full") == {"g06": "3"}
    taken, target = tables.read_summary(tmp_path / "c.csv"), tmp_path / "c.csv"
    target.write_text(target.read_text().replace(",40,", ",41,"))
    assert tables.read_summary(target) != taken
    take("full")  # as many runs as are committed replace them
    assert tables.read_summary(target) == taken
    run("short", "--runs", 1)
    assert take("short") == {"g06": "3", "g08": "1"}
    write(20)
    run("changed", "--only", "g08", "--runs", 2)
    assert take("changed") == take("full") == {"g08": "2"}


@pytest.mark.parametrize(
    ("sign", "mean", "published", "verdict"),
    [
        (1, -30437.8, {"best": -30659.997, "worst": -30551.493}, "**miss**"),  # by only 0.4%
        (1, 5248.7, {"best": 5126.484, "mean": 5829.603, "worst": 5667.431}, "within"),
        (1, -30665.5387, {"best": -30665.54, "worst": -30665.54}, "within"),  # rounding
        (-1, 0.99, {"best": 1.0, "worst": 1.0}, "**miss**"),
        (-1, 0.78, {"best": 0.65, "worst": 0.37}, "better"),
        (-1, 0.976, {"mean": 0.983, "std": 0.002}, "**miss**"),
        (-1, 0.976, {"mean": 0.981, "std": 0.005}, "within"),
        (1, None, {"best": 1.0, "worst": 2.0}, "**miss**"),
        (1, 1.0, {"feasible": 0}, "–"),
    ],
)
def test_a_row_is_judged_by_the_published_spread(sign, mean, published, verdict):
    ours = {"runs": 20} | ({"feasible": 0} if mean is None else {"feasible": 20, "mean": mean})
    assert tables.verdict(sign, ours, published) == verdict
    assert tables.verdict(sign, {"runs": 0}, published) == "not run"


def test_a_good_mean_of_a_few_feasible_runs_is_a_miss():
    ours, published = {"runs": 30, "mean": 7060.0}, {"best": 7086.404, "worst": 10002.9}
    assert tables.verdict(1, ours | {"feasible": 15}, published) == "**miss**"
    assert tables.verdict(1, ours | {"feasible": 16}, published) == "better"
