"""Exported and imported again, a study has the same trials."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.inputs.designs.starts import read_starts
from cga_service.report.export import write_csv, write_json_lines
from cga_service.study.tables.columns import from_cell, to_cell

ALGORITHM = {"engine": "steady-state"}
AWKWARD = [
    "=1+1",
    "-x",
    "'quoted",
    " padded ",
    "",
    "12",
    "true",
    'a,b;c\r\n"d"',
    "é\t",
    "# no",
    "1,5",
]
PROBLEM = cga.Problem(
    {
        "@width": cga.Real(1e-9, 1e9, log=True),
        "id": cga.Integer(-5, 5),
        "gauge": cga.Discrete([0.1 + 0.2, 1, 1.234]),
        "kind": cga.Choice([*AWKWARD, 7, 2.5, False]),
    },
    {"error": "maximize"},
    {"gauge": cga.AtMost(0), "g, in MPa": cga.Between(-1, 1)},
)
texts = st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8"), max_size=8)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(texts, inner, max_size=2),
    max_leaves=3,
)
numbers = st.floats() | st.floats(-1, 1)
names = texts | st.sampled_from(["state", "ID", "id", "design.id", "outputs.x", "Gauge", "kind"])
results = st.one_of(
    st.tuples(st.sampled_from(["fail", "reject"]), texts.filter(bool)),
    st.tuples(
        st.just("tell"),
        st.builds(
            lambda extras, declared: extras | declared,
            st.dictionaries(names, values, max_size=3),
            st.fixed_dictionaries(
                {"gauge": numbers, "g, in MPa": numbers}, optional={"error": numbers}
            ),
        ),
    ),
)


def essence(trials):
    return [
        repr(
            (t.id, t.state, t.design, sorted(t.outputs.items()), t.objective, t.violations, t.error)
        )
        for t in trials
    ]


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(results, max_size=12), st.integers(0, 100))
@example([("tell", {"gauge": 1.234, "g, in MPa": 0, "note": text}) for text in AWKWARD * 4], 0)
def test_round_trip(told, seed):
    with tempfile.TemporaryDirectory() as name:
        store = Path(name, "first.cga")
        with cga.Study(PROBLEM, store=store, seed=seed, algorithm=ALGORITHM) as study:
            *trials, pending = study.ask(len(told) + 1)
            for trial, (method, result) in zip(trials, told, strict=True):
                getattr(study, method)(trial.id, result)
            expected = essence(study.trials()[:-1])
        with cga.Study.open(store, read_only=True) as stored:
            for write in (write_csv, write_json_lines):
                with Path(name, write.__name__).open("w", encoding="utf-8", newline="") as file:
                    write(stored, file)
        for source in (store.name, "write_csv", "write_json_lines"):
            starts = read_starts(Path(name, source), PROBLEM)
            with cga.Study(PROBLEM, start=starts, algorithm=ALGORITHM) as again:
                assert essence(again.trials()) == expected, source
                assert again.evaluations == 0
                assert again.ask(1)[0].design == pending.design


@pytest.mark.slow
@given(values)
def test_a_cell_keeps_its_value_and_a_spreadsheet_does_not_run_it(value):
    cell = to_cell(value)
    assert repr(from_cell(cell)) == repr(value)
    assert not (isinstance(value, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")))


def test_an_export_saved_again_by_a_continental_spreadsheet(tmp_path):
    problem = cga.Problem({"x": cga.Real(0, 9)}, {"f": "minimize"})
    (tmp_path / "a.csv").write_text(
        "id;state;x;f;feasible;time;ok;error\n1;complete;1,5;2E-05;WAHR;0,25;TRUE;\n"
        "2;failed;2,125;;FALSCH;;;no mesh\n"
    )
    complete, failed = read_starts(tmp_path / "a.csv", problem)
    assert complete == ({"x": 1.5}, {"f": 2e-5, "time": 0.25, "ok": True})
    assert (failed.state, failed.design, failed.error) == ("failed", {"x": 2.125}, "no mesh")
    (tmp_path / "a.csv").write_text("id,state,x,f,feasible\n1,compleet,1,2,true\n")
    with pytest.raises(cga.InputError, match="row 2: unknown state 'compleet'"):
        read_starts(tmp_path / "a.csv", problem)
