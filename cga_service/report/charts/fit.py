"""A fit's best curve over the measured one, and its residuals."""

from typing import Any

import numpy as np

from cga_service.model.chart import Chart, Trace
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.report.charts.base import BLUE, GREY, INK, ORANGE, axis
from cga_service.report.contents.curves import Curve, curves
from cga_service.report.wording import titled
from cga_service.search.base import Floats

_MOST_CURVES = 6
_MOST_POINTS = 2000  # of a series, as a page with more is slow to draw
_OUTLIERS = 20  # the largest residuals, which are always among them
_FEW_POINTS = 200  # more get smaller markers
_WIDE_SPAN = 100  # an axis whose values span this factor, and are spaced like it, has a log scale


def fit_charts(problem: Problem, best: Trial) -> list[Chart]:
    found, charts = curves(problem, best), []
    for number, curve in enumerate(found[:_MOST_CURVES], 1):
        suffix = f": {curve.name or f'part {number}'}" if len(found) > 1 else ""
        notes = ""
        if len(curve.x) > _MOST_POINTS:
            notes = f" Of {len(curve.x):,} rows, an even pick and the worst {_OUTLIERS} are drawn."
            curve = _thinned(curve)
        if number == _MOST_CURVES < len(found):
            notes += f" These are the first {number} of {len(found)} curves."
        x_axis = axis(titled(problem, curve.x_name), **_scale(curve.x))
        if traces := _both_curves(curve):
            title, note = f"Best curve{suffix}", f"Trial {best.id} over the measurements.{notes}"
            layout = {"xaxis": x_axis, "yaxis": axis(titled(problem, curve.name or "Value"))}
            charts.append(Chart(f"curve-{number}", title, note, traces, layout))
        note = f"As weighted. They should scatter evenly about 0, with no pattern.{notes}"
        traces = [_points("Residual", curve.x, curve.residuals, BLUE)]
        layout = {"xaxis": x_axis, "yaxis": axis("Residual", zeroline=True, zerolinecolor=GREY)}
        charts.append(Chart(f"residuals-{number}", f"Residuals{suffix}", note, traces, layout))
    return charts


def _both_curves(curve: Curve) -> list[Trace]:
    if curve.measured is None or curve.simulated is None:
        return []
    line = {"mode": "lines", "line": {"color": ORANGE, "width": 2}}
    return [
        _points("Measured", curve.x, curve.measured, INK),
        _points("Simulated", curve.x, curve.simulated, ORANGE) | line,
    ]


def _points(name: str, x: Floats, y: Floats, colour: str) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": x,
        "y": y,
        "marker": {"size": 6 if len(x) <= _FEW_POINTS else 3, "color": colour},
        "hovertemplate": "%{y:.6g} at %{x:.6g}",
    }


def _thinned(curve: Curve) -> Curve:
    """An even pick alone would lose the outlier that a reader is looking for."""
    even = np.linspace(0, len(curve.x) - 1, _MOST_POINTS - _OUTLIERS).astype(int)
    rows = np.union1d(even, np.argsort(-np.abs(curve.residuals))[:_OUTLIERS])
    arrays = (None if part is None else part[rows] for part in (curve.measured, curve.simulated))
    return Curve(curve.name, curve.x_name, curve.x[rows], curve.residuals[rows], *arrays)


def _scale(x: Floats) -> dict[str, Any]:
    """Logarithmic if the middle row lies nearer the middle of that scale, as in a sweep."""
    low, middle, high = x[0], np.median(x), x[-1]
    is_wide = 0 < _WIDE_SPAN * low <= high and middle < (np.sqrt(low * high) + high / 2) / 2
    return {"type": "log", "dtick": 1} if is_wide else {}
