"""Sections, columns, paths and windows, on texts laid out as real solvers lay them out."""

import contextlib
import math
import random
import re

import pytest

from cga_service import InputError
from cga_service.simulators.parsing import sections
from cga_service.simulators.parsing.json_paths import read_json
from cga_service.simulators.parsing.lines import read_lines
from cga_service.simulators.parsing.readings import Unreadable
from tests.simulators.solvers import PROBLEM, reading_of, run_one

NASTRAN = """\
          F O R C E S   I N   R O D   E L E M E N T S
     1   -4.500000E+02
     2   -5.800000E+04
          S T R E S S E S   I N   R O D   E L E M E N T S
     1   -4.500000E+02
     2   -1.930000E+04
1    WING BOX                          PAGE     7
          S T R E S S E S   I N   R O D   E L E M E N T S
     3    2.000000E+03
          S T R A I N   E N E R G I E S
     1    9.900000E+05
"""
SU2 = '"Inner_Iter",   "rms[Rho]"   ,     "CL"   \n 0, -2.5, 0.25\n 1, -3.5, 0.75\n'
SU2_SCREEN = """\
+----------------------+
|  Inner_Iter|       CL|
+----------------------+
|           0|     0.25|
Writing the restart file.
+----------------------+
|  Inner_Iter|       CL|
+----------------------+
|           1|     0.75|
"""
OPENFOAM = "# Force coefficients\n# lRef : 1\n# Time    \tCd    \tCl\n1\t0.5\t0.25\n2\t0.5\t0.75\n"
XFOIL = """\
 Mach =   0.000     Re =     1.000 e 6

   alpha    CL        CD
  ------ -------- ---------
   0.000   0.2500   0.00564
   4.000   0.7500   0.00690
"""
ABAQUS = """\
       NODE FOOT-  U1             CL
            NOTE
         12      1.0000000E-02  2.5000000E-01
         13      1.0000000E-02  7.5000000E-01

 MAXIMUM         1.0000E-02  0.7500
 AT NODE                12        13
"""
ENERGYPLUS = (
    "Date/Time,Cl [C](Hourly),Gas [J](Daily)\n 01/01  01:00:00,0.25\n 01/01  24:00:00,0.75,9\n"
)
TABLES = [
    SU2,
    SU2_SCREEN,
    OPENFOAM,
    XFOIL,
    ABAQUS,
    ENERGYPLUS,
    "Time;Cl\ns;-\n1;0,25\n2;0,75\n;\n",
    'Time,Cl\n[s],[1/m]\n1,"0,25"\n2,"0,75"\nDone.\n',
    'VARIABLES = "x" "Cl"\nZONE T="wing"\n1 0.25\n2 0.75\n',
    "part  Cl\nroot  0.25\ntip   0.75\n",
    "Time [s]  Cl [-]  Cm\n1.0 0.25-0.10\n2.0 0.75-0.20\n",
    "step Cl\n1 0.25\n2 0.75\n\nTimings\nstep seconds\n1 99\n",
]


@pytest.mark.parametrize("text", TABLES)
def test_a_column_by_its_name(text):
    reading = reading_of(text, column="Cl", take="all")
    assert (reading.value, reading.doubt) == ([0.25, 0.75], None)


def test_a_column_by_its_number():
    vectors = "# Time forces(pressure viscous)\n1\t((1 2 3) (4 5 6))\n2\t((1 7 3) (4 5 6))\n"
    assert reading_of(vectors, column=3, take="all").value == [2, 7]
    assert reading_of(XFOIL, column=2, take="sum").value == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,2,3\n2,2", "a row of 2 cells in a table of 3"),
        ("1,2,3\n2,2,5,3\n", "a row of 4 cells"),
        ("1,2,3\n2,diverged,3\n", "not a number: 'diverged'"),
        ("1,2,3\n2,*****,3\n", "overflowed"),
        ('1,2,3\n2,"1,250",3\n', "ambiguous: '1,250'"),
        ("1,2,3\n2,,3\n", "an empty cell"),
        ("1,2,3\nThe solution diverged\n", "reports a failure"),
    ],
)
def test_a_bad_row_is_never_passed_in_silence(rows, message):
    reading = reading_of(f"t,Cl,Cd\n{rows}", column="Cl")
    assert message in (reading.doubt or reading.value)


