"""What a field writes is what the solver reads."""

import random
import re
from pathlib import Path

import pytest

import cga_service as cga
from cga_service.simulators.command.field_checks import check_field
from cga_service.simulators.command.formats import written
from cga_service.simulators.command.templates import BRACES, Template
from tests.simulators.solvers import run_one


def any_real(rng):
    value = rng.uniform(-10, 10) * 10.0 ** rng.choice([rng.randint(-8, 18), rng.randint(-300, 300)])
    return float(f"{value:.{rng.choice([0, 2, 16, 16])}e}")


def test_a_plain_field_has_a_point_and_reads_back_within_20_characters():
    rng = random.Random(1)
    for value in [
        2e-5,
        1e16,
        0.0,
        5e-324,
        1.7976931348623157e308,
        *(any_real(rng) for _ in range(3000)),
    ]:
        text = written(value)
        assert (len(text) <= 20 or value > 1e308, "." in text) == (True, True)
        assert pytest.importorskip("yaml").safe_load(text) == pytest.approx(value, rel=1e-12, abs=0)
        assert float(text) == value or len(repr(value)) > 18


@pytest.mark.parametrize(
    ("value", "style", "text"),
    [
        (2e-5, "", "2.0e-05"),
        (2e-5, "g", "2.0e-05"),
        (100.0, "8g", "    100."),
        (-131.24681, "fit8", "-131.247"),
        (0.012345678, "fit8", ".0123457"),
        (2.1e11, "fit8", "  2.1E11"),
        (7, "fit8", "     7.0"),
        (-2.3751234e-7, "nastran8", "-2.375-7"),
    ],
)
def test_formats(value, style, text):
    assert written(value, style) == text


def checked(text, variable):
    (field,) = Template(text, ["y"], BRACES).fields
    return field, check_field(field, variable, in_file=True)


@pytest.mark.slow
def test_every_field_that_passes_reads_back_within_its_width():
    rng, passed = random.Random(2), 0
    for _ in range(250):
        low, high = sorted(rng.choice([-1, 0, 1, 1]) * 10 ** rng.uniform(-7, 7) for _ in range(2))
        width = rng.choice([6, 8, 10, 16])
        digits = rng.randint(1, 6)
        style = rng.choice(
            [f"fit{width}", f"nastran{width}", *(f"{width}.{digits}{c}" for c in "fEg")]
        )
        try:
            field, doubt = checked(f"GRID    {{y:{style}}}25.5", cga.Real(low, high))
        except cga.InputError as refusal:
            assert "cannot hold" in str(refusal)
            continue
        passed += not doubt
        for share in (0, 1, *(rng.random() ** rng.choice([1, 9]) for _ in range(20))):
            value = min(low + (high - low) * share, high)
            text = field.fill(value)
            seen = float(re.sub(r"(?<=[\d.])(?=[-+])", "e", text))
            assert len(text) == width, (style, value)
            # The warning's threshold is judged on a few dozen values, so it is not sharp.
            assert doubt or abs(seen - value) <= 1e-3 * (high - low), (style, low, high, value)
    assert passed > 80


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        ("0.0{y:8.4f}25.50000", cga.Real(-150, 50)),
        ("{y:8.4f}", cga.Real(0, 999.99996)),
        ("GRID    7       {y:8.4f}        0.0", cga.Real(-150, 50)),
        ("GRID    7       {y:8.4f}", cga.Real(-150, 50)),
        ("{y:8}", cga.Real(1, 2)),
        ("{y:3d}", cga.Integer(-100, 5)),
        ("{y:<5}", cga.Choice(["steel", "titanium"])),
        ("y = {y:fit4}", cga.Real(-2e-12, -1e-12)),
    ],
)
def test_a_field_that_can_overrun_is_refused(text, variable):
    with pytest.raises(cga.InputError, match="cannot hold"):
        checked(text, variable)


@pytest.mark.parametrize(
    "line",
    ["WIDTH @", "WIDTH    @", "1 @ 0.0", "<w>@</w>", 'w "@"', "[@ 2]", "1\t@\t2", "@  ! width"],
)
def test_a_width_in_a_free_format_line_is_only_doubted(line):
    _, doubt = checked(line.replace("@", "{y:6.3f}"), cga.Real(1, 200))
    assert "if the solver reads fixed columns" in doubt


def test_a_width_that_never_held_a_value_is_only_doubted():
    assert "cannot hold" in checked("  {y:10.6e}  0.0", cga.Real(1, 200))[1]


