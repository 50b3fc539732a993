"""A model's flux or ratio beside measurements: residuals, chi-squared and their plot."""

import math
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.errors import InputError, printable, warn
from cosmito.observe import figures
from cosmito.observe.binning import AXES, PER_NUCLEON, RIGIDITY
from cosmito.observe.species_columns import ratio_named

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.figure import Figure

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_ITERATIONS = 8
#: Fluxes are drawn times this power of the energy or the rigidity.
_FLATTENING = 2.7


def compare(model: "QTable", measurements: "QTable", *, minimum: Dimensional = None) -> "QTable":
    """Compare a model's flux or ratio with measurements, giving residuals and chi-squared.

    The model is interpolated by a cubic spline in the logarithms that has its mean in each bin, so its bins need not
    be those of the data. Five a decade are enough, and it warns if they are too few. The errors of the data are taken
    as independent.

    Parameters
    ----------
    model : QTable
        A result of ``Snapshot.local_flux`` or ``Simulation.flux_at``. It must be on the data's axis, and have errors
        and the data's quantity as a ``species``.
    measurements : QTable
        A result of ``read_measurements``.
    minimum : Quantity, optional
        The rigidity or kinetic energy below which points are left out, such as "2 GV". By default none are.

    Returns
    -------
    QTable
        The rows of ``measurements`` that the model covers, with three more columns: ``model`` and its Monte Carlo
        ``model_error``, in the data's unit, and the ``residual``, which is ``(value - model) / error``.
        ``meta["chi2"]`` is the sum of the squared residuals, less what the model's noise adds to it on average, and
        ``meta["chi2_error"]`` is its Monte Carlo error.
    """
    axis, name = _checked(model, measurements)
    x, dimension = measurements[axis], units.RIGIDITY if axis == RIGIDITY else units.ENERGY
    least = 0 if minimum is None else units.non_negative(minimum, "minimum", dimension)
    unit, column = measurements["value"].unit, name if name in model.colnames else "flux"
    parts = [each.name for each in ratio_named(name)[1:]] if "/" in name else [column]
    usable = np.all([model[part].value > 0 for part in parts], axis=0) & np.isfinite(model[column].value)
    if len(rows := model[usable]) < 2:
        raise InputError(f"The model has {name} in fewer than two bins. Use more packets, or more bins.")
    rows = rows[np.argsort(rows[axis])]
    ends = [
        np.log(rows[end if end in rows.colnames else axis].to_value(x.unit)) for end in ("lower", "upper")
    ]
    points = np.log(x.value)[:, None]
    inside = (points >= ends[0] - 1e-9) & (
        points <= (ends[1] if "upper" in rows.colnames else ends[1][-1]) + 1e-9
    )
    table = measurements[inside.any(axis=1) & (x >= least * dimension.unit)]
    if not len(table):
        raise InputError(
            f"No measurement of {name} lies within the model's range and above minimum. Widen them."
        )
    if not usable.all():
        warn(
            f"The model has no {name} in {np.sum(~usable)} of its bins, whose measurements are left out. Use more "
            "packets."
        )
    relative_errors = (rows[f"{column}_error"] / rows[column]).to_value(u.one)

    def curve(degree: int) -> tuple[Floats, Floats]:
        """ln(model) at each point, and its change for one standard error of each bin, as [point, bin]."""
        found = [
            _curve(ends[0], ends[1], np.log(rows[part].value), np.log(table[axis].value), degree)
            for part in parts
        ]
        return found[0][0] - (found[1][0] if "/" in name else 0), found[0][1] * relative_errors

    (logarithm, response), other = curve(min(3, len(rows) - 1)), curve(5 if len(rows) > 5 else 1)
    table["model"] = (np.exp(logarithm) * rows[column].unit).to(unit)
    harmless = np.maximum(
        (table["error"] / table["model"]).to_value(u.one), 4 * np.linalg.norm(other[1] - response, axis=1)
    )
    if np.any(abs(other[0] - logarithm) > harmless):
        warn(
            f"The model's bins of {name} are too wide to interpolate within the data's errors. Use more bins."
        )
    noise = table["model"][:, None] * response
    table["model_error"] = np.linalg.norm(noise, axis=1)
    table["residual"] = ((table["value"] - table["model"]) / table["error"]).to(u.one)
    table.meta |= _chi_squared(table["residual"].value, (noise / table["error"][:, None]).to_value(u.one))
    return table


def _chi_squared(residuals: Floats, noise: Floats) -> dict[str, float]:
    """If the noise gives the residuals r the covariance C, r.r gains tr C, and the variance 2 tr C^2 + 4 r.C.r."""
    least = 2 * np.sum((noise.T @ noise) ** 2)
    variance = max(least, 4 * np.sum((residuals @ noise) ** 2) - least)  # our r holds the noise too
    return {"chi2": float(residuals @ residuals - np.sum(noise**2)), "chi2_error": math.sqrt(variance)}


