"""Keeping the pieces good: a gradient is measured wherever a step shows them to be wrong."""

import numpy as np

from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.region import Design, Prediction, Step, TrustRegion
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.models.pieces.jumps import Jumps
from cga_service.search.auto.models.pieces.pieces import Pieces
from cga_service.search.auto.models.probes import finite_differences
from cga_service.search.auto.models.taylor.smoothness import take_for_roughness
from cga_service.search.base import Floats
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import own_names

_FAIR_RATIO = 0.3  # of the actual to the predicted reduction: below it, a gradient is measured
_HOPELESS_RATIO = -30.0  # unless the step went so far that nothing there is of use
_HOPELESS_LENGTH = 0.04  # which a shorter step cannot have done
_KEPT_IF_EXPLAINED, _KEPT_OF_LENGTH, _LEAST_KEPT = 0.9, 0.5, 0.2  # of the radius, after a poor step
_SHORT_STEPS = 3  # in a row, well inside the region: a stale piece may be in the way
_STALENESS = 0.1  # the curvature, over its gradient, that a piece may be wrong by
_PIECES_PER_VARIABLE = 3  # kept beside each output's newest
_CLEAR_OF_KINK = 30  # differences: how far a gradient is measured from a kink that was predicted
_FURTHEST_ASIDE = 3e-3  # and at most, where few digits make the differences long
_EQUALITY = 0.01  # limits on both sides that are this near are one, which no maximum can model
_FRESH = 1e-4  # a piece that was measured this near the centre is believed to the end
_STALL_GRADIENTS = 2  # per variable, between two looks at the progress


class PiecewiseModel(Model):
    """Each piece is a row, shifted by eq. (20) so that the model is right at the centre."""

    def __init__(self, region: TrustRegion, pieces: Pieces, signs: Floats) -> None:
        super().__init__(region.state)
        self._pieces, self._output_signs = pieces, signs
        self.order = np.argsort(pieces.outputs, kind="stable")
        """The piece of each row."""
        self.outputs = outputs = pieces.outputs[self.order]
        self.objectives, self.noise = int((outputs == 0).sum()), region.state.resolution
        values, gradients = (array[self.order] for array in pieces.at(region.z))
        # An output is taken to be on the piece that comes nearest its value, allowing for errors
        # that grow with the distance from where a piece was measured.
        gaps = np.nan_to_num((signs * region.y)[outputs] - values)  # the objective may be missing
        squares = ((pieces.points[self.order] - region.z) ** 2).sum(axis=1)
        misfits = np.abs(gaps) + _STALENESS * squares * np.linalg.norm(gradients, axis=1)
        ranked = np.lexsort((misfits, outputs))
        self.tops = ranked[np.unique(outputs[ranked], return_index=True)[1]]
        on_top, self._signs = np.isin(np.arange(len(pieces)), self.tops), signs[outputs]
        # Another piece that lies above the output is wrong there, and is put as far below.
        self._shifts = np.where(on_top, gaps, 2 * np.minimum(gaps, 0))
        # Only the top piece of an output must keep its far limit.
        self.lower = np.where(on_top | (self._signs < 0), self.lower[outputs], -np.inf)
        self.upper = np.where(on_top | (self._signs > 0), self.upper[outputs], np.inf)

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        values, gradients = (array[self.order] for array in self._pieces.at(z))
        return self._signs * (values + self._shifts), self._signs[:, None] * gradients

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        return self._pieces.hessian((self._signs * weights)[np.argsort(self.order)])

    def values(self, z: Floats) -> Floats:
        largest = np.full(len(self.tops), -np.inf)
        np.maximum.at(largest, self.outputs, self._signs * self.linearise(z)[0])
        return np.asarray(self._output_signs * largest)


