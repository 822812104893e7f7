"""Which combination of choices to search next: an additive model of what each option is worth."""

import numpy as np

from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names

_REMEMBERED = 300  # combinations
_MOST_OPTIONS = 24  # of one choice, that are considered at a time
# Variances, over that of an option's worth: of a search's result about the additive model, and of
# an estimate from one simulation, which is made with reals that suit another combination.
_SEARCH_VARIANCE, _ESTIMATE_VARIANCE = 0.05, 1.0
_OPTIMISM = 1.0  # standard deviations


class ChoiceModel(Stateful):
    """A Gaussian process on combinations, whose kernel counts the options in common, eq. (21)."""

    stored = own_names("_combinations", "_values", "_searches")
    fixed = ("_state", "_coordinates", "_columns", "_levels")

    def __init__(self, state: SearchState) -> None:
        self._state, self._coordinates = state, state.coordinates
        self._columns = np.flatnonzero(state.coordinates.choice)
        self._levels = state.task.levels[self._columns]
        self._combinations = np.empty((0, len(self._columns)))
        self._values = np.empty(0)
        """The best objective of each combination, found or estimated. NaN if there is none."""
        self._searches = np.empty(0, dtype=np.int64)

    def record(self, z: Floats, value: float, searched: bool) -> None:
        if not len(self._columns):
            return
        options = self._options(z)
        same = (self._combinations == options).all(axis=1)
        searches = int(self._searches[same].sum())
        if searches or np.isnan(value):
            value = np.fmin.reduce(self._values[same], initial=value if searched else np.nan)
        kept = np.flatnonzero(~same)[1 - _REMEMBERED :]
        self._combinations = np.vstack([self._combinations[kept], options])
        self._values = np.append(self._values[kept], value if np.isfinite(value) else np.nan)
        self._searches = np.append(self._searches[kept], searches + searched)

    def unseen_option(self, best: Floats, random: np.random.Generator) -> Floats | None:
        """The best design with one option that no combination has had yet.

        One simulation says little of an option with variables of its own, so that awaits a search.
        """
        neighbours = self._neighbours(self._options(best), random)
        seen = (neighbours[:, None] == self._combinations).any(axis=1).all(axis=1)
        if seen.all() or (self._searches == 0).sum() >= _REMEMBERED // 2:
            return None
        for options in neighbours[~seen]:
            z = self._with(best, options)
            if z is not None and (self._state.active(z) == self._state.active(best)).all():
                return z
        return None

    def most_promising(
        self, best: Floats, random: np.random.Generator
    ) -> tuple[Floats, bool] | None:
        """The best design with a combination that has had no search, and whether it may win."""
        if np.isnan(self._values).all():
            return None
        start = self._options(best)
        candidates = self._neighbours(start, random)
        mean, deviation = self._predict(np.vstack([start, candidates]))
        combined = start.copy()
        for k in np.argsort(-mean[1:], kind="stable").tolist():  # every swap that gains, together
            if mean[k + 1] < mean[0]:
                combined = np.where(candidates[k] != start, candidates[k], combined)
        if (combined != start).any():
            candidates = np.vstack([candidates, combined])
        if not len(candidates := self._admissible(best, candidates)):
            return None
        # A search may have given up too soon, so once all have had one, each gets another.
        searches = (candidates[:, None] == self._combinations).all(axis=2) @ self._searches
        candidates = candidates[searches == searches.min()]
        mean, deviation = self._predict(np.vstack([start, candidates]))
        k = int((mean - _OPTIMISM * deviation)[1:].argmin())
        may_win = searches.min() == 0
        z = self._with(best, candidates[k], anew=not may_win)
        return None if z is None else (z, bool(may_win))

    def awaits_search(self) -> bool:
        """Whether an option has had no search, where options have variables of their own."""
        searched = self._combinations[self._searches > 0]
        counts = np.array([len(np.unique(options)) for options in searched.T])
        return self._state.has_conditions and bool((counts < self._levels).any())

    def is_decided(self, best: Floats) -> bool:
        """Whether every option has had a search, and no swap without one is expected to gain.

        Only for options with variables of their own, whose searches are too long to try many more.
        """
        if not self._state.has_conditions or np.isnan(self._values).all():
            return False
        searched, start = self._combinations[self._searches > 0], self._options(best)
        swaps = self._neighbours(start, self._state.random)
        alike = swaps[:, None] == searched
        if not alike.any(axis=1).all():
            return False
        mean = self._predict(np.vstack([start, swaps[~alike.all(axis=2).any(axis=1)]]))[0]
        return bool(mean.argmin() == 0)

    def _admissible(self, best: Floats, candidates: Floats) -> Floats:
        """The other combinations that these become, under the rules and conditions."""
        if not self._state.rules:
            return candidates
        designs = (self._with(best, options) for options in candidates)
        found = np.array([self._options(z) for z in designs if z is not None])
        found = np.unique(found.reshape(-1, len(self._columns)), axis=0)
        return np.asarray(found[(found != self._options(best)).any(axis=1)])

    def _predict(self, candidates: Floats) -> tuple[Floats, Floats]:
        known = self._combinations
        values = np.nan_to_num(self._values, nan=np.nanmax(self._values))
        # An option that is far worse must not set the scale on which the others are compared.
        least, typical = values.min(), np.median(values)
        values = np.minimum(values, least + 3 * (typical - least)) if typical > least else values
        values = (values - values.mean()) / (values.std() or 1.0)
        offset = 10.0 * known.shape[1]
        noise = np.where(self._searches > 0, _SEARCH_VARIANCE, _ESTIMATE_VARIANCE)
        gram = (known[:, None] == known).sum(axis=2) + offset + np.diag(noise)
        cross = (candidates[:, None] == known).sum(axis=2) + offset
        weights = np.linalg.solve(gram, cross.T).T
        variance = known.shape[1] + offset - (weights * cross).sum(axis=1)
        return weights @ values, np.sqrt(np.maximum(variance, 0))

    def _neighbours(self, options: Floats, random: np.random.Generator) -> Floats:
        rows = [np.empty((0, len(options)))]
        for k, count in enumerate(self._levels.tolist()):
            others = random.permutation(np.delete(np.arange(count), int(options[k])))[
                :_MOST_OPTIONS
            ]
            rows.append(np.where(np.arange(len(options)) == k, others[:, None], options))
        return np.vstack(rows)

    def _options(self, z: Floats) -> Floats:
        options: Floats = np.rint(self._coordinates.level(z))[self._columns]
        return options

    def _with(self, best: Floats, options: Floats, anew: bool = False) -> Floats | None:
        """The best design with these options. Nothing if they are inactive, or against a rule.

        A variable that they make active starts where it did best, or at random if `anew`.
        """
        state, z = self._state, best.copy()
        z[self._columns] = options / (self._levels - 1)
        if not state.rules:
            return z
        guess = state.random.random(len(z)) if anew else state.best_values()
        found = state.rules.switched(best, z, self._coordinates.snap(guess))
        return None if found is None or (found == best)[self._columns].all() else found
