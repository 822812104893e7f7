"""Finding the reference front of each case that has none: python -m benchmarks.fronts.references

Differential evolution works on an archive of non-dominated designs, for 600,000 evaluations. The
classic problems' references were found apart from this project, and are only stored here.
"""

import json

import moocore
import numpy as np

from benchmarks.fronts.case import REFERENCE_POINT, REFERENCES, Case
from benchmarks.fronts.suites import SUITES

_GENERATIONS, _CHILDREN, _KEPT = 600, 1000, 3000
_STEEPEST = 1e-4  # a design that trades at a worse rate than this is taken as dominated


def _thinned(f: np.ndarray, kept: int) -> np.ndarray:
    """The rows of the ends, and of the best design in each cell of a grid that is fine enough."""
    scaled, rows = moocore.normalise(f), np.arange(len(f))
    order, cells = np.argsort(scaled.sum(axis=1)), float(kept) ** (1 / (f.shape[1] - 1)) * 4
    while len(rows) > kept:
        keys = np.floor(scaled[order] * cells) @ np.sqrt(np.pi + np.arange(f.shape[1]))
        rows, cells = order[np.unique(keys, return_index=True)[1]], 0.8 * cells
    return np.union1d(rows, f.argmin(axis=0))


def _onto_equalities(case: Case, x: np.ndarray) -> np.ndarray:
    """By Newton's method, as chance would never meet them."""
    columns = slice(case.objectives, case.objectives + case.equalities)
    for _ in range(4 if case.equalities else 0):
        h = case.outputs(case.values(x))[:, columns]
        moved = [case.outputs(case.values(x + step))[:, columns] for step in 1e-7 * np.eye(case.n)]
        slopes = (np.stack(moved, axis=2) - h[:, :, None]) / 1e-7
        x = np.clip(x - (np.linalg.pinv(slopes) @ h[:, :, None])[:, :, 0], 0, 1)
    return x


def reference_front(case: Case, generations: int = _GENERATIONS) -> np.ndarray:
    random, p = np.random.default_rng(0), case.objectives
    x = _onto_equalities(case, random.random((20 * _CHILDREN, case.n)))
    y = case.outputs(case.values(x))
    for generation in range(generations):
        rows = np.flatnonzero(case.feasible(y))
        if len(rows):
            rows = rows[moocore.is_nondominated(y[rows, :p])]
            rows = rows[_thinned(y[rows, :p], min(_KEPT, 50 + 10 * generation))]
        else:
            rows = np.argsort(np.maximum(case.margins(y), 0).sum(axis=1))[:50]
        x, y = x[rows], y[rows]
        parents, one, other = random.integers(len(x), size=(3, _CHILDREN))
        parents[: _CHILDREN // 5] = random.choice(y[:, :p].argmin(axis=0), _CHILDREN // 5)
        shape, sizes = (_CHILDREN, case.n), 10 ** random.uniform(-3, 0, (2, _CHILDREN, 1))
        children = x[parents] + (random.random(shape) < 0.8) * sizes[0] ** 0.5 * (x[one] - x[other])
        children += (random.random(shape) < 1.5 / case.n) * sizes[1] * random.normal(size=shape)
        children = _onto_equalities(case, np.clip(children, 0, 1))
        x, y = np.vstack([x, children]), np.vstack([y, case.outputs(case.values(children))])
    front = moocore.filter_dominated(y[case.feasible(y), :p])
    scaled = moocore.normalise(front)
    return front[moocore.is_nondominated(scaled + _STEEPEST * scaled.sum(axis=1)[:, None])]


def summary(front: np.ndarray) -> dict[str, object]:
    """What `share_of` needs of a reference front."""
    volume = moocore.hypervolume(moocore.normalise(front), ref=REFERENCE_POINT)
    ideal, nadir = front.min(axis=0).tolist(), front.max(axis=0).tolist()
    return {"ideal": ideal, "nadir": nadir, "hypervolume": round(volume, 6)}


def main() -> None:
    references = json.loads(REFERENCES.read_text())
    for suite in SUITES.values():
        for name, case in suite().items():
            if name.split("/")[0] in references:
                continue
            references[name] = summary(reference_front(case))
            lines = (f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in references.items())
            REFERENCES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
            print(name, references[name])


if __name__ == "__main__":
    main()
