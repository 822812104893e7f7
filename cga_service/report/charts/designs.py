"""Parallel coordinates: one line per design.

Plotly's own `parcoords` needs WebGL, which many remote desktops lack, so these are plain lines.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cga_service.model.arrays import rows_of
from cga_service.model.chart import Chart, Trace
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.model.variables import Choice, Discrete, Value, Variable
from cga_service.report.charts.base import (
    BLUE,
    GREY,
    INK,
    LIGHT_BLUE,
    ORANGE,
    RED,
    text_width,
    translucent,
)
from cga_service.report.contents.findings import (
    ConstraintStanding,
    end_values,
    most_pressing,
    position,
)
from cga_service.report.contents.history import Designs, History
from cga_service.report.wording import label, number, titled, valued
from cga_service.search.base import Floats
from cga_service.study.explaining.amounts import significant
from cga_service.study.storage.base import COMPLETE, FAILED

# These keep the page small, and quick to draw.
_MOST_AXES = 150  # of variables
_MOST_CONSTRAINTS = 20
_MOST_LINES = 150  # in each group of designs
_MOST_POINTS = 6000  # in each group: its lines times the axes

_MOST_TICKS = 10  # a variable with more listed values shows only its first and last
_OUTPUT_TICKS = 5
_ENDS = (-0.02, 1.02)  # a little beyond an axis, so that a limit at its end shows too
_INACTIVE = -0.14  # the height, below its axis, of a variable whose `when` is false
_MARGIN = 0.08  # of an axis: the room for the labels at its ends
_TICK_ROOM = 0.06  # of an axis: a tick this near a limit gives way to it
_PAGE_PIXELS = 1200  # if level titles need more, they are slanted
_PIXELS_PER_AXIS, _PIXELS_PER_CROWDED_AXIS = 70, 50


@dataclass
class ParallelAxis:
    title: str
    """Escaped for a chart."""
    ticks: list[tuple[float, str]]
    """Each one's height, from 0 to 1, and its text."""
    limits: list[tuple[float, str]] = field(default_factory=list)
    """The same, for a constraint's limits."""
    forbidden: list[tuple[float, float]] = field(default_factory=list)
    """The stretches of height that break them."""


