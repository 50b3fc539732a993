"""The HDF5 layout that Gadget began, and that Arepo, GIZMO and SWIFT keep: a Header, and gas in PartType0.

In a cosmological run, lengths are comoving. In all but SWIFT they and the masses are also per h, Time is the
scale factor a, the peculiar velocity is sqrt(a) times the stored one, and the specific energy is proper.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.errors import InputError
from cosmito.gas.loading.codes.gadget_files import all_pieces, gas_fields, settings_of, virtual_sources
from cosmito.gas.loading.codes.particle_boxes import in_box
from cosmito.gas.loading.output import CodeUnits, Output, Scales
from cosmito.gas.loading.particles import Particles
from cosmito.text.hdf5 import open_hdf5

UNITS = ("UnitLength_in_cm", "UnitMass_in_g", "UnitVelocity_in_cm_per_s")
NOT_3D = "it has fewer than three dimensions, and particles are read only from runs that have three."

_ROWS_AT_ONCE = 2**18
_SPELLINGS = {
    "density": "Density|Densities",
    "velocity": "Velocities[0] Velocities[1] Velocities[2]|Velocity[0] Velocity[1] Velocity[2]",
    "magnetic_field": "MagneticField[0] MagneticField[1] MagneticField[2]",
    "specific_energy": "InternalEnergy|InternalEnergies",
}


class GadgetLayoutOutput(Output):
    """A snapshot in one file or several. Each code completes it in `_describe`."""

    #: How this code's names differ from Gadget's, as `find_meanings` takes them.
    _spellings: tuple[tuple[str, str], ...] = ()
    #: The units of length, mass and speed in CGS, before the scale factor and h.
    _run_units: tuple[float, float, float] | None = None
    #: The proper field, in gauss, of a stored 1. None if the field is comoving, and Gaussian in the run's units.
    _gauss: float | None = None
    #: Whether the units are per h; None if the file leaves that open.
    _per_h: bool | None = None
    #: Whether the header gives the box's shape, which some codes fix when they are compiled and do not record.
    _shape_recorded = True

    def __init__(self, path: Path) -> None:
        with open_hdf5(path) as file:
            self._settings = self._read_settings(file, path)
            self._pieces = all_pieces(path, self._piece_count())
            self.cosmological = self._is_comoving(file)
        self.files = list(self._pieces)
        self._a, self._h = 1.0, self._number("HubbleParam", 1) or 1.0
        if self.cosmological:
            self._a = self._scale_factor()
            self.redshift, self._per_h = max(1 / self._a - 1, 0.0), True
        self._width = np.zeros(3) + self._required("BoxSize")
        self._shape_recorded |= np.size(self._settings["BoxSize"]) == 3
        #: The proper value of each meaning over the stored one, in the run's units and without h.
        self._to_proper = {"velocity": math.sqrt(self._a), "specific_energy": 1.0, "pressure": self._a**-3}
        self._standing_doubts: list[str] = []
        with open_hdf5(self._first_with_gas()) as file:
            self._list_fields(gas_fields(file))
            self._describe(file)
        self._name_converted_fields()
        self._hubble_settled = False
        self._set_units()

    @abstractmethod
    def _describe(self, file: Any) -> None:
        """Note the units, the boundaries and the equation of state. The file has gas, if any piece does."""

    def _read_settings(self, file: Any, path: Path) -> dict[str, Any]:
        return settings_of(file)

    def _required(self, name: str) -> Any:
        if name not in self._settings:
            raise InputError(f"its header has no {name}. Copy that from the run's full snapshot.")
        return self._settings[name]

    def _number(self, name: str, default: float) -> float:
        return float(self._settings.get(name, default))

    def _piece_count(self) -> int:
        return int(self._number("NumFilesPerSnapshot", 1))

    def _is_comoving(self, file: Any) -> bool:
        """Old snapshots and cut-outs lack the parameters. Then Time is the scale factor if it fits Redshift."""
        if "ComovingIntegrationOn" in self._settings:
            return bool(self._settings["ComovingIntegrationOn"])
        if "PartType0/Coordinates" in file and file["PartType0/Coordinates"].attrs.get("a_scaling") == 0:
            return False
        time, redshift = self._required("Time"), self._number("Redshift", 0)
        fits = math.isclose(time * (1 + redshift), 1, rel_tol=1e-4)
        if redshift > 1e-4 and not fits:
            raise InputError(
                f"its Time, {time:g}, is not the scale factor at its Redshift, {redshift:g}, so its variables "
                "may or may not be comoving. Mend them, or set ComovingIntegrationOn in its header."
            )
        return fits and redshift + self._number("Omega0", 0) > 0

    def _scale_factor(self) -> float:
        if not (self._required("Time") > 0 and self._required("HubbleParam") > 0):
            raise InputError("it is cosmological, but its Time or HubbleParam is not above zero. Mend that.")
        return float(self._settings["Time"])

    def _recorded_units(self, names: tuple[str, str, str] = UNITS) -> tuple[float, float, float] | None:
        if not all(name in self._settings for name in names):
            return None
        first, second, third = values = [float(self._settings[name]) for name in names]
        if not all(0 < value < math.inf for value in values):
            raise InputError(f"its {', '.join(names)} are {values}, and must be above zero. Mend them.")
        return first, second, third

    def _first_with_gas(self) -> Path:
        for path in self._pieces:
            with open_hdf5(path) as file:
                if gas_fields(file):
                    return path
        return self._pieces[0]

    def _list_fields(self, fields: dict[str, Any]) -> None:
        vectors = {name: field.shape[1] for name, field in fields.items() if field.ndim == 2}
        components = [f"{name}[{n}]" for name, width in vectors.items() for n in range(width)]
        scalars = [name for name in fields if name not in vectors]
        self._name_fields(scalars + components, **_SPELLINGS | dict(self._spellings))
        self.files += sorted({source for field in fields.values() for source in virtual_sources(field)})

    def _name_converted_fields(self) -> None:
        """A field whose unit does not follow from those of speed and density is converted under a second name."""
        square = self._to_proper["velocity"] ** 2
        implied = {"specific_energy": square, "pressure": square / self._a**3, "temperature": 1.0}
        self._converted: dict[str, tuple[str, float]] = {}
        for meaning, unit in implied.items():
            factor = self._to_proper.get(meaning, 1.0) / unit
            if meaning in self.meanings and factor != 1:
                self._converted[meaning] = self.meanings[meaning][0], factor
                self.meanings[meaning] = [meaning]
                self.names.append(meaning)

    def _set_units(self) -> None:
        """Apply the scale factor and h to the units that the file records.

        If it records none, the user gives those of the run, and the factors are applied to the values instead.
        """
        a, h = self._a, self._h if self._per_h else 1.0
        length, speed, density = a / h, self._to_proper["velocity"], h**2 / a**3
        # A comoving field goes as h / a^2.
        convention = h / a**2 / (speed * math.sqrt(density)) if "magnetic_field" in self.meanings else 1.0
        self.time = None if self.cosmological else float(self._required("Time"))
        self._length_factor, self.converted_with = 1.0, None
        if self._run_units is None:
            self.units, self._length_factor = CodeUnits(convention=1.0), length
            self.converted_with = Scales(1 / length, speed / length, 1 / density, 1 / convention)
            self.time = self.time and self.time / h
        else:
            centimetres, grams, centimetres_per_second = self._run_units
            length, speed = length * centimetres, speed * centimetres_per_second
            density *= grams / centimetres**3
            if self._gauss is not None:
                convention = self._gauss / (speed * math.sqrt(density))
            self.units = CodeUnits(length, length / speed, density, convention)
        self.doubts = (*self._standing_doubts, *self._hubble_doubts())

    def _hubble_doubts(self) -> Iterator[str]:
        if self._per_h is None and self._h != 1:
            yield (
                f"The run is not cosmological, but its HubbleParam is {self._h:g}. Its units of length and mass "
                "are taken as they stand, although the code divides them by h for cooling and star formation. "
                "Give units_include_h=True to divide them too, or units_include_h=False to keep them."
            )
        elif self.cosmological and self._run_units is None and not self._hubble_settled:
            yield (
                "The run is cosmological, so the units given are taken as those of its parameter file: "
                f"comoving and per h, with a = {self._a:g} and h = {self._h:g}. Give units_include_h=True if "
                "that is so, or units_include_h=False if they are comoving but not per h."
            )

    def settle_hubble(self, units_include_h: bool) -> None:
        if self.cosmological and self._run_units is not None and not units_include_h:
            raise InputError("it is cosmological, so its units are per h. Leave out units_include_h.")
        self._per_h, self._hubble_settled = units_include_h, True
        self._set_units()

    def assume_units(self, length: float, mass: float, speed: float) -> None:
        """Take the units of a yt dataset, if the file has none. The files alone then no longer give the gas."""
        if self._run_units is None:
            self._run_units, self.files = (length, mass, speed), []
            self._set_units()

    def geometry(self) -> Particles:
        if "Coordinates[2]" not in self.names or "density" not in self.meanings:
            raise InputError(
                f"it has no gas with Coordinates and a density (it holds {self.contents}). Give a snapshot that does."
            )
        self._check_pieces()
        positions, density = self._stored("Coordinates"), self.read(self.meanings["density"][0])
        with np.errstate(all="ignore"):  # in_box reports it
            volumes = np.divide(self._masses(), density, dtype=float)
        if self._length_factor != 1:
            positions, volumes = positions * np.float64(self._length_factor), volumes * self._length_factor**3
        if len(positions) > 1 and any(np.ptp(column) == 0 for column in positions.T):
            raise InputError(NOT_3D)
        particles = Particles(np.zeros(3), self._width * self._length_factor, positions, volumes, density)
        walls = [any(faces) for faces in self.reflecting]
        return in_box(particles, self._shape_recorded, self.periodic or (False,) * 3, walls)

    def _masses(self) -> Floats:
        """Particles of one mass have it in the header."""
        if name := next((name for name in ("Masses", "Mass") if name in self.names), None):
            return self.read(name)
        mass = np.ravel(self._settings.get("MassTable", 0.0))[:1]
        if not mass[0] > 0:
            raise InputError("its gas has no Masses, which give the particles' sizes. Include that field.")
        return mass

    def _check_pieces(self) -> None:
        for path in self._pieces:
            with open_hdf5(path) as file:
                header, fields = settings_of(file, "Header"), gas_fields(file)
            if header.get("Time") != self._settings.get("Time"):
                raise InputError(f"{path.name} is of another time. Keep the files of one snapshot together.")
            if np.ravel(header["NumPart_ThisFile"])[0] and not fields:
                raise InputError(f"{path.name} lacks the gas that its header counts. Copy it again.")

    def read(self, name: str) -> Array:
        if name in self._converted:
            stored, factor = self._converted[name]
            return self.read(stored) * np.float64(factor)
        dataset, _, column = name.rstrip("]").partition("[")
        return self._stored(dataset, int(column) if column else None)

    def _stored(self, name: str, column: int | None = None) -> Array:
        """HDF5 is slow to pick out a column, so whole rows are read, some at a time."""
        parts = []
        for path in self._pieces:
            with open_hdf5(path) as file:
                if "PartType0/Coordinates" not in file:
                    continue
                gas = file["PartType0"]
                if name not in gas or len(gas[name]) != len(gas["Coordinates"]):
                    raise InputError(f"{path.name} lacks {name} for some of its gas. Copy or write it again.")
                if column is None:
                    parts.append(gas[name][()])
                else:
                    starts = range(0, len(gas[name]), _ROWS_AT_ONCE)
                    parts += [gas[name][start : start + _ROWS_AT_ONCE][:, column].copy() for start in starts]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values.astype(np.float32) if values.dtype == np.float16 else values
