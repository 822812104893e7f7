"""The electrode profile of Sareni, Krähenbühl and Nicolas (2000), with a reconstructed geometry.

Eleven line charges shape the level V = π, which is the electrode. It must lie inside a template
and leave the point B level, and the field along it from B to C should be uniform.
docs/problems.md gives the formulation, and says which parts are the paper's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cga_problems.arrays import Array, simulator, stack
from cga_problems.electrostatics import GROUND, Charges, Points, tail
from cga_service import AtMost, BuiltinProblem, Chart, Problem, Real

__all__ = [
    "CAPACITOR",
    "CAPACITOR_PENALIZED",
    "CAPACITOR_POINTWISE",
    "EXTERNAL",
    "GROUND",
    "INTERNAL",
    "Electrode",
    "electrode",
    "exact_profile",
]

_BOXES = (  # the bounds of x, y and q for each charge
    ((-6, -5), (-2.2, -1.2), (0, 1)),
    ((-5, -4), (-2.1, -1.2), (0, 1)),
    ((-4, -3), (-1.9, -1.1), (0, 1)),
    ((-3, -2.2), (-1.7, -1), (0, 1)),
    ((-2.2, -1.5), (-1.3, -0.7), (0, 1)),
    ((-1.5, -1.1), (-1, -0.5), (0, 0.5)),
    ((-1.2, -0.9), (-0.7, -0.4), (0, 0.5)),
    ((-1.1, -0.92), (-0.3, -0.14), (0, 0.2)),
    ((-1.5, -1.05), (-0.6, -0.22), (-0.5, 0)),
    ((-3, -1.6), (-1, -0.5), (-1, 0)),
    ((-6, -3), (-1.2, -0.7), (-1, 0)),
)
_VARIABLES = {
    f"{letter}{j}": Real(*bounds)
    for j, box in enumerate(_BOXES, 1)
    for letter, bounds in zip("xyq", box, strict=True)
}

_MARGIN = 0.003  # of potential on the internal boundary: keeps a contour from leaking through it
_SLOPE_LIMIT = 0.08  # of the sine of the electrode's tilt at B
_NO_ELECTRODE = 1000.0  # the template's violation where no scaling of the charges gives V(B) = π
_BISECTIONS, _NEWTON_STEPS = 5, 3  # along each ray: first to bracket the contour, then to refine it
_CHUNK = 128  # designs at a time, so that the work stays in the processor's cache


def _boundary(*vertices: complex) -> Points:
    parts = (40, 50, 8, 12, 10, 8, 8, 8)
    at = np.cumsum((0, *parts))
    return np.asarray(np.interp(np.arange(at[-1] + 1), at, np.array(vertices)))


INTERNAL = _boundary(
    -6 - 0.4j, -2 - 0.25j, -1 - 0.05j, -0.86 - 0.12j, -0.8 - 0.75j,
    -1.5 - 1.6j, -2.5 - 2.1j, -4 - 2.5j, -6 - 2.75j,
)  # fmt: skip
EXTERNAL = _boundary(
    -6 + 1j, -2 + 0.6j, -1 + 0.4j, -0.3 + 0.2j, -0.2 - 1j,
    -0.9 - 2.2j, -2.2 - 2.9j, -4 - 3.2j, -6 - 3.3j,
)  # fmt: skip
_B = np.array([-1 + 0j])
_TEMPLATE = np.concatenate([INTERNAL, EXTERNAL])
_TAIL_AT_B, _TAIL_FIELD_AT_B = tail(_B)
_TAIL_ON_TEMPLATE, _ = tail(_TEMPLATE)

# The contour is sought on the rays that cross the template after B, which lies on ray 90.
_ORIGINS, _SPANS = INTERNAL[91:], (EXTERNAL - INTERNAL)[91:]
_RAYS = np.arange(len(_ORIGINS))
_CONTOUR_POINTS = 1 + len(_RAYS)
_CELLS = 2**_BISECTIONS
_TAIL_ON_RAYS, _ = tail(_ORIGINS + np.arange(_CELLS)[:, None] / _CELLS * _SPANS)


def _normalised(x: Array) -> tuple[Charges, Any]:
    """Scale each design's charges so that V(B) = π. Also say for which designs that can be done."""
    raw = Charges(*(np.ascontiguousarray(x[part::3, :, None]) for part in range(3)))
    at_b = raw.potential(_B)
    valid = at_b > 1e-9
    scale = np.where(valid, (np.pi - _TAIL_AT_B) / np.where(valid, at_b, 1), 0)
    return Charges(raw.x, raw.y, raw.q * scale), valid[:, 0]


