"""Bernardino, Barbosa and Lemonge, "Constraint handling in genetic algorithms via artificial
immune systems": the inner loop of Fig. 1."""

import numpy as np

from cga_service.model.spec import Spec
from cga_service.search import distance
from cga_service.search.base import Floats, Ints
from cga_service.search.operators.encoding import BitCode
from cga_service.search.operators.mutation import BitFlip, Breeder, Rate
from cga_service.search.parts import Few
from cga_service.search.population import Population, Stage
from cga_service.search.strategies.feasibility_rules import FeasibilityRules


class Immune(FeasibilityRules):
    """The feasibility rules, after infeasible designs are bred to resemble feasible ones."""

    class Parameters(Spec):
        antigens: Few = 1
        """How many of the best feasible designs the antibodies are drawn to."""
        iterations: Few = 5
        clones: Few = 5
        rate: Rate = "1/n"
        """The clones' mutation rate: of bits in a binary encoding, else of variables."""

    p: Parameters
    revises = True

    def start(self) -> None:
        binary = isinstance(self.context.variation.code, BitCode)
        self.mutation = (BitFlip if binary else Breeder)(rate=self.p.rate)

    def revise(self, population: Population, stage: Stage) -> tuple[Ints, Floats]:
        order = self.rank(population).order  # dividePopulation()
        feasible = max(np.count_nonzero(population.feasible), 1)  # else the least infeasible one
        antigens = population.x[order[: min(feasible, self.p.antigens)]]  # TopFeasible()
        places = order[feasible:]  # infeasiblePop()
        if not len(places) or population.failed[order[0]]:
            return places[:0], antigens[:0]
        return places, self.mature(population.x[places], antigens, stage)

    def mature(self, antibodies: Floats, antigens: Floats, stage: Stage) -> Floats:
        """Clonal selection. It needs distances alone, and so no simulator."""
        task, variation, rng = self.context.task, self.context.variation, self.context.rng
        code, each = variation.code, np.arange(len(antibodies))
        genes = code.encode(antibodies)
        for _ in range(self.p.iterations):
            clones = variation.mutate(self.mutation, genes.repeat(self.p.clones, 0), stage, rng)
            family = np.hstack((genes[:, None], clones.reshape(len(genes), -1, task.n)))
            far = distance.paired(code.decode(family)[:, :, None], antigens, task).sum(axis=2)
            genes = family[each, far.argmin(axis=1)]  # selectBetterAntibodies()
        return code.decode(genes)
