"""Plots of photon spectra and particle spectra."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.species import NAMES
from cosmito.errors import RangeWarning
from cosmito.observe import figures
from cosmito.observe.binning import RIGIDITY
from cosmito.observe.spectra import Observation
from cosmito.processes import registry
from cosmito.processes.base import Process

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes

#: From low radio frequencies to 1 PeV.
BROADBAND = np.logspace(-8, 15, 277) * u.eV
#: A spectrum is shown down to this fraction of its peak.
_DEPTH = 1e-7
#: Annihilation is drawn in bands, this many to a decade, if its errors are over this fraction of its values.
_BANDS_PER_DECADE, _NOISY = 2, 0.15


def draw_sed(
    observation: Observation,
    energies: Dimensional,
    processes: Sequence[Process],
    ax: "Axes | None",
    *,
    trim: bool,
) -> "Axes":
    """Draw E dL/dE from an observation with errors. With `trim`, leave out energies with no emission."""
    axes, table = figures.axes_or_new(ax), observation.spectrum(energies, processes)
    table = table[np.argsort(table["photon_energy"])]
    energy = table["photon_energy"]
    unit, x = u.erg * table["total"].unit, energy.to_value(u.eV)
    names = [name for name in table.colnames if name not in ("photon_energy", "frequency", "wavelength")]
    curves = {name: (energy * table[name]).to_value(unit) for name in names}
    styles = {name: figures.process_style(name) for name in registry.NAMES}
    styles["free_free"] = {"color": "0.5", "linestyle": "--", "label": "free-free"}
    if (
        "annihilation" in curves
        and curves["annihilation_error"].sum() > _NOISY * curves["annihilation"].sum()
    ):
        curves |= _annihilation_in_bands(observation, processes, x, unit)
        curves["total"] = np.sum([curves[name] for name in styles if name in curves], axis=0)
        styles["annihilation"]["label"] += " (binned)"
    floor = _DEPTH * curves["total"].max(initial=0)
    shown = [name for name in styles if name in curves and np.any(curves[name] > floor)]
    for name in shown:
        _band(axes, x, curves[name], curves[f"{name}_error"], **styles[name])
    if len(shown) > 1:
        axes.plot(x, curves["total"], color="black", linewidth=2.2, label="total", zorder=1.5)
    quantity = r"$E^2\,dN/dE\,dt$" if unit == u.erg / u.s else r"$E^2\,dN/dE\,dA\,dt$"
    _finish(axes, figures.label("photon energy", u.eV), figures.label(quantity, unit))
    if shown:
        axes.set_ylim(floor, 50 * floor / _DEPTH)
        figures.legend(axes, ncols=3, loc="upper center")
    if shown and trim:
        visible = x[curves["total"] > floor]
        axes.set_xlim(visible[0] / 3, visible[-1] * 3)
    return axes


def _annihilation_in_bands(
    observation: Observation, processes: Sequence[Process], x: Floats, unit: Any
) -> dict[str, Floats]:
    """The mean of E dL/dE, and its error, over the band that holds each of the rising energies `x`, in eV.

    Each positron shines in a narrow peak, so that samples of the spectrum of a few make a comb.
    """
    band = np.floor(_BANDS_PER_DECADE * np.log10(x) + 1e-9).astype(int)
    edges = 10 ** (np.arange(band[0], band[-1] + 2) / _BANDS_PER_DECADE) * u.eV
    with warnings.catch_warnings(action="ignore", category=RangeWarning):  # the spectrum has given it
        table = observation.bands(
            edges, [each for each in processes if each.name == "annihilation"], count=False
        )
    return {
        name: table[name].to_value(unit)[band - band[0]] * _BANDS_PER_DECADE / np.log(10)
        for name in ("annihilation", "annihilation_error")
    }


def draw_particles(table: "QTable", ax: "Axes | None") -> "Axes":
    """Draw T^2 dN/dT from a particle spectrum."""
    axes = figures.axes_or_new(ax)
    axis, names = table.colnames[0], [name for name in table.colnames[3:] if not name.endswith("_error")]
    x, (unit, shown) = table[axis], (u.GV, u.GV) if axis == RIGIDITY else (u.GeV, u.erg)
    greatest = sorted(names, key=lambda name: -np.sum(x**2 * table[name]).value)[: len(figures.PALETTE)]
    colours = dict(zip(NAMES[:3], figures.PALETTE, strict=False))
    spare = iter([colour for colour in figures.PALETTE if colour not in map(colours.get, greatest)])
    for name in (name for name in names if name in greatest and np.any(table[name] > 0)):
        filled = table[name] > 0
        value, error = ((x**2 * table[key])[filled].to_value(shown) for key in (name, f"{name}_error"))
        style = {"color": colours.get(name) or next(spare), "label": name + "s" * (name in NAMES[:4])}
        axes.errorbar(x[filled].to_value(unit), value, error, fmt="o", markersize=3, linewidth=1, **style)
    symbol = "R" if axis == RIGIDITY else "T"
    _finish(
        axes,
        figures.label(f"{axis.replace('_', ' ')} ${symbol}$", unit),
        figures.label(rf"${symbol}^2\,dN/d{symbol}$", shown),
    )
    if axes.lines:  # clear a strip above the data for the legend
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.12)
    figures.legend(axes, ncols=3, loc="upper center", columnspacing=1, handletextpad=0.2, frameon=True)
    return axes


def _band(axes: "Axes", x: Floats, value: Floats, error: Floats, *, color: str, **style: Any) -> None:
    axes.plot(x, value, color=color, linewidth=1.3, **style)
    axes.fill_between(x, value - error, value + error, color=color, alpha=0.25, linewidth=0)


def _finish(axes: "Axes", x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    if axes.lines:
        axes.set(xscale="log", yscale="log")
    else:
        axes.text(0.5, 0.5, "nothing to show", transform=axes.transAxes, ha="center")