class PiecewiseModeller(Modeller):
    """Only real variables move. An output is modelled with its sign turned if it is nearer its
    lower limit, as the least of several safety factors is."""

    stored = own_names(
        *("_pieces", "_differences", "_jumps", "_signs", "_is_measuring", "_measured_y"),
        *("_predicted", "_rejected", "_short_steps"),
    )

    def __init__(self, region: TrustRegion) -> None:
        super().__init__(region)
        region.levels_free, n = False, len(region.z)
        self._pieces, self._jumps = Pieces(n), Jumps(n)
        self._differences = finite_differences(self.state.rules)
        self._signs, self._is_measuring, self._short_steps = np.ones(len(region.y)), False, 0
        self._measured_y = self._predicted = region.y
        """At the centre of the measurement, once they have come, and for the last step."""
        self._rejected: list[float] = []
        """If that was a poor one, the radius that it had and its length."""

    @property
    def queued(self) -> int:
        lacks_centre = self._is_measuring and failed(self._measured_y)
        single = not self.region.pending and (lacks_centre or self._jumps.searching)
        return self._differences.queued + bool(single)

    @property
    def patience(self) -> float:
        n = len(self.region.z)
        return (_STALL_GRADIENTS * n + 12) * (n + 1)

    def fit(self) -> Model | None:
        if self._is_measuring:
            self._take_gradient()
        return self._model() if len(self._pieces) and not self._jumps.searching else None

    def plan_samples(self, model: Model | None) -> bool:
        if not len(self._pieces):
            archive, c = self.state.archive, self.region.y[1:]
            self._signs[1:] = np.where(archive.upper - c <= c - archive.lower, 1.0, -1.0)
            self._measure_near(self.region.z)
        return model is None

    def next_sample(self, ticket: int) -> Floats | None:
        if not self.queued or self.has_ended:
            return None
        if self._jumps.searching:
            return self.state.admit(self._jumps.next_design())
        if failed(self._measured_y) and not self.region.pending:
            return self._differences.centre
        return self._differences.next_design(ticket)

    def step(self, model: Model) -> Step:
        return self.region.step(model, self.reach(), False, self._jumps.walls(self.region.z))

    def doubt(self, step: Step) -> bool:
        """Drop the stalest piece that holds the step back."""
        assert step.solution
        pieces, active = self._pieces, step.solution.weights[np.argsort(self._model().order)] != 0
        distances = np.abs(pieces.points - self.region.z).max(axis=1) * active * pieces.dispensable
        if distances.max() <= _FRESH:
            return False
        pieces.keep(np.arange(len(pieces)) != distances.argmax())
        self.region.radius = min(self.region.radius, 0.3 * float(distances.max()))
        return True

    def learn(self, ticket: int, design: Design, y: Floats) -> None:
        if design.prediction:
            self._judge(design.prediction, design.z, y)
        elif design.purpose != "sample":
            return
        elif self._jumps.searching:
            self._jumps.narrow(self._signs * (y - self._model().values(design.z)))
        elif self._differences.owns(ticket):
            self._differences.observe(ticket, y)
        else:
            self._measured_y, self.has_ended = y, bool(np.isnan(y).any())

    def conclude(self, is_best: bool) -> None:
        self.has_ended = True

    def _model(self) -> PiecewiseModel:
        return PiecewiseModel(self.region, self._pieces, self._signs)

    def _judge(self, prediction: Prediction, z: Floats, y: Floats) -> None:
        region, errors, radius = self.region, self._signs * (y - prediction.y), self.region.radius
        if self._jumps.crossed(z, errors):
            return
        region.judge(prediction, z, y)
        region.margins.errors *= errors[1:] > 0  # a kink lies on one side only
        self._predicted = prediction.y
        self._short_steps = self._short_steps + 1 if prediction.length < 0.5 * radius else 0
        hopeless = region.ratio < _HOPELESS_RATIO and prediction.length > _HOPELESS_LENGTH
        if hopeless or np.isnan(y[0]):
            region.radius = _KEPT_OF_LENGTH * prediction.length
            if not np.isnan(y[0]):  # without the objective, the next step must land inside
                region.margins.errors *= 0
        elif region.ratio < _FAIR_RATIO or self._short_steps > _SHORT_STEPS:
            self._rejected = [radius, prediction.length] if region.rejected_steps else []
            norms = np.linalg.norm(self._model().slopes(region.z), axis=1)
            if (errors > _CLEAR_OF_KINK * self.state.difference_step * norms).any():
                self._measure(z, y)
            else:
                self._measure_near(z)

    def _measure_near(self, z: Floats) -> None:
        """A design on a kink would give a mixture of two gradients, so go a little aside."""
        state = self.state
        aside = _CLEAR_OF_KINK * state.difference_step * state.random.uniform(-1, 1, len(z))
        left, right = self._jumps.walls(z)
        aside = np.where((z + aside < left) | (z + aside > right), -aside, aside)
        aside *= min(1.0, _FURTHEST_ASIDE / np.abs(aside).max())
        z = state.admit(np.clip(z + aside * state.coordinates.real, 0, 1))
        self._measure(z, np.full_like(self._signs, np.nan))

    def _measure(self, z: Floats, y: Floats) -> None:
        real, h = self.state.coordinates.real, self.state.difference_step
        ends = np.where(z + h <= self._jumps.walls(z)[1], z + h, z - h)  # never across a jump
        others = np.clip(2 * z - ends, 0, 1)
        self._differences.start(z, ends, others, np.where(real, np.cumsum(real) - 1, -1), len(y))
        self._is_measuring, self._measured_y = True, y

    def _take_gradient(self) -> None:
        region, pieces, archive, signs = self.region, self._pieces, self.state.archive, self._signs
        z, y = self._differences.centre, self._measured_y
        everything = np.ones((len(y), len(z)), dtype=bool)
        gradients = signs[:, None] * np.nan_to_num(self._differences.secants(y, everything))
        rejected, self._rejected, self._is_measuring = self._rejected, [], False
        errors, norms = signs * (y - self._predicted), np.linalg.norm(gradients, axis=1)
        smooth = np.append(False, archive.upper - archive.lower < _EQUALITY * norms[1:])
        for j in np.flatnonzero(~smooth & (errors > 0) & bool(rejected)).tolist():
            if pieces.jumps_to(j, z, signs[j] * y[j], gradients[j]):
                jumps = np.where(np.arange(len(y)) == j, errors, 0.0)
                self.has_ended = take_for_roughness(self.state, jumps, norms)
                if self.has_ended:
                    return
                self._jumps.begin(region.z, z, j, float(errors[j]))
                region.radius = rejected[0]
                region.margins.errors *= 0
                return
        new = [pieces.add(j, z, signs[j] * y[j], gradients[j], smooth[j]) for j in range(len(y))]
        explained = np.array(new) & (errors > 0)
        region.margins.errors[explained[1:]] *= _LEAST_KEPT
        if rejected:
            shorter = max(_KEPT_OF_LENGTH * rejected[1], _LEAST_KEPT * rejected[0])
            region.radius = _KEPT_IF_EXPLAINED * rejected[0] if explained.any() else shorter
        surplus = np.flatnonzero(pieces.dispensable)[: -_PIECES_PER_VARIABLE * len(z)]
        pieces.keep(~np.isin(np.arange(len(pieces)), surplus))
        self._short_steps = 0
