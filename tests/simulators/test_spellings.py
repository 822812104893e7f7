"""A number is read whole, or there is a message."""

import math
import random

import pytest

from cga_service.simulators.parsing.lines import read_lines
from cga_service.simulators.parsing.readings import NotANumber
from tests.simulators.solvers import find, reading_of

RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("1'122.9", 1122.9),
        ("1\u202f122,9", 1122.9),
        ("1.1229 E+03", 1122.9),
        ("1.1229E 03", 1122.9),
        ("1.000 e 6", 1e6),
        ("1.1229 x 10^3", 1122.9),
        ("1.5·10⁻³", 0.0015),
        ("1.5*10**(-3)", 0.0015),
    ],
)
@pytest.mark.parametrize("pattern", ["Peak stress", "stress: {number}", "{number} MPa"])
def test_a_spelling_with_one_meaning_is_read(printed, value, pattern):
    reading = reading_of(f"Peak stress: {printed} MPa\n", pattern=pattern)
    assert (reading.value, reading.doubt) == (value, None)


@pytest.mark.parametrize(
    ("printed", "numbers", "value"),
    [
        ("1 122.9", {"thousands": " "}, 1122.9),
        ("1,122.9", {"thousands": ","}, 1122.9),
        ("1.122,9", {"thousands": ".", "decimal": ","}, 1122.9),
        ("122,9", {"decimal": ","}, 122.9),
        ("2.375-3", {"short_exponent": True}, 0.002375),
        ("-7.+2", {"short_exponent": True}, -700),
    ],
)
@pytest.mark.parametrize("pattern", ["Peak stress", "stress: {number} MPa", "{number} MPa"])
def test_one_with_two_is_refused_until_it_is_settled(printed, numbers, value, pattern):
    text = f"Peak stress: 10 MPa\nPeak stress: {printed} MPa\n"
    refusal = find(pattern, text)
    assert all(part in refusal for part in (printed, "set numbers", *numbers))
    reading = reading_of(text, numbers, pattern=pattern)
    assert (reading.value, reading.doubt) == (value, None)


@pytest.mark.parametrize("printed", ["3/4", "1 1/2", "1:30:05", "12-", "1 122", "2 min 30 s"])
def test_what_may_be_two_things_is_read_as_before_with_a_doubt(printed):
    reading = reading_of(f"f = {printed}\n", pattern="f =")
    assert printed.startswith(reading.printed)
    assert f"from {printed!r}; if" in reading.doubt


@pytest.mark.parametrize("printed", ["1.5+2.0j", "1.23(4)e-3", "10^3", "1.2.3", "5'11"])
def test_what_is_no_real_number_is_refused(printed):
    assert printed in find("f =", f"f = {printed}\n")


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        ("^ *{number}", "  12 345.6 789.0", 12),
        ("NODE +12 +{number}", "NODE 12 345.6", 345.6),
        (r"^\S+ {number}", "7 100 200 300", 100),
        ("f =", "f = 12 kN on 100 nodes", 12),
        ("f =", "f = 1.5 ± 0.1 mm, 20 x 100", 1.5),
        ("f =", "f = 2.5 % (converged)", 2.5),
        ("f =", "f = 1.500-2.500", 1.5),
        (",{number}$", "1,5", 5),
        ("^{number}", "1.250,3.5,7", 1.25),
        ("mass", "mass 3.5\nmass conservation holds\nmass error 1e-9", 3.5),
        (r"f = {number} \(final\)", "f = 1 (final)\nf = 2 (trial)", 1),
        (
            r"^ -1 +9-?\d\.\d{5}E[-+]\d{3}(-?\d\.\d{5}E[-+]\d{3})",
            " -1         9-1.86000E-0037.25000E-004-4.40000E-005",
            0.000725,
        ),
    ],
)
def test_rows_units_and_words_raise_no_doubt(pattern, text, value):
    reading = reading_of(text, pattern=pattern)
    assert (reading.value, reading.doubt) == (value, None)


def test_touching_columns_are_not_parted_by_guessing():
    assert "count their characters" in find("{number}{number}", "1.86E-0037.25E-004", take="max")


