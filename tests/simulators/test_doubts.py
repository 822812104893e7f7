"""Logs in which the nearest number is the wrong one, and those that only look so."""

import pytest

from cga_service.simulators.parsing.readings import Unreadable
from tests.simulators.solvers import find, reading_of, run_one


@pytest.mark.parametrize("take", ["first", "max", "mean"])
def test_a_load_case_without_a_value_is_told_even_if_it_is_the_first(take):
    assert "diverged" in find("stress", "stress: diverged\nstress: 10\n", take=take)
    assert "n/a" in reading_of("stress: n/a\nstress: 10\n", pattern="stress", take=take).doubt
    assert "empty cell" in reading_of("t,F\n1,\n2,3\n", column="F", take=take).doubt
    assert "ERR" in reading_of("id,F\nA,ERR\nB,3\n", column="F", take=take).value
    assert "diverged" in reading_of("1 diverged\n2 3\n", column=2, take=take).value


def test_an_earlier_failure_does_not_touch_the_last_value():
    reading = reading_of("stress: diverged\nstress: 10\n", pattern="stress")
    assert (reading.value, reading.doubt) == (10, None)


@pytest.mark.parametrize("word", ["ERROR", "None", "**", "∞", "diverged at the tip"])
def test_a_word_in_the_place_of_the_last_value(word):
    assert word in find("f", f"f 3\nf {word}\n")


@pytest.mark.parametrize(
    "rest", [" failure criterion satisfied", " divergence check passed", ": converged"]
)
def test_a_label_in_a_harmless_line_does_not_fail_the_trial(rest):
    assert find("Max stress", f"Max stress: 12.5\nMax stress{rest}\n") == 12.5


def test_a_pattern_can_keep_to_labels_with_a_number():
    reading = reading_of("Cd: 0.5\nCd: coefficient of drag\n", pattern=r"Cd:(?= *[-\d.])")
    assert (reading.value, reading.doubt) == (0.5, None)


def test_powers_of_ten_from_mathematical_programs():
    assert find("f =", r"f = 1.5\times10^{3}") == 1500
    assert "ambiguous" in find("f =", "f = 1.5*^3")
    assert "1.0e+03 *" in reading_of("f =\n 1.0e+03 *\n\n 1.2\n", pattern=r"f =\s+").doubt


@pytest.mark.parametrize(
    ("text", "column", "numbers", "value"),
    [
        ("1  0,25\n2  0,35\n", 2, {}, 0.35),
        ("0,1 0,25\n0,2 0,35\n", 1, {}, 0.2),
        ("0,25\n0,35\n", 1, {"decimal": ","}, 0.35),
        ("1  1,350.5\n", 2, {"thousands": ","}, 1350.5),
        ("1, 2, 3\n", 2, {}, 2),
        ("2024-01-01 12:00,25\n", 2, {}, 25),
        ('1,"0,25"\n', 2, {"decimal": ","}, 0.25),
    ],
)
def test_a_comma_within_a_number_parts_no_columns(text, column, numbers, value):
    assert reading_of(text, numbers, column=column).value == value


@pytest.mark.parametrize("name", ["Beam 1", "Beam", "Upper left beam"])
def test_headings_and_names_of_several_words(name):
    text = f"Name    Mass   Max stress   Cost [EUR]\n{name}  20.5   0.3          7\n"
    values = [reading_of(text, column=column).value for column in ("Mass", "Max stress", "Cost")]
    assert values == [20.5, 0.3, 7]


def test_wide_numbers_are_not_taken_for_one_cell():
    assert reading_of("a b  Cl  d\n1  2  0.5 -3\n", column="Cl").value == 0.5


def test_points_among_decimal_commas():
    text = "t;F\n1;1.250\n2;900,5\n"
    with pytest.raises(Unreadable, match=r"'1\.250' is ambiguous"):
        reading_of(text, column="F", take="max")
    style = {"decimal": ",", "thousands": "."}
    assert reading_of(text, style, column="F", take="max").value == 1250


@pytest.mark.parametrize("row", ["B $500", "Total 3"])
def test_an_odd_row_among_named_ones(row):
    assert row.split()[0] in reading_of(f"id F\nA 3\n{row}\n", column="F", take="sum").doubt


@pytest.mark.parametrize(
    ("window", "is_short"),
    [
        ({"last": 3}, False),
        ({"last": 4}, True),
        ({"last": "100%"}, False),
        ({"start": 2, "end": 3}, False),
        ({"start": 2, "end": 4}, True),
        ({"column": "t", "start": 0, "end": 0.3}, False),
        ({"column": "t", "start": 0.2, "end": 1}, True),
        ({"column": "t", "last": 0.3}, False),
        ({"column": "t", "last": 2}, True),
    ],
)
def test_a_history_that_does_not_fill_its_window(window, is_short):
    reading = reading_of("t,F\n0.1,2\n0.2,2\n0.3,2\n", column="F", take="mean", window=window)
    assert reading.value == pytest.approx(2)
    assert ("do not fill" in (reading.doubt or "")) == is_short


def test_a_misspelt_end_of_a_section():
    text, keys = "STRESS\n1 2\nSTRAIN\n1 200\n", {"pattern": "^1", "after": "STRESS"}
    assert "before = 'STRAINS'" in reading_of(text, **keys, before="STRAINS").doubt
    assert reading_of(text, **keys, before="STRAIN").doubt is None
    assert reading_of(text, **keys, before="^$").doubt is None


@pytest.mark.slow
def test_json_before_a_crash_is_no_result(make):
    outcome = run_one(make(solver="""print('{"f": 1}\\nError: out of memory')"""))
    assert "followed by 'Error: out of memory'" in outcome.error


@pytest.mark.slow
@pytest.mark.parametrize("label", ["2nd_mode", "e1"])
def test_a_dakota_label_that_starts_like_a_number(make, label):
    table = f"command = ['sh', '-c', 'echo 1.5 {label} > $2', 'sh']\ndakota = 'standard'"
    problem = f"variables.x = {{ low = 0, high = 9 }}\nobjectives.{label} = 'minimize'"
    outcome = run_one(make(table, problem=problem))
    assert (outcome.outputs, outcome.warnings) == ({label: 1.5}, {})
