"""The plot of loss rates against energy."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Dimensional
from cosmito.core.constants import GEV
from cosmito.core.species import COMMON, Species, momentum_from_energy, speed
from cosmito.errors import InputError, canonical
from cosmito.gas.local import LocalGas
from cosmito.gas.radiation import CMB, Blackbody
from cosmito.gas.uniform import UniformGas
from cosmito.observe import figures
from cosmito.observe.losses import gas_at_point, interactions_in
from cosmito.observe.selection import Selection
from cosmito.processes import registry
from cosmito.processes.base import Process
from cosmito.text.docstrings import fill_docstring

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@fill_docstring
def plot_loss_rates(
    gas: Any = None,
    *,
    species: Any = ("proton", "positron"),
    processes: Any = "all",
    position: Dimensional = None,
    time: Dimensional = 0,
) -> "Figure":
    """Plot the rate of each loss against kinetic energy, from 1 MeV to 1 PeV.

    Solid lines are continuous losses, as -(dp/dt)/p, and dashed lines are rates of collisions. Both are per second.

    Parameters
    ----------
    gas : Gas or dict, optional
        One gas, or a dict of titles and gases, each of which gets a column of panels. By default they are the ionised,
        atomic and molecular media of figure 1 of Krumholz et al. 2022.
    species : str or list of str, default ("proton", "positron")
        The species, each of which gets a row of panels. "all" stands for protons, electrons and positrons.
    {acting_processes, point_in_gas}

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Save it with ``.savefig(path)``.
    """
    media = _example_media() if gas is None else gas if isinstance(gas, Mapping) else {"": gas}
    if not media:
        raise InputError("gas is an empty dict. Give at least one gas, or leave it out.")
    local_gases = {title: gas_at_point(medium, position, time) for title, medium in media.items()}
    everything = isinstance(species, str) and canonical(species) == "all"
    kinds, chosen = COMMON if everything else Selection(species).species, registry.select(processes)
    figure, grid = figures.new_figure(
        len(kinds), len(local_gases), panel=(4.0, 3.4), sharex=True, sharey="row"
    )
    for row, kind in zip(grid, kinds, strict=True):
        peaks = [
            _draw_losses(axes, local, kind, chosen)
            for axes, local in zip(row, local_gases.values(), strict=True)
        ]
        row[0].set(xscale="log", yscale="log", xlim=(1e-3, 1e6))
        row[0].set_ylabel(figures.label(f"{kind.name} loss rate", u.s**-1))
        row[0].set_ylim((1e-12 * max(peaks), 5 * max(peaks)) if max(peaks) else (1e-20, 1e-10))
    for top, bottom, title in zip(grid[0], grid[-1], local_gases, strict=True):
        figures.set_title(top, title)
        bottom.set_xlabel(figures.label("kinetic energy", u.GeV))
    _loss_legend(
        figure, [process for process in chosen if set(kinds) & set(process.species)], len(local_gases)
    )
    return figure


def _example_media() -> dict[str, UniformGas]:
    starlight, dust = (CMB, Blackbody("5000 K", 1e-13)), (CMB, Blackbody("10 K"))
    return {
        "Ionised: 0.001 cm⁻³, 1 μG": UniformGas(
            "1e-3 cm-3", [1, 0, 0] * u.uG, composition="ionised", radiation=starlight
        ),
        "Atomic: 1 cm⁻³, 7 μG": UniformGas(
            "1 cm-3", [7, 0, 0] * u.uG, composition="atomic", radiation=starlight
        ),
        "Molecular: 1000 cm⁻³, 20 μG": UniformGas(
            "1e3 cm-3", [20, 0, 0] * u.uG, composition="molecular", radiation=dust
        ),
    }


def _draw_losses(axes: "Axes", gas: LocalGas, species: Species, processes: tuple[Process, ...]) -> float:
    """Draw one panel, and return its greatest rate."""
    kinetic = np.logspace(-3, 6, 289) * GEV
    momentum = momentum_from_energy(kinetic, species.mass)
    peak = 0.0
    for process in processes:
        continuous, collisions = np.zeros((2, len(kinetic)))
        for amount, interaction in interactions_in(gas, process, species):
            if interaction.continuous:
                continuous += (
                    amount * interaction.continuous(kinetic) / (momentum * speed(momentum, species.mass))
                )
            if interaction.collisions:
                collisions += amount * interaction.collisions.rate(kinetic)
        for rate, line in ((continuous, "-"), (collisions, "--")):
            if rate.any():
                axes.plot(kinetic / GEV, rate, linestyle=line, **figures.process_style(process.name))
                peak = max(peak, rate.max())
    return peak


def _loss_legend(figure: "Figure", processes: list[Process], columns: int) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **figures.process_style(process.name)) for process in processes]
    handles += [
        Line2D([], [], color="black", label=r"continuous, $|\dot{p}|/p$"),
        Line2D([], [], color="black", linestyle="--", label="collisions"),
    ]
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=2 * columns - (columns > 1),
        frameon=False,
        fontsize="small",
    )