@pytest.mark.parametrize(
    "last", [": diverged", ":", " diverged", ": n/a", ": see the log", ": NaN"]
)
@pytest.mark.parametrize("take", ["last", "max"])
def test_a_label_without_a_value_does_not_let_an_earlier_one_through(last, take):
    patterns = ["Peak stress", "Peak stress: {number} MPa", r"Peak stress: ([\d.]+)"]
    for pattern in patterns if ":" in last else patterns[:1]:
        value = find(pattern, f"Peak stress: 10 MPa\nPeak stress{last}\n", take=take)
        assert math.isnan(value) if isinstance(value, float) else f"Peak stress{last}" in value


def test_a_label_within_another_line_is_only_doubted():
    reading = reading_of("mass: 3.5\nChecking the mass: ok\n", pattern="mass:")
    assert (reading.value, "Checking the mass: ok" in reading.doubt) == (3.5, True)


def spellings(rng):
    """One number in every spelling, as pairs of a text and the value that it means."""
    sign, digits = rng.choice(["", "-"]), str(rng.randrange(10**3, 10 ** rng.randint(4, 9)))
    point = rng.randint(1, len(digits))
    whole, fraction = digits[:point], digits[point:]
    for group, mark in [*((g, ".") for g in " ,'’_\u00a0\u2009"), *((g, ",") for g in " .'\u202f")]:
        if fraction or group != ".":  # 1.250 alone is a plain number
            text = f"{int(whole):,}".replace(",", group) + (mark + fraction) * bool(fraction)
            yield sign + text, float(f"{sign}{whole}.{fraction}")
    mantissa, power = f"{sign}{digits[0]}.{digits[1:]}", rng.choice([*range(-30, 31), -120, 105])
    exponents = [f"{letter}{power:+03}" for letter in ("e", "E", "D", "d", "Q", " E", " e", "")]
    exponents += [f"e{power}", f"E{power:+04}", f"{power:+}", f" E{power}", f"E{power: 03}"]
    exponents += [f"{times}{power}" for times in (" x 10^", "×10^", "*10**", " * 10^")]
    exponents += [f" × 10^({power})", f"·10{str(power).translate(RAISED)}"]
    for exponent in exponents:
        value = float(f"{mantissa}e{power}")
        yield mantissa + exponent, value
        yield mantissa.replace(".", ",") + exponent, value
        yield (mantissa + exponent).replace("-", "\u2212"), value
    yield mantissa.replace("-", "\u2013"), float(mantissa)
    yield mantissa.replace("-", "- "), float(mantissa)
    yield mantissa.replace(".", "·"), float(mantissa)
    yield f"{whole} 1/2", int(whole) + 0.5
    yield f"{whole}.5-", -int(whole) - 0.5
    yield f"{whole}.5k", 1000 * int(whole) + 500


@pytest.mark.slow
def test_no_spelling_is_ever_another_number_in_silence(tmp_path):
    rng, read, tried = random.Random(12), 0, 0
    for _ in range(25):
        for text, value in spellings(rng):
            label = rng.choice(["stress: ", "stress = ", "stress=", "stress:\t", "stress   "])
            tail = rng.choice([" MPa", " MPa at node 12", " MPa, 3 steps", "  MPa (max)"])
            log = f"step 4 of 100\n{label}1.0 MPa\n{label}{text}{tail}\nDone.\n"
            patterns = ["stress", "stress[ \t:=]+{number} +MPa", "{number} +MPa"]
            patterns += [r"stress[ \t:=]+([-\d.]+)", "stress.*{number} +MPa"]
            readings = [reading_of(log, pattern=pattern) for pattern in patterns]
            table = f"step;stress\n1;1\n2;{text}\n"
            (tmp_path / "log").write_text(log, "utf-8")
            readings += [reading_of(table, column="stress")]
            readings += read_lines(tmp_path / "log", ["stress"]).values()
            for way, reading in enumerate(readings):
                has_message = isinstance(reading.value, NotANumber) or reading.doubt
                assert has_message or reading.value == value, (way, log)
                read, tried = read + (not has_message), tried + 1
    assert read > tried / 3  # refusing everything would pass too