def _checked(model: Any, measurements: Any) -> tuple[str, str]:
    """The axis and the quantity of the measurements, both of which the model must have."""
    names = getattr(measurements, "colnames", [""])
    if names[0] not in AXES or not {"value", "error"} <= set(names) or "quantity" not in measurements.meta:
        raise InputError("measurements must be a table from cosmito.read_measurements.")
    axis, name, columns = names[0], measurements.meta["quantity"], getattr(model, "colnames", [])
    if np.any(measurements["error"].value <= 0):
        raise InputError(
            f"Some measurements of {printable(name)} have no error. Remove those rows, or give them one."
        )
    if axis not in columns:
        how = (
            "edges in GV"
            if axis == RIGIDITY
            else "edges in GeV" + ", and per_nucleon=True" * (axis == PER_NUCLEON)
        )
        raise InputError(f"The measurements are against {axis}, but the model is not. Give local_flux {how}.")
    column = "flux" if "flux" in columns and model.meta.get("species") == name else name
    if f"{column}_error" not in columns:
        raise InputError(f"The model lacks {printable(name)} or its error. Give local_flux species={name!r}.")
    if not model[column].unit.is_equivalent(measurements["value"].unit):
        raise InputError(
            f"The model is in {model[column].unit}, which is no flux. Use local_flux or flux_at."
        )
    return axis, name


def _curve(lower: Floats, upper: Floats, means: Floats, points: Floats, degree: int) -> tuple[Floats, Floats]:
    """ln(flux) at the points, from ln(mean flux) in each bin, and its derivative by those, as [point, bin]."""
    from scipy.interpolate import make_interp_spline

    centres, halves = (lower + upper) / 2, (upper - lower)[:, None] / 2
    basis = make_interp_spline(centres, np.eye(len(centres)), degree)
    within, weights = basis(centres[:, None] + halves * _NODES), _WEIGHTS * np.exp(halves * _NODES)
    values, response = means.copy(), np.eye(len(centres))
    for _ in range(_ITERATIONS):  # Newton's method
        terms = weights * np.exp(within @ values - means[:, None])
        response = np.linalg.inv(np.einsum("bn,bnk->bk", terms / terms.sum(axis=1, keepdims=True), within))
        values -= response @ np.log(terms.sum(axis=1) / weights.sum(axis=1))
    return basis(points) @ values, basis(points) @ response


def plot_comparison(*comparisons: "QTable") -> "Figure":
    """Plot measurements and the model, with the residuals below them.

    Fluxes are multiplied by the energy or the rigidity to the power 2.7.

    Parameters
    ----------
    *comparisons : QTable
        One or more results of ``compare``. Each gets a panel.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Save it with ``.savefig(path)``.
    """
    if not comparisons or not all("residual" in getattr(each, "colnames", ()) for each in comparisons):
        raise InputError("plot_comparison takes one or more results of cosmito.compare(model, measurements).")
    rows = math.ceil(len(comparisons) / 3)
    columns = math.ceil(len(comparisons) / rows)
    figure, grid = figures.new_figure(2 * rows, columns, panel=(4.4, 2.0), height_ratios=[3, 1] * rows)
    for index, (above, below) in enumerate(zip(grid[::2].flat, grid[1::2].flat, strict=True)):
        if index < len(comparisons):
            _draw(comparisons[index], above, below)
        else:
            above.remove()
            below.remove()
    return figure


def _draw(table: "QTable", above: Any, below: Any) -> None:
    axis, name = table.colnames[0], table.meta["quantity"]
    table = table[np.argsort(table[axis])]
    x, is_ratio = table[axis].value, "/" in name
    value, error, model, noise = (
        table[key].value * x ** (0 if is_ratio else _FLATTENING)
        for key in ("value", "error", "model", "model_error")
    )
    for colour, experiment in enumerate(dict.fromkeys(table["experiment"])):
        own = table["experiment"] == experiment
        style = {"markersize": 2.5, "color": figures.PALETTE[(colour + 1) % len(figures.PALETTE)]}
        above.errorbar(
            x[own],
            value[own],
            error[own],
            fmt="o",
            linewidth=0.8,
            label=printable(experiment).replace("$", r"\$"),
            **style,
        )
        below.plot(x[own], table["residual"][own], "o", **style)
    above.plot(x, model, color=figures.PALETTE[0], label="model", zorder=3)
    above.fill_between(x, model - noise, model + noise, color=figures.PALETTE[0], alpha=0.25, linewidth=0)
    below.fill_between(x, -noise / error, noise / error, color=figures.PALETTE[0], alpha=0.25, linewidth=0)
    below.axhline(0, color="black", linewidth=0.8)
    below.sharex(above)
    unit, symbol = table[axis].unit, "R" if axis == RIGIDITY else "T"
    above.set(xscale="log", ylim=(0, None))
    above.set_ylabel(
        "ratio" if is_ratio else rf"${symbol}^{{2.7}} J$ [{unit}$^{{1.7}}$ m$^{{-2}}$ s$^{{-1}}$ sr$^{{-1}}$]"
    )
    above.tick_params(labelbottom=False)
    below.set(xlabel=figures.label(axis.replace("_", " "), unit), ylabel=r"residual [$\sigma$]")
    figures.set_title(
        above,
        f"{name}: χ² = {table.meta['chi2']:.0f} ± {table.meta['chi2_error']:.0f} for {len(table)} points",
    )
    figures.legend(above)
