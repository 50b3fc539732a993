"""Where packets are wanted: a user's function, or the probability of being in a region at a snapshot.

Each is a kernel with the arguments of a transport kernel. It puts the importance, over its mean where the
primaries are born, in the first row of `lanes.trial`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.core.models import model_of
from cosmito.core.packets import PACKET
from cosmito.core.regions import Region, RegionModel, wrapped
from cosmito.core.species import CHARGES, MASSES, SPECIES
from cosmito.errors import InputError
from cosmito.gas.base import GasModel
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline, kernel, specialised
from cosmito.numerics.maths import clamp, larger
from cosmito.numerics.user_function import UserFunction, parameter_array
from cosmito.numerics.vectors import load
from cosmito.processes.tables import MOMENTA
from cosmito.transport.arguments import FUNCTION_SIGNATURE, particle_in
from cosmito.transport.evaluation import evaluate
from cosmito.transport.interface import TRANSPORT_KERNEL, TransportModel

#: A function may give 0, but roulette must leave some packets everywhere: one in this many of the primaries.
_RAREST_IF_GIVEN = 1000.0
#: The same limit for a region, and the most packets into which a region may split one primary.
_RAREST, _COMMONEST = 30.0, 1e5
#: The Gaussian exp(-q) gives way to (1 + q / this)^-this, so that a coefficient which is misjudged cannot
#: make the packets multiply without bound.
_TAIL = 12.0
#: A region's variance along an axis, over its half-width squared.
_FILLING = 0.35
_NODES, _SAMPLES = 31, 256
_MOMENTA = np.geomspace(MOMENTA[0], MOMENTA[-1], _NODES)
_LOG_FIRST, _PER_LOG = math.log(MOMENTA[0]), (_NODES - 1) / math.log(MOMENTA[-1] / MOMENTA[0])
# Where things are in a region's parameters. TABLES is [species, node, (ln K, ln of the mean at birth)].
_CENTRE, _VARIANCE, _FIRST_SNAPSHOT, _LAST_SNAPSHOT, _LEAST, _MOST, _TABLES = 0, 3, *range(6, 11)


@dataclass(frozen=True)
class Circumstances:
    """What an importance is fitted to."""

    gas: GasModel
    transport: TransportModel
    #: The corner and periods of a periodic boundary.
    wrapping: tuple[Floats, Floats]
    #: A sample of the packets as they start.
    births: Array
    #: The times of the snapshots. There are none in a steady state.
    snapshot_times: Sequence[float]
    #: The codes of the run's species.
    species: Sequence[int]


class Importance(ABC):
    @abstractmethod
    def kernel(self) -> Any:
        """The compiled function, which has the signature of a transport kernel."""

    @abstractmethod
    def parameters(self, run: Circumstances) -> Floats:
        """The kernel's parameters for one run."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The importance as JSON-ready data."""

    def values(self, parameters: Floats, wrapping: tuple[Floats, Floats], records: Array) -> Floats:
        """The importance of each packet. No importance reads the gas, so their times need not be any that it has."""
        position = wrapped(records["position"], *wrapping)
        return evaluate(self.kernel(), parameters, None, records, position).values[0]


def as_importance(given: Any) -> Importance | None:
    if isinstance(given, Region):
        return RegionImportance(model_of(given))
    if given is not None and not callable(given):
        raise InputError(
            "importance must be a region such as cosmito.Sphere(radius, centre), or a function(x, y, z, t, "
            f"particle), but is {given!r:.60}."
        )
    return None if given is None else GivenImportance(given)


class GivenImportance(Importance):
    def __init__(self, function: Any) -> None:
        self.function = UserFunction(function, "importance function", ("x", "y", "z", "t", "particle"), None)
        self.kernel()  # so that a fault shows now

    def kernel(self) -> Any:
        return self.function.kernel(
            _given_kernel, TRANSPORT_KERNEL, numba.float64(*FUNCTION_SIGNATURE.args[:5]), "a number"
        )

    def parameters(self, run: Circumstances) -> Floats:
        unscaled = np.append(parameter_array(self.function, 1.0), 0.0)
        values = self.values(unscaled, run.wrapping, run.births)
        if not 0 < (mean := values.mean() if len(values) else 1.0) < math.inf or np.any(values < 0):
            raise InputError(
                f"{self.function.title} is {values.min():.6g} where packets are born. It must be finite and not "
                "negative, and above 0 at some of their birthplaces, since it is taken over its mean there."
            )
        return np.append(unscaled[:-2], [1 / mean, 1 / _RAREST_IF_GIVEN])

    def describe(self) -> dict[str, Any]:
        return self.function.describe()


def _given_kernel(function: Any, unpack: Any) -> Any:
    def find(lanes: Record, probe: Record, numbers: Floats) -> None:
        parameters, factor, least = unpack(numbers), numbers[-2], numbers[-1]
        for lane in range(probe.count):
            x, y, z = load(probe.position, lane)
            value = factor * function(x, y, z, probe.time[lane], particle_in(lanes, lane, 1.0), *parameters)
            lanes.trial[0, lane] = larger(value, least) if value >= 0 else value

    return find


