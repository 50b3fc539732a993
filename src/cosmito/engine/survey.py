"""A survey of a whole mesh, which says how long a step or a memory may be before a packet has seen any of it.

For each species and momentum it tabulates a rate, the inverse of the longest time over which a packet may
ignore losses, the flow and diffusion across the field; and K / B^2, which sets the speed of the walk along
field lines.
"""

import math
from typing import Any

import numba
import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.core.regions import depth_inside, wrapped
from cosmito.core.species import CHARGES, MASSES, SPECIES
from cosmito.core.species import speed as particle_speed
from cosmito.engine.block import Physics
from cosmito.engine.problem import Problem
from cosmito.engine.stages import stage
from cosmito.gas import probe as channels
from cosmito.gas.base import Sampler
from cosmito.gas.probe import GAS_DATA, GAS_KERNEL, PROBE, GasData, place_lanes
from cosmito.numerics.compiler import LANES, kernel, specialised
from cosmito.numerics.maths import clamp
from cosmito.processes.tables import MOMENTA
from cosmito.processes.targets import target_amount
from cosmito.transport import interface
from cosmito.transport.drifts import bohm_diffusion, unscattered_share
from cosmito.transport.interface import PARALLEL, PERPENDICULAR, STREAMING, TRANSPORT_KERNEL, TRANSPORT_LANES

RATE, K_OVER_B_SQUARED = range(2)
_POSITIONS, _NODES = 4096, 46
_MOMENTA = np.geomspace(MOMENTA[0], MOMENTA[-1], _NODES)
_FIRST, _NODES_PER_LOG = MOMENTA[0], (_NODES - 1) / math.log(MOMENTA[-1] / MOMENTA[0])
#: A packet looks its values up again when its momentum has changed by this fraction.
_STALE = 0.05
#: The time is at most these fractions of the loss time, of the times to cross a cell with the drift and to
#: diffuse across one, and of K / U^2, after which the drift U outruns diffusion.
_OF_LOSS, _OF_CROSSING, _OF_CROSS_DIFFUSION, _OF_OUTRUNNING = 0.01, 0.05, 0.04, 0.01
#: K / B^2 is averaged after cutting it off at this quantile, which leaves out the nulls of the field.
_QUANTILE = 0.99


@stage
def look_up_survey(block: Record, physics: Physics) -> None:
    momentum, stale = block.transport.momentum, False
    for lane in range(block.count):
        stale |= abs(momentum[lane] - block.surveyed_momentum[lane]) > _STALE * momentum[lane]
    for lane in range(block.count if stale else 0):
        if abs(momentum[lane] - block.surveyed_momentum[lane]) > _STALE * momentum[lane]:
            place = clamp(math.log(momentum[lane] / _FIRST) * _NODES_PER_LOG, 0.0, _NODES - 1.000001)
            node, table = int(place), physics.survey[:, block.species[lane]]
            below, above = 1 + node - place, place - node
            block.surveyed_momentum[lane] = momentum[lane]
            block.surveyed_time[lane] = 1 / (below * table[RATE, node] + above * table[RATE, node + 1])
            ratios = table[K_OVER_B_SQUARED]
            block.surveyed_k_over_b_squared[lane] = ratios[node] ** below * ratios[node + 1] ** above


def _typical(rates: Floats) -> Floats:
    """The mean of rates along the last axis, weighted by themselves: the rate where most of the effect arises."""
    scale = rates.max(axis=-1, keepdims=True)
    found = scale[..., 0] * np.sum((rates / scale) ** 2, axis=-1) / np.sum(rates / scale, axis=-1)
    return np.where(scale[..., 0] == 0, 0.0, np.where(np.isfinite(found), found, np.inf))


@np.errstate(all="ignore")
def survey(problem: Problem, sampler: Sampler, time: float) -> Floats:
    """The table of block.Physics. Where the model cannot be evaluated, it allows no long step."""
    table = np.full((2, len(SPECIES), _NODES), 1e300)
    positions = _positions(problem)
    if not len(positions):
        return table
    gas, tables = problem.gas.local(positions, time), problem.tables
    for species in problem.species:
        loss = np.zeros(_NODES)
        for index in np.flatnonzero(tables.terms["species"] == species):
            amount = target_amount(tables.terms[index]["target"], gas)
            mean = _typical(abs(amount)) * np.sign(amount.sum())
            loss += np.interp(np.log(_MOMENTA), np.log(MOMENTA), tables.rates[index]) * mean
        try:
            values, cell = _coefficients(problem, sampler, positions, time, species)
        except (ArithmeticError, LookupError, ValueError, AssertionError, RuntimeError):
            continue
        parallel, perpendicular = values[PARALLEL], values[PERPENDICULAR]
        speed = np.linalg.norm(gas.velocity, axis=1) + abs(values[STREAMING])
        fastest, excess = np.maximum(parallel, perpendicular), np.maximum(parallel - perpendicular, 0)
        rates = [speed / (_OF_CROSSING * cell), np.where(speed > 0, speed**2 / (_OF_OUTRUNNING * fastest), 0)]
        rates += [perpendicular / (_OF_CROSS_DIFFUSION * cell**2)] * problem.transport.dependence.anisotropic
        if problem.grammage or problem.has_nuclei:  # any rate at all makes steps sample the gas
            rates += [np.full((1, 1, 1), 1e-100)]
        if problem.drifts:
            rates += [
                _drift_coefficient(species, gas.field_strength, parallel) / (_OF_CROSS_DIFFUSION * cell**2)
            ]
        rate = np.max(np.broadcast_arrays(*(_typical(each).max(axis=0) for each in rates)), axis=0)
        ratio = np.where(excess > 0, excess / gas.field_strength**2, 0)
        ratio = np.minimum(ratio, np.quantile(ratio, _QUANTILE, axis=-1, keepdims=True, method="lower"))
        found = np.broadcast_arrays(np.maximum(rate, abs(loss) / _OF_LOSS), ratio.mean(axis=-1).max(axis=0))
        table[:, species] = np.where(np.isfinite(found), found, 1e300)
    return table


