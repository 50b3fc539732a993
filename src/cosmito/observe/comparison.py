"""A model's flux or ratio beside measurements: residuals, chi-squared and their plot."""

import math
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.errors import InputError, printable, warn
from cosmito.observe import figures
from cosmito.observe.binning import AXES, ENERGY, PER_NUCLEON, RIGIDITY
from cosmito.observe.species_columns import ratio_named

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.figure import Figure

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_ITERATIONS = 8
#: Fluxes are drawn times this power of the energy or the rigidity.
_FLATTENING = 2.7
#: Where spectra at Earth bend, in GV or GeV. The whole energy at which they do so depends on the nucleus.
_BENDS = {RIGIDITY: (1.6,), PER_NUCLEON: (0.8,), ENERGY: (0.8, 8)}
#: Two splines differ if they do so by this many standard errors.
_SIGNIFICANT = 5


def compare(
    model: "QTable", measurements: "QTable", *, minimum: Dimensional = None, maximum: Dimensional = None
) -> "QTable":
    """Compare a model's flux or ratio with measurements, giving residuals and chi-squared.

    The model is interpolated by a cubic spline in the logarithms that has its mean in each bin, so its bins need not
    be those of the data. Five a decade are enough, and it warns if they are too few. The errors of the data are taken
    as independent. It also warns if the model is too noisy for chi-squared to mean anything.

    Parameters
    ----------
    model : QTable
        A result of ``Snapshot.local_flux`` or ``Simulation.flux_at``. It must be on the data's axis, and have errors
        and the data's quantity as a ``species``. Keep all its columns.
    measurements : QTable
        A result of ``read_measurements``, or your own table with its first column, ``value``, ``error`` and
        ``meta["quantity"]``.
    minimum : Quantity, optional
        The rigidity or kinetic energy below which points are left out, such as "2 GV". By default none are.
    maximum : Quantity, optional
        The rigidity or kinetic energy above which points are left out. By default none are.

    Returns
    -------
    QTable
        The rows of ``measurements`` that the model covers, with three more columns: ``model`` and its Monte Carlo
        ``model_error``, in the data's unit, and the ``residual``, which is ``(value - model) / error``.
        ``meta["chi2"]`` is the sum of the squared residuals, less what the model's noise adds to it on average, and
        ``meta["chi2_error"]`` is its Monte Carlo error. The correction can make it negative.
    """
    model, measurements = _with_units(model), _with_units(measurements)
    axis, name = _checked(model, measurements)
    x, dimension = measurements[axis], units.RIGIDITY if axis == RIGIDITY else units.ENERGY
    least = 0 if minimum is None else units.non_negative(minimum, "minimum", dimension)
    most = math.inf if maximum is None else units.positive(maximum, "maximum", dimension)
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
    table = measurements[inside.any(axis=1) & (x >= least * dimension.unit) & (x <= most * dimension.unit)]
    if not len(table):
        raise InputError(
            f"No measurement of {name} lies within the model's range and between minimum and maximum. Widen them."
        )
    if not usable.all():
        warn(
            f"The model has no {name} in {np.sum(~usable)} of its bins, whose measurements are left out. Use more "
            "packets."
        )
    at, degree = np.log(table[axis].value), min(3, len(rows) - 1)
    curves = [_curve(ends[0], ends[1], np.log(rows[part].value), at, degree) for part in parts]
    logarithm = curves[0][0] - (curves[1][0] if "/" in name else 0)
    response = curves[0][1] * _relative_error(rows, column)
    table["model"] = (np.exp(logarithm) * rows[column].unit).to(unit)
    tolerance = (table["error"] / table["model"]).to_value(u.one)
    bends = np.log((_BENDS[axis] * (u.GV if axis == RIGIDITY else u.GeV)).to_value(x.unit))
    shift = max(
        np.sum(
            (_usual_miss(ends[0] - bend, ends[1] - bend, at - bend, degree, ratio="/" in name) / tolerance)
            ** 2
        )
        for bend in bends
    )
    # Chi-squared scatters by sqrt(2 N) anyway.
    if shift > math.sqrt(2 * len(table)) or np.any(_evident_miss(rows, parts, ends, at, curves) > tolerance):
        warn(
            f"The model's bins of {name} are too wide to interpolate within the data's errors. Use five a decade, "
            "or more at a sharp feature."
        )
    noise = table["model"][:, None] * response
    table["model_error"] = np.linalg.norm(noise, axis=1)
    table["residual"] = ((table["value"] - table["model"]) / table["error"]).to(u.one)
    table.meta |= _chi_squared(table["residual"].value, (noise / table["error"][:, None]).to_value(u.one))
    if table.meta["chi2_error"] > len(table):
        warn(
            f"The model of {name} is too noisy for chi2 to mean anything: chi2_error exceeds the number of points. "
            "Use more packets."
        )
    return table


def _relative_error(rows: "QTable", column: str) -> Floats:
    return (rows[f"{column}_error"] / rows[column]).to_value(u.one)


