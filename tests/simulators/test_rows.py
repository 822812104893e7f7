"""Each line of a table is read, or passed over as a stated kind, or fails the trial by name."""

import random
import re
from pathlib import Path

import pytest

from cga_service import InputError
from cga_service.simulators.parsing import sections
from cga_service.simulators.parsing.patterns import Pattern
from cga_service.simulators.parsing.readings import NotANumber
from cga_service.simulators.parsing.tables.table import Passed
from tests.rpc.server_fixture import run_cga
from tests.simulators.layouts import LAYOUTS, report
from tests.simulators.solvers import reading_of, run_one, write_study


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_read_exactly_or_refused_by_name(layout, tmp_path):
    rng, file, sound, read = random.Random(22), tmp_path / "report", 0, 0
    for _ in range(150):
        text, keys, values, is_damaged, skip = report(rng, layout)
        file.write_text(text)
        reading = Pattern(**keys, take="all").read(file)
        sound += not is_damaged
        if "may or may not be a row" in str(reading.value):
            assert reading.line[1] in text.split("\n")[reading.line[0] - 1]
            assert reading.line[1][0].isalpha()
            reading = Pattern(**keys, skip=skip, all_rows=True, take="all").read(file)
        if isinstance(reading.value, list):
            assert (reading.value, is_damaged) == (values, False), (keys, text)
            read += 1
        else:
            assert isinstance(reading.value, NotANumber) or reading.value != reading.value
            number, line = reading.line
            assert line in text.split("\n")[number - 1]
    assert read > 0.97 * sound > 90


def test_the_size_of_a_block_changes_no_table(monkeypatch):
    rng = random.Random(7)
    reports = [report(rng, layout) for layout in LAYOUTS * 5]

    def readings():
        return [repr(reading_of(each.text, **each.keys, take="all")) for each in reports]

    whole = readings()
    monkeypatch.setattr(sections, "BLOCK", 150)
    assert readings() == whole


LINKS = """\
  *****************
  Link Flow Summary
  *****************
  \n\
  -------------------------------------------------
                       Peak   Time of Max      Peak
                       Flow    Occurrence     Speed
  Link    Type          CMS   days hr:min       m/s
  -------------------------------------------------
  gate    ORIFICE      0.66      0  00:05
  main    CONDUIT      6.23      0  00:01      4.50
  7       CONDUIT      3.64      0  00:02      2.25
  spill   CONDUIT      1.10      0  00:06      0.75
  \n\
  *********************
  Node Flooding Summary
  *********************
  \n\
  No nodes were flooded.
"""
IN_LINKS = {"after": "Link Flow Summary", "take": "all"}


@pytest.mark.parametrize("before", ["^ *$", r"\*{5}", "Node Flooding"])
@pytest.mark.parametrize("column", [3, "CMS"])
def test_ids_that_are_names_and_numbers_under_a_starred_title(column, before):
    reading = reading_of(LINKS, column=column, before=before, **IN_LINKS)
    assert (reading.value, reading.doubt) == ([0.66, 6.23, 3.64, 1.1], None)


