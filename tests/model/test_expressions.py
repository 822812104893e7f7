import ast
import math
import time
from pathlib import Path

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.model import expressions
from cga_service.model.expressions import syntax
from tests.rules.random_problems import python_value

VARIABLES = {
    "a": cga.Real(-5, 5),
    "b": cga.Real(0, 9),
    "n": cga.Integer(0, 9),
    "kind": cga.Choice(["fin", "pin", 3]),
    "hollow": cga.Choice([False, True]),
    "v": cga.Real(0, 1, size=3),
    "wall thickness": cga.Real(0, 1, step=0.1),
}
DESIGN = {"a": -1.5, "b": 2.0, "n": 3, "kind": "pin", "hollow": True, "wall thickness": 0.1}
DESIGN["v"] = [0, 0.5, 1]


def problem(**known):
    return cga.Problem(VARIABLES, {"f": "minimize"}, **known)


def computed(text, **outputs):
    made = problem(derived={"d": text})
    values, faults = made.with_derived(made.codes(DESIGN), outputs)
    return values.get("d", faults.get("d"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2**2 + 2**3**2 - 2**-1", 507.5),
        ("12 / b / 3 - 1 - 1", 0.0),
        ("n * 2 + n**2", 15),
        ("n / 3", 1.0),
        ("1.5e1 + .5 + 2.", 17.5),
        ("max(a, b, 1) + min(n, 7) + abs(a)", 6.5),
        ("a < b <= 2 < n", True),
        ("not a > b and kind in ('fin', \"pin\") or n == 0", True),
        ("kind not in ['pin', 3]", False),
        ("5 + 3 * (kind == 'pin') + hollow", 9),
        ("not hollow or hollow == false", False),
        ("`wall thickness` + 0.2 == 0.3", True),
        ("`wall thickness` + 0.2 > 0.3", False),
        ("n == 3 or 1 / (n - 3) > 0", True),
        ("not 1 / (n - 3) > 0", False),
    ],
)
def test_values_and_their_types(text, value):
    assert (computed(text), type(computed(text))) == (value, type(value))


def test_pi_is_the_constant_unless_the_name_is_taken():
    assert computed("pi * b") == computed("pi * b", pi=3.1416) == 2 * math.pi
    assert problem(rules=["b <= pi / 2"]).broken_rule(DESIGN) == "b <= pi / 2"
    assert "an output has that name too" in computed("pi * b", pi=250)
    own = cga.Problem({"pi": cga.Real(0, 9)}, {"d": "minimize"}, derived={"d": "2 * pi"})
    assert own.with_derived([4.0], {})[0] == {"d": 8}
    own = problem(derived={"d": "2 * pi", "pi": "3"})
    assert own.with_derived(own.codes(DESIGN), {})[0] == {"d": 6, "pi": 3}


def test_outputs_and_their_rows():
    assert computed("355 / peak", peak=71) == 5
    assert computed("max(s) - s[0]", s=[1, 7, 2]) == 6
    assert computed("min(s)", **{"s[0]": 4, "s[1]": 3}) == 3


