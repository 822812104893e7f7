"""Which model a search of exact outputs begins with, and which carries on where it ends."""

from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.pieces.modeller import PiecewiseModeller
from cga_service.search.auto.models.power_laws.modeller import FactorialModeller, PowerLawModeller
from cga_service.search.auto.models.taylor.modeller import TaylorModeller
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats

MANY_VARIABLES = 25
"""From so many, a problem is taken to be one of sizes until it shows otherwise."""
MOST_FOR_HESSIANS = 300
"""With more variables, a step on any model but power laws would take many seconds."""


def first_modeller(state: SearchState, z: Floats, finished: int) -> type[Modeller]:
    """For a search from this position, after so many have `finished`."""
    if state.task.n > MOST_FOR_HESSIANS:
        return PowerLawModeller
    if state.is_a_fit:
        return TaylorModeller
    # Power laws have had their chance if they found nothing feasible.
    if state.task.n < MANY_VARIABLES or (finished and state.best_f == float("inf")):
        return TaylorModeller
    # Along an equality a variable has no slope of its own, for a power law to be fitted to.
    rules = state.rules_about(z)
    return TaylorModeller if rules and rules.has_equality else PowerLawModeller


def next_modeller(search: LocalSearch, is_best: bool) -> type[Modeller] | None:
    """For a search from where this one has ended, if that is worth one."""
    modeller = search.modeller
    if isinstance(modeller, PowerLawModeller) and modeller.needs_factorial:
        return FactorialModeller
    if isinstance(modeller, TaylorModeller):
        if modeller.noise < modeller.state.least_noise:  # the noise was found only at its end
            return TaylorModeller
        return PiecewiseModeller if modeller.smoothness.has_kinks else None
    if modeller.state.task.n > MOST_FOR_HESSIANS:
        return None
    unfinished = search.stopping.has_stalled or isinstance(modeller, PowerLawModeller)
    return TaylorModeller if is_best and unfinished else None