def _template_potentials(charges: Charges) -> list[Array]:
    """On its internal boundary, and on its external one."""
    return np.split(charges.potential(_TEMPLATE) + _TAIL_ON_TEMPLATE, 2, axis=1)


def _template_violation(inside: Array, outside: Array) -> Array:
    """Eq. 9, strengthened so that the level which the template admits is the one through B."""
    highest = np.maximum(outside.max(axis=1), np.pi)
    lowest = np.minimum(inside.min(axis=1) - _MARGIN, np.pi)
    return np.asarray((highest - lowest) / np.pi)


def _trace(charges: Charges) -> tuple[Points, Array]:
    """The level V = π from B to C, and the field's strength on it, for designs in the template."""
    cell = np.zeros((charges.q.shape[1], len(_RAYS)), dtype=int)
    for halving in range(1, _BISECTIONS + 1):
        middle = cell + (_CELLS >> halving)
        z = _ORIGINS + middle / _CELLS * _SPANS
        cell = np.where(charges.potential(z) + _TAIL_ON_RAYS[middle, _RAYS] > np.pi, middle, cell)
    low, high = cell / _CELLS, (cell + 1) / _CELLS
    tau = (low + high) / 2
    for _ in range(_NEWTON_STEPS):
        z = _ORIGINS + tau * _SPANS
        potential, field = tail(z)
        potential += charges.potential(z)
        field += charges.field(z)
        fall = field.real * _SPANS.real + field.imag * _SPANS.imag
        tau = np.clip(tau + (potential - np.pi) / np.where(fall == 0, np.inf, fall), low, high)
    contour = np.insert(_ORIGINS + tau * _SPANS, 0, _B, axis=1)
    return contour, _length(charges.field(contour) + tail(contour)[1])


def _length(z: Points) -> Array:
    return np.sqrt(z.real**2 + z.imag**2)


def _weights(contour: Points) -> Array:
    """Each point's share of the contour, by the chords that meet at it."""
    chords = _length(np.diff(contour))
    weights = np.zeros(contour.shape)
    weights[:, 1:] += chords
    weights[:, :-1] += chords
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _variation(contour: Points, strength: Array) -> Array:
    """σ/μ of the field's strength."""
    weights = _weights(contour)
    mean = (weights * strength).sum(axis=1)
    return np.asarray(np.sqrt((weights * (strength - mean[:, None]) ** 2).sum(axis=1)) / mean)


def _tilt(charges: Charges) -> Array:
    """The sine of the electrode's tilt at B: eq. 10, with its sign."""
    at_b = (charges.field(_B) + _TAIL_FIELD_AT_B)[:, 0]
    return np.asarray(at_b.real / _length(at_b))


def _solve(x: Array) -> Array:
    """Four rows: σ/μ (NaN with no contour), both constraints, and 1 if there is an electrode."""
    charges, valid = _normalised(x)
    template = np.where(valid, _template_violation(*_template_potentials(charges)), _NO_ELECTRODE)
    slope = np.where(valid, np.abs(_tilt(charges)), 1)
    variation = np.full(len(valid), np.nan)
    if (inside := template == 0).any():
        variation[inside] = _variation(*_trace(charges.select(inside)))
    return np.array([variation, template, slope, valid])


@simulator(_VARIABLES)
def capacitor(x: Array) -> dict[str, Any]:
    """The uniformity, both constraints, and the paper's penalised objective as `score`."""
    chunks = np.split(x, range(_CHUNK, x.shape[1], _CHUNK), axis=1)
    variation, template, slope, valid = np.hstack([_solve(chunk) for chunk in chunks])
    penalty = 10 * np.maximum(0, slope - _SLOPE_LIMIT)
    score = valid / (np.where(template > 0, 11 + 1e4 * template, 1 + variation) + penalty)
    return {"uniformity": 1 / (1 + variation), "template": template, "slope": slope, "score": score}


def capacitor_penalized(designs: Mapping[str, Any]) -> dict[str, Any]:
    """Eqs. 11 and 12 as `score`, with the two constraints as extra outputs."""
    outputs = capacitor(designs)
    return {name: outputs[name] for name in ("score", "template", "slope")}


