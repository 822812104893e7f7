"""The built-in capacitor's own charts, for any study with its variables."""

from typing import Any

import numpy as np

from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.report.charts.base import BLUE, GREY, INK, ORANGE, RED, Chart, Trace, axis


def capacitor_charts(problem: Problem, best: Trial | None) -> list[Chart]:
    try:
        from cga_problems import capacitor
    except ImportError:
        return []
    if best is None or problem.variables != capacitor.CAPACITOR.problem.variables:
        return []
    electrode = capacitor.electrode(best.design)
    template = np.concatenate([capacitor.INTERNAL, capacitor.EXTERNAL[::-1]])
    traces = [
        _curve("Template", template, color="#d5dce3", width=1)
        | {"fill": "toself", "fillcolor": "#f1f4f7", "hoverinfo": "skip"},
        _curve("Electrode", electrode.contour, color=BLUE, width=4),
        _curve("Exact profile", capacitor.exact_profile(), color=ORANGE, width=2, dash="dash"),
        *(_charges(electrode.positions, electrode.charges, sign) for sign in (1, -1)),
    ]
    layout = {"xaxis": axis("x", constrain="domain"), "yaxis": axis("y", scaleanchor="x")}
    if not len(electrode.contour):
        note = "This design's electrode leaves the template, so only its charges are drawn."
        return [Chart("electrode", "Electrode", note, traces, layout, 380)]
    note = (
        f"At most {electrode.distance:.3g} from the exact profile. Larger dots are larger charges."
    )
    along = electrode.arc_length
    field = [
        _curve("Electrode", along + 1j * electrode.field, color=BLUE, width=3),
        _curve("Exact profile", along[[0, -1]] + 1j, color=ORANGE, width=2, dash="dash"),
    ]
    low, high = electrode.field.min(), electrode.field.max()
    return [
        Chart("electrode", "Electrode", note, traces, layout, 380),
        Chart(
            "field",
            "Field along the electrode",
            f"From {low:.4g} to {high:.4g}. Along the exact profile it is 1 everywhere.",
            field,
            {
                "xaxis": axis("Arc length from the top of the electrode"),
                "yaxis": axis("Field strength", range=[min(low, 1) - 0.1, max(high, 1) + 0.1]),
            },
            380,
        ),
    ]


def _curve(name: str, points: Any, **line: Any) -> Trace:
    x, y = points.real, points.imag
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, "line": line}


def _charges(positions: Any, charges: Any, sign: int) -> Trace:
    chosen = (charges >= 0) == (sign > 0)
    sizes = 5 + 15 * np.sqrt(np.abs(charges) / (np.abs(charges).max() or 1))
    marker = {"size": sizes[chosen], "color": RED if sign > 0 else GREY, "line": {"color": INK}}
    return _curve("+ charge" if sign > 0 else "− charge", positions[chosen]) | {
        "mode": "markers",
        "marker": marker,
        "customdata": charges[chosen],
        "hovertemplate": "%{customdata:.4g} at (%{x:.3f}, %{y:.3f})<extra></extra>",
    }
