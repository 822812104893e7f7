"""The papers' systems. Each gives what differs from the default settings."""

from typing import Any

_PAPER = {
    "engine": "generational",
    "sampling": "uniform",
    "normalize": False,
    "cull": "none",
    "repeats": True,
}

PRESETS: dict[str, dict[str, Any]] = {
    "apm-steady": _PAPER
    | {
        "engine": "steady-state",
        "strategy": "apm",
        "population": 800,
        "selection": {"name": "linear-ranking", "pressure": 2},
        "variation": "single",
        "crossover": [
            {"name": "discrete", "parents": 4, "rate": 1},
            {"name": "sbx", "eta": 2, "rate": 1, "share": 1, "line": False},
        ],
        "mutation": [
            {"name": "random", "rate": "one"},
            {"name": "non-uniform", "rate": "one"},
            {"name": "muhlenbein", "rate": "one"},
        ],
        "cull": "siblings",
    },
}
