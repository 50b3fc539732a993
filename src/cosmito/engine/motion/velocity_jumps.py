"""Shocks and fronts in analytic gas: places where the drift velocity U = v + w b changes within a step.

Central differences along each axis, over the spans s and s / 3, give div U by Richardson's rule. Their integral across
a plane jump is the jump, whatever its orientation, so a shock gives the gain that its two sides imply. Where the two
differences disagree, s shrinks until the jump is out of view, or until s is a small part of the diffusion length
K / |jump|, below which the thickness of a shock has no effect. A step is a third of s.
"""

import math

from cosmito.core.arrays import Record, Vector
from cosmito.engine import block as rows
from cosmito.engine.background import diffusion_along, drift_velocity, fastest_diffusion
from cosmito.engine.block import Models, Physics
from cosmito.engine.motion import walls
from cosmito.engine.motion.stencil import fastest_on, sample_both_sides
from cosmito.engine.stages import stage
from cosmito.engine.step_size import CELLS
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import along_axis, dot, load, norm, scaled, shifted, store, unit_vector
from cosmito.transport.interface import PARALLEL, PERPENDICULAR

#: The two differences may disagree by the first fraction of the change in U over the span, and the inner third of the
#: span may hold the second.
_DISAGREEMENT, _INNER = 0.06, 0.6
#: Where the local div U is within this fraction of theirs, the flow is smooth and it is the more precise.
_SMOOTH = 0.02
#: The span at a jump is at most the first fraction of the diffusion length, but stops shrinking below the second
#: fraction of the widest span.
_PECLET, _LEAST_SPAN = 0.1, 1e-4


@stage
def look_for_jumps(block: Record, models: Models, physics: Physics) -> None:
    """Set the expansion and the strain rate from differences, and the limit BY_JUMP."""
    stencil, here, settings = block.stencil, block.here, block.settings
    for lane in range(block.count):
        stencil.local_expansion[lane] = here.expansion[lane]
        here.expansion[lane] = 0.0 if settings.streaming_may_jump else here.streaming_expansion[lane]
        here.strain_rate[lane] = block.limits[rows.BY_JUMP, lane] = 0.0
        here.flow_varies[lane] = here.at_jump[lane] = 0.0
    for lane in range(block.count if settings.streaming_may_jump else 0):
        here.streaming_gradient[lane] = 0.0  # it is part of the strain rate
    # A user's function may not hold far beyond the walls, so the span keeps near them.
    walls.find_distances(block.position, block.count, physics.walls, block.scratch)
    for axis in range(3):
        for lane in range(block.count):
            step = smaller(
                CELLS * block.probe.resolution[lane], walls.longest_step(settings.size, block.scratch[lane])
            )
            step = smaller(step / settings.accuracy, block.transport.max_rms_step[lane])
            # The search starts from three times the span of the last step.
            fraction = block.span_fraction[axis, lane]
            stencil.fraction[lane] = fraction = smaller(3 * fraction, 1.0) if fraction > 0 else 1.0
            stencil.span[lane], stencil.settled[lane] = 3 * fraction * smaller(step, 1e30), 0.0
        sample_both_sides(block, models, axis)
        while True:
            _narrow(block, axis)
            sample_both_sides(block, models, axis)
            if _settle(block, axis):
                break
    for lane in range(block.count):
        here.strain_rate[lane] = math.sqrt(here.strain_rate[lane])
        local, differenced = stencil.local_expansion[lane], here.expansion[lane]
        here.expansion[lane] = local if abs(local - differenced) < _SMOOTH * abs(differenced) else differenced


@inline
def _diffusion_on(stencil: Record, side: int, lane: int, unit: Vector) -> float:
    parallel = stencil.coefficients[side, PARALLEL, lane]
    perpendicular = stencil.coefficients[side, PERPENDICULAR, lane]
    return perpendicular + (parallel - perpendicular) * dot(load(stencil.directions[side], lane), unit) ** 2


@inline
def _variation(stencil: Record, lane: int) -> float:
    """The sum of the changes in U from the centre to each side."""
    ahead, centre, behind = load(stencil.ahead, lane), load(stencil.centre, lane), load(stencil.behind, lane)
    return norm(shifted(ahead, -1.0, centre)) + norm(shifted(behind, -1.0, centre))


