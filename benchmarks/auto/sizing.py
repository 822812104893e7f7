"""Sizing problems of any number of variables: python -m benchmarks.auto.sizing finds their optima.

Each is the least mass under limits on ratios, which are met at 1 or below. `TUNING` was used to
develop `auto`. `HELD_OUT` was not run until its settings were fixed: never tune on those.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, solveh_banded

import cga_service as cga
from benchmarks.auto import reference
from benchmarks.auto.case import Case
from benchmarks.auto.flaws import scatter

SIZES = (50, 120, 220)
_OPTIMA = Path(__file__).with_name("sizing_optima.json")
_ROUGHNESS = 0.003
_GAUGES = [0.6, 0.65, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.4, 1.6, 1.8, 2.0, 2.3, 2.6]


class Structure(NamedTuple):
    analyse: Callable[[np.ndarray], np.ndarray]
    """From the sizes to the mass, and then the ratios."""
    catalogue: list[float]
    """Its ends are the bounds of a real size."""


def panels(n: int) -> Structure:
    """Each response is a sum of negative powers of a few gauges."""
    random, m = np.random.default_rng(n), n // 3
    area, powers = random.uniform(0.5, 3, n), random.uniform(0.5, 3, (m, n))
    shares = random.random((m, n)) * (random.random((m, n)) < 0.12)
    shares[np.arange(m), np.arange(m)] += 0.3
    shares /= (shares * 1.3**-powers).sum(axis=1, keepdims=True)
    return Structure(lambda x: np.append(area @ x, (shares * x**-powers).sum(axis=1)), _GAUGES)


def truss(n: int) -> Structure:
    """A cantilever truss of cross-braced bays under two loads, by the stiffness method."""
    bays = n // 5
    nodes = np.array([(i, j * bays / 8) for i in range(bays + 1) for j in (0, 1)], dtype=float)
    pairs = ((0, 2), (1, 3), (2, 3), (0, 3), (1, 2))
    start, end = np.array([(2 * i + a, 2 * i + b) for i in range(bays) for a, b in pairs]).T
    lengths = np.linalg.norm(nodes[end] - nodes[start], axis=1)
    cosines = (nodes[end] - nodes[start]) / lengths[:, None]
    elongation = np.zeros((n, len(nodes), 2))
    elongation[np.arange(n), end], elongation[np.arange(n), start] = cosines, -cosines
    elongation = elongation.reshape(n, -1)[:, 4:]
    loads = np.zeros((4 * bays, 2))
    loads[1::4, 0], loads[-3, 1] = -2 / bays, 0.8

    def responses(x: np.ndarray) -> np.ndarray:
        moved = np.linalg.solve((elongation.T * (x / lengths)) @ elongation, loads)
        return np.append(np.abs(elongation @ moved).max(axis=1) / lengths, abs(moved[-3, 0]))

    allowed = np.append(np.ones(n), 2.5 * responses(np.full(n, 10.0))[-1])
    sections = np.geomspace(0.2, 15, 80).round(3).tolist()
    return Structure(lambda x: np.append(lengths @ x, responses(x) / allowed), sections)


def coupled(n: int) -> Structure:
    """Responses that depend on every gauge a little, are not separable, and are not monotone."""
    random, m = np.random.default_rng(n + 1), n // 2
    area = random.uniform(0.5, 3, n)
    stiffness = random.random((m, 3, n)) ** 30
    stiffness /= stiffness.sum(axis=2, keepdims=True)
    waves = random.standard_normal((m, n)) * (random.random((m, n)) < 0.2) * (5 / n) ** 0.5

    def ratios(x: np.ndarray) -> np.ndarray:
        return (1 / (stiffness @ x**1.5)).mean(axis=1) * (1 + 0.15 * np.sin(waves @ x))

    allowed = ratios(random.uniform(1.0, 1.8, n))
    return Structure(lambda x: np.append(area @ x, ratios(x) / allowed), _GAUGES)


def tuned_bands(n: int) -> Structure:
    """Wavy responses, each held within 1% of its value at one design: a tiny, non-convex region."""
    random, m = np.random.default_rng(n + 2), n // 4
    area = random.uniform(0.5, 3, n)
    weights = random.standard_normal((2, m, n)) * (random.random((2, m, n)) < 0.2) * (5 / n) ** 0.5

    def responses(x: np.ndarray) -> np.ndarray:
        return np.exp(0.3 * (weights[0] @ np.sin(1.5 * x)) + 0.1 * np.cos(weights[1] @ x))

    wanted = responses(random.uniform(0.8, 2.2, n))

    def analyse(x: np.ndarray) -> np.ndarray:
        shares = responses(x) / wanted
        return np.concatenate([[area @ x], shares / 1.01, 0.99 / shares])

    return Structure(analyse, _GAUGES)


def girder(n: int) -> Structure:
    """A continuous beam with a support at every tenth element: its depths, by finite elements."""
    random = np.random.default_rng(n + 3)
    element = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4.0]])
    loads = np.zeros((2 * n + 2, 2))
    spans = np.arange(n + 1) // 10
    loads[::2] = random.uniform(0.5, 1.5, (n + 1, 1)) * (1 + (spans[:, None] + [0, 1]) % 2)

    def responses(x: np.ndarray) -> np.ndarray:
        band = np.zeros((4, 2 * n + 2))
        for i in range(4):
            for j in range(i + 1):
                band[i - j, j : j + 2 * n : 2] += element[i, j] * x**3
        band[0, ::20] += 1e8
        moved = solveh_banded(band, loads, lower=True)
        stress = np.abs(np.diff(moved[1::2], axis=0)).max(axis=1) * x
        return np.append(stress, moved[10::20].max(axis=1))

    uniform = responses(np.full(n, 1.8))
    allowed = np.append(np.full(n, uniform[:n].max()), np.full(n // 10, uniform[n:].max()))
    depths = np.linspace(0.8, 3, 45).round(2).tolist()
    return Structure(lambda x: np.append(x.sum(), responses(x) / allowed), depths)


def body(n: int) -> Structure:
    """Load paths in parallel and in series, where a thicker sheet can also draw load to another."""
    random, m = np.random.default_rng(n + 4), n // 4
    area, powers = random.lognormal(0, 0.6, n), random.uniform(1, 2.5, n)
    paths = random.integers(n, size=(m, 5, 3))
    weights, rivals = random.uniform(0.2, 1, paths.shape), random.integers(n, size=(m, 4))

    def ratios(x: np.ndarray) -> np.ndarray:
        compliance = (1 / (weights * (x**powers)[paths]).sum(axis=2)).sum(axis=1)
        return compliance**0.7 * x[rivals].mean(axis=1) ** 0.3

    allowed = ratios(random.uniform(1.1, 1.9, n))
    return Structure(
        lambda x: np.append(area @ x + 0.05 * area @ x**2, ratios(x) / allowed), _GAUGES
    )


def resonances(n: int) -> Structure:
    """A chain of springs whose lowest frequencies must each lie in a band of 0.5%, as must some
    ratios of neighbouring stiffnesses in one of 2%: a tiny, non-convex region."""
    random, modes = np.random.default_rng(n + 5), 8
    masses, groups = random.uniform(0.5, 2, n), random.integers(n, size=(n // 6, 2, 3))

    def responses(x: np.ndarray) -> np.ndarray:
        k = x**2
        diagonal = (k + np.append(k[1:], 0)) / masses
        beside = -k[1:] / np.sqrt(masses[1:] * masses[:-1])
        squares = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, modes - 1))
        sums = k[groups].sum(axis=2)
        return np.append(np.sqrt(squares), sums[:, 0] / sums[:, 1])

    wanted = responses(random.uniform(0.8, 2.2, n))
    widths = np.append(np.full(modes, 0.005), np.full(n // 6, 0.02))

    def analyse(x: np.ndarray) -> np.ndarray:
        shares = responses(x) / wanted
        return np.concatenate([[x.sum()], shares / (1 + widths), (1 - widths) / shares])

    return Structure(analyse, _GAUGES)


TUNING, HELD_OUT = (panels, truss, coupled), (girder, body)
NARROW_TUNING, NARROW_HELD_OUT = tuned_bands, resonances


def _case(structure: Structure, n: int, catalogue: bool) -> Case:
    values = structure.catalogue
    size = cga.Discrete(values) if catalogue else cga.Real(values[0], values[-1])
    names = [f"x{i}" for i in range(n)]
    outputs = ["mass", *(f"r{j}" for j in range(len(structure.analyse(np.ones(n))) - 1))]

    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        rows = np.array([designs[name] for name in names], dtype=float).T
        return dict(zip(outputs, np.array([structure.analyse(x) for x in rows]).T, strict=True))

    limits = dict.fromkeys(outputs[1:], cga.AtMost(1))
    problem = cga.Problem(dict.fromkeys(names, size), {"mass": "minimize"}, limits)
    return Case(problem, simulate, 0.0, 0.0, 12 * n)


def sized(make: Callable[[int], Structure], n: int, catalogue: bool = False) -> Case:
    """Within 1% of the optimum in 12n evaluations, or from a catalogue 3% of the real one."""
    best = json.loads(_OPTIMA.read_text())[f"{make.__name__}-{n}"]
    case = _case(make(n), n, catalogue)
    return replace(case, best=best, tolerance=(0.03 if catalogue else 0.01) * best)


def with_rough_limits(case: Case) -> Case:
    """Each ratio is off by up to 0.3% of its limit, and the same again for the same design."""

    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        outputs = dict(case.simulate(designs))
        for j, name in enumerate(case.problem.constraints, 1):
            outputs[name] = outputs[name] + _ROUGHNESS * (2 * scatter(designs, j) - 1)
        return outputs

    return replace(case, simulate=simulate)


def with_worst_limit(case: Case) -> Case:
    """Only the greatest ratio is reported."""

    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        outputs = dict(case.simulate(designs))
        return {"mass": outputs.pop("mass"), "worst": np.max(list(outputs.values()), axis=0)}

    problem = cga.Problem(case.problem.variables, {"mass": "minimize"}, {"worst": cga.AtMost(1)})
    return replace(case, problem=problem, simulate=simulate)


def any_feasible(make: Callable[[int], Structure], n: int) -> Case:
    """Any feasible design in 6n evaluations."""
    return replace(_case(make(n), n, False), best=0.0, tolerance=1e9, budget=6 * n)


if __name__ == "__main__":
    optima = {}
    for make in (*TUNING, *HELD_OUT):
        for n in SIZES:
            best = reference.optimum(_case(make(n), n, False), starts=2)[1]
            optima[f"{make.__name__}-{n}"] = round(best, 4)
            print(make.__name__, n, best, flush=True)
    _OPTIMA.write_text(json.dumps(optima, indent=2) + "\n")
