"""Gas given by a user's function of position and time."""

from collections.abc import Mapping
from typing import Any

import numba
from numba.extending import register_jitable

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.errors import InputError
from cosmito.gas.analytic_kernel import TIME, block_kernel, settings
from cosmito.gas.base import Gas, GasModel, Sampler, Traits
from cosmito.gas.composition import ABUNDANCES, Composition
from cosmito.gas.local import LocalGas
from cosmito.gas.probe import GAS_KERNEL, GasData, Layer
from cosmito.gas.radiation import CMB, MAX_BLACKBODIES, Blackbody
from cosmito.gas.state import UNSET, GasState, as_dilutions, as_vector
from cosmito.numerics.user_function import UserFunction, parameter_array
from cosmito.text import readable
from cosmito.text.docstrings import fill_docstring


def gas_state(
    density: float,
    magnetic_field: Any,
    velocity: Any = (0.0, 0.0, 0.0),
    H0: float = UNSET,
    Hplus: float = UNSET,
    H2: float = UNSET,
    He0: float = UNSET,
    Heplus: float = UNSET,
    Heplusplus: float = UNSET,
    ion_density: float = UNSET,
    dilutions: Any = (),
    length_scale: float = UNSET,
    random_field: float = 0.0,
) -> GasState:
    """Return the gas at one position and time, from the function of an ``AnalyticGas``.

    All values are plain floats in CGS-Gaussian units, and not quantities.

    Parameters
    ----------
    density : float
        The mass density, in g/cm^3.
    magnetic_field : tuple of float
        The three Cartesian components of the field, in gauss.
    velocity : tuple of float, default (0, 0, 0)
        The three Cartesian components of the velocity, in cm/s.
    H0, Hplus, H2, He0, Heplus, Heplusplus : float, optional
        Abundances per hydrogen nucleus, as in ``Composition``. If any is given, those left out are 0. If none is, the
        gas's own ``composition`` holds.
    ion_density : float, optional
        The mass density of the ions, in g/cm^3. By default it follows from the abundances.
    dilutions : tuple of float, optional
        The dilution of each blackbody in the gas's ``radiation``. By default each keeps its own.
    length_scale : float, optional
        The size of the smallest structure here, in cm. It replaces the gas's own, so that steps can be long where the
        gas is smooth. It should grow no faster than the distance from finer structure.
    random_field : float, default 0
        The rms of a further field that is too tangled to follow, in gauss. It adds only to the synchrotron
        losses and emission.

    Returns
    -------
    GasState
        A named tuple of these values, for the function to return.
    """
    return GasState(
        float(density),
        as_vector(magnetic_field),
        as_vector(velocity),
        float(ion_density),
        (float(H0), float(Hplus), float(H2), float(He0), float(Heplus), float(Heplusplus)),
        as_dilutions(dilutions),
        float(length_scale),
        float(random_field),
    )


register_jitable(forceinline=True)(gas_state)
_STATE = numba.typeof(gas_state(0, (0, 0, 0), dilutions=(0,) * MAX_BLACKBODIES))


@fill_docstring
class AnalyticGas(Gas):
    """Gas that is given by a function of position and time.

    The function is compiled, so it may use arithmetic, branches, loops, ``math`` and the parts of NumPy that Numba
    compiles, but no quantities. Numbers and arrays from outside it are read once, when the gas is made.

    Parameters
    ----------
    function : callable
        A function ``(x, y, z, t)`` of floats in cm and seconds that returns ``cosmito.gas_state(...)``.
    length_scale : Quantity
        The size of the smallest structure, which a step must not jump over. Steps shrink further where the field lines
        bend or spread.
    {composition, radiation, parameters}

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> def layer(x, y, z, t, height):
    ...     return cm.gas_state(density=2e-24 / (1 + (z / height) ** 2), magnetic_field=(3e-6, 0.0, 0.0))
    >>> gas = cm.AnalyticGas(layer, length_scale="100 pc", parameters={"height": "100 pc"})
    >>> print(f"{gas.sample([0, 0, 100] * u.pc).density[0]:.1e}")
    1.0e-24 g / cm3
    """

    def __init__(
        self,
        function: Any,
        length_scale: Dimensional,
        *,
        composition: object = "atomic",
        radiation: object = (CMB,),
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        medium = self._constant_medium(composition, radiation)
        scale = units.positive(length_scale, "length_scale", units.LENGTH)
        self._model = AnalyticModel(function, parameters, scale, *medium)


class AnalyticModel(GasModel):
    """Gas that a compiled function gives."""

    def __init__(
        self,
        function: Any,
        parameters: Mapping[str, Any] | None,
        length_scale: float,
        composition: Composition,
        radiation: tuple[Blackbody, ...],
    ) -> None:
        super().__init__(composition, radiation)
        self._length_scale = length_scale
        self.function = UserFunction(function, "gas function", ("x", "y", "z", "t"), parameters)
        self.traits = self._find_traits()
        self._kernel()  # so that a fault shows now

    def _find_traits(self) -> Traits:
        """They are read from the function's code, and above all from the arguments of its call to gas_state."""
        given = self.function.inspection.arguments_returned(gas_state)
        return Traits(
            analytic=True,
            may_jump=self.function.inspection.may_branch(),
            moving="velocity" in given,
            time_dependent=self.function.inspection.reads(TIME),
            composition_varies=not given.isdisjoint(ABUNDANCES),
            radiation_varies="dilutions" in given,
            random_field="random_field" in given,
            scale_varies="length_scale" in given,
        )

    def user_function(self) -> UserFunction:
        self._kernel()
        return self.function

    def _kernel(self) -> Any:
        return self.function.kernel(
            lambda function, unpack: block_kernel(function, unpack, self.traits),
            GAS_KERNEL,
            _STATE(*[numba.float64] * 4),
            "cosmito.gas_state(...)",
        )

    def sampler(self, start: float, end: float) -> Sampler:
        last = settings(self.constants(), len(self.radiation), self._length_scale, start, end)
        return Sampler(self._kernel(), GasData(Layer(parameter_array(self.function, *last))))

    def highlights(self) -> list[str]:
        scale = readable.length(self._length_scale)
        return [self.function.title.removeprefix("The gas "), f"length scale {scale}"]

    def local(self, position: Floats, time: float) -> LocalGas:
        try:
            local = super().local(position, time)
        except (ArithmeticError, IndexError, ValueError, AssertionError) as error:
            raise InputError(f"{self.function.title} raised {error!r}.") from None
        if problem := local.first_problem():
            row, complaint = problem
            raise InputError(
                f"{self.function.title} gave {complaint} at {units.position_text(position[row])} and "
                f"t = {time:.6g} s. Make it valid there."
            )
        return local

    def describe(self) -> dict[str, Any]:
        return {
            "type": "analytic",
            **self.function.describe(),
            "length_scale": units.text(self._length_scale, units.LENGTH),
            **self.describe_medium(),
        }
