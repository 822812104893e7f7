"""Ways of handling constraints. A new one is a `Strategy` in a file, and a line here."""

from cga_service.search.strategies.apm import AdaptivePenalty
from cga_service.search.strategies.base import Strategy
from cga_service.search.strategies.bean import Bean
from cga_service.search.strategies.coit import Coit
from cga_service.search.strategies.death import Death
from cga_service.search.strategies.dominance_tournament import DominanceTournament
from cga_service.search.strategies.dynamic import Dynamic
from cga_service.search.strategies.epsilon import Epsilon
from cga_service.search.strategies.feasibility_rules import FeasibilityRules
from cga_service.search.strategies.immune import Immune
from cga_service.search.strategies.min_max import MinMax
from cga_service.search.strategies.multi_level import MultiLevel
from cga_service.search.strategies.niched_penalty import NichedPenalty
from cga_service.search.strategies.powell_skolnick import PowellSkolnick
from cga_service.search.strategies.static import Static
from cga_service.search.strategies.stochastic_ranking import StochasticRanking

STRATEGIES: dict[str, type[Strategy]] = {
    "feasibility-rules": FeasibilityRules,
    "niched-penalty": NichedPenalty,
    "apm": AdaptivePenalty,
    "dominance-tournament": DominanceTournament,
    "immune": Immune,
    "death": Death,
    "static": Static,
    "multi-level": MultiLevel,
    "dynamic": Dynamic,
    "bean": Bean,
    "coit": Coit,
    "powell-skolnick": PowellSkolnick,
    "min-max": MinMax,
    "stochastic-ranking": StochasticRanking,
    "epsilon": Epsilon,
}
