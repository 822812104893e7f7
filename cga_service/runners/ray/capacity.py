"""How many workers a cluster's nodes can hold."""

import math
from collections.abc import Iterable, Mapping

from cga_service.simulators.resources import Resources

Amounts = Mapping[str, float]
"""By Ray's names: `CPU`, `GPU`, `memory`, and the custom ones."""


def amounts(resources: Resources) -> dict[str, float]:
    own = {"CPU": resources.cpus, "GPU": resources.gpus, "memory": resources.memory or 0}
    return {name: amount for name, amount in (own | resources.custom).items() if amount}


def places(asked: Amounts, nodes: Iterable[Amounts]) -> int:
    """Workers that ask for nothing are counted one a CPU."""
    asked = asked or {"CPU": 1}
    return sum(
        min(math.floor(node.get(name, 0) / amount + 1e-9) for name, amount in asked.items())
        for node in nodes
    )


def shortage(asked: Amounts, nodes: Iterable[Amounts]) -> str:
    """Says what is asked, and what exists."""
    kinds = [_words({name: node.get(name, 0) for name in asked}) for node in nodes]
    counted = [f"{kinds.count(kind)} with {kind}" for kind in dict.fromkeys(kinds)]
    return f"each worker asks for {_words(asked)}; the cluster's nodes are: {'; '.join(counted)}"


def _words(table: Amounts) -> str:
    return ", ".join(
        f"{amount / 1e9:.3g} GB of memory" if name == "memory" else f"{amount:g} {name}"
        for name, amount in table.items()
    )
