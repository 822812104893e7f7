"""The study's own time per design, in a stored fit of 20 parameters to 10,000 measurements."""

import tempfile
import time
from pathlib import Path

import numpy as np

import cga_service as cga

_TIMES, _MODES, _BUDGET = np.linspace(0, 10, 10_000), 10, 200


def _ringing(parameters: list[float]) -> np.ndarray:
    heights, dampings = np.reshape(parameters, (2, _MODES, 1))
    frequencies = np.arange(1, _MODES + 1)[:, None]
    return (heights * np.exp(-0.2 * dampings * _TIMES) * np.cos(frequencies * _TIMES)).sum(axis=0)


def main() -> None:
    random, own = np.random.default_rng(0), []
    measured = _ringing(random.uniform(0.5, 1.5, 2 * _MODES)) + random.normal(0, 0.01, len(_TIMES))
    problem = cga.Problem(
        {"p": cga.Real(0.1, 2, size=2 * _MODES)},
        {"misfit": "minimize"},
        data={"measured": measured},
        derived={"misfit": "sum((curve - measured)**2)"},
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        cga.Study(problem, budget=_BUDGET, seed=1, store=Path(folder, "fit.cga")) as study,
    ):
        began = time.perf_counter()
        while trials := study.ask():
            asking, curve = time.perf_counter() - began, _ringing(trials[0].design["p"])
            telling = time.perf_counter()
            study.tell(trials[0].id, {"curve": curve})
            own.append(asking + (began := time.perf_counter()) - telling)
    print(f"{np.mean(own):.3f} s a design, and at most {max(own):.2f} s.")


if __name__ == "__main__":
    main()
