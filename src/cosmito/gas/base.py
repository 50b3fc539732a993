"""What every gas model provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numba
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats, Record
from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.errors import InputError, printable, warn
from cosmito.gas import probe as channels
from cosmito.gas.composition import (
    Composition,
    abundances_of,
    as_composition,
    describe_composition,
    ion_mass_per_hydrogen,
    mass_per_hydrogen,
    varies_by_cell,
)
from cosmito.gas.domain import Domain
from cosmito.gas.local import GasSample, LocalGas
from cosmito.gas.probe import GAS_DATA, GAS_KERNEL, PROBE, GasData
from cosmito.gas.radiation import Blackbody, as_radiation, describe_blackbody, kelvin_of
from cosmito.numerics.compiler import LANES, kernel, specialised


class Traits(NamedTuple):
    """What can vary, so that work which cannot matter is skipped. When in doubt, say that it varies."""

    uniform: bool = False  # the same everywhere and always
    #: Whether it is a formula, with the derivatives that high-order tracing needs, and not interpolated cells.
    analytic: bool = False
    may_jump: bool = True  # between two places closer than a step
    random_field: bool = False
    scale_varies: bool = False
    moving: bool = True
    time_dependent: bool = False
    composition_varies: bool = False
    radiation_varies: bool = False
    #: For a formula: the error allowed in following a field line, as a fraction of the length.
    tolerance: float = 1e-7


class Sampler(NamedTuple):
    """A gas kernel (see gas.probe) with its data."""

    kernel: Any
    data: GasData


class Gas:
    """The background through which cosmic rays move."""

    _model: "GasModel"

    @property
    def composition(self) -> Composition:
        """The abundances per hydrogen nucleus, as a ``Composition``. Where they vary with position, use ``sample``."""
        return self._model.composition

    @property
    def radiation(self) -> tuple[Blackbody, ...]:
        """The radiation field, as a tuple of ``Blackbody``. Where the dilutions vary with position, use ``sample``."""
        return self._model.radiation

    def __repr__(self) -> str:
        return printable(f"<{type(self).__name__}: {', '.join(self._model.highlights())}>")

    def _constant_medium(
        self, composition: object, radiation: object
    ) -> tuple[Composition, tuple[Blackbody, ...]]:
        """The checked arguments of a gas that has no cells."""
        mixture, blackbodies = as_composition(composition), as_radiation(radiation)
        if varies_by_cell(mixture) or any(np.ndim(blackbody.dilution) for blackbody in blackbodies):
            raise InputError(
                f"{type(self).__name__} takes single abundances and dilutions. Arrays need a GridGas."
            )
        return mixture, blackbodies

    def sample(self, position: Dimensional, time: Dimensional = 0) -> GasSample:
        """Evaluate the gas at some positions, as the packets see it.

        Parameters
        ----------
        position : Quantity
            One position, as three lengths, or an (N, 3) array of them. None may lie beyond a face of a mesh that
            is not periodic.
        time : Quantity, default 0
            The time, for gas that changes.

        Returns
        -------
        GasSample
            The densities, magnetic field, velocity, composition and dilutions, with a row for each position.
        """
        points = units.points(position, "position")
        if np.any(outside := self._model.outside(points)):
            raise InputError(
                f"position {points[outside][0] * u.cm} lies beyond a face of the gas that is not periodic."
            )
        return GasSample(self._model.local(points, units.scalar(time, "time", units.TIME)))


class GasModel(ABC):
    """A Gas in CGS, as the engine and the observables see it."""

    traits: Traits
    domain: Domain | None = None

    def __init__(self, composition: Composition, radiation: tuple[Blackbody, ...]) -> None:
        self.composition, self.radiation = composition, radiation

    def highlights(self) -> list[str]:
        """A few phrases that tell this gas from others of its kind."""
        return [repr(self.composition)]

    @abstractmethod
    def sampler(self, start: float, end: float) -> Sampler:
        """The kernel and data for times from `start` to `end`, between which lies none of the `knots`."""

    def field_lines(self, start: float, end: float) -> Sampler | None:
        """A kernel that fills only the field, with one that is continuous and has no divergence.

        The times are as for `sampler`. None means that the gas's own field is the one to trace.
        """
        return None

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The model as JSON-ready data with a "type". Any change to the physics must change it."""

    def knots(self, start: float, end: float) -> Sequence[float]:
        """The times strictly between `start` and `end` at which the sampler must be replaced.

        Raises InputError if the gas is not known over the whole interval.
        """
        return ()

    def user_function(self) -> Any:
        """The compiled UserFunction that gives the gas, or None."""
        return None

    def memory_bytes(self) -> int:
        """The most memory that the gas takes during a run."""
        return 0

    def constants(self) -> Floats:
        """The value of each channel that is the same everywhere; the other entries are ignored."""
        values = np.zeros(channels.CHANNELS)
        if not varies_by_cell(self.composition):
            values[channels.ABUNDANCE :][: channels.ABUNDANCE_COUNT] = abundances_of(self.composition)
        for index, blackbody in enumerate(self.radiation):
            values[channels.DILUTION + index] = np.mean(blackbody.dilution)
        return values

    @property
    def temperatures(self) -> tuple[float, ...]:
        return tuple(kelvin_of(blackbody) for blackbody in self.radiation)

    def describe_medium(self) -> dict[str, Any]:
        radiation = [describe_blackbody(blackbody) for blackbody in self.radiation]
        return {"composition": describe_composition(self.composition), "radiation": radiation}

    def prepare(self, probe: Record) -> None:
        """Fill a zeroed probe with the constants."""
        probe["value"] = self.constants()[:, None]
        probe["resolution"] = np.inf

    def local(self, position: Floats, time: float) -> LocalGas:
        """The gas at (N, 3) CGS positions. Beyond a face that is not periodic, it is that of the face."""
        self.knots(time, time)
        constants, traits = self.constants(), self.traits
        groups = (not traits.uniform, traits.composition_varies, traits.radiation_varies)
        widths = (channels.ABUNDANCE, channels.ABUNDANCE_COUNT, len(self.radiation))
        wanted = [8 * g + c for g, varies in enumerate(groups) if varies for c in range(widths[g])]
        wanted += [channels.RANDOM_FIELD] * traits.random_field
        if wanted:
            probe = np.zeros(1, PROBE)[0]
            self.prepare(probe)
            values = sample_channels(self.sampler(time, time), probe, position, time, wanted)

        def columns(first: int, count: int) -> Floats:
            if first not in wanted:
                return np.broadcast_to(constants[first : first + count], (len(position), count))
            return values[wanted.index(first) :][:count].T

        return LocalGas(
            density=columns(channels.DENSITY, 1)[:, 0],
            ion_density=columns(channels.ION_DENSITY, 1)[:, 0],
            magnetic_field=columns(channels.FIELD, 3),
            velocity=columns(channels.VELOCITY, 3),
            abundances=columns(channels.ABUNDANCE, channels.ABUNDANCE_COUNT),
            dilutions=columns(channels.DILUTION, len(self.radiation)),
            random_field=columns(channels.RANDOM_FIELD, 1)[:, 0],
            temperatures=self.temperatures,
        )

    def outside(self, position: Floats) -> Array:
        """Which of the (N, 3) positions lie beyond a face that is not periodic."""
        return np.zeros(len(position), bool) if self.domain is None else self.domain.outside(position)