@simulator(_VARIABLES)
def capacitor_pointwise(x: Array) -> dict[str, Any]:
    """What a field solver would print. With no contour, `field` and `weight` are NaN."""
    charges, _ = _normalised(x)  # where that fails they are 0, which breaks the template
    inner, outer = _template_potentials(charges)
    field, weight = np.full((2, len(inner), _CONTOUR_POINTS), np.nan)
    if (inside := _template_violation(inner, outer) == 0).any():
        contour, field[inside] = _trace(charges.select(inside))
        weight[inside] = _weights(contour)
    return {
        "inner": inner,
        "outer": outer,
        "tilt": _tilt(charges),
        "field": field,
        "weight": weight,
    }


@dataclass(frozen=True)
class Electrode:
    """One design, ready to draw. Points are complex numbers x + iy."""

    positions: Points
    """Of the 11 charges."""
    charges: Array
    """Their values, scaled so that the electrode passes through B."""
    contour: Points
    """55 points from B to C. Empty, like the next two, if the design violates the template."""
    arc_length: Array
    """From B to each point of the contour."""
    field: Array
    """The strength at each point of the contour. It is 1 all along the exact profile."""

    @property
    def distance(self) -> float:
        """The furthest that a point of the contour lies from the exact profile, or NaN."""
        if not len(self.contour):
            return float("nan")
        return float(np.abs(self.contour[:, None] - exact_profile(20_000)).min(axis=1).max())


def electrode(design: Mapping[str, float]) -> Electrode:
    """Trace one design."""
    x = stack(design, _VARIABLES)
    charges, valid = _normalised(x[:, None])
    contour, strength, arc_length = np.empty(0, complex), np.empty(0), np.empty(0)
    if valid[0] and _template_violation(*_template_potentials(charges))[0] == 0:
        (contour,), (strength,) = _trace(charges)
        arc_length = np.cumsum(_length(np.diff(contour, prepend=_B)))
    return Electrode(x[0::3] + 1j * x[1::3], charges.q.ravel(), contour, arc_length, strength)


def exact_profile(points: int = 200) -> Points:
    """Eq. 8 from B to C, in equal steps of arc length s = -2 ln cos(φ/2)."""
    s = np.linspace(0, 6.998173, points)  # where x = -6
    phi = 2 * np.arccos(np.exp(-s / 2))
    return np.asarray(-s - np.cos(phi) + 1j * (np.sin(phi) - phi))


def _charts(design: Mapping[str, float]) -> list[Chart]:
    from cga_problems.capacitor_charts import electrode_charts  # which imports this module

    return electrode_charts(design)


CAPACITOR = BuiltinProblem(
    "An electrode with a uniform field, shaped by 11 charges",
    Problem(
        _VARIABLES,
        {"uniformity": "maximize"},
        {"template": AtMost(0), "slope": AtMost(_SLOPE_LIMIT)},
    ),
    capacitor,
    best_known=0.9930,
    budget=10_000,
    charts=_charts,
)
CAPACITOR_PENALIZED = BuiltinProblem(
    "The capacitor, with its constraints as fixed penalties",
    Problem(_VARIABLES, {"score": "maximize"}),
    capacitor_penalized,
    best_known=0.9930,
    budget=10_000,
    charts=_charts,
)
CAPACITOR_POINTWISE = BuiltinProblem(
    "The capacitor, as formulas of its potentials and its field",
    Problem(
        _VARIABLES,
        {"uniformity": "maximize"},
        {"template": AtMost(0), "slope": AtMost(_SLOPE_LIMIT)},
        derived={
            "template": f"max(max(outer) - pi, pi - (min(inner) - {_MARGIN})) / pi",
            "slope": "abs(tilt)",
            "mean_field": "sum(weight * field)",
            "uniformity": "1 / (1 + sqrt(sum(weight * (field - mean_field)**2)) / mean_field)",
        },
        outputs={
            "inner": {"size": len(INTERNAL)},
            "outer": {"size": len(EXTERNAL)},
            "tilt": {"size": 1},
            "field": {"size": _CONTOUR_POINTS},
            "weight": {"size": _CONTOUR_POINTS},
        },
    ),
    capacitor_pointwise,
    best_known=0.9930,
    budget=3000,
    charts=_charts,
)
