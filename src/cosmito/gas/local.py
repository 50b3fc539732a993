"""The gas at a list of positions, as plain CGS arrays, and the same with units for users."""

from dataclasses import dataclass, fields
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Floats
from cosmito.gas.composition import ABUNDANCES, SUM_TOLERANCE, Composition, mass_per_hydrogen


@dataclass(frozen=True)
class LocalGas:
    """One row per position. What is the same everywhere is a read-only view with a row stride of 0."""

    density: Floats
    ion_density: Floats
    magnetic_field: Floats  # (N, 3)
    velocity: Floats  # (N, 3)
    abundances: Floats  # (N, 6), in the order of ABUNDANCES
    dilutions: Floats  # (N, len(temperatures))
    random_field: Floats  # its rms
    temperatures: tuple[float, ...]

    @property
    def hydrogen_density(self) -> Floats:
        """Hydrogen nuclei per cm^3, in any form."""
        return self.density / mass_per_hydrogen(self.abundances.T)

    @property
    def field_strength(self) -> Floats:
        return np.sqrt(np.einsum("ij,ij->i", self.magnetic_field, self.magnetic_field))

    @property
    def total_field_strength(self) -> Floats:
        """The rms field, with its random part."""
        return (
            np.hypot(self.field_strength, self.random_field)
            if self.random_field.any()
            else self.field_strength
        )

    def first_problem(self) -> tuple[int, str] | None:
        """The first row with a value that cannot be right, and what is wrong with it."""
        for name in COLUMNS:
            values = getattr(self, name)
            bad = ~np.isfinite(values) | ((values < 0) & (name not in ("magnetic_field", "velocity")))
            if bad.any():
                row = int(np.argwhere(bad)[0, 0])
                return row, f"{name} = {values[row]}"
        hydrogen = self.abundances[:, 0] + self.abundances[:, 1] + 2 * self.abundances[:, 2]
        for row in np.flatnonzero(np.abs(hydrogen - 1) > SUM_TOLERANCE)[:1].tolist():
            return row, f"H0 + Hplus + 2 H2 = {hydrogen[row]:.6g}, not 1,"
        return None

    def __len__(self) -> int:
        return len(self.density)

    def __reduce__(self) -> Any:
        """Constant columns travel as one row."""
        columns = [
            column[:1] if is_constant(column) else column for column in (getattr(self, n) for n in COLUMNS)
        ]
        return _from_columns, (columns, len(self), self.temperatures)

    def __getitem__(self, rows: Any) -> "LocalGas":
        """The gas at some of the positions."""
        count = len(self.density[rows])
        columns = {name: _take(getattr(self, name), rows, count) for name in COLUMNS}
        return LocalGas(**columns, temperatures=self.temperatures)


COLUMNS = tuple(field.name for field in fields(LocalGas) if field.name != "temperatures")


def _from_columns(columns: list[Floats], count: int, temperatures: tuple[float, ...]) -> LocalGas:
    full = (
        each if len(each) == count else np.broadcast_to(each, (count, *each.shape[1:])) for each in columns
    )
    return LocalGas(**dict(zip(COLUMNS, full, strict=True)), temperatures=temperatures)


def is_constant(column: Floats) -> bool:
    """Whether a column of LocalGas is one value, broadcast."""
    return len(column) > 0 and column.strides[0] == 0


def joined_gas(parts: list[LocalGas]) -> LocalGas:
    count, columns = sum(map(len, parts)), {}
    for name in COLUMNS:
        values = [getattr(part, name) for part in parts]
        same = all(is_constant(each) and np.array_equal(each[0], values[0][0]) for each in values)
        columns[name] = (
            np.broadcast_to(values[0][0], (count, *values[0].shape[1:])) if same else np.concatenate(values)
        )
    return LocalGas(**columns, temperatures=parts[0].temperatures)


def _take(column: Floats, rows: Any, count: int) -> Floats:
    return np.broadcast_to(column[0], (count, *column.shape[1:])) if is_constant(column) else column[rows]


class GasSample:
    """The gas at N positions, as the method ``sample`` of any gas returns it.

    Attributes
    ----------
    density : Quantity
        The mass density, in g/cm^3, of shape (N,).
    ion_density : Quantity
        The mass density of the ions, in g/cm^3, of shape (N,).
    hydrogen_density : Quantity
        Hydrogen nuclei in any form, per cm^3, of shape (N,).
    magnetic_field : Quantity
        The Cartesian components of the field, in gauss, of shape (N, 3).
    field_strength : Quantity
        The magnitude of that field, in gauss, of shape (N,).
    random_field : Quantity
        The rms of any further field that is too tangled to follow, in gauss, of shape (N,).
    velocity : Quantity
        The Cartesian components of the velocity, in cm/s, of shape (N, 3).
    dilutions : ndarray
        The dimensionless dilutions, with a row for each position and a column for each blackbody.
    """

    def __init__(self, local: LocalGas) -> None:
        self._local = local
        self.density = local.density * units.MASS_DENSITY.unit
        self.ion_density = local.ion_density * units.MASS_DENSITY.unit
        self.hydrogen_density = local.hydrogen_density * units.NUMBER_DENSITY.unit
        self.magnetic_field = local.magnetic_field * u.G
        self.field_strength = local.field_strength * u.G
        self.random_field = local.random_field * u.G
        self.velocity = local.velocity * units.SPEED.unit
        self.dilutions = np.array(local.dilutions)

    def __repr__(self) -> str:
        names = [name for name in vars(self) if not name.startswith("_")]
        return f"<GasSample at {len(self._local)} places: {', '.join(names)}, composition>"

    @property
    def composition(self) -> Composition:
        """The abundances per hydrogen nucleus, as a ``Composition`` whose entries have the shape (N,)."""
        return Composition(**dict(zip(ABUNDANCES, self._local.abundances.T, strict=True)))
