"""The front of a study with several objectives. Pointing at a trial shows its design."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from cga_service.model.arrays import rows_of
from cga_service.model.chart import Chart, Trace
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.report.charts.base import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    axis,
    linear_scale,
    translucent,
)
from cga_service.report.charts.designs import ParallelAxis, parallel_layout, parallel_width
from cga_service.report.charts.estimates import ERRORS_SHOWN
from cga_service.report.contents.front import Member, as_members, objectives_of, spread_members
from cga_service.report.contents.history import History
from cga_service.report.wording import number, titled, valued
from cga_service.search.pareto import scaled
from cga_service.study.storage.base import COMPLETE

# These keep the page small, and quick to draw.
_MOST_MEMBERS = 600  # over all pairs of objectives
_MOST_OTHERS = 600  # the same, of dominated trials and of infeasible ones
_MOST_PATHS = 100
_MOST_OBJECTIVES_IN_PAIRS = 4

_HEIGHT = 460
_MOST_LINES = 22  # beside the pointer: plotly shows no label that is taller than its chart
_PATH_TICKS = 5
_PAIRS_PER_ROW = 3
_PIXELS_PER_PAIR = 300
_HOVER = {"hoverlabel": {"align": "left", "bgcolor": "white", "font": {"color": INK}}}
_MARKERS: dict[str, dict[str, Any]] = {
    "Infeasible": {"symbol": "x-thin", "size": 6, "line": {"width": 1, "color": RED}},
    "Dominated": {"size": 5, "color": translucent(GREY, 0.7)},
    "Single trials": {"size": 4, "color": translucent(GREY, 0.5)},
    "Front": {"size": 8, "color": BLUE, "line": {"width": 0.5, "color": "white"}},
    "Target": {"symbol": "diamond-open", "size": 13, "color": GREEN, "line": {"width": 2}},
    "Compromise": {"symbol": "star", "size": 17, "color": ORANGE, "line": {"width": 1}},
    "Closest": {"symbol": "star", "size": 17, "color": RED, "line": {"width": 1}},
}


def front_charts(
    history: History, best: Trial | None, target: dict[str, float] | None
) -> list[Chart]:
    """A plane for two objectives. More get a line per member and, if few, a plane per pair."""
    count = len(history.problem.objectives)
    if best is None:
        return []
    charts = [_paths(history, best) if count > 2 and len(history.elite.ids) else None]
    if count <= _MOST_OBJECTIVES_IN_PAIRS:
        charts.append(_pairs(history, best, target))
    return list(filter(None, charts))


def _pairs(history: History, best: Trial, target: dict[str, float] | None) -> Chart:
    problem = history.problem
    pairs = list(combinations(problem.objectives, 2))
    groups = _groups(history, best, len(pairs))
    rows, columns = math.ceil(len(pairs) / _PAIRS_PER_ROW), min(len(pairs), _PAIRS_PER_ROW)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.25, "ygap": 0.25}
    layout: dict[str, Any] = {"grid": grid, "showlegend": True, **_HOVER}
    traces = []
    for index, pair in enumerate(pairs):
        suffix = str(index + 1) if index else ""
        place = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "showlegend": not index}
        for name, members in groups.items():
            texts = [_description(problem, member) for member in members]
            points = [member.objectives for member in members]
            bars = _error_bars(history, members, pair) if name == "Front" else {}
            traces += [_markers(name, pair, points, texts) | bars | place] * bool(members)
        if target:
            traces.append(_markers("Target", pair, [target], ["Target"]) | place)
        for letter, name in zip("xy", pair, strict=True):
            fitted = [member.objectives[name] for member in groups["Front"]]
            fitted += [target[name]] if target and fitted else []
            scale = linear_scale(np.array(fitted)) if fitted else {}
            title = f"{titled(problem, name)}, {problem.objectives[name]}"
            layout[f"{letter}axis{suffix}"] = axis(title, **scale)
    note = "Point at a trial to see its design. The axes fit the front; double-click to see all."
    if not best.feasible:
        feasible = "confirmed" if best.estimate else "feasible"
        note = f"No design is {feasible}, so there is no front. Point at a trial to see its design."
    note += _share_shown(len(groups["Front"]), history)
    note += " The bars reach two standard errors either way." * bool(history.estimates)
    if sum(map(len, groups.values())) <= np.count_nonzero(history.events.states == COMPLETE):
        note += " The other trials are a sample."
    if len(pairs) == 1:
        return Chart("front", "The front", note, traces, layout, _HEIGHT, wide=True)
    height, width = _HEIGHT + (rows - 1) * _PIXELS_PER_PAIR, columns * _PIXELS_PER_PAIR
    return Chart("pairs", "Each pair of objectives", note, traces, layout, height, width, wide=True)


def _groups(history: History, best: Trial, panels: int) -> dict[str, list[Member]]:
    """The trials to draw, by their names in the legend. The later groups lie on top."""
    problem, sample = history.problem, history.sample
    others = sample.take((sample.states == COMPLETE) & ~np.isin(sample.ids, history.elite.ids))
    most = slice(_MOST_OTHERS // panels)
    feasible = "Single trials" if best.estimate else "Dominated"  # luck may lie beyond a front
    return {
        "Infeasible": as_members(problem, others.take(~others.feasible).take(most)),
        feasible: as_members(problem, others.take(others.feasible).take(most)),
        "Front": as_members(problem, spread_members(history, best, _MOST_MEMBERS // panels)),
        "Compromise" if best.feasible else "Closest": [_as_member(best)],
    }


def _error_bars(history: History, members: list[Member], pair: tuple[str, str]) -> Trace:
    if not history.estimates:
        return {}
    errors = [history.estimates[member.id].standard_errors for member in members]
    bars = ([ERRORS_SHOWN * (error[name] or 0.0) for error in errors] for name in pair)
    x, y = ({"type": "data", "array": bar, "color": BLUE, "thickness": 1} for bar in bars)
    return {"error_x": x, "error_y": y}


def _markers(
    name: str, pair: tuple[str, str], points: list[dict[str, float]], texts: list[str]
) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "legendgroup": name,
        "x": [point.get(pair[0]) for point in points],
        "y": [point.get(pair[1]) for point in points],
        "text": texts,
        "hoverinfo": "text",
        "marker": _MARKERS[name],
    }


def _paths(history: History, best: Trial) -> Chart:
    """Parallel coordinates of the objectives, each from its worst member up to its best."""
    problem = history.problem
    points = objectives_of(problem, history.elite) * problem.signs
    ideal, nadir = points.min(axis=0), points.max(axis=0)
    axes = []
    for name, sign, top, bottom in zip(
        problem.objectives, problem.signs, ideal, nadir, strict=True
    ):
        heights = np.linspace(0, 1, _PATH_TICKS).tolist() if top < bottom else [1.0]
        ticks = [(at, number(float(sign * (at * top + (1 - at) * bottom)), 4)) for at in heights]
        axes.append(ParallelAxis(titled(problem, name, "<br>"), ticks))

    def path(member: Member, name: str, colour: str, width: float) -> Trace:
        point = np.array([*member.objectives.values()]) * problem.signs
        return {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "legendgroup": name,
            "uid": f"-{name}-{member.id}",  # page.js lights up the line of a trace that has one
            "y": (1 - scaled(point, ideal, nadir)).round(4),
            "text": _description(problem, member),
            "hoverinfo": "text",
            "line": {"color": colour, "width": width},
            "marker": {"size": 5},
        }

    members = as_members(problem, spread_members(history, best, _MOST_PATHS))
    traces = [
        path(member, "Front", translucent(BLUE, 0.35), 1) | {"showlegend": not index}
        for index, member in enumerate(members)
    ]
    traces.append(path(_as_member(best), "Compromise", ORANGE, 3.5))
    note = "A line per member, with each objective's best value at the top. Lines cross where two "
    note += "objectives conflict. Point at a member on an axis to see its design."
    note += _share_shown(len(members), history)
    layout, width = parallel_layout(axes) | _HOVER, parallel_width(axes)
    return Chart("front", "The front", note, traces, layout, _HEIGHT, width, wide=True)


def _as_member(trial: Trial) -> Member:
    return Member(trial.id, trial.objectives, dict(rows_of(trial.design)))


def _description(problem: Problem, member: Member) -> str:
    def lines(values: dict[str, Any]) -> list[str]:
        return [valued(problem, name, value) for name, value in values.items()]

    inactive = problem.inactive(member.design)
    variables = lines({name: v for name, v in member.design.items() if name not in inactive})
    room = _MOST_LINES - 1 - len(problem.objectives)
    if len(variables) > room:
        variables[room - 1 :] = [f"and {len(variables) - room + 1} more variables"]
    known = {name: value for name, value in member.objectives.items() if not math.isnan(value)}
    head = "<br>".join([f"Trial {member.id}", *lines(known)])
    return "<br>".join([f"<b>{head}</b>", *variables])


def _share_shown(shown: int, history: History) -> str:
    size = len(history.elite.ids)
    share = f" These are {shown} of its {size:,} members, spread over it." * (shown < size)
    return share + " Members are shown by their means." * bool(history.estimates)