def test_a_place_that_is_not_there():
    with pytest.raises(Unreadable, match=r"column 'Inner_Itr'; did you mean 'Inner_Iter'"):
        reading_of(SU2, column="Inner_Itr")
    with pytest.raises(Unreadable, match="columns 1 and 2 are all named 'a'"):
        reading_of("a,a\n1,2\n", column="a")
    with pytest.raises(Unreadable, match="nothing matches after = 'STRAIN'"):
        reading_of(NASTRAN, column=2, after="STRAIN")


@pytest.mark.parametrize("place", [{"pattern": r"^ +\d+ +{number}"}, {"column": 2}])
@pytest.mark.parametrize(
    ("section", "values"),
    [("all", [-450, -19300, 2000]), ("first", [-450, -19300]), ("last", [2000])],
)
def test_one_table_of_many(place, section, values):
    keys = {"after": "S T R E S S E S", "before": "S T R A I N|^1 ", "section": section}
    assert reading_of(NASTRAN, **place, **keys, take="all").value == values


def test_the_line_of_an_extreme_is_known():
    keys = {"after": "S T R E S S E S", "before": "S T R A I N", "take": "max-abs"}
    reading = reading_of(NASTRAN, pattern=r"^ +\d+ +{number}", **keys)
    assert (reading.value, reading.line, reading.matches) == (19300, (6, "2   -1.930000E+04"), 3)


def test_a_blank_line_ends_a_table_that_has_one_above_it_too():
    text = " stresses at time 1\n\n 1 5.0\n 2 6.0\n\n strains at time 1\n\n 1 9.0\n"
    assert reading_of(text, column=2, after="stresses.*", before="^$", take="max").value == 6


HISTORY = "# Time\tCl\n" + "".join(
    f"{(n + 1) / 10}\t{[0.4, 0.7, 0.4, 0.1][n % 4] + 5 * (n < 20)}\n" for n in range(40)
)


@pytest.mark.parametrize(
    "window",
    [
        {"last": "50%"},
        {"last": 20},
        {"start": 21},
        {"column": "Time", "last": "50%"},
        {"column": "Time", "last": 2},
        {"column": 1, "start": 2.05, "end": 3.25},
    ],
)
@pytest.mark.parametrize(
    ("take", "value"), [("mean", 0.4), ("rms", math.sqrt(0.205)), ("max", 0.7), ("min", 0.1)]
)
def test_a_window(window, take, value):
    assert reading_of(HISTORY, column="Cl", window=window, take=take).value == pytest.approx(value)


def test_a_mean_over_time_weighs_uneven_steps():
    text, keys = "t,f\n1,0\n2,0\n10,5\n", {"column": "f", "take": "mean"}
    assert reading_of(text, **keys, window={"column": "t"}).value == 4
    with pytest.raises(Unreadable, match="no value lies within its window"):
        reading_of(text, **keys, window={"column": "t", "start": 11})
    with pytest.raises(Unreadable, match="line 5: the window's column, 't', falls"):
        reading_of(text + "3,1\n", **keys, window={"column": "t"})


DOCUMENT = 'log\n{"modes": [{"hz": 35}, {"hz": 1.5D+02}], "a.b": {"s": [1, -4]}, "ok": true}\nDone.'


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"path": "modes[0].hz"}, 35),
        ({"path": "$.modes[-1].hz"}, 150),
        ({"path": "modes[*].hz", "take": "min"}, 35),
        ({"path": '["a.b"].s', "take": "all", "absolute": True}, [1, 4]),
        ({"path": "ok"}, "must be a number, and ok is True"),
    ],
)
def test_a_path_into_json(keys, value):
    assert reading_of(DOCUMENT, **keys).value == value


def test_a_wrong_path_says_where_it_went_astray():
    with pytest.raises(Unreadable, match=r"modes\[1\] has no 'Hz'; did you mean 'hz'"):
        reading_of(DOCUMENT, path="modes[1].Hz")


