"""With pitch angles, the model's K_par stands for a mean free path, lambda = 3 K_par / v, which may be infinite."""

from cosmito.core.arrays import Record
from cosmito.engine.lanes import speed_of
from cosmito.engine.stages import stage
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import smaller
from cosmito.numerics.vectors import dot, load, scaled, store
from cosmito.transport.interface import FREE_FLIGHT, PARALLEL

#: The longest flight, in cells of a mesh, and in length scales of analytic gas.
_OF_CELL, _OF_SCALE = 0.5, 0.25


@inline
def mean_free_path(block: Record, lane: int, diffusion: float) -> float:
    return (
        3
        * smaller(diffusion, FREE_FLIGHT)
        / speed_of(block.transport.momentum[lane], block.transport.mass[lane])
    )


@inline
def resolved_length(block: Record, lane: int) -> float:
    """The longest step that resolves the gas and the transport model."""
    fraction = (_OF_SCALE if block.settings.analytic_gas else _OF_CELL) / block.settings.accuracy
    return smaller(fraction * block.probe.resolution[lane], block.transport.max_rms_step[lane])


@stage
def find_free_paths(block: Record) -> None:
    """Leave in K_par what spreads a packet over one step, which is all that the stages of the shared limits need."""
    lanes, flight = block.transport, block.flight
    for lane in range(block.count):
        diffusion = lanes.value[PARALLEL, lane]
        varies = (diffusion > 0) & (diffusion < FREE_FLIGHT)
        slope = scaled(1 / diffusion, load(lanes.gradient[PARALLEL], lane)) if varies else (0.0, 0.0, 0.0)
        store(flight.grad_log_path, lane, slope)
        flight.free_path[lane] = mean_free_path(block, lane, diffusion)
        flight.path_gradient[lane] = dot(load(block.here.direction, lane), slope)
        flight.k_growth[lane] = lanes.per_time[PARALLEL, lane] / diffusion if varies else 0.0
        flight.k_index[lane] = lanes.per_log_momentum[PARALLEL, lane] / diffusion if varies else 0.0
        length = smaller(resolved_length(block, lane), block.settings.size)
        most = smaller(FREE_FLIGHT, 0.5 * length * speed_of(lanes.momentum[lane], lanes.mass[lane]))
        # With no field there is no flight, and the model's own coefficient moves the packet.
        unmagnetised = block.here.inverse_field_strength[lane] == 0
        most = FREE_FLIGHT if unmagnetised & (diffusion < FREE_FLIGHT) else most
        lanes.value[PARALLEL, lane] = smaller(diffusion, most)
        if not diffusion <= most:
            store(lanes.gradient[PARALLEL], lane, (0.0, 0.0, 0.0))
            lanes.per_time[PARALLEL, lane] = lanes.per_log_momentum[PARALLEL, lane] = 0.0
