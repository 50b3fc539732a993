"""Diffusive acceleration at plane shocks, where f goes as p^-q with q = 3 r / (r - 1) (Drury 1983)."""

import math
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.base import Gas
from cosmito.gas.grid import GridGas
from cosmito.observe import figures
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, problem, protons_at
from cosmito.validation.laplace import inverse_laplace

#: The upstream speed U and K_par. Below, lengths are in K_par / U and times in K_par / U^2.
_SPEED, _K = 1e8, 1e25
_LENGTH = _K / _SPEED
_DENSITY, _FIELD = 2.34e-24, 1e-6
_NORMAL, _TANGENT = (1 / 3, 2 / 3, 2 / 3), (2 / 3, 1 / 3, -2 / 3)
#: How far upstream the packets start.
_LEAD = 0.1
#: The length of the run in K / U^2 of the downstream gas, by which over 80% of the gain is made.
_DURATION = 4
#: A quick run lasts this fraction of that. It makes about half of the gain, and q is no noisier.
_QUICK = 0.25
_CELLS_PER_LENGTH = 24
_BOUND = 0.05


class Shock(NamedTuple):
    """A shock at rest whose field is too weak to turn the flow, so that the tangential field grows r-fold."""

    compression: float
    #: The tangent of the angle from the normal to the upstream field.
    obliquity: float = 0
    #: K_perp / K_par.
    anisotropy: float = 0

    @property
    def normal_coefficients(self) -> tuple[float, float]:
        """K_par cos^2 + K_perp sin^2, upstream and downstream."""
        up, down = self.obliquity**2, (self.compression * self.obliquity) ** 2
        return (1 + self.anisotropy * up) / (1 + up), (1 + self.anisotropy * down) / (1 + down)

    @property
    def duration(self) -> float:
        return _DURATION * self.normal_coefficients[1] * self.compression**2

    def mean_gain(self, time: float) -> float:
        """The mean of ln(p / p0) after a time. It tends to 1 / (q - 3).

        It grows at the rate (U1 - U2) n / 3, where n is the packets' probability density at the shock.
        The Laplace transform of n follows from one exponential on each side, and the flux between them.
        """
        (k_up, k_down), slow = self.normal_coefficients, 1 / self.compression

        def transform(rate: complex) -> complex:
            up, down = np.sqrt(1 + 4 * k_up * rate) - 1, np.sqrt(slow**2 + 4 * k_down * rate) + slow
            return np.exp(-_LEAD * up / (2 * k_up)) * 2 / (up + down) / rate

        return float((1 - slow) / 3 * inverse_laplace(transform, time))


def _jump(x: float, y: float, z: float, t: float, compression: float, obliquity: float) -> Any:
    (nx, ny, nz), (tx, ty, tz) = _NORMAL if obliquity else (0.0, 0.0, 1.0), _TANGENT
    ratio = 1.0 if nx * x + ny * y + nz * z < 0 else compression
    speed, across = _SPEED / ratio, _FIELD * obliquity * ratio
    return gas_state(
        density=_DENSITY * ratio,
        magnetic_field=(_FIELD * nx + across * tx, _FIELD * ny + across * ty, _FIELD * nz + across * tz),
        velocity=(speed * nx, speed * ny, speed * nz),
    )


def _analytic(shock: Shock) -> Gas:
    parameters = {"compression": float(shock.compression), "obliquity": float(shock.obliquity)}
    return AnalyticGas(_jump, 0.5 * _LENGTH * u.cm, parameters=parameters)


def _on_mesh(shock: Shock) -> Gas:
    """A parallel shock between two cells. Its width raises q by less than 0.01. No packet reaches an end."""
    upstream = 20
    downstream = math.ceil(shock.duration / shock.compression + 7 * math.sqrt(2 * shock.duration))
    cells = _CELLS_PER_LENGTH * np.array([upstream, downstream])
    ratio = np.repeat([1, shock.compression], cells)[None, None]
    return GridGas(
        np.array([-1, -1, -upstream]) * _LENGTH * u.cm,
        np.array([1, 1, downstream]) * _LENGTH * u.cm,
        _DENSITY * ratio * u.g / u.cm**3,
        [0, 0, _FIELD] * u.G,
        np.array([0, 0, _SPEED]) / ratio[..., None] * u.cm / u.s,
        periodic=(True, True, False),
    )


def measured_index(trial: Trial, shock: Shock, gas: Gas, count: int) -> tuple[float, float]:
    """q from the mean gain of a burst of packets, corrected exactly for the gain yet to come; and its error."""
    start = protons_at(np.tile(_NORMAL if shock.obliquity else (0, 0, 1), (count, 1)) * -_LEAD * _LENGTH)
    transport = PowerLawTransport(*[_K, shock.anisotropy * _K] * u.cm**2 / u.s)
    duration = shock.duration * (1 if trial.full else _QUICK)
    end = trial.simulation(gas, transport, packets=start).run(duration * _LENGTH / _SPEED * u.s).packets
    gain = np.log((end.momentum / start.momentum[0]).to_value(u.one)) / shock.mean_gain(duration)
    excess, mean = 3 / (shock.compression - 1), float(gain.mean())
    return 3 + excess / mean if mean > 0 else math.inf, excess * float(gain.std()) / math.sqrt(count)


@problem
def shock_acceleration(trial: Trial) -> None:
    """Acceleration at sharp plane shocks of compression r, where the momentum index is 3 r / (r - 1)."""
    cases = {
        "parallel, r = 2": (Shock(2), _analytic),
        "parallel, r = 4": (Shock(4), _analytic),
        "oblique, r = 2": (Shock(2, 1, 0.1), _analytic),
        "oblique, r = 4": (Shock(4, 1, 0.1), _analytic),
        "on a mesh, r = 4": (Shock(4), _on_mesh),
    }
    most, (axes,) = trial.count(9e4, 9e3), trial.axes()
    for row, (name, (shock, make)) in enumerate(cases.items()):
        # The error of q goes as 1 / (r - 1), so a strong shock needs fewer packets.
        index, error = measured_index(trial, shock, make(shock), int(most / (shock.compression - 1) ** 2))
        offset = index - 3 * shock.compression / (shock.compression - 1)
        trial.check_deviations(f"index, {name}", offset, error, _BOUND)
        axes.errorbar(offset, row, xerr=error, fmt="o", markersize=3, color="C0")
    axes.axvline(0, color="0.3", linewidth=0.8, label="exact")
    axes.set(xlabel="$q - 3r/(r - 1)$", yticks=range(len(cases)), yticklabels=list(cases))
    figures.legend(axes)
