"""pymoo's problems with several objectives that benchmarks/fronts does not hold.

python -m benchmarks.quality.corpus.trade_offs finds their fronts by 150,000 evaluations of
differential evolution, and writes trade_offs.json.
"""

import functools
import json
from pathlib import Path
from typing import Any

from benchmarks.fronts.case import Case
from benchmarks.fronts.references import reference_front, summary
from benchmarks.fronts.suites import from_pymoo

FACTS = Path(__file__).with_suffix(".json")
SIZES = {
    **{f"mw{number}": {"n_var": 4} for number in range(1, 15)},
    **{f"wfg{number}": {"n_var": 6, "n_obj": 2 + number % 2} for number in range(2, 10)},
    "zdt6": {"n_var": 4},
}
_GENERATIONS = 150


@functools.cache
def facts() -> dict[str, Any]:
    return json.loads(FACTS.read_text())


def case(name: str) -> Case:
    return from_pymoo(name, **SIZES[name])


if __name__ == "__main__":
    fronts = {name: summary(reference_front(case(name), _GENERATIONS)) for name in SIZES}
    lines = (f'"{name}": {json.dumps(front)}' for name, front in fronts.items())
    FACTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
