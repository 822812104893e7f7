"""Every output near the best design, each from the neighbourhood that tells its slopes best."""

import contextlib
from collections.abc import Iterator

import numpy as np

from cga_service.analysis.digest import Digest, places_within, shells
from cga_service.analysis.regression import Regression, TooFewResults
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import last_digit

# The factor from one neighbourhood's radius to the next, and how many there are at most. With many
# variables each fit is slow, so there are fewer.
_LADDER, _SHORT_LADDER, _MANY_VARIABLES = (3.0, 9), (9.0, 4), 40
_SHELLS = 8  # of one neighbourhood, which share its results evenly
_DIGITS_FROM = 20  # values
_ROUND_OFF = 1e-15
# A slope is known if so many standard errors are within this share of it, and counts as 0 if they
# keep it within that share of the output's largest.
_ERRORS, _ACCURACY, _NEGLIGIBLE = 3.0, 0.1, 0.003
UNSEEN_SLOPE = 10.0  # its deviation, over the size of the slopes that are known


class LocalModel:
    """Offsets are in the digest's positions. An output that is not `known` is constant here."""

    def __init__(self, digest: Digest) -> None:
        task, (offsets, y) = digest.task, digest.near
        self._n, self._size, self._noisy = task.n, digest.fitted, task.noisy
        self._modelled = ~digest.coordinates.choice & digest.active
        self.values, self.noise = digest.y.copy(), np.zeros(len(digest.y))
        """The outputs at the centre, and the deviation of their rounding or noise."""
        self.known = np.zeros(len(digest.y), dtype=bool)
        self._parts: list[tuple[Regression, Ints, Ints]] = []
        """A fit, some of its columns, and the outputs that they are."""
        usable, p = ~np.isnan(y), task.objectives
        # An output that is never inside its limit reports violations, and only they have slopes.
        clipped = np.append(np.zeros(p, dtype=bool), digest.lowest[p:] == task.upper)
        clipped &= np.append(np.zeros(p, dtype=bool), task.lower == -np.inf)
        usable[:, clipped] &= y[:, clipped] > digest.lowest[clipped]
        patterns, groups = np.unique(usable.T, axis=0, return_inverse=True)
        for group, rows in enumerate(patterns):
            outputs = np.flatnonzero(groups.ravel() == group)
            self._fit(offsets[rows][:, self._modelled], y[rows][:, outputs], outputs)
        for fit, columns, outputs in self._parts:
            inferred = clipped[outputs] | task.noisy
            self.values[outputs[inferred]] = fit.values[columns[inferred]]
            self.noise[outputs] = fit.noise[columns]

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        """The outputs at an offset, and their Jacobian."""
        jacobian = np.zeros((len(self.values), self._n))
        for fit, columns, outputs in self._parts:
            jacobian[np.ix_(outputs, self._modelled)] = fit.jacobian(s[self._modelled])[columns]
        return self.values + self.changes(s), jacobian

    def changes(self, s: Floats) -> Floats:
        """Each output's change from the centre to an offset."""
        changes = np.zeros(len(self.values))
        for fit, columns, outputs in self._parts:
            changes[outputs] = fit.changes(s[self._modelled])[columns]
        return changes

    def slopes(self, ranges: Floats) -> Floats:
        """At the centre, for a move across each variable's `ranges`, which are in positions.

        NaN where a slope is not known, and 0 where it is negligible.
        """
        slopes, errors = self.at(np.zeros(self._n))[1] * ranges, _ERRORS * self._errors() * ranges
        is_known = errors <= _ACCURACY * np.abs(slopes)
        largest = np.where(is_known, np.abs(slopes), 0.0).max(axis=1, keepdims=True)
        is_negligible = np.abs(slopes) + errors <= _NEGLIGIBLE * largest
        return np.where(is_known, slopes, np.where(is_negligible, 0.0, np.nan))

    def hessian(self, weights: Floats) -> Floats:
        """That of a weighted sum of the outputs."""
        hessian = np.zeros((self._n, self._n))
        for fit, columns, outputs in self._parts:
            own = np.zeros(len(fit.values))
            own[columns] = weights[outputs]
            hessian[np.ix_(self._modelled, self._modelled)] += fit.hessian(own)
        return hessian

    def _errors(self) -> Floats:
        """The standard errors of the Jacobian. Infinite where nothing is known."""
        errors = np.full((len(self.values), self._n), np.inf)
        for output, root in self._roots():
            errors[output, self._modelled] = np.linalg.norm(root, axis=1)
        return errors

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """(count, outputs, n) errors that the Jacobian may have, in pairs of opposite signs."""
        draws = np.zeros((count // 2, len(self.values), self._n))
        for output, root in self._roots():
            normal = random.standard_normal((count // 2, root.shape[1]))
            draws[:, output, self._modelled] = normal @ root.T
        return np.concatenate([draws, -draws])

    def _roots(self) -> list[tuple[int, Floats]]:
        """For each known output, R such that R R' is the covariance of its slopes."""
        roots = []
        for fit, columns, outputs in self._parts:
            for column, output in zip(columns.tolist(), outputs.tolist(), strict=True):
                size = np.linalg.norm(fit.slopes[column]) or abs(fit.values[column]) or 1.0
                seen = fit.roots[column] * np.sqrt(fit.variances[column])
                roots.append((output, np.hstack([seen, UNSEEN_SLOPE * size * fit.unseen])))
        return roots

    def _fit(self, offsets: Floats, y: Floats, outputs: Ints) -> None:
        distances = np.linalg.norm(offsets, axis=1)
        if len(y) < offsets.shape[1] // 2 or not distances.any():
            return
        near = y[distances.argmin()]
        digits = [last_digit(y[:_DIGITS_FROM, j], near[j]) for j in range(len(near))]
        roundings = np.maximum(digits, _ROUND_OFF * np.abs(near))
        fits: list[Regression] = []
        for rows in neighbourhoods(offsets, self._size):
            with contextlib.suppress(TooFewResults, np.linalg.LinAlgError):
                fit = Regression(offsets[rows], y[rows], roundings, self._noisy)
                if not fits or fit.unseen.shape[1] <= fits[0].unseen.shape[1]:
                    fits.append(fit)
        if not fits:
            return
        doubts = np.array([fit.doubts() for fit in fits])
        best = np.where(np.isfinite(doubts), doubts, np.inf).argmin(axis=0)
        for fit, factors in zip(fits, _disagreements(fits, doubts), strict=True):
            fit.variances *= factors
        for index in np.unique(best).tolist():
            columns = np.flatnonzero((best == index) & np.isfinite(doubts[index]))
            self._parts.append((fits[index], columns, outputs[columns]))
            self.known[outputs[columns]] = True


def neighbourhoods(offsets: Floats, size: int) -> Iterator[Bools]:
    """Ever smaller ones, of at most `size` results: as many at each scale as at any other."""
    distances, n = np.linalg.norm(offsets, axis=1), offsets.shape[1]
    inside = np.arange(len(distances))
    shrinking, most = _LADDER if n < _MANY_VARIABLES else _SHORT_LADDER
    for _ in range(most):
        if len(inside) < n // 2 or not (radius := distances[inside].max(initial=0.0)):
            return
        places = places_within(shells(distances[inside] / radius, _SHELLS))
        rows = np.zeros(len(distances), dtype=bool)
        rows[inside[np.argsort(places, kind="stable")[:size]]] = True
        yield rows
        inside = np.flatnonzero(distances <= radius / shrinking)


def _disagreements(fits: list[Regression], doubts: Floats) -> Floats:
    """(fits, k) how much too small each variance is, to judge by the slopes of the next fits."""
    differences = np.square(np.diff([fit.slopes for fit in fits], axis=0)).sum(axis=2)
    ratios = np.nan_to_num(differences / (doubts[1:] + doubts[:-1]))
    ratios = np.pad(ratios, ((1, 1), (0, 0)))
    factors: Floats = np.maximum(np.maximum(ratios[1:], ratios[:-1]), 1.0)
    return factors
