"""Diffusion as it is fitted to the Galaxy's nuclei: a broken power law of the rigidity, times a power of the speed."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats, Record
from cosmito.core.constants import ELEMENTARY_CHARGE, SPEED_OF_LIGHT
from cosmito.core.species import PER_VOLT, speed
from cosmito.errors import InputError, choose, warn
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline, kernel, specialised
from cosmito.numerics.maths import larger
from cosmito.transport.interface import (
    MOMENTUM,
    PARALLEL,
    PERPENDICULAR,
    TRANSPORT_KERNEL,
    TRIAL,
    Dependence,
    Transport,
    TransportModel,
)

#: The dimension of each argument that has one, in the order of the kernel's parameters.
_ARGUMENTS = {
    "k_0": units.DIFFUSIVITY,
    "index": None,
    "speed_index": None,
    "low_break": units.RIGIDITY,
    "low_index": None,
    "high_break": units.RIGIDITY,
    "index_drop": None,
    "smoothness": None,
    "k_added": units.DIFFUSIVITY,
    "alfven_speed": units.SPEED,
    "disc_half_height": units.LENGTH,
    "perpendicular_fraction": None,
}
#: The values of those arguments, then the halo's half-height and the force field that were fitted with them.
_BENCHMARKS: dict[str, tuple[Any, ...]] = {
    "default": (
        *("1.37e28 cm2/s", 0.5, 1, "6.6 GV", 0.17, "200 GV", 0.17, 0.05, 0, 0, 0, 1),
        *("5 kpc", "0.6 GV"),
    ),
    "SLIM": (
        *("2.63e28 cm2/s", 0.509, 1, "4.41 GV", -0.87, "237 GV", 0.19, 0.04, 0, 0, 0, 1),
        *("10 kpc", "0.73 GV"),
    ),
    "BIG": (
        *("3.02e28 cm2/s", 0.482, 1, "3.45 GV", -0.69, "247 GV", 0.18, 0.04, 0, "67 km/s", "100 pc", 1),
        *("10 kpc", "0.73 GV"),
    ),
    "QUAINT": (
        *("3.56e28 cm2/s", 0.45, -0.09, 0, 0, "270 GV", 0.17, 0.04, 0, "101 km/s", "100 pc", 1),
        *("10 kpc", "0.72 GV"),
    ),
    "crams": (
        *("2.48e28 cm2/s", 0.565, 1, 0, 0, "290 GV", 0.22, 0.1, "1.9e28 cm2/s", 0, 0, 1),
        *("7 kpc", "0.49 GV"),
    ),
}
_LOW_SMOOTHNESS = 0.05
#: Where reacceleration is confined to a disc, the rms step is this fraction of its half-height or, if that is greater,
#: of the distance to it.
_OF_DISC = 0.3

_speed = inline(speed)


class GalacticTransport(Transport):
    """A benchmark model of Galactic diffusion, with any of its numbers changed.

    For a particle with the rigidity R in GV and the speed beta c, the diffusion coefficient along the field is::

        K = k_0 beta^speed_index R^index
            [1 + (R / low_break)^((low_index - index) / 0.05)]^0.05
            [1 + (R / high_break)^(index_drop / smoothness)]^(-smoothness) + k_added

    Only the default model was fitted with cosmito's cross sections.

    Parameters
    ----------
    model : {"default", "SLIM", "BIG", "QUAINT", "crams"}, default "default"
        The benchmark, which gives every number that is left out. SLIM, BIG and QUAINT are the models of Génolini
        et al. 2019.
    k_0 : Quantity, optional
        The normalisation of the diffusion coefficient, such as "1.4e28 cm2/s".
    index : float, optional
        The power of the rigidity between the two breaks.
    speed_index : float, optional
        The power of the speed.
    low_break : Quantity, optional
        The rigidity of the lower break, or 0 for none.
    low_index : float, optional
        The power of the rigidity below the lower break. It should be less than ``index``.
    high_break : Quantity, optional
        The rigidity of the upper break, such as "200 GV", or 0 for none.
    index_drop : float, optional
        How much the power of the rigidity falls at the upper break. It should not be negative.
    smoothness : float, optional
        The smoothness of the upper break, which must be above zero.
    k_added : Quantity, optional
        A constant diffusion coefficient that is added to the rest.
    alfven_speed : Quantity, optional
        The Alfvén speed for reacceleration, or 0 for none. The diffusion coefficient in momentum is
        ``4 p^2 v_A^2 / [3 d (4 - d^2) (4 - d) K]``, where d is ``index`` (Seo & Ptuskin 1994).
    disc_half_height : Quantity, optional
        The distance from the plane z = 0 within which reacceleration acts, or 0 for everywhere.
    perpendicular_fraction : float, optional
        The diffusion coefficient across the field, over that along it. It is 1 in every benchmark.

    Attributes
    ----------
    halo_half_height : Quantity
        The half-height of the halo with which the benchmark was fitted, in kpc. Give it to your boundary.
    modulation : Quantity
        The potential of the Sun's force field with which it was fitted, in GV. Give it to your fluxes.

    Examples
    --------
    >>> import cosmito as cm
    >>> transport = cm.GalacticTransport("SLIM", k_0="3e28 cm2/s")
    >>> boundary = cm.Cylinder("20 kpc", transport.halo_half_height)
    >>> print(transport.halo_half_height, transport.modulation)
    10.0 kpc 0.73 GV
    """

    def __init__(
        self,
        model: str = "default",
        *,
        k_0: Dimensional = None,
        index: float | None = None,
        speed_index: float | None = None,
        low_break: Dimensional = None,
        low_index: float | None = None,
        high_break: Dimensional = None,
        index_drop: float | None = None,
        smoothness: float | None = None,
        k_added: Dimensional = None,
        alfven_speed: Dimensional = None,
        disc_half_height: Dimensional = None,
        perpendicular_fraction: float | None = None,
    ) -> None:
        given, values = locals().copy(), {}
        *usual, height, potential = _BENCHMARKS[choose(model, _BENCHMARKS, "model")]
        self.halo_half_height, self.modulation = u.Quantity(height), u.Quantity(potential)
        for (name, dimension), default in zip(_ARGUMENTS.items(), usual, strict=True):
            value = default if given[name] is None else given[name]
            values[name] = (
                units.non_negative(value, name, dimension) if dimension else units.number(value, name)
            )
        if not (values["k_0"] > 0 and values["smoothness"] > 0 and values["perpendicular_fraction"] >= 0):
            raise InputError(
                "k_0 and smoothness must be above zero, and perpendicular_fraction cannot be negative."
            )
        if (reaccelerates := values["alfven_speed"] > 0) and not 0 < values["index"] < 2:
            raise InputError(f"Reacceleration needs an index between 0 and 2, but it is {values['index']:g}.")
        _warn_of_reversed_breaks(values)
        dependence = Dependence(
            position=reaccelerates and values["disc_half_height"] > 0,
            momentum=True,
            crosses_field=values["perpendicular_fraction"] > 0,
            diffuses_in_momentum=reaccelerates,
            anisotropic=values["perpendicular_fraction"] != 1,
            diffusion_varies=False,
        )
        self._model = _GalacticModel(dependence, np.array([*values.values()]), "field", "The transport model")


def _warn_of_reversed_breaks(values: dict[str, float]) -> None:
    """Each break's factor tends to 1 where its power of R is small, so a reversed sign moves it to the other side."""
    index, low_index, drop = values["index"], values["low_index"], values["index_drop"]
    if values["low_break"] > 0 and low_index > index:
        warn(
            f"low_index, {low_index:g}, is above index, {index:g}. The formula then has the power {index:g} below "
            f"low_break and {low_index:g} above it, and not the reverse. Lower low_index, or give low_break=0."
        )
    if values["high_break"] > 0 and drop < 0:
        warn(
            f"index_drop is negative. The formula then has the power {index - drop:g} below high_break and {index:g} "
            "above it, so the power still falls there. Give a positive index_drop, or high_break=0."
        )