def _drift_coefficient(species: int, field_strength: Floats, k_parallel: Floats) -> Floats:
    """The size of K_A, which takes a packet across a cell no faster than diffusion with that coefficient would."""
    momenta = _MOMENTA[:, None]
    bohm = bohm_diffusion(momenta, particle_speed(momenta, MASSES[species]), CHARGES[species], field_strength)
    return np.where(field_strength > 0, abs(bohm) * unscattered_share(bohm, k_parallel), 0)


def _positions(problem: Problem) -> Floats:
    """Random positions in the part of the mesh that packets can reach. They are the same in every run."""
    assert problem.gas.domain is not None  # only a mesh is surveyed
    domain = problem.gas.domain
    left, right, periodic = domain.left, domain.right, domain.periodic
    if boundary := problem.boundary:
        low, high = boundary.centre - boundary.half_widths, boundary.centre + boundary.half_widths
        repeats = np.array(periodic) & np.isfinite(low)
        left = np.where(repeats, low, np.fmax(left, low))
        right = np.where(repeats, high, np.fmin(right, high))
    uniforms = np.random.default_rng(0).random((_POSITIONS, 3))
    positions = left + (right - left) * uniforms
    if domain.coordinates != "cartesian":  # the inner parts have little volume, but many cells
        positions[::2] = domain.scattered(uniforms[::2])
    return wrapped(positions[depth_inside(problem.walls, positions) > 0], *problem.wrapping)


def _coefficients(
    problem: Problem, sampler: Sampler, positions: Floats, time: float, species: int
) -> tuple[Floats, Floats]:
    """The coefficients as [coefficient, source, momentum, position], and the cell size at each position.

    An axis that they cannot depend on has one entry.
    """
    dependence, transport = problem.transport.dependence, problem.transport
    sources = (
        np.arange(-bool(len(problem.initial)), len(problem.sources))
        if dependence.source
        else np.zeros(1, int)
    )
    momenta = _MOMENTA if dependence.momentum else _MOMENTA[:1]
    probe, lanes = np.zeros(1, PROBE)[0], np.zeros(1, TRANSPORT_LANES)[0]
    problem.gas.prepare(probe)
    probe["time"], lanes["wanted"] = time, interface.TRIAL
    lanes["mass"], lanes["charge"] = MASSES[species], CHARGES[species]
    values, cell = np.zeros((4, len(sources), len(momenta), len(positions))), np.zeros(len(positions))
    models = *sampler, transport.kernel(), transport.parameters
    specialised(_evaluate, _EVALUATE)(*models, probe, lanes, positions, sources, momenta, values, cell)
    return values, cell


@kernel
def _evaluate(
    gas: Any,
    data: GasData,
    transport: Any,
    parameters: Floats,
    probe: Record,
    lanes: Record,
    positions: Floats,
    sources: Any,
    momenta: Floats,
    values: Floats,
    cell: Floats,
) -> None:
    for first in range(0, len(positions), LANES):
        count = place_lanes(probe, positions, first)
        gas(probe, data, channels.MATTER | channels.COMPOSITION)
        for lane in range(count):
            cell[first + lane] = probe.resolution[lane]
        for source in range(len(sources)):
            for node in range(len(momenta)):
                for lane in range(count):
                    lanes.source[lane], lanes.momentum[lane] = sources[source], momenta[node]
                transport(lanes, probe, parameters)
                for k in range(4):
                    for lane in range(count):
                        values[k, source, node, first + lane] = lanes.trial[k, lane]


_EVALUATE = numba.void(
    numba.types.FunctionType(GAS_KERNEL),
    GAS_DATA,
    numba.types.FunctionType(TRANSPORT_KERNEL),
    numba.float64[::1],
    numba.from_dtype(PROBE),
    numba.from_dtype(TRANSPORT_LANES),
    numba.float64[:, ::1],
    numba.int64[::1],
    numba.float64[::1],
    numba.float64[:, :, :, ::1],
    numba.float64[::1],
)
