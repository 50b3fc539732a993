"""The problems that backward paths cannot solve."""

from typing import Any

import numpy as np

from cosmito.backward.medium import Medium
from cosmito.core.surfaces import Surface, depths
from cosmito.engine.problem import Problem
from cosmito.errors import InputError

#: The most that a flow through a reflecting wall may carry, over what diffuses across the region.
_THROUGH_WALL = 0.01


def refuse_unsupported(problem: Problem, now: float | None) -> None:
    lines = [each for each in problem.sources if each.sampler.lowest == each.sampler.highest]
    obstacles: dict[str, Any] = {
        "the transport is non-linear": problem.nonlinear,
        "the transport differs from source to source": problem.transport.dependence.source,
        "there are initial packets, which fill no volume": len(problem.initial),
        "a source is monoenergetic, which no path would meet; a narrow power law would do": lines,
    }
    for obstacle in (text for text, present in obstacles.items() if present):
        raise InputError(f"flux_at cannot be used, because {obstacle}. Use local_flux of a snapshot instead.")
    if _flows_through_wall(problem, Medium(problem, now)):
        raise InputError(
            "flux_at cannot be used, because the gas or the streaming goes through a reflecting wall. Make that "
            "wall absorb, or use local_flux of a snapshot instead."
        )


def _flows_through_wall(problem: Problem, medium: Medium) -> bool:
    walls = problem.walls[problem.walls["reflects"] != 0]
    if not len(walls) or not (problem.gas.traits.moving or problem.transport.dependence.streams):
        return False
    uniforms, size = np.random.default_rng(0).random((5, 4096)), walls["size"].max()
    box = np.nan_to_num(problem.bounds(), posinf=10 * size, neginf=-10 * size)
    patch = Surface(walls, *box).draw(uniforms)
    position = patch.position + 1e-6 * problem.size * patch.inward
    inside = np.all([depths(wall, position) > 0 for wall in problem.walls], axis=0)
    time, inward = (medium.start + uniforms[3] * (medium.now - medium.start))[inside], patch.inward[inside]
    for index, source in enumerate(problem.sources):
        here = medium.at(
            position[inside],
            time,
            source.sampler.draw(uniforms[4, inside]),
            source.sampler.species.code,
            index,
            losses=False,
        )
        flow = abs(np.sum(here.drift * inward, axis=1))
        diffusion = np.trace(here.tensor, axis1=1, axis2=2) / 3
        if np.mean(flow * problem.size > _THROUGH_WALL * diffusion) > 0.01:
            return True
    return False
