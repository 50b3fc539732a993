"""Gas that is the same everywhere and always."""

from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats, Record
from cosmito.errors import InputError
from cosmito.gas import probe as channels
from cosmito.gas.base import (
    Gas,
    GasModel,
    Sampler,
    Traits,
    density_scale,
    ion_fraction,
    warn_if_faster_than_light,
)
from cosmito.gas.composition import Composition, abundances_of, mass_per_hydrogen
from cosmito.gas.probe import GAS_KERNEL, GasData
from cosmito.gas.radiation import CMB, Blackbody
from cosmito.numerics.compiler import kernel, specialised
from cosmito.text import readable
from cosmito.text.docstrings import fill_docstring


@fill_docstring
class UniformGas(Gas):
    """Boundless gas that is the same everywhere and at all times.

    Parameters
    ----------
    density : Quantity
        The mass density, or the number density of hydrogen nuclei, such as "1 cm-3".
    magnetic_field : Quantity
        The magnetic field, as three components, or 0.
    velocity : Quantity, default 0
        The velocity, as three components.
    {composition, radiation, ion_density}

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> gas = cm.UniformGas("100 cm-3", [30, 0, 0] * u.uG, composition="molecular")
    >>> print(f"{gas.sample(0).density[0]:.2e}")
    2.34e-22 g / cm3
    """

    def __init__(
        self,
        density: Dimensional,
        magnetic_field: Dimensional,
        velocity: Dimensional = 0,
        *,
        composition: object = "atomic",
        radiation: object = (CMB,),
        ion_density: Dimensional = None,
    ) -> None:
        mixture, blackbodies = self._constant_medium(composition, radiation)
        value, factor = density_scale(density, mixture)
        mass_density = units.single(value, "density") * float(factor)
        if not 0 <= mass_density < np.inf:
            raise InputError(f"density must be finite and not negative, but is {density}.")
        field = units.vector(magnetic_field, "magnetic_field", units.MAGNETIC_FIELD)
        flow = units.vector(velocity, "velocity", units.SPEED)
        warn_if_faster_than_light(float(np.linalg.norm(flow)))
        ions = (
            None
            if ion_density is None
            else units.non_negative(ion_density, "ion_density", units.MASS_DENSITY)
        )
        if ions is not None and ions > 1.001 * mass_density:
            raise InputError("ion_density exceeds the density. It is the mass density of the ions.")
        self._model = _UniformModel(mass_density, field, flow, mixture, blackbodies, ions)


class _UniformModel(GasModel):
    def __init__(
        self,
        density: float,
        field: Floats,
        velocity: Floats,
        composition: Composition,
        radiation: tuple[Blackbody, ...],
        ion_density: float | None,
    ) -> None:
        super().__init__(composition, radiation)
        self._density, self._field, self._velocity = density, field, velocity
        self._ions = ion_density
        self.traits = Traits(uniform=True, analytic=True, may_jump=False, moving=bool(velocity.any()))

    def constants(self) -> Floats:
        values = super().constants()
        values[channels.FIELD :][:3] = self._field
        values[channels.DENSITY] = self._density
        values[channels.VELOCITY :][:3] = self._velocity
        usual = self._density * ion_fraction(abundances_of(self.composition))
        values[channels.ION_DENSITY] = usual if self._ions is None else self._ions
        return values

    def sampler(self, start: float, end: float) -> Sampler:
        return idle_sampler()

    def highlights(self) -> list[str]:
        nuclei = self._density / mass_per_hydrogen(abundances_of(self.composition))
        flow = [f"velocity {readable.speed(self._velocity)}"] * self.traits.moving
        return [f"{nuclei:.4g} H/cm3", f"field {readable.field(self._field)}", *flow, *super().highlights()]

    def describe(self) -> dict[str, Any]:
        return {
            "type": "uniform",
            "density": units.text(self._density, units.MASS_DENSITY),
            "magnetic_field": units.text(self._field, units.MAGNETIC_FIELD),
            "velocity": units.text(self._velocity, units.SPEED),
            **({} if self._ions is None else {"ion_density": units.text(self._ions, units.MASS_DENSITY)}),
            **self.describe_medium(),
        }


def idle_sampler() -> Sampler:
    """A sampler that leaves the probe as it is."""
    return Sampler(specialised(_leave_constants, GAS_KERNEL), GasData())


@kernel
def _leave_constants(probe: Record, data: GasData, detail: int) -> None:
    return
