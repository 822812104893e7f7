"""A decay that is fitted to measurements, and the textbook's answer for it."""

import numpy as np
from scipy.optimize import least_squares

import cga_service as cga

T = np.linspace(0, 10, 30)
TRUTH = {"height": 3.2, "time": 2.4, "floor": 0.5}
VARIABLES = {
    "height": cga.Real(0, 10),
    "time": cga.Real(0.1, 100, log=True),
    "floor": cga.Real(-2, 2),
}


def decay(design, t=T):
    return design["height"] * np.exp(-t / design["time"]) + design.get("floor", TRUTH["floor"])


MEASURED = np.random.default_rng(1).normal(decay(TRUTH), 0.03).round(4)


def fitting(formula="sum((y - measured)**2)", variables=VARIABLES, way="minimize", **more):
    more = {"data": {"t": T, "measured": MEASURED, "weight": 1 / (1 + T)}} | more
    return cga.Problem(variables, {"misfit": way}, derived={"misfit": formula}, **more)


def printed(curve):
    return {"y": [float(f"{value:.6g}") for value in curve]}


def simulate(design):
    return printed(decay(design))


def textbook(curve=decay, start=TRUTH, weights=1.0):
    """The least-squares design, and each parameter's standard error."""

    def residuals(values):
        return np.sqrt(weights) * (curve(dict(zip(start, values, strict=True))) - MEASURED)

    found = least_squares(residuals, list(start.values()), "3-point", xtol=1e-14, ftol=1e-14)
    variance = 2 * found.cost / (len(T) - len(start))
    errors = np.sqrt(variance * np.linalg.inv(found.jac.T @ found.jac).diagonal())
    return dict(zip(start, found.x.tolist(), strict=True)), dict(zip(start, errors, strict=True))


def around(best, spreads=(1e-2, 1e-4, 1e-8), count=12):
    """A design, and others ever closer to it, as a search leaves them."""
    random = np.random.default_rng(2)
    return [best] + [
        {name: value * (1 + spread * random.normal()) for name, value in best.items()}
        for spread in spreads
        for _ in range(count)
    ]


def given(study, designs, simulate=simulate):
    study.add([(design, simulate(design)) for design in designs])
    return study
