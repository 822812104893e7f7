"""Slopes of exact outputs, from designs that move one variable, or some that share no output."""

import numpy as np

from cga_service.search.auto.local.region import TrustRegion
from cga_service.search.auto.models.differences import column_groups
from cga_service.search.auto.models.power_laws.approximation import PowerLaws
from cga_service.search.auto.models.power_laws.measurer import Measurement, Measurer
from cga_service.search.auto.models.power_laws.roughness import RoughnessTest
from cga_service.search.auto.models.probes import finite_differences
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import last_digit, quotient
from cga_service.search.state import own_names

_LONGEST_DIFFERENCE, _SHORTEST_DIFFERENCE = 0.05, 0.005  # of a variable's size
_SIGNAL = 10.0  # last digits, by which a difference should change the objective
_LONGEST_VISIBLE = 0.4  # of a variable's size, however few the digits
_VALUES = 20  # the latest results, from which the digits are counted
_NEGLIGIBLE_SLOPE = 0.003  # of the norm of an output's slopes: taken as no dependence
_ACCURATE = 0.02  # an error in a predicted change, at which the slopes need no new measurement
_FAR_FROM_LIMIT = 3.0  # in changes that the region allows: nor do such a constraint's
_PRESSED = 0.3  # of its gross slope: a variable with so much left stays on its bound
_STRAGGLERS = 0.12  # the share of a Jacobian's designs that is not waited for, after the first


class SingleMoves(Measurer):
    stored = own_names("_differences", "_roughness", "_pattern", "_is_first", "_is_full")

    def __init__(self, region: TrustRegion, laws: PowerLaws) -> None:
        super().__init__(region, laws)
        self._differences = finite_differences(self.state.rules)
        self._roughness = RoughnessTest(self.state, region.z)
        self._pattern = np.ones(laws.slopes.shape, dtype=bool)
        """Which output depends on which variable, by the measured slopes."""
        self._is_first = self._is_full = True

    @property
    def are_in_vain(self) -> bool:
        """Whether the outputs are rough, and no idle variable is left for them to find."""
        return self._roughness.is_rough and (not self._is_first or self._roughness.all_matter)

    def plan(self, z: Floats, moves: Floats | None) -> None:
        region, coordinates, laws = self.region, self.state.coordinates, self.laws
        linear = coordinates.scale.inverse(z)
        typical_move = np.sqrt(np.mean(((linear - laws.anchor) / coordinates.sizes(linear)) ** 2))
        share = np.clip(0.3 * typical_move, _SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE)
        share = max(_LONGEST_DIFFERENCE if self._is_first else share, self._visible_share())
        h, (below, above) = share * coordinates.position_sizes(z), self.either_side(z, share)
        # Toward the feasible side first: some simulators give less, or nothing, on the other.
        downward = (region.multipliers @ laws.slopes[1:] > 0) & (z - below > 0.5 * h)
        downward |= above - z < np.minimum(0.5 * h, z - below)
        ends, others = np.where(downward, below, above), np.where(downward, above, below)
        wanted, pattern = ~coordinates.choice, np.ones_like(self._pattern)
        self._is_full = moves is None
        if moves is not None:
            pattern[:] = self._pattern & self._need_measuring(linear, moves)[:, None]
            wanted[self._pressed_to_bound(linear) | ~pattern.any(axis=0)] = False
        groups = column_groups(pattern, wanted)
        if self._is_first:  # so that the first few probes are a fair sample
            groups[wanted] = self.state.random.permutation(groups[wanted])
        self._differences.start(z, ends, others, groups, len(pattern))

    @property
    def queued(self) -> int:
        return self._roughness.queued + self._differences.queued

    def next_design(self, ticket: int) -> Floats:
        return (self._roughness if self._roughness.queued else self._differences).next_design(
            ticket
        )

    def observe(self, ticket: int, y: Floats) -> None:
        self._differences.observe(ticket, y)
        self._roughness.observe(ticket, y)

    def cancel(self) -> None:
        self._differences.cancel()

    def result(self, y: Floats) -> Measurement | None:
        differences, scale = self._differences, self.state.coordinates.scale
        self._roughness.start_with(y)
        stragglers = 0 if self._is_first else _STRAGGLERS * differences.size
        if differences.queued or differences.in_flight > stragglers:
            return None
        h = scale.inverse(differences.ends) - scale.inverse(differences.centre)
        secants = differences.secants(y, self._pattern)
        secants *= quotient(differences.ends - differences.centre, h, 1.0)
        secants[(self.errors < _ACCURATE) & (not self._is_full)] = np.nan
        return Measurement(differences.centre, y, secants, h)

    def note_anchor(self, secants: Floats) -> None:
        effects, self._is_first = np.abs(self.laws.slopes * self.laws.sizes), False
        self._pattern = effects > _NEGLIGIBLE_SLOPE * np.linalg.norm(effects, axis=1, keepdims=True)
        self._pattern[:, np.isnan(secants).all(axis=0) & ~effects.any(axis=0)] = True

    def _visible_share(self) -> float:
        """The share of its size by which a variable must move, to show in few printed digits.

        It is taken to cause 1/n of the objective. At first, other outputs show the digits too.
        """
        y = self.state.y[self.state.archive.latest(_VALUES)]
        values = y[:, 0] if len(y) == _VALUES else y.ravel()
        if not (size := abs(self.region.y[0])) > 0:
            return 0.0
        return min(_SIGNAL * len(self.region.z) * last_digit(values, size) / size, _LONGEST_VISIBLE)

    def _need_measuring(self, linear: Floats, moves: Floats) -> Bools:
        """The outputs that were not predicted well, and are near enough to a limit to matter."""
        archive, laws = self.state.archive, self.laws
        y = laws.values(linear - laws.anchor)[1:]
        change = np.linalg.norm(laws.slopes[1:] * moves, axis=1)
        near = np.minimum(y - archive.lower, archive.upper - y) < _FAR_FROM_LIMIT * change
        needed: Bools = np.append(True, near) & ~(self.errors < _ACCURATE)
        return needed

    def _pressed_to_bound(self, linear: Floats) -> Bools:
        """The variables that stay on a bound even if their slopes are far off."""
        slopes, multipliers = self.laws.slopes, self.region.multipliers
        reduced = slopes[0] + multipliers @ slopes[1:]
        gross = np.abs(slopes[0]) + np.abs(multipliers) @ np.abs(slopes[1:])
        pressed = np.where(linear <= 0, reduced, -reduced * (linear >= 1)) > _PRESSED * gross
        staying: Bools = pressed & (linear == self.laws.anchor)
        return staying
