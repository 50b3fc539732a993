"""One figure of a snapshot: the gas, the cosmic rays, their spectrum and their emission."""

import contextlib
import copy
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from cosmito.cli.gas_slices import draw_map, draw_slice
from cosmito.cli.outputs import in_years
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.models import model_of
from cosmito.core.packets import kinetic_energies, records_of, selected
from cosmito.core.regions import wrapped
from cosmito.core.species import NUCLEI, present_in
from cosmito.errors import InputError
from cosmito.gas.base import GasModel
from cosmito.observe import figures, species_columns
from cosmito.observe.binning import Axis
from cosmito.observe.particles import doubtful_bins, particle_table
from cosmito.observe.selection import Selection
from cosmito.observe.spectral_plots import draw_particles
from cosmito.results.snapshot import Snapshot

_PIXELS = 160
#: A pixel is smoothed with the narrowest Gaussian of these widths, in pixels, that spans this many packets.
_WIDTHS, _NEIGHBOURS = (1, 1.5, 2.2, 3.3, 5), 25
#: The fraction of the energy that may lie beyond each edge of the frame, and the most packets that decide it.
_OUTSIDE, _FRAMING_PACKETS = 0.005, 200_000
#: A run with more kinds of nucleus than this shows them in these groups, by their least and greatest charge.
_FEW_NUCLEI, _GROUPS = 3, {"H2": (1, 1), "He": (2, 2), "Li to B": (3, 5), "C to Ni": (6, 28)}
#: Among those groups, a point with a greater relative error is left out.
_NOISY = 0.5


def summary_figure(
    snapshot: Snapshot,
    *,
    photon_energy: Dimensional = None,
    distance: Dimensional = None,
    processes: Any = "all",
    **selection: Any,
) -> Figure:
    """The maps look down z. If the gas is uniform or missing, its panel shows the cosmic rays along y instead."""
    model, records = model_of(snapshot), records_of(snapshot.packets)
    chosen = Selection(**selection)
    records = selected(records, chosen.mask(records))
    position = wrapped(records["position"], model.corner, model.period)
    energy = records["weight"] * kinetic_energies(records)
    gas = _structured_gas(snapshot)
    stride = len(records) // _FRAMING_PACKETS + 1
    frame = _frame(position[::stride], energy[::stride], gas)

    figure, ((left, right), (particles, photons)) = figures.new_figure(2, 2, panel=(5.7, 4.5))
    if gas is None:
        _draw_cosmic_rays(left, position, energy, frame, upward=2)
    else:
        draw_slice(left, gas, frame, model.time, pixels=_PIXELS)
    _draw_cosmic_rays(right, position, energy, frame, upward=1)
    _draw_spectrum(particles, records, chosen)
    sed = snapshot.plot_sed(photon_energy, ax=photons, distance=distance, processes=processes, **selection)
    sed.set_title("Emission")
    figures.legend(sed, ncols=3, loc="upper center", columnspacing=0.8, handlelength=1.2, handletextpad=0.5)
    when = "in a steady state" if snapshot.steady else f"at {in_years(model.time)}"
    figure.suptitle(f"{len(records):,} packets {when}")
    return figure


def _draw_spectrum(axes: Axes, records: Array, selection: Selection) -> None:
    """Nobody asked for the bins of slow fragments, so they are left out where `particle_spectrum` would warn."""
    axis, kinds = Axis.of_bins(None, records), present_in(records["species"])
    selection = copy.copy(selection)
    if grouped := not selection.columns and sum(kind in NUCLEI for kind in kinds) > _FEW_NUCLEI:
        selection.columns = species_columns.for_all(kind for kind in kinds if kind not in NUCLEI) + [
            species_columns.Column(name, tuple(kind for kind in NUCLEI if low <= kind.charge_number <= high))
            for name, (low, high) in _GROUPS.items()
        ]
    table = particle_table(records, selection, axis, u.one, kinds)
    for name, doubtful in doubtful_bins(records, axis.bins(records), axis, selection).items():
        noisy = grouped & (table[f"{name}_error"] > _NOISY * table[name])
        table[name][doubtful | noisy] = 0  # an empty bin is not drawn
    draw_particles(table, axes)
    axes.set_title("Particle spectrum" + f", where its error is under {_NOISY:.0%}" * grouped)
    if len(axes.containers) > 3:  # the legend has more than one row
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.1)
    for points in axes.containers if grouped else ():
        points[0].set(linestyle="-", linewidth=0.8, markersize=2)


def _structured_gas(snapshot: Snapshot) -> GasModel | None:
    with contextlib.suppress(InputError):
        gas = model_of(snapshot.gas)
        return None if gas.traits.uniform else gas
    return None


def _frame(position: Floats, energy: Floats, gas: GasModel | None) -> Floats:
    """[axis, (low, high)]: the gas's box if the cosmic rays are in scale with it, or else a cube about them."""
    if energy.sum() > 0:
        bounds = np.quantile(
            position, [_OUTSIDE, 1 - _OUTSIDE], axis=0, weights=energy, method="inverted_cdf"
        ).T
    else:
        bounds = np.zeros((3, 2))
    half = 0.55 * np.ptp(bounds, axis=1).max()
    if gas is not None and gas.domain is not None:
        box = np.transpose([gas.domain.left, gas.domain.right])
        if not half or 0.2 < 2 * half / np.ptp(box, axis=1).max() < 1.2:
            slack = 0.05 * np.ptp(box, axis=1)
            if np.all((bounds[:, 0] >= box[:, 0] - slack) & (bounds[:, 1] <= box[:, 1] + slack)):
                return box
    half = max(half, 1e-9 * np.abs(bounds).max()) if half else u.pc.to(u.cm)
    return bounds.mean(axis=1, keepdims=True) + np.array([-half, half])


def _draw_cosmic_rays(axes: Axes, position: Floats, energy: Floats, frame: Floats, upward: int) -> None:
    """A map of the kinetic energy per area, which is smoothed more where there are fewer packets."""

    def binned(weights: Floats | None) -> Array:
        return np.histogram2d(
            position[:, upward], position[:, 0], _PIXELS, frame[[upward, 0]], weights=weights
        )[0]

    total = binned(energy)
    squares = binned((energy / (energy.max(initial=0) or 1)) ** 2) * energy.max(initial=0) ** 2
    column = gaussian_filter(total, _WIDTHS[-1])
    for width in _WIDTHS[-2::-1]:
        sharper = gaussian_filter(total, width)
        variance = gaussian_filter(squares, width / np.sqrt(2), truncate=6) / (4 * np.pi * width**2)
        blend = np.clip(sharper**2 / (_NEIGHBOURS * variance + 1e-6 * column**2 + 1e-300), 0, 1) ** 2
        column += blend * (sharper - column)
    area = np.ptp(frame[0]) * np.ptp(frame[upward]) / _PIXELS**2
    label = figures.label("kinetic energy per area", u.erg / u.cm**2)
    draw_map(axes, column / area, frame, (0, upward), "inferno", label)
    axes.set_title(f"Cosmic rays, seen along ${'z' if upward == 1 else 'y'}$")
