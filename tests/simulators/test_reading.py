"""Solvers' numbers and files."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cga_service import InputError
from cga_service.simulators.parsing.json_paths import read_json
from cga_service.simulators.parsing.logs import read_log, tail
from cga_service.simulators.parsing.numbers import parse_number
from cga_service.simulators.parsing.patterns import Pattern
from cga_service.simulators.parsing.readings import NotANumber, Unreadable
from tests.simulators.solvers import find, lines_of

NUMBERS = {
    "1.5D+03": 1500,
    "-1.5d-3": -0.0015,
    "1.5-100": 1.5e-100,
    "-0.15+101": -1.5e100,
    "1.5Q2": 150,
    ".5": 0.5,
    "+5.": 5,
    "1E3": 1000,
    "\u22122.5": -2.5,
    "-Infinity": -math.inf,
    "+Inf": math.inf,
    "1.#INF00": math.inf,
}
NOT_NUMBERS = ["", "1,5", "1.5k", "1.5-10", "1_000", "1.2.3", "0x10", "info", "1e", "\u0663", "*"]
NANS = ["NaN", "-nan", "-nan(ind)", "-1.#IND00", "1.#QNAN"]


@pytest.fixture
def log(tmp_path):
    def write(content):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "log"

    return write


@pytest.mark.parametrize(("text", "value"), NUMBERS.items())
def test_every_reader_reads_every_spelling(log, text, value):
    assert parse_number(text) == value
    assert lines_of(log(f"f = {text} MPa\n"), ["f"]) == {"f": value}
    assert read_json(log(f'{{"f": {text}, "note": "1.5D+03"}}')) == {"f": value, "note": "1.5D+03"}
    for pattern in ("f =", r"f = {number}", r"f = (\S+)"):
        assert find(pattern, read_log(log(f"f = {text} MPa"))) == value


@pytest.mark.parametrize("text", NOT_NUMBERS)
def test_what_is_not_a_number_is_not_read_in_part(log, text):
    assert parse_number(text) is None
    assert isinstance(lines_of(log(f"f = {text}\n"), ["f"])["f"], NotANumber)


@pytest.mark.parametrize("text", NANS)
def test_a_last_value_of_nan_does_not_let_an_earlier_one_through(log, text):
    history = f"f = 1.0\nf = {text}\n"
    assert math.isnan(lines_of(log(history), ["f"])["f"])
    assert math.isnan(find("f =", history))
    assert math.isnan(find("f =", history, take="max"))


def test_an_overflowed_field_is_named(log):
    assert "overflowed" in lines_of(log("f = 1\nf =*******\n"), ["f"])["f"]
    assert "overflowed" in find("f =", "f = 1\nf =*******\n")


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17g}", "{:.16E}"]))
def test_printed_numbers_come_back_exactly(value, style):
    text = style.format(value)
    assert parse_number(text) == parse_number(text.replace("E", "D")) == value
    assert find("f:", f"f: {text}, g: 1") == value


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        (r"f = ([\d.]+)", "f = 1.5D+03", 1500),
        (r"f = ([-+.\deE]+)", "f = 1.5-100", 1.5e-100),
        (r"f = (\d+)", "f = 12.75", 12.75),
        (r"f.*(\d\.\d+)", "f is -123.5", -123.5),
        (r"f.*{number}", "f is -1.5E-07", -1.5e-7),
        (r"node-(\d+)", "node-12", 12),
        (r"^.{10}(.{10})", " 1.000E+00-2.500E+00-3.000E+00", -2.5),
        (r"^.{7}(.{7})", "123.456234.567", 234.567),
        (r"f = {number}mm", "f = 12.5mm", 12.5),
        (r"^{number},", "1,5", 1),
        ("weighs", "It weighs 12.5.", 12.5),
        (r"f = {number}|objective {number}", "f = 1\nobjective 2", 2),
    ],
)
def test_a_pattern_reads_the_whole_number(pattern, text, value):
    assert find(pattern, text) == value


@pytest.mark.parametrize("text", ["1.5k", "1,5", "1,234.5", "2meg"])
def test_a_pattern_does_not_guess_at_a_suffix_or_a_comma(text):
    assert text in find("f =", f"f = {text}")


@pytest.mark.parametrize(
    ("take", "value"),
    [("first", 2), ("last", 1), ("max", 3), ("min", -7), ("max-abs", 7), ("sum", -1)],
)
def test_take(take, value):
    assert find("^s", "s 2\ns -7\nother 99\ns 3\ns 1\n", take=take) == value


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pattern": "f = ("}, "not a regular expression"),
        ({"pattern": "f", "column": "f"}, "give one of"),
        ({"column": 0}, "a number from 1"),
        ({"path": "a[b"}, "is not a path"),
        ({"pattern": "f", "section": "last"}, "needs after"),
        ({"pattern": "f", "window": {"last": 0.5}}, "for a share"),
        ({"pattern": "f", "window": {"column": "t"}}, "only if the output is a column"),
        ({"pattern": "\bf"}, "single quotes"),
        ({"pattern": "f", "take": "maximum"}, "did you mean"),
        ({"pattern": "f", "file": "../f"}, "within the trial's own folder"),
    ],
)
def test_a_wrong_pattern_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Pattern.parse(fields)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends(log, encoding, end):
    path = log(f'température = 21.5 °C{end}{{"température": 3}}{end}{end}'.encode(encoding))
    assert lines_of(path, ["température"]) == {"température": 21.5}
    assert find("^température = {number} °C$", read_log(path)) == 21.5
    assert read_json(path) == {"température": 3}
    assert tail(path, 1) == ['{"température": 3}']


def test_lines(log):
    text = "Mode = static\n\x1b[32mGAIN\x1b[0m=3;\nT = 1\nt = 2\nsteps = 40 at= 3\nv = 1 234.5\n"
    read = lines_of(log(text), ["gain", "T", "v"])
    assert isinstance(read.pop("v"), NotANumber)
    assert read == {"gain": 3, "T": 1, "t": 2, "steps": 40}


def test_json_may_be_spread_over_the_last_lines(log):
    assert read_json(log('starting\n{\n  "f": 1,\n  "g": {"a": 2}\n}\n')) == {"f": 1, "g": {"a": 2}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('{"f": 1}\ndiverged', "followed by 'diverged'"),
        ('{"f": 1}\n{"f": 2, "g"', "not a JSON object"),
        ('[\n {"f": 1}\n]', "not a JSON object"),
        ('{"f": 1', "not a JSON object"),
        ("[1]", "not a JSON object"),
        ("f = 1", 'format = "lines"'),
    ],
)
def test_no_json(log, text, message):
    with pytest.raises(Unreadable, match=message):
        read_json(log(text))


@pytest.mark.slow
def test_megabytes_of_log(log):
    noise = "".join(f"residual_{n} = 1.0e-3\n" for n in range(50_000)) + "x" * 20_000_000
    path = log(f'g = 7\n{noise}\nf = 2\n{{"f": 3}}\n')
    read = lines_of(path, ["f", "g"])
    assert (read["f"], read["g"]) == (2, 7)
    assert len(read) < 300
    assert read_json(path) == {"f": 3}
    assert find("^g =", read_log(path)) == 7
    assert len("".join(tail(path))) < 1000