def density_scale(density: Dimensional, composition: Composition, name: str = "density") -> tuple[Array, Any]:
    """A mass density, or a number density of H nuclei, as uncopied values and the factor to g/cm^3."""
    quantity, dimension = units.identify(density, name, units.MASS_DENSITY, units.NUMBER_DENSITY)
    factor = quantity.unit.to(dimension.unit)
    if dimension is units.NUMBER_DENSITY:
        factor = factor * mass_per_hydrogen(abundances_of(composition))
    return np.asarray(quantity.value), factor


def warn_if_faster_than_light(
    speed: float, subject: str = "The gas", remedy: str = "Check velocity."
) -> None:
    if speed >= SPEED_OF_LIGHT:
        warn(f"{subject} moves faster than light, at up to {speed / SPEED_OF_LIGHT:.3g} c. {remedy}")


def ion_fraction(abundances: Any) -> Any:
    """The fraction of the mass that is in ions."""
    return ion_mass_per_hydrogen(abundances) / mass_per_hydrogen(abundances)


def sample_channels(
    sampler: Sampler, probe: Record, position: Floats, time: float, wanted: list[int]
) -> Floats:
    """The `wanted` channels at (N, 3) CGS positions, one row each."""
    values = np.empty((len(wanted), len(position)))
    points = np.require(position, np.float64, ["C", "W"])
    specialised(_sample, _SAMPLE)(*sampler, probe, points, time, np.array(wanted), values)
    return values


@kernel
def _sample(
    gas: Any, data: GasData, probe: Record, position: Floats, time: float, wanted: Array, values: Floats
) -> None:
    for start in range(0, len(position), LANES):
        for lane in range(channels.place_lanes(probe, position, start)):
            probe.time[lane] = time
        gas(probe, data, channels.MATTER | channels.COMPOSITION | channels.RADIATION)
        for row in range(len(wanted)):
            for lane in range(probe.count):
                values[row, start + lane] = probe.value[wanted[row], lane]


_SAMPLE = numba.void(
    numba.types.FunctionType(GAS_KERNEL),
    GAS_DATA,
    numba.from_dtype(PROBE),
    numba.float64[:, ::1],
    numba.float64,
    numba.int64[::1],
    numba.float64[:, ::1],
)