def _usual_miss(lower: Floats, upper: Floats, points: Floats, degree: int, *, ratio: bool) -> Floats:
    """The error of interpolating, from these bins, a spectrum like those at Earth, or a ratio like B/C.

    The arguments are logarithms, over the place of the bend. Since the model's values play no part, neither does
    their noise, and bins too few to show any curvature are still judged.
    """

    def primary(x: Floats) -> Floats:
        """The index goes from 2 to -2.8, and hardens by 0.2 at 150 times the bend."""
        return 2 * x - 4.8 * np.logaddexp(0, x) + 0.1 * np.logaddexp(0, 2 * (x - 5))

    def secondary(x: Floats) -> Floats:
        return primary(x) - 0.225 * np.logaddexp(0, 2 * (x - 1)) + 0.1 * np.logaddexp(0, 2 * (x - 5))

    halves = (upper - lower)[:, None] / 2
    nodes, weights = lower[:, None] + halves * (1 + _NODES), _WEIGHTS * np.exp(halves * _NODES)
    misses = [
        _curve(lower, upper, np.log(np.average(np.exp(shape(nodes)), 1, weights)), points, degree)[0]
        - shape(points)
        for shape in (primary, secondary)
    ]
    return misses[1] - misses[0] if ratio else misses[0]


def _evident_miss(
    rows: "QTable", parts: list[str], ends: list[Floats], points: Floats, cubics: list[tuple[Floats, Floats]]
) -> Floats:
    """By how much a quintic spline differs from the cubic beyond their noise, as it does at a sharp feature."""
    change, noise = np.zeros((2, len(points)))
    for sign, part, cubic in zip((1, -1), parts if len(rows) > 5 else (), cubics, strict=False):
        quintic = _curve(ends[0], ends[1], np.log(rows[part].value), points, 5)
        change += sign * (quintic[0] - cubic[0])
        noise += np.sum(((quintic[1] - cubic[1]) * _relative_error(rows, part)) ** 2, axis=1)
    return abs(change) - _SIGNIFICANT * np.sqrt(noise)


def _with_units(table: Any) -> Any:
    """A table in which every column of numbers is a Quantity, as it is not after `Table.read`. Gaps become NaN."""
    from astropy.table import QTable, Table

    if not isinstance(table, Table):
        return table
    columns = {
        name: u.Quantity(np.ma.filled(column.astype(float), np.nan), column.unit)
        if column.dtype.kind == "f" or (column.dtype.kind == "i" and name in (*AXES, "value", "error"))
        else column
        for name, column in Table(table).columns.items()
    }
    return QTable(columns, meta=table.meta)


def _chi_squared(residuals: Floats, noise: Floats) -> dict[str, float]:
    """If the noise gives the residuals r the covariance C, r.r gains tr C, and the variance 2 tr C^2 + 4 r.C.r."""
    least = 2 * np.sum((noise.T @ noise) ** 2)
    variance = max(least, 4 * np.sum((residuals @ noise) ** 2) - least)  # our r holds the noise too
    return {"chi2": float(residuals @ residuals - np.sum(noise**2)), "chi2_error": math.sqrt(variance)}


def _checked(model: Any, measurements: Any) -> tuple[str, str]:
    """The axis and the quantity of the measurements, both of which the model must have."""
    names = getattr(measurements, "colnames", None) or [""]
    if names[0] not in AXES or not {"value", "error"} <= set(names) or "quantity" not in measurements.meta:
        raise InputError(
            "measurements, the second argument, must be a table from cosmito.read_measurements. A table of your own "
            f"needs one of {', '.join(AXES)} as its first column, the columns value and error, and a name such as "
            "meta={'quantity': 'B/C'}."
        )
    units.identify(measurements[names[0]], names[0], units.RIGIDITY if names[0] == RIGIDITY else units.ENERGY)
    if not measurements["error"].unit.is_equivalent(measurements["value"].unit):
        raise InputError("The measurements' value and error differ in their units. Give both the same.")
    axis, name, columns = names[0], measurements.meta["quantity"], getattr(model, "colnames", [])
    if not np.all(measurements["error"].value > 0):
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
        hint = " 'H' is protons and deuterons together." * ("H" in name.split("/"))
        raise InputError(
            f"The model lacks {printable(name)} or its error. Give local_flux species={name!r}, and keep its errors."
            f"{hint}"
        )
    needed = [] if column == "flux" else ["lower", "upper"]
    needed += (
        [each.name + end for each in ratio_named(name)[1:] for end in ("", "_error")] if "/" in name else []
    )
    if lacking := [each for each in needed if each not in columns]:
        raise InputError(
            f"The model lacks the columns {', '.join(lacking)}, which the interpolation needs. Give the whole table."
        )
    if not model[column].unit.is_equivalent(measurements["value"].unit):
        raise InputError(
            f"The model is in '{model[column].unit}', but the measurements are in '{measurements['value'].unit}'. "
            "Use local_flux or flux_at, and give measured fluxes their unit."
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
        table[key].to_value(table["value"].unit) * x ** (0 if is_ratio else _FLATTENING)
        for key in ("value", "error", "model", "model_error")
    )
    experiments = table["experiment"] if "experiment" in table.colnames else np.full(len(table), "data")
    for colour, experiment in enumerate(dict.fromkeys(experiments)):
        own = experiments == experiment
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
