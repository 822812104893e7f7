"""What a local search aims at, where there are several objectives."""

import numpy as np

from cga_service.search.auto.aims.base import Aim
from cga_service.search.auto.aims.end import End
from cga_service.search.auto.aims.gap import FillGap
from cga_service.search.auto.aims.hypervolume import Hypervolume, spreads
from cga_service.search.auto.aims.weighted_sum import LEAST_WEIGHT, WeightedSum
from cga_service.search.auto.archive import Archive

_AIMS_PER_END = 3  # among gaps, every so many aims is an end again


def next_aim(archive: Archive, count: int, random: np.random.Generator, gaps: bool) -> Aim:
    """After `count` others. The first weighs the objectives alike, and the next seek each end.

    The rest are random sums, or the largest `gaps`. Only a gap reaches a hollow in the front, but
    it curves so sharply that it needs a model of each objective.
    """
    p, units = archive.objectives, spreads(archive.y[:, : archive.objectives])
    if count > p and gaps and count % _AIMS_PER_END == 0:  # gaps lie only between known members
        count = 1 + count // _AIMS_PER_END % p
    if 0 < count <= p:
        return End.of(count - 1, units)
    if not (count and len(archive.members)):
        return WeightedSum(1 / units)
    volume = Hypervolume(archive.front, units)
    if gaps and (found := volume.sample_gaps(random)):
        gap = max(found, key=lambda gap: gap.sides.prod() * random.random())
        return FillGap(gap.corner, gap.sides * volume.ranges)
    return WeightedSum((random.dirichlet(np.ones(p)) + LEAST_WEIGHT) / volume.ranges)
