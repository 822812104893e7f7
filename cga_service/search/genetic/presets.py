"""The papers' systems. Each gives what differs from the default settings.

docs/algorithms.md tells which values the papers state, and which they leave open.
"""

from typing import Any

Preset = dict[str, Any]

_PAPER: Preset = {
    "engine": "generational",
    "elite": 0,
    "sampling": "uniform",
    "normalize": False,
    "cull": "none",
    "repeats": True,
}

_DEB: Preset = _PAPER | {
    "strategy": {"name": "niched-penalty", "distance": 0.1, "tries": 0.25, "walkover": True},
    "population": "10n",
    "normalize": True,
    "crossover": {"name": "sbx", "rate": 0.9, "eta": 1, "share": 0.5, "line": False},
    # The paper's tables fit a constant rate, and not the rising one that its appendix prints.
    "mutation": {"name": "polynomial", "eta": 100, "rate": "1/n", "schedule": "eta"},
}

_APM_STEADY: Preset = _PAPER | {
    "engine": "steady-state",
    "elite": "all",
    "strategy": {"name": "apm", "interval": 3},
    "population": 800,
    "selection": {"name": "linear-ranking", "pressure": 1.5},
    "variation": "single",
    "crossover": [
        {"name": "discrete", "rate": 1, "parents": 4},
        {"name": "sbx", "rate": 1, "eta": 2, "share": 1, "line": True},
    ],
    "mutation": [
        {"name": "random", "rate": "one"},
        {"name": "non-uniform", "rate": 1},
        {"name": "muhlenbein", "rate": "one"},
    ],
    "cull": "siblings",
}

_APM_GENERATIONAL: Preset = _PAPER | {
    "strategy": "apm",
    "population": 70,
    "elite": 5,
    "encoding": {"name": "gray", "bits": 25},
    "selection": {"name": "linear-ranking", "pressure": 2},
    "crossover": {"name": "uniform", "rate": 0.9},
    # One flip per child refines a design, but stalls. The higher rate alone never settles.
    "mutation": [{"name": "bit-flip", "rate": "1/n"}, {"name": "bit-flip", "rate": 0.03}],
}

_DBTS: Preset = _PAPER | {
    "strategy": {
        "name": "dominance-tournament",
        "ratio": 0.99,
        "comparison": 10,
        "objective": True,
    },
    "population": 200,
    # With all parents kept, no infeasible design survives, and dominance never has a say.
    "elite": 20,
    "encoding": {"name": "gray", "bits": 20},
    "crossover": {"name": "two-point", "rate": 0.6},
    "mutation": {"name": "bit-flip", "rate": 0.03},
}

_AIS_GA: Preset = _PAPER | {
    "strategy": {
        "name": "immune",
        "antigens": 1,
        "iterations": 20,
        "clones": 5,
        "rate": 0.02,
        "own_units": True,
    },
    "population": 20,
    "elite": 8,
    "encoding": {"name": "gray", "bits": 25},
    "selection": {"name": "tournament", "replacement": True},
    "crossover": {"name": "two-point", "rate": 0.8},
    "mutation": {"name": "bit-flip", "rate": 0.04},
}

_SARENI: Preset = _PAPER | {"population": 100, "elite": 1, "selection": "tournament"}
_SGA: Preset = _SARENI | {
    "encoding": {"name": "gray", "bits": 16},
    "crossover": {"name": "uniform", "rate": 1},
    "mutation": {"name": "bit-flip", "rate": 0.001},
}
_RGA: Preset = _SARENI | {
    "crossover": {"name": "intermediate", "rate": 1},
    "mutation": {"name": "bga", "rate": "1/n", "precision": 16},
}
_BGA: Preset = _RGA | {"selection": {"name": "truncation", "share": 0.2}}
_SHARING: Preset = {
    "niching": {"name": "sharing", "radius": 0.05},
    "selection": "proportional",
    "mating": "nearest",
}
_CLEARING: Preset = {
    "niching": {"name": "clearing", "radius": 0.05, "capacity": 1},
    "selection": "proportional",
    "elite": 50,
}

_NSGA2: Preset = {
    "engine": "generational",
    "elite": "all",
    "strategy": "feasibility-rules",
    "population": 100,
    "sampling": "uniform",
    "crossover": {"name": "sbx", "rate": 0.9, "eta": 20, "share": 0.5, "line": False},
    "mutation": {"name": "polynomial", "eta": 20, "rate": "1/n", "schedule": False},
}

PRESETS: dict[str, Preset] = {
    "deb-niched": _DEB,
    "apm-steady": _APM_STEADY,
    "apm-generational": _APM_GENERATIONAL,
    "dbts": _DBTS,
    "ais-ga": _AIS_GA,
    "sga": _SGA,
    "rga": _RGA,
    "bga": _BGA,
    "sga-sharing": _SGA | _SHARING,
    "sga-crowding": _SGA | {"niching": "deterministic-crowding"},
    "sga-rts": _SGA | {"niching": {"name": "restricted-tournament", "window": 30}},
    "sga-clearing": _SGA | _CLEARING,
    "rga-clearing": _RGA | _CLEARING,
    "bga-clearing": _BGA
    | _CLEARING
    | {"selection": {"name": "truncation", "share": 0.1}, "elite": 1},
    "nsga2": _NSGA2,
}

FORMER_PRESETS: dict[str, Preset] = {
    "deb-niched": {"mutation": {"schedule": True}},
    "apm-steady": {"mutation": ["random", {"name": "non-uniform", "rate": "one"}, "muhlenbein"]},
    "apm-generational": {"elite": 2, "mutation": "bit-flip"},
    "ais-ga": {"strategy": {"name": "immune", "own_units": False}},
    "dbts": {
        "strategy": {"name": "dominance-tournament", "objective": False},
        "elite": "all",
        "encoding": {"name": "binary", "bits": 20},
    },
}
"""What a released preset had in place of today's values. Stored studies still hold these."""

STRATEGY_DEFAULTS: dict[str, dict[str, Any]] = {"niched-penalty": {"walkover": False}}
"""What a strategy has outside its paper's preset, where that differs from its own `Parameters`.

Those keep the released behaviour, for stored settings that lack the parameter.
"""

FORMER_CROSSOVER = {"name": "sbx", "eta": 0, "share": 1}
"""The released default on real numbers. Stored studies still hold it."""