ARRAY = PROBLEM + "[constraints]\ng = { at_most = 0, size = 2 }"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "printed", "expected"),
    [
        ("", '{"f": 1, "g": [2, 3]}\nDone.', None),
        ('format = "lines"', "f: 1\ng = [2, 3]", None),
        ('format = "lines"', "f = 1\ng[0] = 2\ng[1]: 3", None),
        ("patterns = { f = 'f', g = 'g' }", "f 1\ng 2\ng 3", None),
        ("patterns = { f = 'f', g = 'g' }", "f 1\ng 2", "'g' has 1 value, and its size is 2"),
        ("", '{"f": 1, "g": [2, NaN]}', "output 'g[1]' is nan"),
        ("", '{"f": 1, "g": null}', "output 'g' is null"),
        ("output = 'a'\npatterns = { f = 'f', g = 'g' }", "", "the command did not write a"),
    ],
)
def test_a_command_gives_an_array(make, table, printed, expected):
    outcome = run_one(make(f"command = ['echo', '''{printed}''']\n{table}", problem=ARRAY))
    if expected:
        assert expected in outcome.error
    else:
        assert outcome.outputs == {"f": 1, "g[0]": 2, "g[1]": 3}


@pytest.mark.slow
def test_a_missing_file_is_the_cause_for_an_objective_too(make):
    outcome = run_one(make("command = ['true']\noutput = 'a.out'\npatterns.f = 'f'"))
    assert outcome.error.startswith("output 'f' is missing: the command did not write a.out")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("f = '{number} {number}', g = 'g'", "captures 2 values"),
        ("f = { pattern = 'f', take = 'all' }, g = 'g'", "needs a constraint with a size"),
        ("f = 'f', g = { pattern = 'g', take = 'max' }", "it is an array"),
    ],
)
def test_a_take_that_does_not_suit_its_output(make, entry, message):
    with pytest.raises(InputError, match=message):
        make(f"command = ['true']\npatterns = {{ {entry} }}", problem=ARRAY)


def test_the_size_of_a_block_changes_nothing(monkeypatch):
    rng = random.Random(3)
    lines = ["TITLE", "", "END", "noise", "f = {}", "total\n  {}", "  7  {}"]
    text = "".join(rng.choice(lines).format(n) + "\n" for n in range(1500))
    entries = [
        {"pattern": pattern, "take": take, **section}
        for pattern in ("f =", r"total\s+{number}", r"^ +7 +(\S+)$", r"(?s)TITLE.*f = {number}$")
        for take in ("all", "last")
        for section in ({}, {"after": "TITLE"}, {"after": "^TITLE", "before": "END|^$"})
    ]
    whole = [reading_of(text, **entry) for entry in entries]
    assert whole[0].value == [float(n) for n in re.findall(r"f = (\d+)", text)]
    monkeypatch.setattr(sections, "LONGEST_MATCH", 20)
    for size in (41, 64, 333):
        monkeypatch.setattr(sections, "BLOCK", size)
        assert [reading_of(text, **entry) for entry in entries] == whole


def mangled(rng, text):
    pieces = [
        *'\n\r\t ,;|"#()[]{}=:.-+*\0e9',
        "\u0663",
        "²",
        "nan",
        "1e999",
        "9" * 400,
        "Cl",
        "\x1c",
    ]
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([*pieces, ""]) + text[at + rng.choice([0, 0, 1, 9]) :]
    return text


@pytest.mark.slow
def test_mangled_files_give_a_value_or_a_message(tmp_path):
    rng, file = random.Random(5), tmp_path / "log"
    entries = [
        {"column": "Cl", "take": "rms", "window": {"column": 1, "last": "50%"}},
        {"column": 2, "take": "all", "after": "S|#", "before": "^$", "section": "last"},
        {"column": "cl", "take": "max", "numbers": {"decimal": ",", "thousands": "."}},
        {"pattern": r"(\S+)", "take": "mean", "absolute": True},
        {"pattern": "=", "numbers": {"short_exponent": True, "thousands": " "}},
        {"path": "modes[*].hz", "take": "sum"},
    ]
    for _ in range(400):
        text = mangled(rng, rng.choice([*TABLES, NASTRAN, DOCUMENT, "Cl = 1.5e3\ng: 1 2\n"]))
        for entry in entries:
            with contextlib.suppress(Unreadable):
                reading = reading_of(text, **entry)
                assert reading is None or isinstance(reading.value, float | list | str)
        file.write_text(text, "utf-8")
        read_lines(file, ["Cl"], ["g"])
        with contextlib.suppress(Unreadable):
            assert isinstance(read_json(file), dict)


def test_a_very_long_cell_is_refused_without_backtracking():
    assert "is not a number" in reading_of(f"f g\n{'1' * 200_000}x 1\n", column="f").value