@pytest.mark.parametrize(
    ("text", "outputs", "cause"),
    [
        ("1 / (n - 3)", {}, "division by zero"),
        ("min(1, 1 / peak)", {"peak": 0}, "division by zero"),
        ("sqrt(a)", {}, "sqrt of -1.5"),
        ("log(n - 3)", {}, "log of 0"),
        ("a ** 0.5", {}, "-1.5 to the power 0.5"),
        ("n ** n ** n ** n", {}, "too large"),
        ("2 * peek", {"peak": 1}, "no such output came; did you mean 'peak'?"),
        ("2 * peak", {"peak": math.nan}, "'peak' is nan"),
        ("2 * peak", {"peak": "3"}, "not a finite number"),
        ("2 * peak", {"peak": [1, "2"]}, "'2' in row 1, and not a finite number"),
        ("peak[2]", {"peak": [1, 2]}, "no such output"),
    ],
)
def test_what_cannot_be_computed_says_why(text, outputs, cause):
    assert cause in computed(text, **outputs)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("a + bb <= 1", "unknown variable 'bb'; did you mean 'b'"),
        ("a + b", "something true or false is needed"),
        ("a = b", "an equality is written =="),
        ("a ^ 2 < 1", "a power is written"),
        ("a \N{EN DASH} b < 1", "write a plain -"),
        ("kind == \u201cfin\u201d", "write straight quotes"),
        ("a <", "it ends where"),
        ("", "it ends where"),
        ("2a < 1", "expected an operator at character 2, not 'a'; a product needs its"),
        ("a =< b", "write <= or >="),
        ("a <> b", "write !="),
        ("a < 0,5", "a decimal point"),
        ("a < 1.5D-1", "an exponent is written with e"),
        ("a < b AND b < 1", "lower case"),
        ("a < b if hollow else 1", "write a condition with or"),
        ("(a < 1", "ends where '\\)'"),
        ("kind == 'fni'", "unknown choice 'fni'; did you mean 'fin'"),
        ("kind == fin", 'goes in quotes, as in "fin"'),
        ("kind < 3", "only ==, != and in"),
        ("a == 'fin'", "compares a text with a number"),
        ("a / 0 < 1", "division by zero"),
        ("a / (2 - 2) < 1", "division by zero"),
        ("sqr(a) < 1", "did you mean 'sqrt'"),
        ("log10(b) < 1", r"'log10'; write log\(x\) / log\(10\)"),
        ("atan(b) < 1", "'atan'; there are abs"),
        ("a² < 1", r"as in a\*\*2"),
        ("{a} < 1", "write a name bare"),
        ("wall thickness < 1", "in backquotes, as in `wall thickness`"),
        ("kind == 'wall thickness' and", "it ends where"),
        ("sin(a, b) < 1", "takes one number"),
        ("a < 1e999", "too large"),
        ("a < 9**9**9**9", "too large"),
        ("a.real < 1", "unexpected '.'"),
        ("__import__('os') == 1", "unknown function"),
        ("().__class__", "unexpected '.'"),
        ("(" * 31 + "a" + ")" * 31 + " < 1", "nested more than 30 deep"),
        ("-" * 5000 + "a < 1", "nested"),
        ("a**" * 5000 + "a < 1", "nested"),
        ("not " * 4000 + "hollow", "nested"),
        ("a+" * 10_000 + "a < 1", "the limit is 20,000"),
        ("(" * 25 + "a" + " in (1, 2, 3))" * 25, "more than 50,000 operations"),
    ],
    ids=lambda text: text[:25],
)
def test_a_bad_rule_is_refused_at_once(rule, words):
    began = time.process_time()
    with pytest.raises(cga.InputError, match=f"^rules: .*{words}"):
        problem(rules=[rule])
    assert time.process_time() - began < 2


def test_derived_values_cannot_grow_without_bound_or_go_round():
    doubling = {f"d{i + 1}": f"d{i} + d{i}" for i in range(60)} | {"d0": "a"}
    with pytest.raises(cga.InputError, match=r"d15: written out, it takes more than"):
        problem(derived=doubling)
    with pytest.raises(cga.InputError, match="operations deep"):
        problem(derived={f"d{i + 1}": f"d{i} + 1" for i in range(3000)} | {"d0": "a"})
    with pytest.raises(cga.InputError, match="together, the expressions"):
        problem(derived=dict(list(doubling.items())[:13], d0="a"), rules=["d13 < 1"] * 100)
    with pytest.raises(cga.InputError, match=r"cycle: (p -> q -> p|q -> p -> q)"):
        problem(derived={"p": "q + 1", "q": "p * a"})
    with pytest.raises(cga.InputError, match=r"cycle: x -> x"):
        cga.Problem({"x": cga.Real(0, 1, when="x > 0")}, {"f": "minimize"})


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("2 * wall-t", "backquotes, as in `wall-t`"),
        ("pi * r²", "a power is written"),
        ("stress / 1e6", "computed from itself; .* another name"),
        (math.inf, "finite"),
    ],
)
def test_a_slip_in_a_derived_value_does_not_wait_for_a_simulation(formula, words):
    variables = dict.fromkeys(["wall-t", "r"], cga.Real(0, 1))
    with pytest.raises(cga.InputError, match=f"^derived: stress: .*{words}"):
        cga.Problem(variables, {"f": "minimize"}, derived={"stress": formula})


