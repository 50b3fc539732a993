"""The changes of momentum that depend on the pitch angle, and the changes of mu that come with them.

With U = u + w b the scatterers' flow, sigma = b . (b . grad) U - (div U) / 3 and a = b . DU/Dt (Isenberg 1997),

    d ln p_perp / dt = sigma / 2,    d p_par / dt = -sigma p_par - a p / v,

beside the isotropic -(div U) / 3. In a step longer than 2 lambda, mu lasts for only the fraction g of the time.
"""

import math

from cosmito.core.arrays import Record
from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.engine import block as rows
from cosmito.engine.background import gradient_of
from cosmito.engine.block import RUNNING, Batch, Physics
from cosmito.engine.lanes import energy_of, speed_of
from cosmito.engine.schemes.scattering import scatter_after_flight
from cosmito.engine.stages import stage
from cosmito.gas import probe as channels
from cosmito.gas.probe import gradient_at, vector_at
from cosmito.numerics import maths
from cosmito.numerics.compiler import routine
from cosmito.numerics.maths import clamp, smaller
from cosmito.numerics.vectors import dot, load, shifted
from cosmito.transport.interface import STREAMING

#: A gradient that straddles a jump may change the momentum by no more than this in a step.
_MOST = 0.3


@stage
def finish_flights(block: Record, physics: Physics, batch: Batch) -> None:
    """Apply these terms with the mu of the flight, and then scatter. A packet that has left keeps that mu."""
    lanes, settings = block.transport, block.settings
    if settings.momentum_changes and (settings.moving or settings.streams):
        _follow_flow(block, batch)
    for lane in range(block.count if settings.synchrotron_sink else 0):  # which keeps v mu constant
        gamma_squared = 1 + (lanes.momentum[lane] / (lanes.mass[lane] * SPEED_OF_LIGHT)) ** 2
        slowing = batch.loss_rates[settings.synchrotron_sink, lane] * block.dt[lane] / gamma_squared
        block.pitch.cosine[lane] = clamp(block.pitch.cosine[lane] * (1 + slowing), -1.0, 1.0)
    for lane in range(block.count):
        block.flight.depth[lane] = block.flight.depth[lane] if block.fate[lane] == RUNNING else 0.0
    scatter_after_flight(block, physics.scattering)


@routine
def _follow_flow(block: Record, batch: Batch) -> None:
    lanes, probe = block.transport, block.probe
    for lane in range(block.count):
        direction, streaming = load(block.here.direction, lane), lanes.value[STREAMING, lane]
        of_x = gradient_at(probe, channels.VELOCITY, lane)
        of_y = gradient_at(probe, channels.VELOCITY + 1, lane)
        of_z, of_w = gradient_at(probe, channels.VELOCITY + 2, lane), gradient_of(lanes, STREAMING, lane)
        # b_i grad U_i
        along = shifted(shifted(shifted(of_w, direction[0], of_x), direction[1], of_y), direction[2], of_z)
        expansion = of_x[0] + of_y[1] + of_z[2] + dot(direction, of_w) + streaming * block.here.div_b[lane]
        shear = (dot(direction, along) - expansion * (1 / 3)) * dot(direction, direction)
        acceleration = dot(along, shifted(vector_at(probe, channels.VELOCITY, lane), streaming, direction))
        acceleration += (
            dot(direction, load(probe.per_time[channels.VELOCITY :], lane)) + lanes.per_time[STREAMING, lane]
        )

        time = block.flight.time_fraction[lane] * block.dt[lane]
        momentum = lanes.momentum[lane]
        mass = lanes.mass[lane]
        # P2(mu) decays within a long step, which would otherwise overstate the momentum diffusion that shear causes.
        sheared = shear * time / math.sqrt(1 + 0.5 * smaller(block.flight.depth[lane], 2.0) ** 2)
        stretch, cosine = maths.exp(0.5 * clamp(sheared, -_MOST, _MOST)), block.pitch.cosine[lane]
        parallel = cosine / (stretch * stretch) - clamp(
            acceleration * time / speed_of(momentum, mass), -_MOST, _MOST
        )
        growth = math.sqrt(parallel * parallel + (1 - cosine * cosine) * stretch * stretch)
        block.pitch.cosine[lane], lanes.momentum[lane] = parallel / growth, momentum * growth
        gained = energy_of(momentum * growth, mass) - energy_of(momentum, mass)
        batch.spent[rows.ADIABATIC, lane] -= block.weight[lane] * gained
