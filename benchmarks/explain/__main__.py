"""How right explanations are: python -m benchmarks.explain PART

Every run has outputs of six digits. Seeds below 1000 are for development.
"""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.explain import intervals, own_time, prices, rounding, verdicts

_PARTS = {
    "prices": prices,
    "verdicts": verdicts,
    "rounding": rounding,
    "intervals": intervals,
    "time": own_time,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.explain", description=__doc__)
    parser.add_argument("part", choices=_PARTS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1001)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        first = arguments.first_seed
        _PARTS[arguments.part].report(range(first, first + arguments.seeds))


if __name__ == "__main__":
    main()
