"""How often a fit's 95% intervals hold the true parameters, over simulated experiments."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import cga_service as cga

_SIMULATIONS_PER_PARAMETER = 20


class Model(NamedTuple):
    curve: Callable[..., np.ndarray]
    x: np.ndarray
    variables: dict[str, cga.Real]
    truth: dict[str, float]
    deviation: np.ndarray | float
    formula: str = "sum((y - measured)**2)"


_RATES = np.geomspace(0.1, 30, 12)
MODELS = {
    "decay": Model(
        lambda t, height, time, floor: height * np.exp(-t / time) + floor,
        np.linspace(0, 10, 30),
        {"height": cga.Real(0, 10), "time": cga.Real(0.1, 100, log=True), "floor": cga.Real(-2, 2)},
        {"height": 3.2, "time": 2.4, "floor": 0.5},
        0.03,
    ),
    "hardening, 2 degrees of freedom": Model(
        lambda strain, start, gain, rate: start + gain * (1 - np.exp(-rate * strain)),
        np.array([0.0, 0.02, 0.06, 0.12, 0.25]),
        {"start": cga.Real(100, 500), "gain": cga.Real(50, 600), "rate": cga.Real(2, 60)},
        {"start": 260, "gain": 210, "rate": 14},
        2.0,
        "sqrt(mean((y - measured)**2))",
    ),
    "saturation, weighted": Model(
        lambda c, top, half: top * c / (half + c),
        _RATES,
        {"top": cga.Real(0.1, 1000, log=True), "half": cga.Real(0.01, 100, log=True)},
        {"top": 12, "half": 1.7},
        0.02 + 0.01 * _RATES,
        "sum(((y - measured) / deviation)**2)",
    ),
    "peak": Model(
        lambda x, height, at, width, floor: height / (1 + ((x - at) / width) ** 2) + floor,
        np.linspace(0, 10, 100),
        {
            "height": cga.Real(0.5, 10),
            "at": cga.Real(3, 7),
            "width": cga.Real(0.3, 5, log=True),
            "floor": cga.Real(-1, 1),
        },
        {"height": 4, "at": 5.6, "width": 1.1, "floor": 0.2},
        0.1,
    ),
}
PRODUCT = MODELS["decay"]._replace(
    curve=lambda t, gain, size, time: gain * size * np.exp(-t / time),
    variables={
        "gain": cga.Real(0, 10),
        "size": cga.Real(0.2, 5),
        "time": cga.Real(0.1, 100, log=True),
    },
    truth={"gain": 2, "size": 1.6, "time": 2.4},
)


def experiment(model: Model, seed: int) -> cga.Explanation:
    """Measure with new errors, fit, and explain."""
    deviation = np.broadcast_to(model.deviation, model.x.shape)
    measured = np.random.default_rng(seed).normal(model.curve(model.x, **model.truth), deviation)
    problem = cga.Problem(
        model.variables,
        {"misfit": "minimize"},
        derived={"misfit": model.formula},
        data={"measured": measured, "deviation": deviation},
    )
    study = cga.Study(problem, budget=_SIMULATIONS_PER_PARAMETER * len(model.truth), seed=seed)
    while trials := study.ask():
        y = model.curve(model.x, **trials[0].design)
        study.tell(trials[0].id, {"y": [float(f"{value:.6g}") for value in y]})
    return study.explain()


def report(seeds: range) -> None:
    print("| Model | Experiments with intervals | Each parameter's interval holds the truth |")
    print("| --- | ---: | --- |")
    began = time.process_time()
    for title, model in MODELS.items():
        found = [experiment(model, seed).fit.intervals for seed in seeds]
        given = [intervals for intervals in found if all(intervals.values())]
        shares = (
            f"{name} {np.mean([ends[name][0] <= true <= ends[name][1] for ends in given]):.1%}"
            for name, true in model.truth.items()
        )
        print(f"| {title} | {len(given)} of {len(found)} | {', '.join(shares)} |", flush=True)
    named = sum(experiment(PRODUCT, seed).fit.inseparable == [["gain", "size"]] for seed in seeds)
    print(f"\nTwo parameters of a product are named in {named} of {len(seeds)} experiments.")
    print(f"{time.process_time() - began:.0f} s of processor time")
