"""A chart, and the look that all share."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Trace = dict[str, Any]

BLUE, ORANGE, RED, GREY, INK = "#1f6fb5", "#e08a00", "#c8322b", "#9aa5b1", "#1c2733"
SERIES = [BLUE, ORANGE, "#12926b", "#b8508f", "#56b4e9", RED, "#6b5bd2", "#7a6a1f", INK, GREY]

_AXIS = {"gridcolor": "#e9edf1", "zeroline": False, "automargin": True, "exponentformat": "e"}
_LAYOUT = {
    "template": {"layout": {"xaxis": _AXIS, "yaxis": _AXIS, "colorway": SERIES}},
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "margin": {"l": 60, "r": 20, "t": 30, "b": 45},
    "legend": {
        "orientation": "h",
        "x": 0,
        "y": 1.02,
        "yanchor": "bottom",
        "itemsizing": "constant",
    },
    "hovermode": "closest",
    "hoverlabel": {"namelength": -1},
    "uirevision": "kept",  # a live page keeps the reader's zoom
}


@dataclass
class Chart:
    key: str
    title: str
    note: str
    traces: list[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    height: int = 320
    least_width: int = 0
    """On a narrower page the chart scrolls."""
    wide: bool = False

    def figure(self) -> dict[str, Any]:
        """Plain JSON values."""
        layout = _LAYOUT | {"height": self.height} | self.layout
        return {"data": _plain(self.traces), "layout": _plain(layout)}


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title, "standoff": 8}, **more}


def evaluations_axis(**more: Any) -> dict[str, Any]:
    return axis("Evaluations", tickformat=",", **more)


def decades(values: Any) -> dict[str, Any]:
    """A log scale over whole powers of ten, with a label for each and none between."""
    powers = np.log10(values[np.isfinite(values) & (values > 0)])
    if not len(powers):
        return {"type": "log"}
    low, high = math.floor(powers.min()), math.floor(powers.max()) + 1
    pad = (high - low) / 40
    return {"type": "log", "range": [low - pad, high + pad], "dtick": math.ceil((high - low) / 8)}


def rows_axis(labels: list[str]) -> dict[str, Any]:
    """Named rows from the top down. They are numbered, or plotly would read names as dates."""
    return {
        "tickvals": list(range(len(labels))),
        "ticktext": labels,
        "ticklabelstandoff": 6,
        "range": [len(labels) - 0.5, -0.5],
        "showgrid": False,
        "fixedrange": True,
    }


def heatmap(x: Any, shares: Any, names: list[str], colour: str, verb: str) -> Trace:
    """Shares from 0 to 1, with a row for each name, between the edges `x`."""
    return {
        "type": "heatmap",
        "x": x,
        "z": np.round(shares, 3),
        "text": [[name] * (len(x) - 1) for name in names],
        "hovertemplate": f"%{{text}}: %{{z:.0%}} {verb}<extra></extra>",
        "hoverongaps": False,
        "zmin": 0,
        "zmax": 1,
        "ygap": 2,
        "colorscale": [[0, "#f1f4f7"], [1, colour]],
        "colorbar": {"tickformat": ".0%", "thickness": 10, "outlinewidth": 0, "dtick": 0.5},
    }


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