def parallel_coordinates(
    history: History, best: Trial | None, standings: list[ConstraintStanding]
) -> Chart | None:
    problem, sample = history.problem, history.sample
    if not len(sample.ids):
        return None
    variables = list(problem.variables.items())[:_MOST_AXES]
    axes = [
        ParallelAxis(titled(problem, name, "<br>"), _ticks(variable))
        for name, variable in variables
    ]
    for item, (_, variable) in zip(axes, variables, strict=True):
        if variable.when:
            item.ticks.append((_INACTIVE, "inactive"))
    outputs = _outputs_shown(problem, standings)
    most = min(_MOST_LINES, _MOST_POINTS // (len(axes) + len(outputs)))
    others = sample.take(~np.isin(sample.ids, history.elite.ids))
    complete = others.states == COMPLETE
    several = problem.has_several_objectives
    elite_name = "Front" if several else f"Best {len(history.elite.ids)} feasible"
    groups = [
        ("Infeasible", others.take(complete & ~others.feasible), GREY, 0.35),
        ("Rejected", others.take(~complete & (others.states != FAILED)), ORANGE, 0.3),
        ("Feasible", others.take(others.feasible), LIGHT_BLUE, 0.3),
        ("Failed", others.take(others.states == FAILED), RED, 0.4),
        (elite_name, history.elite, BLUE, 0.6),
    ]
    drawn = [designs.take(slice(most)) for _, designs, *_ in groups]
    own = [best.outputs.get(name) if best else None for name in problem.outputs]
    seen = np.vstack((Designs.join(drawn).values, np.array(own, dtype=float)))
    levels = {}
    for j in outputs:
        if np.isfinite(seen[:, j]).any():
            levels[j], output_axis = _ranked_axis(problem, problem.outputs[j], seen[:, j])
            axes.append(output_axis)

    def place(codes: Floats, outputs: Floats) -> Floats:
        columns = [position(variable, codes[:, j]) for j, (_, variable) in enumerate(variables)]
        if problem.is_conditional:
            active = problem.formulas.settled(codes)[1]
            columns = [np.where(active[:, j], at, _INACTIVE) for j, at in enumerate(columns)]
        return np.column_stack([*columns, *(_ranks(outputs[:, j], levels[j]) for j in levels)])

    traces = [
        _lines(name, place(designs.codes, designs.values), translucent(colour, opacity), 1)
        | {"text": np.repeat(designs.ids, len(axes) + 1).astype(str)}
        | {"hovertemplate": "Trial %{text}<extra></extra>"}
        for (name, _, colour, opacity), designs in zip(groups, drawn, strict=True)
        if len(designs.ids)
    ]
    if best:
        codes = np.array([problem.codes(best.design)])
        values = [*list(rows_of(best.design).values())[:_MOST_AXES], *(own[j] for j in levels)]
        names = [*(name for name, _ in variables), *(problem.outputs[j] for j in levels)]
        inactive = problem.inactive(best.design)
        texts = [
            f"{label(name)} is inactive" if name in inactive else valued(problem, name, value)
            for name, value in zip(names, values, strict=True)
        ]
        name = "Closest" if not best.feasible else "Compromise" if several else "Best"
        line = _lines(f"{name}: trial {best.id}", place(codes, seen[-1:]), INK, 2.5)
        traces.append(line | {"mode": "lines+markers", "text": texts, "hoverinfo": "text"})
    note = "A line per design, each variable between its bounds. Outputs are spaced by rank"
    note += ", and red marks what breaks a limit. " if problem.constraints else ". "
    note += "Click the legend to hide a group."
    if sum(len(designs.ids) for designs in drawn) < len(history.events.states):
        note += f" Each group shows at most {most} of its trials."
    if len(variables) < len(problem.variables):
        note += f" These are the first {len(variables)} variables."
    if len(outputs) < len(problem.outputs):
        note += f" The constraints are the {_MOST_CONSTRAINTS} most pressing."
    return Chart(
        "designs",
        "Designs",
        note,
        traces,
        parallel_layout(axes),
        480,
        parallel_width(axes),
        wide=True,
    )


def _outputs_shown(problem: Problem, standings: list[ConstraintStanding]) -> list[int]:
    """Places in `Problem.outputs`: the constraints, and last the objectives."""
    constraints = most_pressing(problem, standings, _MOST_CONSTRAINTS)
    names = [*(name for name in constraints if name not in problem.objectives), *problem.objectives]
    return [problem.outputs.index(name) for name in names]


def _ticks(variable: Variable) -> list[tuple[float, str]]:
    values: tuple[Value, ...] = end_values(variable)
    if isinstance(variable, Discrete | Choice):
        listed = variable.values if isinstance(variable, Discrete) else variable.choices
        values = listed if len(listed) <= _MOST_TICKS else values
    heights = position(variable, np.array(list(map(variable.code, values))))
    return list(dict(zip(heights.tolist(), (number(v, 4) for v in values), strict=True)).items())


def _ranked_axis(problem: Problem, name: str, values: Floats) -> tuple[Floats, ParallelAxis]:
    """An output's distinct values with its limits among them, and the axis that ranks those."""
    bounds = np.array(problem.constraints[name].bounds if name in problem.constraints else [])
    levels = np.unique(np.append(values, bounds))
    levels = levels[np.isfinite(levels)]

    def marks(some: Floats) -> list[tuple[float, str]]:
        texts = [significant(value, 4) for value in some.tolist()]
        return list(zip(_ranks(some, levels).tolist(), texts, strict=True))

    limits = marks(np.unique(bounds[np.isfinite(bounds)]))
    places = np.unique(np.linspace(0, len(levels) - 1, _OUTPUT_TICKS).round().astype(int))
    ticks: list[tuple[float, str]] = []
    for height, text in marks(levels[places]):
        # Trials crowd around an optimum, where several ranks round to the same text.
        is_new = all(text != other for _, other in [*limits, *ticks])
        if is_new and all(abs(height - at) > _TICK_ROOM for at, _ in limits):
            ticks.append((height, text))
    pairs = zip(_ranks(bounds, levels).tolist(), _ENDS, strict=False)
    forbidden = [(height, end) for height, end in pairs if np.isfinite(height)]
    return levels, ParallelAxis(titled(problem, name, "<br>"), ticks, limits, forbidden)


def _ranks(values: Floats, levels: Floats) -> Floats:
    """By rank, as a few wild values would flatten all the others."""
    heights = np.searchsorted(levels, values) / (len(levels) - 1) if len(levels) > 1 else 0.5
    return np.where(np.isfinite(values), heights, np.nan)


def _lines(name: str, heights: Floats, colour: str, width: float) -> Trace:
    count, axes = heights.shape
    return {
        "type": "scatter",
        "mode": "lines" if axes > 1 else "markers",
        "name": name,
        "x": np.tile(np.arange(axes + 1), count),
        "y": np.column_stack([heights.round(4), np.full(count, np.nan)]).ravel(),
        "line": {"color": colour, "width": width},
        "marker": {"color": colour, "size": 6},
    }


def parallel_width(axes: list[ParallelAxis]) -> int:
    """The pixels in which no two titles meet. Slanted ones need room at the side instead."""
    longest = text_width(item.title for item in axes)
    if _is_crowded(axes):
        return _PIXELS_PER_CROWDED_AXIS * len(axes) + longest
    return max(_PIXELS_PER_AXIS, longest) * len(axes)


def _is_crowded(axes: list[ParallelAxis]) -> bool:
    return len(axes) * max(_PIXELS_PER_AXIS, text_width(item.title for item in axes)) > _PAGE_PIXELS


def _overhang(axes: list[ParallelAxis]) -> int:
    """The pixels by which slanted titles reach past the chart's left edge."""
    reaches = (
        text_width([item.title]) / 2**0.5 - (column + 0.5) * _PIXELS_PER_CROWDED_AXIS
        for column, item in enumerate(axes)
    )
    return round(max(0, *reaches)) if _is_crowded(axes) else 0


def parallel_layout(axes: list[ParallelAxis]) -> dict[str, Any]:
    crowded = _is_crowded(axes)
    ticks = [
        {
            "x": column,
            "y": height,
            "text": label(text, 12 if crowded else 18),
            "showarrow": False,
            "yshift": 11 if height == 1 else -11 if height <= 0 else 0,
            "xanchor": "left" if 0 < height < 1 else "center",
            "bgcolor": "rgba(255,255,255,0.8)",
            "font": {"size": 10 if crowded else 11, "color": colour},
        }
        for column, item in enumerate(axes)
        for marks, colour in ((item.ticks, INK), (item.limits, RED))
        for height, text in marks
    ]
    line = {"color": translucent(RED, 0.7), "width": 4}
    forbidden = [
        {"type": "line", "x0": column, "x1": column, "y0": start, "y1": end, "line": line}
        for column, item in enumerate(axes)
        for start, end in item.forbidden
    ]
    across = {
        "tickvals": list(range(len(axes))),
        "ticktext": [f"<b>{item.title}</b>" for item in axes],
        "range": [-0.5, len(axes) - 1 + (1.2 if crowded else 0.5)],
        "gridcolor": GREY,
        "tickangle": -45 if crowded else 0,
        "ticklabeloverflow": "allow",
    }
    lowest = min([0, *(height for item in axes for height, _ in item.ticks)])
    upward = {"visible": False, "range": [lowest - _MARGIN, 1 + _MARGIN]}
    margin = {"l": 10 + _overhang(axes), "r": 10, "t": 30, "b": 30}
    return {
        "xaxis": across,
        "yaxis": upward,
        "annotations": ticks,
        "shapes": forbidden,
        "margin": margin,
        "showlegend": True,
    }
