"""A study file's [data], and the arrays that a command gives to meet it."""

import pytest

import cga_service as cga
from cga_service.inputs.study_file import load_study
from cga_service.model.trial import Trial
from tests.rpc.server_fixture import run_cga

STUDY = """
[variables]
k = {{ low = 0, high = 4 }}
[data]
measured = {source}
[derived]
misfit = "{formula}"
[objectives]
misfit = "minimize"
[simulator]
command = ["{{python}}", "{{study_dir}}/solver.py"]
{more}
"""
COLUMN = '{ file = "test.csv", column = "force" }'


def study(
    folder, table=b"", source=COLUMN, prints="", more="", formula="sum((force - measured)**2)"
):
    (folder / "test.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    (folder / "solver.py").write_text(prints if "open(" in prints else f"print({prints!r})")
    (folder / "study.toml").write_text(STUDY.format(source=source, more=more, formula=formula))
    return load_study(folder / "study.toml")


@pytest.mark.parametrize(
    "table",
    [
        "time,force\n0,1.5\n1,-2\n2,1250\n",
        "Tensile test\r\n\r\ntime;Force (N)\r\n0;1,5\r\n;\r\n1;-2\r\n2;1,25E3\r\n",
        "time\tforce\ns\tN\n0\t1.5\n1\t-2\n2\t1250\n".encode("utf-16"),
        "time,force\n-,-\n0,1.5\n1,-2\n2,1250\n",
        "# time force\n0  1.5\n# a note\n1  -2\n2  1.25D3\n",
        "force\n[N]\n1,5\n-2\n1250\n\n",
        "Länge;force\n0,5;1,5\n1;-2\n2;1250\n".encode("cp1252"),
    ],
)
def test_a_column_in_any_dialect(tmp_path, table):
    assert study(tmp_path, table).description.problem.data == {"measured": (1.5, -2, 1250)}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("time,forces\n0,1\n", "unknown column 'force'; did you mean 'forces'"),
        ("0,1\n", "no row is a header"),
        ("time,force\n", "there is no number under the header"),
        ("force (N),force (kN)\n1,2\n", "row 1: more than one column"),
        ("time,force\n0,1\n1,\n2,3\n", "row 3, column 'force': the cell is empty"),
        ("time,force\n0,1\n1\n", "row 3, column 'force': the cell is empty"),
        ("force\n1\n\n3\n", "row 3, column 'force': the cell is empty"),
        ("force\n\n3\n", "row 2, column 'force': the cell is empty"),
        ("force\nerror\n3\n", "row 2, column 'force': 'error' is not a number"),
        ("time,force\n0,n/a\n1,2\n", "row 2, column 'force': 'n/a' is not a number"),
        ("time,force\n0,1\n1,NaN\n", "row 3, column 'force': 'NaN' is not a finite"),
        ("time,force\n0,1,5\n", "row 2, .*decimal comma"),
        ("time;force\n0;1.234\n", "row 2, .*ambiguous"),
        ("time,force\n0,1\nTotal,1\n", "row 3, .*no measurement"),
        (b"PK\x03\x04", "this is a workbook"),
    ],
)
def test_a_fault_names_its_place(tmp_path, table, words):
    with pytest.raises(cga.InputError, match=f"data: measured: .*test.csv: {words}"):
        study(tmp_path, table)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ('"test.csv"', "expected a list, or a file and a column"),
        ('{ file = "test.csv" }', "column is missing"),
        ('{ file = "no.csv", column = "a" }', "no.csv: no such file"),
        ("[1]\nbudget = 5", "budget belongs at the top"),
    ],
)
def test_a_wrong_source(tmp_path, source, words):
    with pytest.raises(cga.InputError, match=words):
        study(tmp_path, source=source)


def test_data_may_share_a_name_with_an_option(tmp_path):
    assert study(tmp_path, source="[1]\ntarget = [2]").description.problem.data["target"] == (2,)


def simulated(loaded):
    try:
        return loaded.simulator.run([Trial(1, "pending", {"k": 1.0})])[0]
    finally:
        loaded.simulator.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prints", "more"),
    [
        ('{"force": [1, 2, 5]}', ""),
        ("force = 1 2 5", 'format = "lines"'),
        ("F 1\nF 2\nF 5", "patterns = { force = 'F (\\S+)' }"),
        ("import sys; open(sys.argv[2], 'w').write('1\\n2\\n5')", "dakota = 'standard'"),
    ],
)
def test_a_command_gives_the_array(tmp_path, monkeypatch, prints, more):
    monkeypatch.chdir(tmp_path)
    loaded = study(tmp_path, source="[1, 2, 3]", prints=prints, more=more)
    outputs = simulated(loaded).outputs
    assert loaded.description.problem.with_derived([1.0], outputs)[0]["misfit"] == 4


@pytest.mark.slow
def test_one_match_of_many_is_refused_or_doubted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    last = "patterns = { force = { pattern = 'F (\\S+)', take = 'last' } }"
    with pytest.raises(cga.InputError, match="force: it is an array"):
        study(tmp_path, source="[1, 2]", more=last)
    plain = "patterns = { force = 'F (\\S+)' }"
    loaded = study(tmp_path, source="[1]", prints="F 2\nF 1", more=plain, formula="max(force)")
    assert "is the last of 2 values" in simulated(loaded).warnings["force"]


@pytest.mark.slow
def test_check_shows_an_array_and_a_wrong_size(tmp_path):
    study(tmp_path, source="[1, 2, 3, 4]", prints='{"force": [1, 2, 3, 5]}')
    assert "4 rows: 1, 2, 3, ..." in run_cga("check", "--set", "k=1", cwd=tmp_path).stdout
    study(tmp_path, source="[1, 2, 3, 4]", prints='{"force": [1, 2, 3]}')
    ended = run_cga("check", cwd=tmp_path)
    assert "'force' has 3 values, and 'measured' has 4" in ended.stderr