@routine
def _narrow(block: Record, axis: int) -> None:
    """Keep what is needed of the last samples, which become the outer ones.

    The span and the step must be alike on both sides of a jump, so each follows the side that asks for more.
    """
    stencil = block.stencil
    for lane in range(block.count):
        difference = shifted(load(stencil.ahead, lane), -1.0, load(stencil.behind, lane))
        stencil.variation[lane] = _variation(stencil, lane)
        store(stencil.outer_difference, lane, difference)
        normal, unit = unit_vector(difference)[0], along_axis(axis, 1.0)
        across = smaller(_diffusion_on(stencil, 0, lane, normal), _diffusion_on(stencil, 1, lane, normal))
        ahead_fraction = _diffusion_on(stencil, 0, lane, unit) / fastest_on(stencil, 0, lane)
        along = larger(0.0, ahead_fraction)
        along = larger(along, _diffusion_on(stencil, 1, lane, unit) / fastest_on(stencil, 1, lane))
        along *= fastest_diffusion(block, lane)
        stencil.least_diffusion[lane] = smaller(diffusion_along(block, lane, normal), across)
        stencil.most_diffusion[lane] = larger(diffusion_along(block, lane, unit), along)
        stencil.span[lane] *= 1 / 3


@routine
def _settle(block: Record, axis: int) -> bool:
    """Add this axis's part for the lanes whose span is now short enough. Returns whether all are."""
    stencil, here, accuracy = block.stencil, block.here, block.settings.accuracy
    unit, all_settled = along_axis(axis, 1.0), True
    for lane in range(block.count):
        ahead, behind, span = load(stencil.ahead, lane), load(stencil.behind, lane), stencil.span[lane]
        inner, outer = shifted(ahead, -1.0, behind), load(stencil.outer_difference, lane)
        variation, diffusion = stencil.variation[lane], stencil.least_diffusion[lane]
        rounding = 1e-9 * norm(load(stencil.centre, lane))
        agree = 0.5 * norm(shifted(outer, -3.0, inner)) <= _DISAGREEMENT * variation + rounding
        agree &= _variation(stencil, lane) <= _INNER * variation + rounding  # or there is a narrow peak
        resolved = agree | (3 * span * variation * accuracy <= _PECLET * diffusion)
        fraction = stencil.fraction[lane]
        settles = (resolved | (fraction < _LEAST_SPAN)) & (stencil.settled[lane] == 0)

        # With no diffusion to carry packets across, p^3 U is constant, so it is ln U that is differentiated.
        first, middle, second = dot(unit, behind), dot(unit, load(stencil.centre, lane)), dot(unit, ahead)
        advected = (not resolved) & (first * second > 0)
        gradient = scaled(1 / (48 * span), shifted(scaled(27.0, inner), -1.0, outer))
        along = middle * maths.log(second / first) / (2 * span) if advected else dot(unit, gradient)
        strain = larger(dot(gradient, gradient), 0.0)
        speed = abs(dot(unit, drift_velocity(block, lane)))
        rate = larger(2 * stencil.most_diffusion[lane] / span, speed) / span if fraction < 0.9 else 0.0

        here.expansion[lane] += along if settles & (abs(along) < math.inf) else 0.0
        here.strain_rate[lane] += strain if settles else 0.0
        block.limits[rows.BY_JUMP, lane] = larger(block.limits[rows.BY_JUMP, lane], rate if settles else 0.0)
        here.at_jump[lane] = 1.0 if settles & (not agree) else here.at_jump[lane]
        here.flow_varies[lane] = 1.0 if settles & (variation > 0) else here.flow_varies[lane]
        compresses = abs(second - first) > 0.01 * variation
        block.unresolved[rows.THIN_SHOCK, lane] += settles & (not resolved) & (diffusion > 0) & compresses
        block.span_fraction[axis, lane] = fraction if settles else block.span_fraction[axis, lane]
        stencil.settled[lane], stencil.fraction[lane] = stencil.settled[lane] + settles, fraction * (1 / 3)
        all_settled &= stencil.settled[lane] > 0
    return all_settled
