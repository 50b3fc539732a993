"""One output of an MHD code, as every reader presents it."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.errors import InputError, printable
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading.particles import Particles
from cosmito.gas.mesh import Periodic
from cosmito.text.hdf5 import refuse_if_unavailable

#: The unit of field, in gauss, over the unit of speed times the root of the unit of density.
CONVENTIONS = {"gaussian": 1.0, "lorentz_heaviside": math.sqrt(4 * math.pi)}

#: How far off, relatively, a coordinate in single precision may be.
SINGLE_PRECISION = 4e-7

RESAMPLE = "Resample it on a uniform Cartesian grid, and give the arrays to cosmito.GridGas."
UNKNOWN_COORDINATES = (
    "its coordinates are {}, and only Cartesian, cylindrical and spherical ones can be read. " + RESAMPLE
)
RELATIVISTIC = "it is from a relativistic run ({}), and only Newtonian gas can be read. " + RESAMPLE
COMOVING = "its variables are comoving. Give proper values to cosmito.GridGas."
GHOSTS = "it includes ghost cells (guard cells). Write it without them."
TRUNCATED = "it is truncated. Copy or write it again."
FLAT = (
    "it has fewer than three dimensions, or is a slice. If the gas is the same along the missing axes, give "
    "the arrays to cosmito.GridGas with one cell along each."
)

#: The names that Athena, Athena++, AthenaK, PLUTO and Idefix give their fields, as `find_meanings` takes them.
USUAL_NAMES = {
    "density": "density|rho|dens",
    "velocity": "velocity1 velocity2 velocity3|vel1 vel2 vel3|velx vely velz|vx1 vx2 vx3|"
    "3D_Velocity_Field1 3D_Velocity_Field2 3D_Velocity_Field3",
    "momentum": "momentum1 momentum2 momentum3|mom1 mom2 mom3",
    "magnetic_field": "cell_centered_B1 cell_centered_B2 cell_centered_B3|Bcc1 Bcc2 Bcc3|Bx1 Bx2 Bx3|"
    "3D_Magnetic_Field1 3D_Magnetic_Field2 3D_Magnetic_Field3",
    "pressure": "pressure|press|prs",
    "thermal_energy": "eint",
    "total_energy": "total_energy|Etot|ener",
}


class CodeUnits(NamedTuple):
    """The CGS size of the code's units; None where it is not known."""

    length: float | None = None
    time: float | None = None
    density: float | None = None
    convention: float | None = None  # as in CONVENTIONS


class Scales(NamedTuple):
    """The CGS size of the code's units, all known."""

    length: float
    time: float
    density: float
    convention: float

    @property
    def speed(self) -> float:
        return self.length / self.time

    @property
    def field(self) -> float:
        return self.convention * self.speed * math.sqrt(self.density)

    @property
    def pressure(self) -> float:
        return self.density * self.speed**2


