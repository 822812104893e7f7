"""The search's own form of a formula, against the study's evaluation and finite differences."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import cga_service as cga
from cga_service.search.formulas.derivatives import Linear, Linearisation
from cga_service.search.formulas.layout import Layout
from cga_service.study.proposals.space import Space

VARIABLES = {"x": cga.Real(1, 2), "g": cga.Real(1, 2, size=3)}
DATA = {"d": [0.5, 1.5, 2.5]}


def combined(parts, forms):
    return st.tuples(st.sampled_from(forms), parts, parts).map(lambda t: t[0].format(*t[1:]))


SMOOTH = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}**2))", "sqrt(1 + {}**2)", "(-{})"]
SMOOTH += ["sin({})", "cos({})", "tan({} / 99)", "exp({} / 9)", "log(9 + {}**2)", "2**sin({})"]
SMOOTH += ["(2 + sin({}))**sin({})"]
SMOOTH += ["sum(d * {})", "mean(u + {})", "std(u * d + {})"]
KINKED = ["abs({})", "max({}, {})", "min({}, {})", "max(u + {})", "min(v * {})", "(3 / {})"]
LEAVES = st.sampled_from(["a", "u", "v", "x", "g", "d", "u[1]", "1.5"])


def formulas(forms):
    inner = st.recursive(LEAVES, lambda parts: combined(parts, forms), max_leaves=6)
    return inner.map(lambda text: f"({text}) + a * x")


class Probe:
    """A problem with one formula, and one result of it."""

    def __init__(self, text, seed, limit=None):
        goal = ({"f": "minimize"},) if limit is None else ({"a": "minimize"}, {"f": limit})
        sizes = {"a": {"size": 1}} if re.search(r"\ba\b", text) else {}
        self.problem = cga.Problem(VARIABLES, *goal, data=DATA, derived={"f": text}, outputs=sizes)
        self.task, self.random = Space(self.problem).task(0), np.random.default_rng(seed)
        self.draw()
        self.layout = Layout(self.task, self.values, self.inputs, np.zeros(1, bool))

    def draw(self):
        random = self.random
        self.values = random.uniform(1, 2, 4)
        told = {"a": random.uniform(1, 2), "u": random.uniform(1, 2, 3), "v": random.normal(size=3)}
        outputs = self.problem.with_derived(self.values.tolist(), told)[0]
        self.y = np.array([outputs.get(name, np.nan) for name in self.problem.outputs])
        self.inputs = self.task.formulas.read(self.values.tolist(), told)

    def along(self, t):
        """With each input and variable moved linearly by two parameters."""

        def leaf(term):
            is_input = term.kind == "input"
            values = self.inputs[term.value] if is_input else self.values[term.value]
            keys = [10 * term.value + 10 + i for i in range(term.size)] if is_input else term.value
            slopes = np.array([np.random.default_rng(key).normal(size=2) for key in keys])
            return Linear(values + slopes @ t, slopes)

        return Linearisation(self.layout.composition.terms, leaf, 2)


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None)
@given(formulas(SMOOTH), st.integers(0, 99))
def test_values_and_slopes_are_those_of_the_formula(text, seed):
    probe, h = Probe(f"sum(d * ({text}))", seed), 1e-6
    here = probe.along(np.zeros(2))
    assert here.values == pytest.approx(probe.y, rel=1e-10, abs=1e-10)
    differences = [
        (probe.along(t).values - probe.along(-t).values) / (2 * h) for t in h * np.eye(2)
    ]
    assert here.slopes[0] == pytest.approx(np.ravel(differences), rel=1e-4, abs=1e-4)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(formulas(SMOOTH), st.integers(0, 99))
def test_the_curvature_is_never_less_than_the_true_one(text, seed):
    probe, h = Probe(f"sum(d * ({text}))", seed), 1e-6
    true = [(probe.along(t).slopes - probe.along(-t).slopes)[0] / (2 * h) for t in h * np.eye(2)]
    excess = probe.along(np.zeros(2)).curvature(np.ones(1))[0] - true
    assert np.linalg.eigvalsh(excess).min() > -1e-4 * (1 + np.abs(true).max())


@pytest.mark.parametrize(
    "text", ["sum((u - d)**2)", "a * x / u[1]", "sum(exp(u * g))", "sum((d - 0.5)**a) + x**a"]
)
def test_without_concave_parts_the_curvature_is_exact(text):
    probe, h = Probe(text, 1), 1e-6
    true = [(probe.along(t).slopes - probe.along(-t).slopes)[0] / (2 * h) for t in h * np.eye(2)]
    assert probe.along(np.zeros(2)).curvature(np.ones(1))[0] == pytest.approx(
        np.array(true), rel=1e-5
    )


def test_a_step_on_the_root_of_a_misfit_is_the_step_on_the_misfit():
    steps = []
    for text in ("sum((u - d)**2)", "sqrt(mean((u - d)**2))"):
        here = Probe(text, 2).along(np.zeros(2))
        steps.append(np.linalg.solve(here.curvature(np.ones(1))[0], here.slopes[0]))
    assert steps[1] == pytest.approx(steps[0])


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None)
@given(formulas(SMOOTH[:6] + KINKED), st.integers(0, 99))
def test_an_objective_is_the_largest_of_its_pieces(text, seed):
    try:
        probe = Probe(f"max(d * ({text}))", seed)
    except cga.InputError:
        assume(False)  # it divides by a constant 0
    assume(np.isfinite(probe.y).all())
    assert probe.along(np.zeros(2)).values.max() == pytest.approx(probe.y[0], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "limit", "rows", "is_composed"),
    [
        ("max(u)", cga.AtMost(1.8), 3, False),
        ("max(abs(v)) / 2", cga.AtMost(0.6), 6, False),
        ("max(max(u) / 1.8, a / 1.7)", cga.AtMost(1), 4, False),
        ("3 / max(u) - 1", cga.AtLeast(0.7), 3, False),
        ("20 * log(min(u))", cga.AtLeast(4), 3, False),
        ("max(u) - min(v)", cga.AtMost(2.5), 9, False),
        ("a / max(u)", cga.AtLeast(0.9), 3, True),
        ("max(sqrt(u**2 + 3 * v**2))", cga.AtMost(2.7), 3, True),
        ("max(u)", cga.AtLeast(1.8), 1, True),
        ("max(u)", cga.Between(1.5, 1.8), 1, True),
    ],
)
def test_a_limit_on_a_kinked_formula_holds_when_it_holds_for_each_piece(
    text, limit, rows, is_composed
):
    probe, verdicts = Probe(text, 3, limit), set()
    assert (len(probe.layout.places) - 1, bool(probe.layout.composition)) == (rows, is_composed)
    for _ in range(40):
        probe.draw()
        pieces = probe.layout.modelled(probe.y, probe.values, probe.inputs)[1:]
        verdicts.add(is_met := limit.margin(probe.y[1]) >= 0)
        assert all(limit.margin(piece) >= 0 for piece in pieces) == is_met
    assert verdicts == {True, False}


def test_a_change_of_sign_is_noticed_and_the_study_has_the_last_word():
    probe = Probe("3 / max(u)", 1, cga.AtLeast(1))
    assert probe.layout.contradicted_by(probe.values, probe.inputs) == []
    assert probe.layout.contradicted_by(probe.values, [-np.arange(1.0, 4)]) == [0]
    pieces = probe.layout.modelled(np.array([1.0, -3.0]), probe.values, [-np.arange(1.0, 4)])
    assert pieces[1:].min() == pytest.approx(-3)


@pytest.mark.parametrize("text", ["2 * a - mean(u)", "log(a)", "a > 1.5", "sum(interp(d, d, u))"])
def test_a_formula_that_tells_nothing_changes_nothing(text):
    assert Probe(f"1 * ({text})", 1).layout.changes_nothing