def test_a_blank_cell_between_spaces_is_told():
    reading = reading_of(LINKS, column=6, before="^ *$", **IN_LINKS)
    assert reading.value == [4.5, 2.25, 0.75]
    assert "empty cell: 'gate" in reading.doubt


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        (" node point  ux         uy\n  5 1.500E-04-2.250E-03\n", (3, "uy"), [-2.25e-3]),
        ("id a b\n12-100.25-3.5\n13 100.25 4.5\n", (2, "a"), [-100.25, 100.25]),
        ("id a b\n1 1.5-100-2.5\n", (2, "a"), [1.5e-100]),
        ("id a b\n1******* 2.5\n2 1.0 3.5\n", (3, "b"), [2.5, 3.5]),
        ("band n\n0.5-1.0 3\n1.0-2.0 4\n", (2, "n"), [3, 4]),
        ("id n\nP-1.5 3\nP-2.5 4\n", (2, "n"), [3, 4]),
        ("id a b\n1 2.0 3.0 Tank\n2 4.0 5.0\n3 6.0 7.0 Open Pump\n", (3, "b"), [3, 5, 7]),
        ("h err rate\n0.2 0.25 -\n0.1 0.06 2.0\n", (2, "err"), [0.25, 0.06]),
        ("name F\nA:1 1.0\nB 3.0\n", (2, "F"), [1, 3]),
        ("id F\n1 2.0\n\nid F\nA 3.0\n", (2, "F"), [2, 3]),
        ("id F\n*******\n1 2.0\n", (2, "F"), [2]),
        ("Step 1\n1 2.0 3.0\nStep 2\n1 4.0 5.0\n", (2,), [2, 4]),
        ("NACA 2412\n1.0 0.01\n0.5 0.06\n", (2,), [0.01, 0.06]),
        ("Iter Error\n1 0.5\n", (2, "Error"), [0.5]),
    ],
)
def test_rows_that_are_read(text, columns, values):
    for column in columns:
        reading = reading_of(text, column=column, take="all")
        assert (reading.value, reading.doubt) == (values, None)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("1 2.0 3.0\n*********\n3 4.0 5.0\n", 2),
        ("1 2.0 3.0\n*** *** ***\n", 2),
        ("1 2.0 3.0\nA *** ***\n", 2),
        ("   x   y\n********\n 1.0 2.0\n", 2),
        ("T\n********\nT\n 1.0 2.0\n", 2),
        ("A 2.0 3.0\nUpper left 4.0 5.0\n", 2),
        ("A 2.0 3.0\nB 4.0\nC 4.0 5.0\n", 2),
        ("id a b\n1 2.0\n2 4.0 5.0 6.0\n", 3),
        ("id a b\n1 2.0 3.0\nB 4.", 3),
        ("id F\n1 2.25\nElapsed 3.5\n", 3),
        ("id F\n1 2.0\nWriting restart\n2 3.0\n", 3),
        ("id F\n1 2.0\n\nA 3.0\n2 4.0\n", 4),
        ("id F\n1 2.0\n\nA 3.0\nB 4.0\n", 4),
    ],
)
def test_a_line_that_may_be_a_row_is_refused(text, line):
    reading = reading_of(text, column=2, take="max")
    assert isinstance(reading.value, NotANumber)
    assert reading.line[0] == line


NODES = "Node   Fx     Fy\n1      10.5   1.0\n2      20.5   2.0\n"
PLAIN, CSV = "Node Fx Fy\n1 10.5 1.0\n2 20.5 2.0\n", "Node,Fx\n1,10.5\n2,20.5\n"
PAIRS = "Node Fx\n1 10.5\n2 20.5\n"
by_heading_and_number = pytest.mark.parametrize("column", ["Fx", 2])


@by_heading_and_number
@pytest.mark.parametrize(
    ("rows", "rest"),
    [
        (PLAIN, "Resultant 31.0 3.0"),
        (PLAIN, "Net force 31.0 3.0"),
        (PLAIN, "Total 99.0 9.0"),
        (PLAIN, "Elapsed 3.512"),
        (PAIRS, "Avg 15.5\nStdDev 5.0"),
        (PAIRS, "Streuung 7.07"),
        (PAIRS, "Peak 2.05E+01"),
        (PAIRS, "\nElapsed 3.5"),
        (PAIRS, "Elapsed: 3.5"),
        (PAIRS, "#3 190.5"),
        (NODES, "Elapsed 3.512"),
        ("Node Fx Fy\nA 10.5 1.0\nB 20.5 2.0\n", "Elapsed 3.512"),
        ("Node          Fx\n   1        10.5\n   2        20.5\n", "Elapsed 3.512"),
        ("Node     Fx     Fy\nA      10.5    1.0\nB      20.5    2.0\n", "Elapsed 3.512"),
        ("Node;Fx\n1;10,5\n2;20,5\n", "Summe;31,0"),
    ],
)
def test_a_line_that_shows_itself_to_be_no_row_is_passed_over_and_told(rows, rest, column):
    reading = reading_of(f"{rows}{rest}\n", column=column, take="all")
    assert reading.value == [10.5, 20.5]
    assert rest.split("\n")[-1] in reading.doubt


