"""Transport on spherical and cylindrical meshes."""

import math
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import PARSEC
from cosmito.core.regions import direction
from cosmito.gas.coordinates import angles_of, cartesian_positions, own_components
from cosmito.gas.curvilinear import CurvilinearGas
from cosmito.gas.grid import GridGas
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, draw_ratios, mean_over, problem, protons_at

_K = 1e26
#: The time in which _K spreads packets by a parsec.
_TIME = PARSEC**2 / _K
#: The helical field is (cos kz, sin kz, pitch), with k per parsec.
_WAVENUMBER, _PITCH = 3.0, 0.7


def _mesh(system: str, faces: list[Any], field: Callable[[Floats], Floats], **options: Any) -> CurvilinearGas:
    """`faces` are in parsecs and radians, and `field` takes Cartesian parsecs."""
    middles = [[0.0] if x is None else (x[1:] + x[:-1]) / 2 for x in faces]
    centres = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1)
    own = own_components(system, centres, field(cartesian_positions(system, centres)))
    given = [
        None if x is None else x * (u.rad if angle else u.pc)
        for x, angle in zip(faces, angles_of(system), strict=True)
    ]
    return CurvilinearGas(system, given, "1 cm-3", own * u.uG, **options)


def _angles(cells: int) -> list[Floats]:
    return [np.linspace(0, math.pi, cells + 1), np.linspace(0, math.tau, 2 * cells + 1)]


def _monopole(position: Floats) -> Floats:
    return position / np.linalg.norm(position, axis=-1, keepdims=True) ** 3


def _helix(position: Floats) -> Floats:
    phase = _WAVENUMBER * position[..., 2]
    return np.stack([np.cos(phase), np.sin(phase), np.full_like(phase, _PITCH)], axis=-1)


def _diffused(trial: Trial, gas: Any, start: Floats, time: float, across: float = 0) -> Floats:
    """Where packets are after a time, in parsecs and units of _TIME."""
    transport = PowerLawTransport(*np.multiply([1, across], _K) * u.cm**2 / u.s)
    simulation = trial.simulation(gas, transport, packets=protons_at(start * PARSEC))
    return simulation.run(time * _TIME * u.s).packets.position.to_value(u.pc)


@problem
def spherical_monopole(trial: Trial) -> None:
    """A monopole on a logarithmic spherical mesh of four decades, where the mean r^2 grows by 6 K t."""
    count, (axes,), radii = trial.count(3e5, 1e4), trial.axes(), np.array([0.003, 0.03, 0.1])
    outward = direction(trial.rng().random((2, count)))
    for name, angles in (("3D", _angles(16)), ("axisymmetric", [_angles(16)[0], None])):
        gas = _mesh("spherical", [np.geomspace(1e-4, 1, 129), *angles], _monopole, reflecting=["r_min"])
        ends = (_diffused(trial, gas, radius * outward, 0.5 * radius**2) / radius for radius in radii)
        ratios, errors = np.transpose([mean_over(np.sum(end**2, axis=1) - 1, 3) for end in ends])
        trial.check_ratios(f"growth of r², {name}", ratios, errors, 0.015)
        draw_ratios(axes, radii, ratios, errors, name)
    axes.set(xlabel="starting radius / outer radius", xscale="log")


@problem
def spherical_wind(trial: Trial) -> None:
    """Cooling in a steady wind on a logarithmic spherical mesh, p ~ r^(-2/3), over up to four decades."""
    count, rng, (axes,), speed = trial.count(1e4, 1e3), trial.rng(), trial.axes(), 1e8
    radius = PARSEC * 10 ** rng.uniform(-3.95, -1, count)
    start, distance_moved = protons_at(radius[:, None] * direction(rng.random((2, count)))), 0.8 * PARSEC
    radii, (polar, turn) = np.geomspace(1e-4, 1, 129) * u.pc, (each * u.rad for each in _angles(16))
    for name, angles in (("3D", [polar, turn]), ("1D", [None, None])):
        gas = CurvilinearGas(
            "spherical", [radii, *angles], "1 cm-3", [1, 0, 0] * u.uG, [speed, 0, 0] * u.cm / u.s
        )
        end = trial.simulation(gas, packets=start).run(distance_moved / speed * u.s).packets
        ratios = (end.momentum / start.momentum).to_value(u.one) * (1 + distance_moved / radius) ** (2 / 3)
        trial.check_ratios(f"momentum, {name}", ratios, 0, 0.005)
        trial.check_ratios(
            f"radius, {name}",
            np.linalg.norm(end.position.cgs.value, axis=1) / (radius + distance_moved),
            0,
            0.005,
        )
        draw_ratios(axes, radius[:200] / PARSEC, ratios[:200], None, name)
    axes.set(xlabel="starting radius / outer radius", xscale="log", ylabel="momentum: cosmito / exact")