@dataclass(eq=False)
class RegionImportance(Importance):
    """The solution of the adjoint equation for even, isotropic diffusion, with the region taken as a Gaussian.

    Its coefficient is the greatest of the mean tensor between the sources and the region. That is never too
    small for tangled lines or slow zones, and one that is too large only splits less than it might.
    """

    region: RegionModel

    def kernel(self) -> Any:
        return specialised(_of_region, TRANSPORT_KERNEL)

    def parameters(self, run: Circumstances) -> Floats:
        snapshot_times = (
            (run.snapshot_times[0], run.snapshot_times[-1]) if run.snapshot_times else (math.inf, math.inf)
        )
        tables = np.zeros((len(SPECIES), _NODES, 2))
        head = [*self.region.centre, *_FILLING * self.region.half_widths**2, *snapshot_times]
        if len(run.births):
            codes, shape = np.array(run.species), (len(run.species), _NODES, _SAMPLES)
            sample = np.empty(shape, PACKET)
            sample[:] = run.births[np.arange(_SAMPLES) * len(run.births) // _SAMPLES]
            sample["species"], sample["momentum"] = codes[:, None, None], _MOMENTA[:, None]
            along = np.random.default_rng(0).random((_SAMPLES, 1))
            between = (sample["position"] + along * (self.region.centre - sample["position"])).reshape(-1, 3)
            model = run.transport.kernel(), run.transport.parameters
            found = evaluate(*model, run.gas, sample.ravel(), wrapped(between, *run.wrapping)).finite()
            fastest = np.linalg.eigvalsh(np.nan_to_num(found.tensor).reshape(*shape, 3, 3).mean(axis=2))[
                ..., 2
            ]
            tables[codes, :, 0] = np.log(np.clip(np.nan_to_num(fastest), 1, 1e100))
            unscaled = np.array([*head, 0, math.inf, *tables.ravel()])
            tables[codes, :, 1] = np.log(
                self.values(unscaled, run.wrapping, sample.ravel()).reshape(shape).mean(axis=2) + 1e-300
            )
        return np.array([*head, 1 / _RAREST, _COMMONEST, *tables.ravel()])

    def describe(self) -> dict[str, Any]:
        return self.region.describe()


@kernel
def _of_region(lanes: Record, probe: Record, numbers: Floats) -> None:
    _look_up(lanes, probe, numbers)
    (cx, cy, cz), (vx, vy, vz) = _triple(numbers, _CENTRE), _triple(numbers, _VARIANCE)
    first, last = numbers[_FIRST_SNAPSHOT], numbers[_LAST_SNAPSHOT]
    least, most = numbers[_LEAST], numbers[_MOST]
    if last == math.inf:  # the probability of ever arriving
        for lane in range(probe.count):
            x, y, z = load(probe.position, lane)
            scaled = (x - cx) ** 2 / vx + (y - cy) ** 2 / vy + (z - cz) ** 2 / vz
            lanes.trial[0, lane] = -0.5 * maths.log(1 + scaled)
    else:  # the probability at the future snapshot for which it is greatest
        for lane in range(probe.count):
            x, y, z = load(probe.position, lane)
            xx, yy, zz = (x - cx) ** 2, (y - cy) ** 2, (z - cz) ** 2
            squared = xx * (vx < math.inf) + yy * (vy < math.inf) + zz * (vz < math.inf)
            rate, now = 2 * maths.exp(lanes.trial[1, lane]), probe.time[lane]
            soonest, latest = rate * larger(0.0, first - now), rate * larger(0.0, last - now)
            spread = clamp(squared / 3 - min(vx, vy, vz), soonest, latest)
            exponent = 0.5 * (xx / (vx + spread) + yy / (vy + spread) + zz / (vz + spread))
            dilution = (1 + spread / vx) * (1 + spread / vy) * (1 + spread / vz)
            lanes.trial[0, lane] = -0.5 * maths.log(dilution) - _TAIL * maths.log(1 + exponent / _TAIL)
    for lane in range(probe.count):
        lanes.trial[0, lane] = clamp(maths.exp(lanes.trial[0, lane] - lanes.trial[2, lane]), least, most)


@inline
def _triple(numbers: Floats, start: int) -> tuple[float, float, float]:
    return numbers[start], numbers[start + 1], numbers[start + 2]


@inline
def _look_up(lanes: Record, probe: Record, numbers: Floats) -> None:
    """Put the tables' two values in the second and third rows. This alone does not vectorise."""
    for lane in range(probe.count):
        lanes.trial[0, lane] = clamp(
            (maths.log(lanes.momentum[lane]) - _LOG_FIRST) * _PER_LOG, 0.0, _NODES - 1.000001
        )
    for lane in range(probe.count):
        species, node = 0, lanes.trial[0, lane]
        while lanes.mass[lane] != MASSES[species] or lanes.charge[lane] != CHARGES[species]:
            species += 1
        row, above = _TABLES + 2 * (species * _NODES + int(node)), node - int(node)
        for k in range(2):
            lanes.trial[1 + k, lane] = numbers[row + k] + above * (numbers[row + k + 2] - numbers[row + k])
