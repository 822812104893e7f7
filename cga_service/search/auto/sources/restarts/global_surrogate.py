"""Choosing a start among random candidates, by a smooth model of all that is known."""

import numpy as np
from scipy.spatial.distance import cdist

from cga_service.search.auto.local.merit import Merit
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, Ints
from cga_service.search.state import Stateful, own_names

_FEWEST_POINTS, _BEST_POINTS, _OTHER_POINTS = 6, 40, 40  # the others are spread over the ranks
_CELL = 0.07  # of each range. Only the best result of a cell is fitted: the rest show no trend
_WIDTHS = (0.15, 0.5, 2.0)  # of the kernel, in mean squared distances between the points
_RIDGES = (0.003, 0.1)  # the larger one smooths ripples away
_OPTIMISM = 0.7  # standard deviations
_RESULTS_PER_FIT = 20


class GlobalSurrogate(Stateful):
    """A Gaussian process on the ranks of the results' merits, eq. (22)."""

    stored = own_names("_points", "_weights", "_inverse", "_width", "_variance", "_fitted_at")
    fixed = ("_state",)

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._points = self._weights = self._inverse = np.empty(0)
        self._width = self._variance = 0.0
        self._fitted_at = -_RESULTS_PER_FIT

    def best_of(self, candidates: Floats) -> Floats:
        """The candidate with the lowest confidence bound, of those that are not likely to fail."""
        archive = self._state.archive
        if archive.count >= self._fitted_at + _RESULTS_PER_FIT:
            self._fit()
        ranked = np.arange(len(candidates))
        if len(self._points):
            cross = np.exp(-cdist(candidates, self._points, "sqeuclidean") / self._width)
            unexplained = np.maximum(1 - ((cross @ self._inverse) * cross).sum(axis=1), 0)
            bounds = cross @ self._weights - _OPTIMISM * np.sqrt(self._variance * unexplained)
            ranked = np.argsort(bounds, kind="stable")
        safe = (row for row in ranked if not archive.likely_to_fail(candidates[row]))
        return np.array(candidates[next(safe, ranked[0])])

    def _fit(self) -> None:
        """The width and the ridge are those with the least leave-one-out error."""
        rows = self._spread_out()
        if len(rows) < _FEWEST_POINTS:
            return
        self._points, self._fitted_at = self._state.archive.z[rows], self._state.archive.count
        ranks, least = np.linspace(-1, 1, len(rows)), np.inf
        squares = cdist(self._points, self._points, "sqeuclidean")
        for width in (share * float(squares.mean()) for share in _WIDTHS):
            kernel = np.exp(-squares / width)
            for ridge in _RIDGES:
                inverse = np.linalg.inv(kernel + ridge * np.eye(len(rows)))
                weights = inverse @ ranks
                if (error := float(np.mean((weights / inverse.diagonal()) ** 2))) < least:
                    least, self._width = error, width
                    self._inverse, self._weights = inverse, weights
        self._variance = float(ranks @ self._weights) / len(rows)

    def _spread_out(self) -> Ints:
        """The archive's rows to fit, best first."""
        z, ranked = self._state.archive.z, np.argsort(self._merits(), kind="stable")
        cells = np.floor(z[ranked] / _CELL) @ np.sqrt(np.pi + np.arange(z.shape[1]))
        rows = ranked[np.sort(np.unique(cells, return_index=True)[1])]
        stride = max(-(-(len(rows) - _BEST_POINTS) // _OTHER_POINTS), 1)
        return np.append(rows[:_BEST_POINTS], rows[_BEST_POINTS::stride])

    def _merits(self) -> Floats:
        """An exact penalty with the best design's multipliers, or else the infeasibility."""
        state, y = self._state, self._state.y
        if state.best_f == np.inf:
            return state.infeasibility(y)
        whole = y[~np.isnan(y).any(axis=1)]
        spreads = whole.std(axis=0) if len(whole) else np.zeros(y.shape[1])
        merit = Merit.from_multipliers(spreads, state.best_multipliers, restoring=False)
        merits = y[:, 0] + state.archive.violations(y) @ merit.penalties
        return np.where(np.isnan(merits), np.inf, merits)
