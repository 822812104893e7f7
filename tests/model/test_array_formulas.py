"""Formulas of arrays: data, outputs and derived values, row by row and reduced."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.model.expressions.evaluation import Leaves, evaluate
from cga_service.rpc.wire.studies import read_problem, study_message
from cga_service.study.description import StudyDescription

VARIABLES = {"a": cga.Real(-5, 5), "b": cga.Real(0, 9)}
DATA = {"measured": [1, 2, 4], "t": [0, 0.5, 1], "short": [3, 5]}
FORCE = [2.0, 2.0, 1.0]


def problem(constraints=None, objective="f", **known):
    return cga.Problem(VARIABLES, {objective: "minimize"}, constraints, **{"data": DATA} | known)


def computed(text, derived=None, sizes=None, **outputs):
    made = problem(derived={"d": text} | (derived or {}), outputs=sizes)
    values, faults = made.with_derived([-1.5, 2.0], outputs)
    return values.get("d", faults.get("d"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum((force - measured)**2)", 10),
        ("force - a * measured", [3.5, 5, 7]),
        ("mean(force) + std(short)", 5 / 3 + 1),
        ("max(force, measured)", [2, 2, 4]),
        ("max(abs(force - mean(measured))) + min(measured)", 4 / 3 + 1),
        ("sum(force > 1.5)", 2),
        ("force > 1.5 and measured > 1", [False, True, False]),
        ("force[2] + measured[1] + residual[0]", 4),
        ("sum(gain * force - measured)", 8),
        ("interp(t, steps, curve)", [0, 5, 20]),
        ("interp(b, measured, t) + interp(0.25, t, force)", 2.5),
        ("interp(1.000001, steps, curve)", 20),
    ],
)
@pytest.mark.parametrize("told_as", [list, tuple, np.array])
def test_values(text, value, told_as):
    outputs = {"force": FORCE, "steps": [0, 0.6, 0.6, 1], "curve": [0, 6, 8, 20]}
    outputs = {name: told_as(rows) for name, rows in outputs.items()}
    found = computed(text, {"residual": "force - measured"}, gain=3, **outputs)
    assert found == pytest.approx(value)


def test_names_keep_their_released_meaning():
    assert computed("sum + mean * std - interp", sum=1, mean=2, std=3, interp=4) == 3
    assert [computed("max(s)", s=s) for s in (3, [1, 4], [5, 1, 2])] == [3, 4, 5]
    assert computed("s", {"s": "max(s[0], s[1])"}, **{"s[0]": 1, "s[1]": 2}) == 2
    rows = cga.Problem({"x[0]": cga.Real(0, 1)}, {"f": "minimize"}, derived={"f": "max(x) + x[0]"})
    assert rows.with_derived([0.5], {"x": [7]})[0]["f"] == 7.5
    limited = problem({"s[0]": cga.AtMost(1)}, derived={"f": "max(s)"})
    assert limited.with_derived([0, 0], {"s[0]": 1, "s[1]": 2})[0]["f"] == 2


@pytest.mark.parametrize(
    ("text", "outputs", "cause"),
    [
        ("sum(force - measured)", {"force": [1, 2]}, "'force' has 2 values, and 'measured' has 3"),
        ("sum(force - measured)", {"force": [1]}, "'force' has 1 value, and 'measured' has 3"),
        ("sum(force - measured)", {"force": 1}, "'force' is one number, and 'measured' has 3"),
        ("sum(g * h - measured)", {"g": 1, "h": 2}, "each of 'g', 'h' is one number"),
        ("max(g * h)", {"g": [1], "h": [1, 2]}, "'h' has 2 values, and output 'g' has 1"),
        ("std(force)", {"force": 1}, "one number, and an array is needed"),
        ("sum(force)", {"force": [1, math.nan]}, "nan in row 1"),
        ("sum(force)", {"force": [1.0, True]}, "True in row 1"),
        ("sum(force)", {"force": np.ones((2, 2))}, "in row 0"),
        ("sum(force)", {"force": np.ma.array([1, 2], mask=[0, 1])}, "in row 1"),
        ("sum(sqrt(force))", {"force": [1, -4]}, "sqrt of -4, in row 1"),
        ("interp(t, x, y)", {"x": [0, 0.9], "y": [1, 2]}, "at 1, and xs go from 0 to 0.9"),
        ("interp(t, x, y)", {"x": [0, 2, 1], "y": FORCE}, "row 2 has 1 after 2"),
        ("interp(t, x, y)", {"x": [0, 1], "y": FORCE}, "2 xs and 3 ys"),
    ],
)
def test_what_cannot_be_computed_says_why(text, outputs, cause):
    assert cause in computed(text, **outputs)


def test_sizes_are_inferred_or_given():
    derived = {"f": "max(sx * sy) + sum(gain * measured)", "r": "u - v"}
    sizes = {"sx": {"size": 4}, "gain": {"size": 1}}
    made = problem({"r": cga.AtMost(1, size=2)}, derived=derived, outputs=sizes)
    found = {name: (a.size.rows, a.is_certain) for name, a in made.array_inputs.items()}
    assert found == {"sx": (4, True), "sy": (4, False), "u": (2, False), "v": (2, False)}
    assert (made.outputs, made.simulated_outputs) == (
        ("f", "r[0]", "r[1]"),
        ("sx", "sy", "gain", "u", "v"),
    )
    assert "has 3 values, and its size is 4" in computed(
        "max(s)", None, {"s": {"size": 4}}, s=FORCE
    )
    assert computed("sum(gain * measured)", None, {"gain": {"size": 1}}, gain=2) == 14


@pytest.mark.parametrize(
    ("known", "words"),
    [
        ({"derived": {"d": "measured - short"}}, "d: 'measured' has 3 rows and 'short' has 2"),
        (
            {"derived": {"d": "sum(u - measured) + sum(u - short)"}},
            "has 2 rows and 'measured' has 3",
        ),
        ({"derived": {"d": "u - measured"}, "outputs": {"u": {"size": 4}}}, "4 rows and .* has 3"),
        ({"derived": {"d": "u - t"}, "constraints": {"d": cga.AtMost(0, size=4)}}, "3 rows.* 4"),
        ({"derived": {"d": "u - t"}, "constraints": {"u": cga.AtMost(0, size=4)}}, "3 rows.* 4"),
        ({"derived": {"d": "a"}, "constraints": {"d": cga.AtMost(0, size=4)}}, "and no array"),
        ({"derived": {"d": "u - t"}, "constraints": {"d[1]": cga.AtMost(0)}}, "one row of d"),
        ({"derived": {"f": "u - measured"}}, "f: it is an array of 3 rows.*reduce it"),
        ({"derived": {"d": "measured[3]"}}, "numbered from 0 to 2"),
        ({"derived": {"d": "sum(u - t) + u[3]"}}, "there is no u"),
        ({"derived": {"d": "measured[-1]"}}, "by its number from 0"),
        ({"derived": {"d": "sum(a)"}}, "sum takes an array"),
        ({"derived": {"d": "sum(a, b)"}}, "write the terms out"),
        ({"derived": {"d": "u / t"}}, "division by zero: row 0"),
        ({"derived": {"d": "u * log(t)"}}, "log of 0, in row 0"),
        ({"derived": {"d": "interp(a, t)"}}, r"interp\(x, xs, ys\)"),
        ({"derived": {"d": "interp(a, -t, u)"}}, "xs that rise"),
        ({"derived": {"d": "interp(a, t, short)"}}, "3 rows and 'short' has 2"),
        ({"derived": {"d": "max(sx)"}, "outputs": {"sxx": {"size": 4}}}, "did you mean 'sx'"),
        ({"derived": {"d": "max(sx)"}, "outputs": {"sx": {"size": 0}}}, "outputs: sx: size"),
        ({"derived": {"t": "a"}}, "data: t: a derived value has this name"),
        ({"data": {"a": [1]}}, "a variable has this name"),
        ({"data": {"m": []}}, "data: m: it has 0 rows"),
        ({"data": {"m": 3}}, "expected a list"),
        ({"data": {"m": [1, None]}}, "data: m: row 1: expected a number"),
        ({"data": {"m": np.array([1, np.nan])}}, "row 1: should be a finite number"),
        ({"data": {"m": np.ones((2, 2))}}, "row 0: expected a number"),
        ({"rules": ["sum(u - measured) < 1"]}, "variables only"),
    ],
)
def test_a_wrong_declaration(known, words):
    with pytest.raises(cga.InputError, match=words):
        problem(**known)


def test_operations_are_counted_by_rows():
    long, text = {"m": np.ones(100_000)}, " + ".join(["a * m"] * 40)
    for known in (
        {"derived": {"d": text}},
        {"derived": {"d": " + ".join(["sum(m * m)"] * 40)}},
        {"derived": {"d": text.replace("m", "u")}, "outputs": {"u": {"size": 100_000}}},
        {"rules": [" + ".join(["interp(a, m, m)"] * 60) + " < 1"]},
    ):
        with pytest.raises(cga.InputError, match="10,000,000 operations on rows"):
            problem(data=long, **known)
    with pytest.raises(cga.InputError, match="more than 50,000 operations"):
        problem(data=long, rules=["a < m"])
    assert "operations on rows" in computed(text.replace("m", "u"), u=long["m"])


def test_a_limited_derived_array():
    made = problem(
        {"residual": cga.Between(-1, 1, size=3)},
        derived={"residual": "force - measured", "f": "sum(residual**2)"},
    )
    study = cga.Study(made, algorithm={"engine": "steady-state"}, seed=1)
    first, second = study.ask(2)
    study.tell(first.id, {"force": FORCE, "residual": [9]})
    study.tell(second.id, {"force": [1, 2]})
    study.tell_arrays(study.ask_arrays(2)[0], {"force": np.array([[1, 2, 4], [1, 2, 5]])})
    first, second, *batch = study.trials()
    assert first.violations == {"residual[0]": 0, "residual[1]": 0, "residual[2]": 2}
    assert (first.objective, first.outputs["force"]) == (10, FORCE)
    assert "'force' has 2 values, and 'measured' has 3" in second.error
    assert [trial.objective for trial in batch] == [0, 1]


def test_data_is_part_of_the_problem(tmp_path):
    pandas = pytest.importorskip("pandas")
    known = {"derived": {"f": "sum((u - m)**2) + max(v)"}, "outputs": {"v": {"size": 2}}}
    made = problem(data={"m": pandas.Series(range(5000), index=range(7, 5007))}, **known)
    message = study_message(StudyDescription(made)).problem
    assert made == cga.Problem(**made.to_dict()) == read_problem(message)
    assert made == pickle.loads(pickle.dumps(made))

    def simulate(design):
        return {"u": pandas.Series(np.arange(5000) + 1.0), "v": [0, 0]}

    cga.optimize(made, simulate, budget=2, seed=1, store=tmp_path / "s.cga")
    changed = problem(data={"m": np.arange(5000) + (np.arange(5000) > 2)}, **known)
    words = r"data.m\[3\] was 3.0 and is now 4.0, and 4,996 more"
    with pytest.raises(cga.ConflictError, match=words):
        cga.Study(changed, store=tmp_path / "s.cga")
    assert [outputs["f"] for _, outputs in cga.carry_over(tmp_path / "s.cga", changed).starts] == [
        3,
        3,
    ]


def test_a_long_array_is_kept_to_the_last_digit():
    rows = np.random.default_rng(1).normal(size=600) * 10.0 ** np.arange(-300, 300)
    told = {"a": rows, "b": list(rows), "c": [1.0] * 200, "d": [1] * 200, "e": [math.inf] * 200}
    study = cga.Study(problem(), seed=1)
    study.tell(study.ask()[0].id, {"f": 0} | told)
    kept = study.best.outputs
    assert [kept[name] for name in told] == list(map(list, told.values()))
    assert (type(kept["c"][0]), type(kept["d"][0])) == (float, int)


def test_any_part_of_a_formula_can_be_evaluated():
    made = problem(derived={"f": "sum((a * force - measured)**2)"})
    leaves = made.derived_values.leaves([2, 0], {"force": FORCE})
    (squares,) = made.formulas.derived["f"].node.operands
    assert evaluate(squares.operands[0], leaves).tolist() == [3, 2, -2]


def test_a_rule_holds_for_each_row_of_data():
    rules = ["a * t + b <= measured", "b >= interp(a, t, measured) / 4 - std(a * t)"]
    made = problem(rules=rules)
    broken = [made.broken_rule({"a": a, "b": b}) for a, b in [(1, 1), (1, 1.1), (1, 0), (2, 1)]]
    assert broken == [None, rules[0], rules[1], rules[1]]
    best = cga.optimize(made, lambda d: {"f": d["b"] - d["a"]}, budget=25, seed=1).best
    assert best.design == pytest.approx({"a": 1, "b": 1 - np.std(DATA["t"])}, abs=1e-3)


def _grown(parts):
    return (
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts)
        | st.builds("{}({})".format, st.sampled_from(["abs", "cos", "-"]), parts)
        | st.builds("{}({} + u)".format, st.sampled_from(["sum", "mean", "std", "max"]), parts)
        | st.builds("min({}, {})".format, parts, parts)
        | st.builds("interp(cos({})**2, t, {} + u)".format, parts, parts)
    )


@seed(3)
@settings(max_examples=100, deadline=None, database=None)
@given(st.recursive(st.sampled_from(["a", "2.0", "u", "measured", "u[1]"]), _grown, max_leaves=6))
def test_arrays_are_numpys_for_one_design_and_for_several(text):
    made = problem(
        derived={"d": text},
        outputs={"u": {"size": 3}} if "u" in text.replace("measured", "") else None,
    )
    names = {
        name: getattr(np, name) for name in ("abs", "cos", "sum", "mean", "std", "max", "interp")
    }
    names |= {"min": np.minimum} | {name: np.array(rows) for name, rows in DATA.items()}
    designs, told = np.array([[-1.5, 2], [0.3, 1], [4, 0]]), np.array([FORCE, [0, 7, 1], [3, 1, 2]])
    expected = [
        eval(text, names | {"a": a, "u": u}) for (a, _), u in zip(designs, told, strict=True)
    ]
    assert made.with_derived(designs[0], {"u": told[0]})[0]["d"] == pytest.approx(expected[0])
    leaves = Leaves(designs, made.formulas.floors, {"u": told.T, "u[1]": told[:, 1]})
    found, expected = evaluate(made.formulas.derived["d"].node, leaves), np.array(expected).T
    assert np.broadcast_to(found, expected.shape) == pytest.approx(expected)


def test_constrained_arrays_of_two_sizes_in_one_formula_do_not_refuse_a_stored_problem():
    limits = {"a": cga.AtMost(1, size=2), "b": cga.AtMost(1, size=3)}
    problem = cga.Problem({"x": cga.Real(0, 1)}, {"f": "minimize"}, limits, derived={"c": "a + b"})
    faults = problem.with_derived([0.5], {"f": 1.0, "a": [0.0] * 2, "b": [0.0] * 3})[1]
    assert "output 'b' has 3 values" in faults["c"]