@dataclass(eq=False)
class _GalacticModel(TransportModel):
    def kernel(self) -> Any:
        return specialised(_galactic, TRANSPORT_KERNEL)

    def describe(self) -> dict[str, Any]:
        pairs = zip(_ARGUMENTS.items(), self.parameters.tolist(), strict=True)
        return {"type": "galactic"} | {
            name: units.text(value, kind) if kind else value for (name, kind), value in pairs
        }


@inline
def _softplus(exponent: float) -> tuple[float, float]:
    """ln(1 + e^exponent), and its derivative."""
    small = maths.exp(-abs(exponent))
    return larger(exponent, 0.0) + maths.log(1 + small), (1.0 if exponent > 0 else small) / (1 + small)


@kernel
def _galactic(lanes: Record, probe: Record, parameters: Floats) -> None:
    k_0, index, speed_index, low_break, low_index, high_break = (
        parameters[0],
        parameters[1],
        parameters[2],
        parameters[3],
        parameters[4],
        parameters[5],
    )
    drop, smoothness, added, alfven, disc, fraction = (
        parameters[6],
        parameters[7],
        parameters[8],
        parameters[9],
        parameters[10],
        parameters[11],
    )
    # The breaks as ln(R / GV), and the weights that switch them on.
    low, high = math.log(larger(low_break, 1.0) / 1e9), math.log(larger(high_break, 1.0) / 1e9)
    low_weight, high_weight = _LOW_SMOOTHNESS * (low_break > 0), smoothness * (high_break > 0)
    low_rate, high_rate = (low_index - index) / _LOW_SMOOTHNESS, drop / smoothness
    heating = 4 * alfven**2 / (3 * index * (4 - index**2) * (4 - index)) if alfven > 0 else 0.0
    on_trial, local_indices = lanes.wanted & TRIAL != 0, lanes.finite_difference_step
    values = lanes.trial if on_trial else lanes.value
    for lane in range(probe.count):
        momentum = lanes.momentum[lane]
        beta = _speed(momentum, lanes.mass[lane]) * (1 / SPEED_OF_LIGHT)
        log_rigidity = maths.log(momentum * (ELEMENTARY_CHARGE / (1e9 * PER_VOLT)) / abs(lanes.charge[lane]))
        (below, falling), (above, rising) = (
            _softplus(low_rate * (log_rigidity - low)),
            _softplus(high_rate * (log_rigidity - high)),
        )
        power = k_0 * maths.exp(
            speed_index * maths.log(beta) + index * log_rigidity + low_weight * below - high_weight * above
        )
        local_index = (
            speed_index * (1 - beta * beta)
            + index
            + low_weight * low_rate * falling
            - high_weight * high_rate * rising
        )
        diffusion = power + added
        values[PARALLEL, lane], values[PERPENDICULAR, lane], local_indices[lane] = (
            diffusion,
            fraction * diffusion,
            local_index * power / diffusion,
        )
        values[MOMENTUM, lane] = (
            heating * momentum**2 / diffusion if (disc == 0) | (abs(probe.position[2, lane]) < disc) else 0.0
        )
    for lane in range(0 if on_trial else probe.count):
        for k in (PARALLEL, PERPENDICULAR):
            lanes.per_log_momentum[k, lane] = local_indices[lane] * lanes.value[k, lane]
        lanes.per_log_momentum[MOMENTUM, lane] = (2 - local_indices[lane]) * lanes.value[MOMENTUM, lane]
    for lane in range(probe.count if disc > 0 and alfven > 0 and not on_trial else 0):
        lanes.max_rms_step[lane] = (
            _OF_DISC / lanes.accuracy * larger(disc, abs(probe.position[2, lane]) - disc)
        )