class Output(ABC):
    """One snapshot, of which only the header is read when it is opened.

    `reading` puts "Cannot read <the file>: " before a reader's InputError, whose message continues that sentence.
    """

    code: str
    #: Every file that the cells come from. The first gives the snapshot its name. A yt dataset has none.
    files: list[Path]
    #: The fields that `read` knows.
    names: list[str]
    #: The fields' names by their meaning: density, pressure, temperature, thermal_energy and total_energy
    #: (per volume), specific_energy (per mass), and velocity, momentum and magnetic_field, which have three.
    #: A component that the run lacks, and that is therefore zero, is named "".
    meanings: dict[str, list[str]]
    time: float | None = None  # in code units
    units = CodeUnits()
    #: "cartesian", "cylindrical" for (R, phi, z) or "spherical" for (r, theta, phi); None if the file does not say.
    #: Leaves, vectors and faces are given in that order, whatever the code's own. Angles are in radians.
    coordinates: str | None = "cartesian"
    periodic: Periodic | None = None
    #: For each axis, whether its lower and its upper face are recorded as reflecting.
    reflecting: tuple[tuple[bool, bool], ...] = ((False, False),) * 3
    #: The field's parity, if the file records that the midplane is a mirror. A "dipole" keeps its normal component.
    mirror: str | None = None
    #: Whether the flat axes come from a cut through a run, or a sum over it, and not from its symmetry.
    sliced = False
    adiabatic_index: float | None = None
    #: The units with which `read` has already converted to CGS, if it has.
    converted_with: Scales | None = None
    cosmological = False
    redshift = 0.0
    #: What the file leaves open, and the reader had to assume. Each is a warning that names a remedy.
    doubts: tuple[str, ...] = ()
    #: Anything more that the user should know.
    remark = ""

    @abstractmethod
    def geometry(self) -> Leaves | Particles:
        """Where the values are, in code units. A flat axis whose thickness is not recorded has none."""

    @abstractmethod
    def read(self, name: str) -> Array:
        """A field, on the leaves or the particles."""

    def settle_hubble(self, units_include_h: bool) -> None:
        """Apply the user's `units_include_h`, which says whether the run's units are per h."""
        raise InputError("its units do not depend on the Hubble parameter. Leave out units_include_h.")

    def settle_coordinates(self, coordinates: str) -> None:  # noqa: B027 (few readers have a use for it)
        """Apply the user's `coordinates`, if the reader had to assume them to order its axes."""

    @property
    def label(self) -> str:
        return printable(self.files[0]) if self.files else "the yt dataset"

    @property
    def contents(self) -> str:
        """The first few fields, for a message about one that is missing."""
        return ", ".join(self.names[:20]) or "no gas"

    def _name_fields(self, names: Iterable[str], **spellings: str) -> None:
        self.names = list(names)
        self.meanings = find_meanings(self.names, spellings)


def find_meanings(names: list[str], spellings: dict[str, str]) -> dict[str, list[str]]:
    """Find each meaning among alternatives such as "rho|dens" or "vx vy vz", in any letter case."""
    known = {name.lower(): name for name in names}
    meanings: dict[str, list[str]] = {}
    for meaning, alternatives in spellings.items():
        for wanted in map(str.split, alternatives.lower().split("|")):
            if all(name in known for name in wanted):
                meanings.setdefault(meaning, [known[name] for name in wanted])
    return meanings


def named_convention(factor: float) -> str | None:
    return next(
        (name for name, value in CONVENTIONS.items() if math.isclose(value, factor, rel_tol=1e-3)), None
    )


@contextlib.contextmanager
def reading(label: object) -> Iterator[None]:
    """Report any failure inside as one to read this file."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"Cannot read {label}: {error}")) from None
    except PermissionError as error:
        raise InputError(printable(f"Cannot read {label}: {error}. Ask for permission to read it.")) from None
    except MemoryError:
        raise InputError(
            printable(f"Cannot read {label}: it does not fit in memory. Choose a region= or a max_level=.")
        ) from None
    except ImportError as error:
        raise InputError(
            printable(
                f"Cannot read {label}: that needs a package which is missing ({error!s:.200}). Install it."
            )
        ) from error
    except Exception as error:  # a damaged file can make h5py, NumPy and yt raise almost anything
        refuse_if_unavailable(error, label)
        raise InputError(
            printable(
                f"Cannot read {label}: it is truncated, damaged or laid out in an unknown way "
                f"({type(error).__name__}: {error!s:.200}). Copy or write it again."
            )
        ) from error


def read_numbers(file: IO[bytes], kind: str, count: int) -> Array:
    """The next `count` values in a binary file, of the NumPy type `kind`."""
    values = np.fromfile(file, kind, count)
    if len(values) < count:
        raise InputError(TRUNCATED)
    return values


def decoded(value: Any) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip(" \0'\"")


def widened(values: Any) -> Floats:
    """As float64, by way of the shortest decimal: a single-precision 0.1 becomes 0.1."""
    return np.asarray(values).astype(str).astype(np.float64)
