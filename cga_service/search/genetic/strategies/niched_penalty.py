"""Deb and Agrawal, "A niched-penalty approach for constraint handling in genetic algorithms"."""

import numpy as np
import pydantic

from cga_service.model.spec import Spec
from cga_service.search.base import Ints
from cga_service.search.genetic import distance
from cga_service.search.genetic.parts import Probability
from cga_service.search.genetic.population import Population
from cga_service.search.genetic.strategies.feasibility_rules import FeasibilityRules


class NichedPenalty(FeasibilityRules):
    """The feasibility rules, but two feasible designs compete only if they are close."""

    class Parameters(Spec):
        distance: Probability = 0.1
        """The critical distance, d bar."""
        tries: Probability = 0.25
        """The other partners that a design tries for a near one, as a part of the population."""
        walkover: pydantic.StrictBool = True
        """A design that finds none wins, as in the paper. Otherwise it meets the nearest of them.

        Two random designs are about 0.4 apart, and with many variables hardly ever within 0.1. So
        walkovers leave nothing to select among feasible designs, until drift has gathered them.
        Outside the paper's preset it is off: see `STRATEGY_DEFAULTS`.
        """

    p: Parameters

    def duel(self, population: Population, rank: Ints, queue: Ints) -> Ints:
        """Section 2.2."""
        x, feasible, task = population.x, population.feasible, self.context.task
        players = x.take(queue, axis=0)
        apart = distance.paired(players[:-1], players[1:], task) >= self.p.distance  # eq. 5
        apart &= feasible[queue[:-1]] & feasible[queue[1:]]
        # A partner that is too far to compare has not played, and stays at the head of the queue.
        turns, moves = [0], (2 - apart).tolist()
        for _ in range(len(queue) // 2 - 1):
            turns.append(turns[-1] + moves[turns[-1]])
        heads = np.array(turns)
        a, b = queue[heads], queue[heads + 1]
        if len(far := apart[heads].nonzero()[0]):
            i, pool = a[far, None], np.flatnonzero(feasible)
            tries = round(self.p.tries * len(population))
            j = pool[self.context.rng.integers(len(pool), size=(len(far), tries))]
            # The last resort is the partner from the queue, or the design itself, which then wins.
            j = np.hstack((j, i if self.p.walkover else b[far, None]))
            gaps = np.where(j == i, np.inf, distance.paired(x[i], x.take(j, axis=0), task))
            near = gaps < self.p.distance
            otherwise = tries if self.p.walkover else gaps.argmin(axis=1)
            chosen = np.where(near.any(axis=1), near.argmax(axis=1), otherwise)
            b[far] = j[np.arange(len(far)), chosen]
        return super().duel(population, rank, np.column_stack((a, b)).ravel())

    def survival(self, population: Population, order: Ints) -> Ints:
        """Where parents outlive their children, the best design of a niche is safe from others.

        The paper replaces every parent, and needs no such rule. Such leaders hold up to half of
        the places, so that the best niche keeps enough designs to improve.
        """
        places = np.flatnonzero(population.feasible[order])
        if len(places) < 2:
            return order
        x = population.x[order[places]]
        led = np.tril(distance.crossed(x, x, self.context.task) < self.p.distance, -1).any(axis=1)
        leaders = places[~led][: self.context.size // 2]
        return np.concatenate((order[leaders], np.delete(order, leaders)))