@pytest.mark.parametrize(
    ("text", "variable", "message"),
    [
        ("{y:.4f}", cga.Real(1e-5, 9e-5), "sees another design"),
        ("{y:.4f}", cga.Real(1e-5, 1), "as 0.0000"),
        ("{y:.1f}", cga.Discrete([0.25, 1]), "writes 0.25 as 0.2"),
        ("{y:.3}", cga.Choice(["steel"]), "cuts 'steel'"),
        ("1, {y:8.4f}, 0", cga.Real(-150, 50), "if the solver reads fixed columns"),
        ("1, -{y}", cga.Real(-1, 1), "follows a minus sign"),
        ("{y}e-3", cga.Real(0, 1), "with what follows it"),
        ("{y:.4f}", cga.Real(15, 60), None),
        ("{y:1.6e}", cga.Real(-1, 1), None),
        ("{y}.0", cga.Integer(1, 9), None),
    ],
)
def test_a_doubtful_field_is_told(text, variable, message):
    doubt = checked(text, variable)[1]
    assert message in doubt if message else doubt is None


def test_a_sign_before_a_field_counts_towards_its_length():
    assert len(Template("-{y}", ["y"]).fill({"y": 3.4567891234567891e-05})) == 20


DECK = "15,  !- North Axis {deg}\n{x},  !- Thickness {m}\n2,  !- Height {m}\n.param t={x + toff}\n"
SHOW = "command = ['sh', '-c', 'echo f=0']\nformat = 'lines'\nkeep = 'all'\n"


def test_every_fault_of_every_template_is_listed_at_once(make):
    Path("study/a").write_text(DECK)
    Path("study/b").write_text("{widht}\n")
    with pytest.raises(cga.SimulatorError) as refusal:
        make(SHOW + "templates = ['a', 'b']").prepare()
    listed = [
        "line 1: unknown name 'deg'",
        "line 2 and 1 more",
        "{x + toff}",
        "widht",
        "delimiters",
    ]
    assert [part for part in listed if part not in str(refusal.value)] == []


@pytest.mark.slow
@pytest.mark.parametrize("marks", [["<<", ">>"], ["@", "@"], ["{{", "}}"], ["${", "}"]])
def test_other_delimiters(make, marks):
    Path("study/a").write_text("me@host.org, " + DECK.replace("\n{x}", " {}x:.1f{}".format(*marks)))
    run_one(simulator := make(f"{SHOW}templates = ['a']\ndelimiters = {marks}"))
    expected = "me@host.org, " + DECK.replace("\n{x}", " 2.0")
    assert (simulator.last_folder / "a").read_text() == expected


def test_dprepros_fields():
    assert Template("{ y } {y = 1.5e3} \\{y}", ["y"], BRACES).fill({"y": 2.0}) == "2.0 2.0 {y}"


@pytest.mark.slow
def test_an_overrun_is_refused_before_the_run_and_rounding_is_told_with_the_result(make):
    Path("study/a").write_text("title\n{x:4.2f}\n")
    with pytest.raises(cga.SimulatorError, match=r"line 2: \{x:4.2f\} cannot hold 10.0.*fit4"):
        make(SHOW + "templates = ['a']").prepare()
    Path("study/a").write_text("{x:.0f}\n")
    (warning,) = run_one(make(SHOW + "templates = ['a']")).warnings.values()
    assert warning.startswith("a: line 1: {x:.0f} writes")


@pytest.fixture
def base():
    Path("study/base/sub").mkdir(parents=True)
    for name in ("a", "sub/b", "design.json", "out"):
        Path("study/base", name).write_text(name)


@pytest.mark.slow
def test_files_at_the_top_renamed_and_linked(make, base):
    table = """files = [{ "." = "base/a", "in/mesh" = "base/sub/b", "lib/" = ["base/s*"] }]
    links = { "." = "base/[dos]*" }
    output = "out"
    command = ["sh", "-c", "echo f=0 > out"]
    format = "lines"
    keep = "all"
    """
    simulator = make(table)
    assert run_one(simulator).kind == "complete"
    folder = simulator.last_folder
    found = [(folder / name).read_text() for name in ("a", "in/mesh", "lib/sub/b", "sub/b")]
    assert found == ["a", "sub/b", "sub/b", "sub/b"]
    assert [path.name for path in folder.iterdir() if path.is_symlink()] == ["sub"]
    assert [Path("study/base", n).read_text() for n in ("out", "design.json")] == [
        "out",
        "design.json",
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("links = ['base']\noutput = 'base/out'", "each trial would write base/out into"),
        ("files = { one = 'base/*' }", "would both be one"),
        ("files = { '../up' = 'base/a' }", "within the trial's own folder"),
    ],
)
def test_a_placement_that_would_do_harm(make, base, table, message):
    with pytest.raises(cga.Error, match=message):
        make(SHOW + table).prepare()