def _whole_meshes(cells: int, **options: Any) -> dict[str, CurvilinearGas]:
    """The helix in a sphere and a cylinder of unit radius."""
    radii, (polar, turn) = np.linspace(0, 1, cells + 1), _angles(2 * cells)
    return {
        "spherical": _mesh("spherical", [radii, polar, turn], _helix, **options),
        "cylindrical": _mesh(
            "cylindrical", [radii, turn, np.linspace(-1, 1, 2 * cells + 1)], _helix, **options
        ),
    }


@problem
def across_the_axis(trial: Trial) -> None:
    """Uniform cosmic rays in a helical field that crosses the axis, the poles and the seam of a coarse closed mesh."""
    count, rng, (axes,), time = trial.count(8e5, 3e4), trial.rng(), trial.axes(), 0.05
    for system, gas in _whole_meshes(8, reflecting=True).items():
        start = rng.uniform(-1, 1, (3 * count, 3))
        start = start[np.sum(start[:, : 2 + (system == "spherical")] ** 2, axis=1) < 1][:count]
        for across in (0, 0.1):
            x, y, z = (end := _diffused(trial, gas, start, time, across)).T
            radius, distance = np.hypot(x, y), np.linalg.norm(end, axis=1)
            # Each zone is two cells wide or so, and has its exact fraction of the volume.
            zones = {"seam": (abs(np.arctan2(y, x)) < math.pi / 16, 1 / 16)}
            if system == "spherical":
                zones["poles"] = abs(z) > distance * math.cos(math.pi / 8), 1 - math.cos(math.pi / 8)
                zones["centre"] = distance < 3 / 8, (3 / 8) ** 3
                zones["wall"] = distance > 7 / 8, 1 - (7 / 8) ** 3
            else:
                zones["axis"], zones["wall"] = (radius < 1 / 4, 1 / 16), (radius > 7 / 8, 1 - (7 / 8) ** 2)
            found, fractions = np.array(
                [(np.sum(inside) / count, fraction) for inside, fraction in zones.values()]
            ).T
            name, errors = f"{system}, K_perp / K_par = {across}", np.sqrt((1 / fractions - 1) / count)
            trial.check_ratios(name, found / fractions, errors, 0.02)
            draw_ratios(axes, list(zones), found / fractions, errors, name)
        # They would also stay uniform if they did not move.
        moved = _diffused(trial, gas, 0.2 * start[: count // 8], 0.01) - 0.2 * start[: count // 8]
        trial.check_ratios(
            f"{system}, spread", *mean_over(np.sum(moved**2, axis=1), sum(_helical_spread(0.01))), 0.03
        )


def _helical_spread(time: float) -> tuple[float, float]:
    """The mean squares of the displacement across z and along it, for a Gaussian displacement along a helix."""
    climb = _PITCH / math.hypot(1, _PITCH)
    radius, turning = 1 / (_WAVENUMBER * _PITCH), _WAVENUMBER * climb
    return 2 * radius**2 * -math.expm1(-(turning**2) * time), 2 * time * climb**2


@problem
def three_meshes(trial: Trial) -> None:
    """One helical field on a Cartesian, a cylindrical and a spherical mesh, with a burst at the origin."""
    count, (axes,), time = trial.count(3e5, 2e4), trial.axes(), 0.02
    middles = np.linspace(-1, 1, 129)[1::2]
    field = _helix(np.stack(np.meshgrid(middles, middles, middles, indexing="ij"), axis=-1))
    meshes = {
        "Cartesian": GridGas([-1] * 3 * u.pc, [1] * 3 * u.pc, "1 cm-3", field * u.uG),
        **_whole_meshes(32),
    }
    (across, along), start = _helical_spread(time), np.zeros((count, 3))
    for name, gas in meshes.items():
        end, blurred = _diffused(trial, gas, start, time), _diffused(trial, gas, start, time, 0.1)
        found = {
            "x² + y²": mean_over(np.sum(end[:, :2] ** 2, axis=1), across),
            "z²": mean_over(end[:, 2] ** 2, along),
            "z², with K_perp": mean_over(blurred[:, 2] ** 2, 0.9 * along + 0.2 * time),
        }
        ratios, errors = np.transpose(list(found.values()))
        trial.check_ratios(name, ratios, errors, 0.02)
        draw_ratios(axes, list(found), ratios, errors, name)
