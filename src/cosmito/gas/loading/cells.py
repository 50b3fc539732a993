"""The fields of a snapshot in CGS, as the loader and users' functions see them."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import BOLTZMANN, HYDROGEN_MASS
from cosmito.errors import InputError, printable, suggestion
from cosmito.gas.coordinates import cartesian_positions, cartesian_vectors
from cosmito.gas.domain import Domain
from cosmito.gas.leaves import Leaves, Selection
from cosmito.gas.loading.output import Output, Scales, reading
from cosmito.gas.symmetry import Extended

#: Gas from this temperature up counts as ionised, in K.
IONISED_ABOVE = 1.5e4
# Hydrogen masses per free particle in the media "atomic" and "ionised": 1.4 / 1.1055 and 1.4 / 2.191.
_NEUTRAL_WEIGHT, _IONISED_WEIGHT = 1.27, 0.64


class Cells:
    """A snapshot's cells, as CGS arrays of shape (N,) or (N, 3). `cells[name]` is a field of the file.

    Positions and vectors are Cartesian, on any mesh.
    """

    def __init__(self, model: "CellsModel") -> None:
        self._model = model

    def __len__(self) -> int:
        return len(self._model)

    def __getitem__(self, name: str) -> Array:
        return self._model[name]

    @property
    def names(self) -> list[str]:
        """The fields of the file."""
        return list(self._model.output.names)

    @property
    def position(self) -> Floats:
        model = self._model
        return cartesian_positions(model.domain.coordinates, model.own_positions()) * model.scales.length

    @functools.cached_property
    def density(self) -> Floats:
        return self._model.scalar("density") * np.float64(self._model.factor("density"))

    @property
    def hydrogen_density(self) -> Floats:
        return self.density / self._model.mass_per_hydrogen

    @property
    def magnetic_field(self) -> Floats:
        given = self._model.given_field
        return self._model.cartesian("magnetic_field") if given is None else given()

    @property
    def velocity(self) -> Floats:
        return self._model.cartesian("velocity")

    @property
    def pressure(self) -> Floats:
        """The thermal pressure."""
        meanings, factor = self._model.output.meanings, np.float64(self._model.factor("pressure"))
        if "pressure" in meanings:
            return self._model.scalar("pressure") * factor
        if not meanings.keys() & {"specific_energy", "thermal_energy", "total_energy"}:
            raise InputError(
                f"{self._model.output.label} holds no known temperature, pressure or energy, and may be isothermal. "
                'Use one composition, or composition="by_density".'
            )
        if self._model.adiabatic_index is None:
            raise InputError(
                f"{self._model.output.label} holds an energy but no pressure. Give the run's adiabatic_index."
            )
        if "specific_energy" in meanings:
            thermal = self._model.scalar("specific_energy") * self.density * self._model.factor("speed") ** 2
        elif "thermal_energy" in meanings:
            thermal = self._model.scalar("thermal_energy") * factor
        else:
            thermal = self._model.scalar("total_energy") * factor
            thermal -= self.density * (self.velocity**2).sum(axis=1) / 2
            thermal -= (self._model.cartesian("magnetic_field") ** 2).sum(axis=1) / (8 * np.pi)
        return (self._model.adiabatic_index - 1) * thermal

    @functools.cached_property
    def temperature(self) -> Floats:
        """The file's temperature, or else that of gas at its pressure which is atomic up to 1.5e4 K."""
        length, time = self._model.output.units[:2]
        if "temperature" in self._model.output.meanings:
            speed = length / time if length and time else self._model.scales.speed
            kelvin = self._model.scalar("temperature") * np.float64(self._model.scales.speed / speed) ** 2
        else:
            per_mass = np.divide(self.pressure, self.density, np.zeros(len(self)), where=self.density > 0)
            per_weight = per_mass * HYDROGEN_MASS / BOLTZMANN
            kelvin = np.clip(IONISED_ABOVE, _IONISED_WEIGHT * per_weight, _NEUTRAL_WEIGHT * per_weight)
        if not np.isfinite(kelvin).all():
            raise InputError(
                f"{self._model.output.label} has a NaN or infinite temperature. Mend those cells."
            )
        return kelvin


class CellsModel:
    """A snapshot's fields as the file holds them, with their factors to CGS."""

    def __init__(
        self,
        output: Output,
        whole: Extended,
        leaves: Leaves,
        selections: list[Selection],
        scales: Scales,
        mass_per_hydrogen: float,
        adiabatic_index: float | None,
    ) -> None:
        self.output, self.leaves, self.selections = output, leaves, selections
        self.domain: Domain = whole.domain
        self._unfold, meanings = whole.unfold, output.meanings
        parities = {
            "velocity": whole.odd_velocity,
            "momentum": whole.odd_velocity,
            "magnetic_field": whole.odd_field,
        }
        #: The components that change sign in the mirror image of the mesh.
        self._odd = {
            name
            for key, flags in parities.items()
            for name, odd in zip(meanings.get(key, ()), flags, strict=False)
            if odd
        }
        #: Added to the cells' coordinates, to reach the copies of them that the mesh's symmetry implies.
        self.shift = np.zeros(3)
        #: Gives the Cartesian field that replaces the file's, once that is known.
        self.given_field: Callable[[], Floats] | None = None
        self.scales, self.mass_per_hydrogen = scales, mass_per_hydrogen
        self.adiabatic_index = adiabatic_index or output.adiabatic_index

    def __len__(self) -> int:
        return int(np.prod(self.leaves.shape))

    def __getitem__(self, name: str) -> Array:
        known, name = self.output.names, str(name).strip()
        if name not in known:
            raise InputError(
                printable(f"{self.output.label} has no field {name!r}. {suggestion(name, known)}")
            )
        with reading(self.output.label):
            values = self._unfold(self.output.read(name), name in self._odd)
            for select in self.selections:
                values = select(values)
            return values.reshape(len(self))

    def factor(self, kind: str) -> float:
        """The factor that takes a "density", "speed", "field" or "pressure" to CGS from the values that are read."""
        already = self.output.converted_with
        return getattr(self.scales, kind) / (getattr(already, kind) if already else 1)

    def own_positions(self) -> Floats:
        """The cells' centres, in the mesh's own coordinates and in code units."""
        return self.leaves.positions().reshape(-1, 3) + self.shift

    def cartesian(self, meaning: str) -> Floats:
        own = np.column_stack([values * np.float64(factor) for values, factor in self.vector(meaning)])
        system = self.domain.coordinates
        return own if system == "cartesian" else cartesian_vectors(system, self.own_positions(), own)

    def scalar(self, meaning: str) -> Array:
        return self[self.output.meanings[meaning][0]]

    def vector(self, meaning: str) -> Iterator[tuple[Array, float]]:
        """Each component as it is read, with its factor to CGS."""
        meanings, factor = self.output.meanings, self.factor("speed" if meaning == "velocity" else "field")
        for name in meanings.get(meaning) or (meaning == "velocity" and meanings.get("momentum")) or [""] * 3:
            if not name:
                yield np.zeros(len(self), np.float32), factor
            elif meaning in meanings:
                yield self[name], factor
            else:
                density = self.scalar("density")
                yield np.divide(self[name], density, out=density.copy(), where=density > 0), factor
