"""Every output near one design, each fitted to the results that say something about it."""

import numpy as np

from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.auto.archive import Archive
from cga_service.search.auto.fit import Fit
from cga_service.search.auto.wall import find_wall


class Model:
    """The objective and the constraints as functions of the offset from a centre."""

    def __init__(
        self, archive: Archive, centre: Floats, y: Floats, choice: Bools, noise: float, walled: bool
    ) -> None:
        n = len(centre)
        s, outputs, distances = archive.around(centre, choice)
        usable = np.isfinite(outputs[:, -1]) & (distances > 0)
        self.wall = find_wall(s, np.isnan(outputs[:, -1])) if walled else None
        s = np.vstack([np.zeros(n), s[usable]])
        outputs = np.vstack([y, outputs[usable]])
        self._size = size = int(min(1.3 * (n + 1) * (n + 2) / 2 + 3, 50 + 3 * n))
        self._noise, self._y = noise, np.nan_to_num(y)
        self._parts: list[tuple[Ints, Fit]] = []
        whole = np.append(np.isfinite(outputs[:size, 0]).all(), ~archive.clipped)
        fit = self._add(np.flatnonzero(whole), s[:size], outputs[:size, whole])
        self.doubt = fit.doubt
        if np.isfinite(y[0]) and not whole[0]:
            known = np.flatnonzero(np.isfinite(outputs[:, 0]))[:size]
            self.doubt = self._add(np.array([0]), s[known], outputs[known, :1]).doubt
        self._plain = fit if whole.all() else None
        for j in np.flatnonzero(archive.clipped):
            self._add_clipped(j + 1, s, outputs[:, j + 1], archive.lower[j], archive.upper[j])

    def values(self, s: Floats) -> Floats:
        if self._plain:
            return self._plain.values(s)
        values = self._y.copy()
        for columns, fit in self._parts:
            values[columns] = fit.values(s)
        return values

    def slopes(self, s: Floats) -> Floats:
        if self._plain:
            return self._plain.slopes(s)
        slopes = np.zeros((len(self._y), len(s)))
        for columns, fit in self._parts:
            slopes[columns] = fit.slopes(s)
        return slopes

    def curvature(self, s: Floats, weights: Floats) -> Floats:
        hessian = np.zeros((len(s), len(s)))
        for columns, fit in self._parts:
            if weights[columns].any():
                hessian += fit.curvature(s, weights[columns])
        return hessian

    def _fit(self, s: Floats, values: Floats) -> Fit:
        return Fit(s[0], values[0], s[1:], values[1:], self._noise)

    def _add(self, columns: Ints, s: Floats, values: Floats) -> Fit:
        self._parts.append((columns, fit := self._fit(s, values)))
        return fit

    def _add_clipped(self, column: int, s: Floats, c: Floats, low: float, high: float) -> None:
        """Fit the violations alone, and carry them on past the limit.

        A design that met the limit joins the fit only if the fit says that it did not. It is then
        put well inside: a limit placed too far out is corrected by the next step, while one placed
        too near would stop the search for good.
        """
        excess = np.maximum(low - c, c - high)
        broken = np.flatnonzero(excess > 0)[: self._size]
        if not len(broken) or broken[0] > 3 * self._size:
            return
        limit, sign = (high, 1.0) if c[broken[0]] > high else (low, -1.0)
        met = s[excess <= 0][: self._size]
        points, values = s[broken], c[broken, None]
        fit = self._fit(points, values)
        for _ in range(3):
            wrong = sign * (fit.values(met)[:, 0] - limit)
            rows = np.flatnonzero(wrong > 0)[:2]
            if not len(rows):
                break
            points = np.vstack([points, met[rows]])
            values = np.vstack([values, limit - 0.5 * sign * wrong[rows, None]])
            met = np.delete(met, rows, axis=0)
            fit = self._fit(points, values)
        self._parts.append((np.array([column]), fit))
