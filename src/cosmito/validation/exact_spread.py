"""The mean square displacement of cosmic rays that start uniform, from solving the diffusion equation."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from cosmito.core.arrays import Floats
from cosmito.gas.mesh import MeshGas
from cosmito.numerics.compiler import LANES
from cosmito.validation.laplace import inverse_laplace
from cosmito.validation.line_tracing import STEP, cell_size, trace_lines

#: How far lines are traced to each side, in units of sqrt(2 K t), and the fewest steps in one such unit.
_TRACED_LENGTH, _LEAST_STEPS = 4.5, 40
#: Where a line ends in a null, its area is held within this many e-folds so that it stays finite.
_LOG_AREA_LIMIT = 200


def spread_along_lines(
    gas: MeshGas, starts: Floats, length: float, coefficient: Callable[[Floats], Floats] | None = None
) -> Floats:
    """For each of the `starts`, the mean of dx_i dx_j in cm^2 after diffusion along its field line alone.

    `length` is sqrt(2 K t). If K varies, it is for the greatest K, and `coefficient(position)` is the fraction
    of that. On a line whose flux tube has the area A, df/dt = (1 / A) d/ds (A K df/ds).
    """
    step = min(STEP * cell_size(gas), length / _LEAST_STEPS)
    group = 1 + int(length / step / 600)  # steps in half a finite volume
    count = 2 * group * math.ceil(_TRACED_LENGTH * length / (2 * group * step))
    found = []
    for first in range(0, len(starts), LANES // 2):
        some = starts[first : first + LANES // 2]
        offsets, log_area = trace_lines(gas, some, step, count)
        area = np.exp(np.clip(log_area, -_LOG_AREA_LIMIT, _LOG_AREA_LIMIT))
        conductivity = area if coefficient is None else area * coefficient(some[:, None] + offsets)
        volumes = np.pad(_integrals(area, group), [(0, 0), (1, 1)])
        volumes, resistances = volumes[:, ::2] + volumes[:, 1::2], _integrals(1 / conductivity, 2 * group)
        probability = _diffuse(volumes, 1 / resistances, (length / step) ** 2 / 2)
        offsets = offsets[:, :: 2 * group]
        found.append(np.swapaxes(probability[..., None] * offsets, 1, 2) @ offsets)
    return np.concatenate(found)


def _integrals(values: Floats, steps: int) -> Floats:
    """The trapezoid rule over each run of so many unit `steps` along the rows."""
    pairs = values[:, 1:] + values[:, :-1]
    return sum((pairs[:, shift::steps] for shift in range(1, steps)), pairs[:, ::steps]) / 2


def _diffuse(volumes: Floats, conductances: Floats, time: float) -> Floats:
    """Along each row of finite volumes, where a particle that starts in the middle one is after a time."""
    forward, backward = np.zeros((2, *volumes.shape))
    forward[:, :-1], backward[:, 1:] = conductances / volumes[:, :-1], conductances / volumes[:, 1:]
    start = np.zeros(volumes.shape)
    start[:, volumes.shape[1] // 2] = 1
    bands = np.array([-backward, forward + backward, -forward]).reshape(3, -1)

    def transform(rate: complex) -> Floats:
        shifted = bands + np.array([[0], [rate], [0]])
        return linalg.solve_banded((1, 1), shifted, start.ravel(), overwrite_ab=True, check_finite=False)

    return inverse_laplace(transform, time).reshape(volumes.shape)


def spread_across_layers(coefficient: Callable[[Floats], Floats], period: float, time: float) -> float:
    """The mean square displacement in x where K_xx is the periodic function `coefficient(x)`.

    With L = d/dx K d/dx and the drift v = dK/dx, it is 2 <K> t less twice the double integral over time of
    <v exp(L t) v>. Each eigenfunction of L gives one term.
    """
    cells = 400
    step = period / cells
    k = coefficient(step * np.arange(cells, dtype=float))
    gradient = (np.roll(np.eye(cells), 1, axis=1) - np.eye(cells)) / step
    rates, modes = linalg.eigh(gradient.T * k @ gradient)
    rates, drifts = rates[1:], k @ gradient @ modes[:, 1:]
    memory = np.sum((drifts / rates) ** 2 * (np.expm1(-rates * time) + rates * time)) / cells
    return float(2 * (k.mean() * time - memory))