@by_heading_and_number
@pytest.mark.parametrize(
    ("rows", "line"),
    [
        (PLAIN, "Timings 190.5 3.512"),
        (PLAIN, "web: 190.5 0.2"),
        (PAIRS, "Elapsed 190.5"),
        (PAIRS, "J3 190.5"),
        (CSV, "max thrust,190.5"),
        (CSV, "#3,190.5"),
        (CSV, "% overload,190.5"),
        ("Node          Fx\n1           10.5\n2           20.5\n", "Max load   190.5"),
    ],
)
def test_a_line_with_no_evidence_fails_until_a_key_settles_it(rows, line, column):
    def read(**keys):
        return reading_of(f"{rows}{line}\n", column=column, **keys)

    for take in ("last", "max", "sum"):
        assert f"may or may not be a row: {line!r}" in read(take=take).value
    assert "may or may not" in read(skip="^PAGE").value
    assert read(take="first").value == 10.5
    for keys, values in (
        ({"all_rows": True}, [10.5, 20.5, 190.5]),
        ({"skip": f"^{line[:2]}"}, [10.5, 20.5]),
    ):
        reading = read(take="all", **keys)
        assert (reading.value, reading.doubt) == (values, None)


@by_heading_and_number
def test_a_name_between_numbered_rows_shows_that_ids_are_mixed(column):
    text = NODES + "web:   90.5   3.0\n4      15.5   4.0\nJ5     90.5   5.0\n"
    reading = reading_of(text, column=column, take="all")
    assert reading.value == [10.5, 20.5, 90.5, 15.5, 90.5]
    assert "which was read: 'web:" in reading.doubt
    assert "may or may not" in reading_of(text + "Net    227.5  15.0\n", column=column).value


def test_a_type_shows_a_row_even_if_it_equals_the_sum():
    reading = reading_of("1 PIPE 2.5\n2 WEIR 3.5\nout PIPE 6.0\n", column=3, take="max")
    assert (reading.value, reading.doubt) == (6, None)


@by_heading_and_number
def test_each_group_may_have_its_sum_and_the_table_a_grand_one(column):
    text = PLAIN + "Net 31.0 3.0\n3 1.5 1.0\n4 2.5 1.0\nNet 4.0 2.0\nAll 35.0 5.0\n"
    assert reading_of(text, column=column, take="all").value == [10.5, 20.5, 1.5, 2.5]


@by_heading_and_number
def test_a_numbered_row_on_the_next_page_is_no_evidence(column):
    assert reading_of((NODES + "Time   3.5    0.1\n") * 2, column=column, take="max").line[0] == 4


def test_a_sum_among_names_is_told():
    assert "'Net'" in reading_of("id F\nA 1.5\nB 2.5\nNet 4.0\n", column="F", take="sum").doubt


@by_heading_and_number
def test_a_name_may_hold_an_equals_sign(column):
    text = "case      Fx      disp\ncruise    10.5    0.1\nM = 0.9   20.5    0.2\n"
    reading = reading_of(text, column=column, take="all")
    assert (reading.value, reading.doubt) == ([10.5, 20.5], None)


def test_a_later_table_of_another_shape_with_the_same_heading_is_told():
    reading = reading_of("id F\n1 2.0\n\nid M F\n1 3.0 9.0\n", column="F", take="max")
    assert reading.value == 2
    assert "ends at 'id M F'" in reading.doubt


