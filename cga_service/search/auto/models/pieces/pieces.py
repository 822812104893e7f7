"""Outputs as maxima of quadratic pieces, each found by measuring a gradient where it is on top."""

import numpy as np

from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.state import Stateful, own_names
from cga_service.system.blas import eigh

# Two gradients are of one piece if the trapezoid rule joins their values, eq. (19): within this
# share of the change in slope, or within the looser share if the gradients are also alike.
_EXACT_JOIN, _LOOSE_JOIN = 0.03, 0.3
_ALIKE, _ALIKE_PER_DISTANCE = 0.3, 5.0  # their difference over their size: at most, and per range
_JUMP = 3.0  # a misfit this many times what the change in slope could explain is no kink
_MOST_NUMBERS, _LEAST_RANK = 1_000_000, 1  # in all the Hessians, and in each
_SAFE_SR1 = 0.05  # the least cosine at which the symmetric rank-one update is stable


class Pieces(Stateful):
    """Outputs here have been given signs, so that lower is better and a kink is a maximum."""

    stored = own_names("outputs", "points", "values", "gradients", "_axes", "_bends")

    def __init__(self, n: int) -> None:
        self.outputs: Ints = np.empty(0, dtype=np.int64)
        """The output of each piece. The oldest piece comes first."""
        self.points, self.values = np.empty((0, n)), np.empty(0)
        self.gradients, self._axes = np.empty((0, n)), np.empty((0, 0, n))
        self._bends = np.empty((0, 0))
        """Each piece's Hessian is these eigenvalues along its axes. Only the largest are kept, so
        that many pieces of many variables fit in memory."""

    def __len__(self) -> int:
        return len(self.outputs)

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        """Each piece's value and gradient."""
        d = z - self.points
        along = self._bends * np.einsum("pri,pi->pr", self._axes, d)
        turns = np.einsum("pri,pr->pi", self._axes, along)
        values = self.values + ((self.gradients + 0.5 * turns) * d).sum(axis=1)
        return values, self.gradients + turns

    def hessian(self, weights: Floats) -> Floats:
        """Of a weighted sum of the pieces."""
        rows = np.flatnonzero(weights)
        axes = self._axes[rows].reshape(-1, self.points.shape[1])
        hessian: Floats = (axes.T * (weights[rows, None] * self._bends[rows]).ravel()) @ axes
        return hessian

    def jumps_to(self, output: int, z: Floats, value: float, gradient: Floats) -> bool:
        """Whether a value lies too far above the nearest piece for a kink to lead there."""
        own = np.flatnonzero(self.outputs == output)
        if not len(own):
            return False
        nearest = own[np.abs(z - self.points[own]).sum(axis=1).argmin()]
        d, old = z - self.points[nearest], self.gradients[nearest]
        misfit = value - self.values[nearest] - 0.5 * (old + gradient) @ d
        explicable = np.linalg.norm(gradient - old) + 0.01 * np.linalg.norm(old)
        return bool(misfit > _JUMP * explicable * np.linalg.norm(d))

    def add(self, output: int, z: Floats, value: float, gradient: Floats, smooth: bool) -> bool:
        """Renew the piece that this gradient is of, or add one. Say whether it is a new one."""
        own = np.flatnonzero(self.outputs == output)
        axes, bends, known = np.empty((0, len(z))), np.empty(0), False
        if len(own):
            d, change = z - self.points[own], gradient - self.gradients[own]
            misfits = np.abs(value - self.values[own] - ((gradient - 0.5 * change) * d).sum(axis=1))
            lengths, size = np.linalg.norm(d, axis=1), np.linalg.norm(gradient) + 1e-300
            residuals = gradient - self.at(z)[1][own]
            unlike = np.linalg.norm(residuals, axis=1) / size
            alike = unlike < np.minimum(_ALIKE, _ALIKE_PER_DISTANCE * lengths + 1e-3)
            slack = (np.linalg.norm(change, axis=1) + 1e-3 * size) * lengths
            joined = misfits <= _EXACT_JOIN * np.abs((change * d).sum(axis=1))
            joined |= smooth | (alike & (misfits <= _LOOSE_JOIN * slack))
            if known := bool(joined.any()):
                best = int(np.where(joined, unlike, np.inf).argmin())
                old = self._axes[own[best]], self._bends[own[best]]
                axes, bends = _updated(*old, d[best], residuals[best])
                self.keep(np.arange(len(self)) != own[best])
        self.outputs, self.values = np.append(self.outputs, output), np.append(self.values, value)
        self.points, self.gradients = (
            np.vstack([self.points, z]),
            np.vstack([self.gradients, gradient]),
        )
        rank = max(len(bends), self._bends.shape[1])
        rank = min(rank, max(_MOST_NUMBERS // (len(self) * len(z)), _LEAST_RANK))
        self._axes = np.concatenate([_of_rank(self._axes, rank), _of_rank(axes[None], rank)])
        self._bends = np.concatenate([_of_rank(self._bends, rank), _of_rank(bends[None], rank)])
        return not known

    def keep(self, kept: Bools) -> None:
        self.outputs, self.points, self.values = (
            self.outputs[kept],
            self.points[kept],
            self.values[kept],
        )
        self.gradients = self.gradients[kept]
        self._axes, self._bends = self._axes[kept], self._bends[kept]

    @property
    def dispensable(self) -> Bools:
        """The pieces whose output has a newer one."""
        newest = np.zeros(self.outputs.max() + 1, dtype=np.int64)
        np.maximum.at(newest, self.outputs, np.arange(len(self)))
        dispensable: Bools = newest[self.outputs] != np.arange(len(self))
        return dispensable


def _of_rank(array: Floats, rank: int) -> Floats:
    """Cut short or padded with zeros, along its second axis."""
    resized = np.zeros((len(array), rank, *array.shape[2:]))
    resized[:, : array.shape[1]] = array[:, :rank]
    return resized


def _updated(axes: Floats, bends: Floats, d: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """A Hessian that explains a gradient's residual: by SR1, or else by Powell's update.

    Its largest eigenvalues come first.
    """
    along, length = float(residual @ d), float(d @ d)
    if length < 1e-18:
        return axes, bends
    terms = np.diag(np.append(bends, [0.0, 0.0]))  # between the axes, the residual and the move
    if abs(along) > _SAFE_SR1 * np.linalg.norm(residual) * length**0.5:
        terms[-2, -2] = 1 / along
    else:
        terms[-2:, -2:] = [[0.0, 1 / length], [1 / length, -along / length**2]]
    basis, factor = np.linalg.qr(np.vstack([axes, residual, d]).T)
    bends, turned = eigh(factor @ terms @ factor.T)
    order = np.argsort(-np.abs(bends), kind="stable")
    return (basis @ turned).T[order], bends[order]
