"""What a local search aims at, where there are several objectives."""

import numpy as np

from cga_service.search.auto.aims.base import Aim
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
    if count <= p or not len(archive.members):
        weights = np.eye(p)[count - 1] if 0 < count <= p else np.ones(p)
        # Noise would drown a smaller weight. On a parabola, this one costs the end just its noise.
        least = np.sqrt((weights * archive.typical_noise / units).max())
        return WeightedSum(np.maximum(weights, np.clip(least, LEAST_WEIGHT, 1)) / units)
    volume = Hypervolume(archive.front, units)
    if gaps and (found := volume.sample_gaps(random)):
        gap = max(found, key=lambda gap: gap.sides.prod() * random.random())
        return FillGap(gap.corner, gap.sides * volume.ranges)
    return WeightedSum((random.dirichlet(np.ones(p)) + LEAST_WEIGHT) / volume.ranges)