def test_an_overflow_under_a_title_in_a_section_of_its_own():
    reading = reading_of("PEAK\n********\n\nPEAK\n  12.500\n", column=1, after="PEAK", take="max")
    assert "overflowed" in reading.value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("B 4.0", "has a row of 2 cells in a table of 3: 'B 4.0'; if it is no row, match it with"),
        ("B **** 4.0", "overflowed its field: ****, in the row 'B **** 4.0'"),
        ("B NaN 4.0", "is nan, in the row 'B NaN 4.0'"),
    ],
)
def test_a_failed_trial_names_the_file_and_the_line(make, row, told):
    solver = f"open('a.out', 'w').write('id F G\\nA 2.0 3.0\\n{row}\\n')"
    table = 'command = ["{python}", "{study_dir}/solver.py"]\noutput = "a.out"\n'
    outcome = run_one(make(table + "patterns.f = { column = 2, take = 'max' }", solver))
    assert outcome.error.startswith(f"output 'f' (a.out, line 3) {told}")


PAGES = """\
Loads, by node
node    F    M
--------------
   1  2.0  3.0
dt = 0.1
   2       4.0
PAGE  9.0  9.0
   3  5.0  6.0
 Sum  7.0 13.0
"""


def test_what_is_passed_over_is_counted_by_its_kind():
    reading = reading_of(PAGES, column=2, skip="^PAGE", take="all")
    assert reading.value == [2, 5]
    kinds = {kind: [n for n, _ in seen.values()] for kind, seen in reading.passed.examples.items()}
    assert kinds == {
        Passed.OUTSIDE: [1, 2],
        Passed.RULE: [3],
        Passed.TEXT: [5],
        Passed.EMPTY: [6],
        Passed.SKIPPED: [7],
        Passed.SUMMARY: [9],
    }
    assert sum(reading.passed.counts.values()) + reading.matches == PAGES.count("\n")


@pytest.mark.slow
def test_check_shows_what_was_passed_over(tmp_path):
    table = f"command = ['echo', '''{PAGES}''']\npatterns.f = {{ column = 'M', skip = '^PAGE' }}"
    printed = run_cga("check", write_study(tmp_path, table), cwd=tmp_path).stdout
    for row in ("text: 1 line +5 +dt = 0.1", "summary: 1 line +9 +Sum 7.0", "skip: 1 line +7"):
        assert re.search(row, printed), printed


def test_the_manual_states_each_kind():
    manual = (Path(__file__).parents[2] / "docs/solver-output.md").read_text("utf-8")
    assert all(f"\n| {kind} | " in manual for kind in Passed)


DRY, WET = "FLOODING\nNone flooded.\n\n", "FLOODING\nid F\nA 2.0\nB 3.0\n\n"
FLOODS = {"after": "FLOODING", "before": "^$", "no_rows": {"pattern": "None flooded", "value": 0}}


@pytest.mark.parametrize("column", [2, "F"])
@pytest.mark.parametrize(
    ("text", "values"), [(DRY, [0]), (WET, [2, 3]), (DRY + WET + DRY, [0, 2, 3, 0])]
)
def test_a_text_can_stand_for_a_table_with_no_rows(column, text, values):
    assert reading_of(text, column=column, take="all", **FLOODS).value == values


def test_a_table_that_is_merely_missing_has_no_value():
    assert reading_of("FLOODING\n", column=2, **FLOODS) is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"column": 2, "no_rows": 0}, "the text and its value"),
        ({"column": 2, **FLOODS, "before": None}, "no_rows needs before"),
        ({"column": 2, **FLOODS, "window": {"column": 1}}, "a window that has a column"),
        ({"pattern": "f", "skip": "x"}, "only with a column"),
        ({"column": 2, "skip": "("}, "unterminated"),
    ],
)
def test_keys_that_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Pattern.parse(keys)
