"""Sampling the drift velocity U = v + w b on both sides of a packet.

A local gradient does not see a jump, nor one that is a step away. This stencil does. It is used by
`velocity_jumps` for analytic gas, and by `velocity_kinks` for a mesh.
"""

import math

from cosmito.core.arrays import Record, Vector
from cosmito.engine.background import evaluate_at_trial
from cosmito.engine.block import Models
from cosmito.gas import probe as channels
from cosmito.gas.probe import vector_at
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger
from cosmito.numerics.vectors import along_axis, dot, load, scaled, shifted, store, unit_vector
from cosmito.transport.interface import PARALLEL, PERPENDICULAR, STREAMING

ALONG_FIELD = 3
#: Below this cosine, the field is taken to have reversed rather than turned.
_REVERSED = -0.9


@inline
def _drift_at(block: Record, lane: int, direction: Vector, speed: float, probe: Record) -> Vector:
    """Where streaming flips direction, it is the speed and not the sign that is differentiated."""
    velocity = vector_at(probe, channels.VELOCITY, lane)
    sense = -1.0 if dot(direction, load(block.here.direction, lane)) < _REVERSED else 1.0
    speed = sense * math.copysign(speed, block.transport.value[STREAMING, lane])
    return shifted(velocity, speed, direction) if block.settings.streaming_may_jump else velocity


@routine
def sample_both_sides(block: Record, models: Models, axis: int) -> None:
    """Set `centre`, `ahead` and `behind` of the stencil, and the diffusion tensor on both sides, for its `span`."""
    stencil, trial, lanes, settings = block.stencil, block.trial, block.transport, block.settings
    trial.count = block.count
    varies = settings.diffusion_varies and not settings.reads_cosmic_rays
    values = lanes.trial if varies else lanes.value
    for side in range(2):
        for lane in range(block.count):
            unit = load(block.here.direction, lane) if axis == ALONG_FIELD else along_axis(axis, 1.0)
            offset = scaled((1 - 2 * side) * stencil.span[lane], unit)
            store(trial.position, lane, shifted(load(block.position, lane), 1.0, offset))
        evaluate_at_trial(block, models, settings.streaming_may_jump or varies)
        for lane in range(block.count):
            direction = unit_vector(vector_at(trial, channels.FIELD, lane))[0]
            store(
                stencil.behind, lane, _drift_at(block, lane, direction, lanes.trial[STREAMING, lane], trial)
            )
            store(stencil.directions[1], lane, direction)
        for lane in range(block.count):
            speed = math.copysign(lanes.trial[STREAMING, lane], lanes.value[STREAMING, lane])
            stencil.speed_difference[lane] = speed if side == 0 else stencil.speed_difference[lane] - speed
        for k in (PARALLEL, PERPENDICULAR):
            for lane in range(block.count):
                stencil.coefficients[1, k, lane] = values[k, lane]
        for lane in range(block.count if side == 0 else 0):
            store(stencil.ahead, lane, load(stencil.behind, lane))
            store(stencil.directions[0], lane, load(stencil.directions[1], lane))
            stencil.coefficients[0, PARALLEL, lane] = stencil.coefficients[1, PARALLEL, lane]
            stencil.coefficients[0, PERPENDICULAR, lane] = stencil.coefficients[1, PERPENDICULAR, lane]
    for lane in range(block.count):
        direction, speed = load(block.here.direction, lane), lanes.value[STREAMING, lane]
        store(stencil.centre, lane, _drift_at(block, lane, direction, speed, block.probe))


@inline
def fastest_on(stencil: Record, side: int, lane: int) -> float:
    return larger(stencil.coefficients[side, PARALLEL, lane], stencil.coefficients[side, PERPENDICULAR, lane])
