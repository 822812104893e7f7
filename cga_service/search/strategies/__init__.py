"""Ways of handling constraints. A new one is a `Strategy` in a file, and a line here."""

from cga_service.search.strategies.apm import AdaptivePenalty
from cga_service.search.strategies.base import Strategy
from cga_service.search.strategies.feasibility_rules import FeasibilityRules

STRATEGIES: dict[str, type[Strategy]] = {
    "feasibility-rules": FeasibilityRules,
    "apm": AdaptivePenalty,
}
