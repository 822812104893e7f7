"""Large input costs work in proportion to its size, and what is too large is refused at once."""

import json
import sqlite3
import tomllib
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cga_service as cga
from cga_service.inputs.designs import headings
from cga_service.inputs.text import read_toml
from cga_service.model.arrays import spread
from cga_service.study.outputs import extras_among, read_extras, read_row
from tests.rpc.server_fixture import run_cga
from tests.study.cases import GENERATIONAL, PLANE, STEADY, nested, plane

X, F = {"x": cga.Real(0, 1)}, {"f": "minimize"}
ROWS = 300


class Counted(str):
    """A name that counts how often it is compared or looked up."""

    uses = 0

    def __eq__(self, other):
        Counted.uses += 1
        return str.__eq__(self, other)

    def __hash__(self):
        Counted.uses += 1
        return str.__hash__(self)

    def __ne__(self, other):
        return not self == other


class TestWork:
    @pytest.mark.parametrize("read", [read_row, extras_among, spread])
    def test_outputs_are_read_in_linear_time(self, read):
        names = tuple(Counted(f"c{index}[0]") for index in range(ROWS))
        outputs = {Counted(f"c{index}"): [0.5] for index in range(ROWS)} | {"seconds": 3}
        Counted.uses = 0
        read(names, outputs)
        assert ROWS <= Counted.uses < 30 * ROWS

    @pytest.mark.parametrize("heading", ["c[{}]", "C[{}] (MPa)", "other {}"])
    def test_so_is_the_header_of_a_table(self, monkeypatch, heading):
        problem, calls = cga.Problem(X, F, {"c": cga.AtMost(1, size=ROWS, unit="MPa")}), []
        folded = headings.folded
        monkeypatch.setattr(headings, "folded", lambda text: calls.append(text) or folded(text))
        found = headings.Headings(["x", *map(heading.format, range(ROWS))], problem)
        found.check()
        assert len(found.outputs) == (0 if "other" in heading else ROWS)
        headings.Headings([",".join(found.cells)], problem)  # as split at the wrong delimiter
        assert sum(map(len, calls)) < 400 * ROWS


class TestOutputs:
    @pytest.mark.parametrize(
        "odd", [nested(101), nested(5000), 10**5000], ids=["deep", "deeper", "long"]
    )
    def test_arrays_and_starts_are_refused_like_a_tell(self, odd):
        study, outputs = cga.Study(PLANE, algorithm=STEADY), {"f": 1.0, "g": 2.0, "odd": odd}
        ids, _ = study.ask_arrays(1)
        with pytest.raises(cga.InputError, match="'odd'"):
            study.tell_arrays(ids, {name: [value] for name, value in outputs.items()})
        with pytest.raises(cga.InputError, match="'odd'"):
            study.add([(study.trials()[0].design, outputs)])
        study.tell_arrays(ids, {"f": np.ones(1), "g": np.ones(1), "odd": [nested(100)]})
        assert study.trials()[0].outputs["odd"] == nested(100)

    @pytest.mark.slow
    @pytest.mark.parametrize("workers", [1, 2])
    def test_a_run_keeps_the_result_without_the_extra(self, workers, caplog):
        def simulate(design):
            return plane(design) | {"tree": nested(600), "huge": [10**5000], "note": [1]}

        result = cga.optimize(PLANE, simulate, budget=1, workers=workers, algorithm=STEADY)
        assert list(result.best.outputs) == ["f", "g", "note"]
        assert "kept without tree, huge" in caplog.text

    @given(st.lists(st.tuples(st.integers(98, 103), st.text('[]{}"\\a', max_size=5)), max_size=4))
    def test_a_stored_extra_that_is_too_deep_is_read_as_its_text(self, parts):
        extras = {f"{n}{text}": nested(depth, text) for n, (depth, text) in enumerate(parts)}
        assert list(read_extras(json.dumps(extras)).items()) == [
            (name, json.dumps(value) if depth > 100 else value)
            for (name, value), (depth, _) in zip(extras.items(), parts, strict=True)
        ]

    @pytest.mark.slow
    def test_a_store_that_holds_one_is_shown_and_exported(self, tmp_path):
        tree = "[" * 980 + "]" * 980
        cga.optimize(PLANE, plane, store=tmp_path / "s.cga", budget=1, algorithm=STEADY)
        with closing(sqlite3.connect(tmp_path / "s.cga")) as file, file:
            file.execute("UPDATE trials SET extras = ?", [f'{{"tree": {tree}}}'])
        for words in (["status", "s.cga", "--json"], ["export", "s.cga"]):
            done = run_cga(*words, cwd=tmp_path)
            assert (done.returncode, tree in done.stdout) == (0, True), done.stderr


class TestAsks:
    @pytest.mark.parametrize("budget", [None, 10**9])
    def test_more_trials_than_memory_holds_are_refused(self, budget):
        study = cga.Study(PLANE, algorithm=STEADY, budget=budget)
        for ask in (study.ask, study.ask_arrays, lambda n: study.tell_and_ask({}, n)):
            for count in (10**12, 10**5000):
                with pytest.raises(cga.InputError, match="at most 10,000,000 trials"):
                    ask(count)
        assert study.trials() == []

    def test_a_huge_number_means_all_that_there_are(self):
        assert len(cga.Study(PLANE, algorithm=STEADY, budget=7).ask(10**12)) == 7
        assert len(cga.Study(cga.Problem({"n": cga.Integer(1, 5)}, F)).ask(10**12)) == 5
        study = cga.Study(PLANE, algorithm=GENERATIONAL)
        assert len(study.ask(10**12)) == study.algorithm["population"]


def test_too_many_rows_are_refused_before_any_is_made(monkeypatch):
    monkeypatch.setattr("cga_service.model.declaring.tables.row_names", None)
    with pytest.raises(cga.InputError, match="2,010,000 rows in all"):
        cga.Problem(X, F, {f"c{index}": cga.AtMost(1, size=10_000) for index in range(201)})


class TestStudyFiles:
    @pytest.mark.parametrize("line", ["{} = 1", "[{}]", "[[{}]]", "b = {{ {} = 1 }}"])
    @pytest.mark.parametrize("part", ["a.", '"a#" . ', "'\"'\t."])
    def test_a_key_of_endless_parts_is_not_parsed(self, tmp_path, monkeypatch, line, part):
        (file := tmp_path / "s.toml").write_text("# it's\n" + line.format(part * 20_000 + "a"))
        monkeypatch.setattr(tomllib, "loads", None)
        with pytest.raises(cga.InputError, match="nested too deeply"):
            read_toml(file)

    def test_nor_are_shorter_ones_taken_within_each_other(self, tmp_path):
        (file := tmp_path / "s.toml").write_text(f"{'a.' * 90}a = {{" * 20 + "}" * 20)
        with pytest.raises(cga.InputError, match="nested too deeply"):
            read_toml(file)

    @pytest.mark.parametrize(
        "value", ['"\\"{}"', "'{}'", '"""\n""\\\n{}""""', "'''\n''{}'''", "1 # {}"]
    )
    def test_dots_in_texts_and_comments_are_no_keys(self, tmp_path, value):
        text = f"a = {value.format('a.' * 200)}\nb = [{'1.5, ' * 200}]"
        (file := tmp_path / "s.toml").write_text(text)
        assert read_toml(file) == tomllib.loads(text)