def test_a_plain_number_names_a_constant():
    made = problem(derived={"rho": 7.85e-6, "k": -2, "mass": "k * rho * b"}, rules=["a >= k"])
    assert made.with_derived(made.codes(DESIGN), {})[0] == {
        "rho": 7.85e-6,
        "k": -2,
        "mass": -2 * 7.85e-6 * 2,
    }
    assert made.broken_rule(DESIGN | {"a": -3}) == "a >= k"


def test_linear_rules_are_known_as_such():
    rules = ["2 * (a - b) / 4 + 1 <= 3", "a * b <= 1", "-n == b"]
    table = problem(rules=rules).formulas.comparisons
    assert table.linear.tolist() == [True, False, True]
    assert (table.matrix[0, :3].tolist(), table.constants[0]) == ([0.5, -0.5, 0], -2)


def test_a_rule_may_not_use_an_output():
    with pytest.raises(cga.InputError, match=r"'peak'.*variables only"):
        problem(derived={"safety": "355 / peak"}, rules=["safety >= 2"])


WORDS = """
    a b n kind hollow peak s[0] 0 1 9 .5 1e308 'fin' "" true `wall` ` ' . ; \\ \0 é ٣ ² {
    sum( mean( std( interp( m m[1] m[9] s v v[0]
    + - * / ** < <= == != > ( ) [ ] , and or not in abs( min( log( if lambda : __class__
""".split()  # noqa: SIM905


@pytest.mark.slow
@seed(1)
@settings(max_examples=600, deadline=None, database=None)
@given(st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join) | st.text(max_size=30))
def test_any_text_is_an_expression_or_an_input_error(text):
    for known in ({"rules": [text]}, {"derived": {"d": text}}):
        try:
            made = problem(**known, data={"m": [0, 1, 3]})
        except cga.InputError:
            continue
        assert made.broken_rule(DESIGN) in (None, text)
        values, faults = made.with_derived(made.codes(DESIGN), {"peak": 0, "s": [1]})
        assert ("d" in values) + ("d" in faults) == len(made.derived)


def _grown(parts):
    operators = st.sampled_from(["+", "-", "*", "/", "**"])
    return (
        st.builds("{} {} {}".format, parts, operators, parts)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "abs", "sqrt", "cos", "log"]), parts)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts)
    )


@seed(2)
@settings(max_examples=300, deadline=None, database=None)
@given(st.recursive(st.sampled_from(["a", "b", "2.0", "0.3", "7e-1"]), _grown, max_leaves=8))
def test_arithmetic_is_pythons(text):
    try:
        ours = computed(text)
    except cga.InputError as error:
        ours = str(error)
    try:
        expected = python_value(text, DESIGN)
    except (ArithmeticError, ValueError, TypeError):
        expected = None
    if isinstance(ours, str):  # Python goes on with a complex power, which `abs` makes real again
        assert not isinstance(expected, float) or "to the power" in ours or math.isinf(expected)
    else:
        assert ours == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_no_text_can_reach_the_interpreter_or_an_attribute():
    for path in Path(expressions.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                assert node.func.id not in ("eval", "exec", "compile", "__import__", "vars")
                assert node.func.id != "getattr" or isinstance(node.args[1], ast.Constant)


@pytest.mark.parametrize("name", ["x", "x[3]", "a.b", "wall thickness", "in", "größe", "2nd"])
def test_any_name_can_be_spelled(name):
    assert syntax.parse(syntax.spelled(name)).value == name
