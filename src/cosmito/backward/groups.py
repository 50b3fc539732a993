"""Which sources are sought by the same paths.

Paths seldom meet a far source. If it is so bright that it matters all the same, their mean has a heavy tail that
the nearer sources hide. So it gets paths of its own, which can be guided to it.
"""

import copy

import numpy as np

from cosmito.backward.medium import Medium
from cosmito.core.arrays import Array, Floats
from cosmito.core.regions import DistributionModel
from cosmito.engine.problem import Problem
from cosmito.errors import InputError
from cosmito.sources.source import SourceModel

#: A source is sought apart if it outshines the mean of the nearer ones by this factor; and at most this many are.
_BRIGHT, _MOST_APART = 30.0, 4

#: Sources by their indices in the run's list. Each may have only some of its points.
Group = dict[int, SourceModel]


def groups(problem: Problem, medium: Medium, observer: Floats) -> list[Group]:
    """Points that give nothing are left out, so there may be no group."""
    sources = {index: each for index, each in enumerate(problem.sources) if index not in problem.baths}
    owner = np.repeat([*sources], [len(each.emitters) for each in sources.values()]).astype(int)
    energy = medium.injection([*sources.values()], 0).particles
    distance = np.zeros(len(owner))
    for index, source in sources.items():
        distance[owner == index], outside = _distances(problem, source, observer)
        if outside.all():
            raise InputError(f"sources[{index}] lies outside the boundary or the gas. Move it inside.")
        energy[owner == index] *= source.sampler.mean_energy * ~outside
    order = np.flatnonzero(energy > 0)[np.argsort(distance[energy > 0], kind="stable")]
    nearer = (np.cumsum(energy[order]) - energy[order]) / np.maximum(np.arange(len(order)), 1)
    bright = order[
        (distance[order] > 0) & np.where(nearer > 0, energy[order] > _BRIGHT * nearer, bool(problem.baths))
    ]
    apart = [
        np.arange(len(owner)) == row
        for row in bright[np.argsort(-energy[bright] / distance[bright])][:_MOST_APART]
    ]

    def group(chosen: Array) -> Group:
        return {
            index: _part(sources[index], chosen[owner == index])
            for index in np.unique(owner[chosen]).tolist()
        }

    rest = group((energy > 0) & ~np.any(apart, axis=0)) | problem.baths
    return [each for each in (rest, *map(group, apart)) if each]


def _distances(problem: Problem, source: SourceModel, observer: Floats) -> tuple[Floats, Array]:
    """Each point's distance from the observer, or 0 if the source surrounds it; and whether it is beyond the walls."""
    if isinstance(source.shape, DistributionModel):
        centre, half_widths = source.shape.extent()[:6].reshape(2, 3)
        gap = np.maximum(abs(observer.mean(axis=0) - centre) - half_widths, 0)
        return np.linalg.norm(gap[None], axis=1), np.zeros(1, bool)
    position = source.emitters["position"]
    outside = problem.outside(position) & (not source.moves)
    return np.linalg.norm(position - observer.mean(axis=0), axis=1), outside


def _part(source: SourceModel, points: Array) -> SourceModel:
    if points.all():
        return source
    part = copy.copy(source)
    part.emitters = source.emitters[points]
    return part
