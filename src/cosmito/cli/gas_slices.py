"""Slices of the gas, with the field lines in their planes."""

from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from cosmito.core.arrays import Floats
from cosmito.gas.base import GasModel
from cosmito.observe import figures

#: A slice counts as uniform if its density scatters by less than this fraction.
_UNIFORM = 0.01
#: In the search for a slice that is not uniform, this many are tried, each with this many pixels along a side.
_TRIALS = 32
#: The default range of the colours.
_DECADES = 3

#: The Cartesian axes that run across a picture and up it.
Plane = tuple[int, int]


def gas_figure(
    gas: GasModel, centre: Floats | None, width: float | None, time: float, *, code_units: bool
) -> Figure:
    """Slices normal to z and to y. A run with two Cartesian dimensions has only the one in its own plane."""
    assert gas.domain is not None
    frame = np.transpose([gas.domain.left, gas.domain.right])
    if width or centre is not None:
        middle = frame.mean(axis=1) if centre is None else centre
        frame = middle[:, None] + np.outer(np.full(3, width) if width else np.ptp(frame, axis=1), [-0.5, 0.5])
    flat = np.array(gas.domain.flat) & gas.domain.periodic
    planes = [plane for plane in ((0, 1), (0, 2), (1, 2)) if not flat[list(plane)].any()][:2] or [(0, 1)]
    figure, (panels,) = figures.new_figure(1, len(planes), panel=(5.9, 4.7))
    for axes, plane in zip(panels, planes, strict=True):
        through = None if centre is None else centre[3 - sum(plane)]
        draw_slice(axes, gas, frame, time, plane, through, pixels=400, decades=8, code_units=code_units)
    return figure


def _points(frame: Floats, plane: Plane, height: float, pixels: int) -> tuple[Floats, Floats, Floats]:
    """The horizontal and vertical coordinates of the pixels' centres, and their positions in space."""
    across, up = (np.linspace(low, high, 2 * pixels + 1)[1::2] for low, high in frame[list(plane)])
    positions = np.full((pixels**2, 3), height)
    positions[:, plane] = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    return across, up, positions


def _height(gas: GasModel, frame: Floats, plane: Plane, time: float) -> float:
    """Where to cut along the axis that is normal to the plane.

    The cut is at 0 if that is near the middle of the frame, and otherwise at the middle. If the gas is uniform there,
    the cut with the most contrast is taken instead.
    """

    def contrast(height: float) -> float:
        positions = _points(frame, plane, height, _TRIALS)[2]
        density = gas.local(positions, time).density[~gas.outside(positions)]
        return float(np.std(density / density.mean())) if density.any() else 0.0

    ends = frame[3 - sum(plane)]
    usual = ends.mean() if abs(ends.mean()) > 0.1 * np.ptp(ends) else 0.0
    if contrast(usual) > _UNIFORM:
        return usual
    best = max(np.linspace(ends[0], ends[1], 2 * _TRIALS + 1)[1::2], key=contrast)
    return best if contrast(best) > _UNIFORM else usual


def draw_slice(
    axes: Axes,
    gas: GasModel,
    frame: Floats,
    time: float,
    plane: Plane = (0, 1),
    height: float | None = None,
    *,
    pixels: int,
    decades: float = _DECADES,
    code_units: bool = False,
) -> None:
    """The density within a `frame` of [axis, (low, high)]. It is blank beyond the gas."""
    height = _height(gas, frame, plane, time) if height is None else height
    across, up, positions = _points(frame, plane, height, pixels)
    local, outside = gas.local(positions, time), gas.outside(positions).reshape(pixels, pixels)
    density = (local.density if code_units else local.hydrogen_density).reshape(pixels, pixels)
    label = "density [code units]" if code_units else figures.label("hydrogen density", u.cm**-3)
    values = np.where(outside, np.nan, density)
    scale, unit = draw_map(axes, values, frame, plane, "YlGnBu_r", label, decades, code_units=code_units)
    field = np.where(outside, 0, local.magnetic_field.T.reshape(3, pixels, pixels)[list(plane)])
    if field.any():
        style: dict[str, Any] = {"color": "white", "linewidth": 0.6, "arrowstyle": "-", "density": 1.3}
        lines = axes.streamplot(across / scale, up / scale, *field / np.abs(field).max(), **style).lines
        # A dark copy beneath the lines shows them on pale gas too.
        beneath = LineCollection(
            lines.get_segments(), colors="0.25", linewidths=1.3, zorder=lines.zorder - 0.1
        )
        axes.add_collection(beneath, autolim=False)
        axes.set(xlim=frame[plane[0]] / scale, ylim=frame[plane[1]] / scale)
    where = f"${'xyz'[3 - sum(plane)]}$ = {height / scale:.3g}" + f" {unit}" * bool(height and not code_units)
    axes.set_title(f"Gas{' and field lines' * bool(field.any())} at {where}")


def draw_map(
    axes: Axes,
    values: Floats,
    frame: Floats,
    plane: Plane,
    colours: str,
    label: str,
    decades: float = _DECADES,
    *,
    code_units: bool = False,
) -> tuple[float, u.UnitBase]:
    """Draw values on a logarithmic scale of colours. Returns the size in cm of the axes' unit, and that unit."""
    sides = np.ptp(frame[list(plane)], axis=1)
    thresholds = {} if code_units else {u.Mpc: 2, u.kpc: 2, u.pc: 0.2, u.au: 2}
    unit = next((unit for unit, least in thresholds.items() if sides[0] * u.cm >= least * unit), u.cm)
    known = values[np.isfinite(values)]
    scale, peak = unit.to(u.cm), known.max(initial=0) or 1.0
    lowest = max(known.min() if known.size else 0, peak / 10**decades)
    if known.any() and lowest > peak / 2:  # a nearly even map takes the middle of the colours
        lowest, peak = np.sqrt(lowest) * np.sqrt(peak) * np.sqrt([0.5, 2])
    extent = (*frame[plane[0]] / scale, *frame[plane[1]] / scale)
    style: dict[str, Any] = {"origin": "lower", "cmap": colours, "interpolation": "bilinear"}
    style["aspect"] = "auto" if sides.max() > 5 * sides.min() else "equal"
    picture = axes.imshow(np.maximum(values, lowest), extent=extent, norm=LogNorm(lowest, peak), **style)
    axes.figure.colorbar(picture, ax=axes, label=label)
    names = [f"${'xyz'[axis]}$" for axis in plane]
    across, up = (f"{name} [code units]" if code_units else figures.label(name, unit) for name in names)
    axes.set(xlabel=across, ylabel=up)
    return scale, unit
