"""Reading measured spectra of cosmic rays, in the files of the Cosmic-Ray Data Base (Maurin et al. 2023)."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.core.constants import GEV
from cosmito.errors import InputError, canonical, printable
from cosmito.observe.binning import ENERGY, PER_NUCLEON, RIGIDITY
from cosmito.observe.species_columns import column_named, ratio_named
from cosmito.text.files import read_text
from cosmito.text.paths import as_path

if TYPE_CHECKING:
    from astropy.table import QTable

_TOTAL = "total_energy"
_AXES = {
    **dict.fromkeys(("r", "rigidity"), RIGIDITY),
    **dict.fromkeys(("ek", "kineticenergy"), ENERGY),
    **dict.fromkeys(("ekn", "kineticenergypernucleon"), PER_NUCLEON),
    **dict.fromkeys(("etot", "totalenergy"), _TOTAL),
}
#: The data base's spellings, and ours.
_SPELLINGS = {
    r"1?h-bar|pbar": "antiproton",
    r"e-": "electron",
    r"e\+": "positron",
    r"subfe": "Sc+Ti+V",
    r"p": "proton",
}
#: A total energy is turned into a kinetic one if the isotopes' rest energies differ by under this fraction of it.
_ALIKE = 0.01


class _Row(NamedTuple):
    quantity: str
    experiment: str
    reference: str
    axis: str
    #: The position on the axis, the value, and the statistical and systematic errors below and above it.
    numbers: list[float]


def read_measurements(
    path: str | Path, *, quantity: str | None = None, experiment: str | None = None
) -> "QTable":
    """Read fluxes or ratios of cosmic rays from a file of the Cosmic-Ray Data Base (Maurin et al. 2023).

    It reads exports in the format "USINE", and tables as the KISS data base keeps them. Upper limits are left out.

    Parameters
    ----------
    path : str or Path
        The file.
    quantity : str, optional
        The quantity to take, such as "B/C". It is needed if the file has several.
    experiment : str, optional
        Any part of the name of the experiment to take. By default all experiments are taken.

    Returns
    -------
    QTable
        The first column is ``rigidity`` in GV, or ``kinetic_energy`` or ``kinetic_energy_per_nucleon`` in GeV.
        ``value`` is per m^2, s, sr and GV or GeV, unless it is a ratio. ``statistical_error`` and ``systematic_error``
        are each the mean of their two sides, and ``error`` is their sum in quadrature. The last two are ``experiment``
        and ``reference``. ``meta["quantity"]`` is the quantity, spelled as ``species`` takes it.
    """
    from astropy.table import QTable

    label = printable(str(file := as_path(path, "path")))
    found = _rows(read_text(file), label)
    wanted = None if quantity is None else _our_name(str(quantity))
    rows = [
        row
        for row in found
        if wanted in (None, row.quantity)
        and ("" if experiment is None else str(experiment)).casefold() in row.experiment.casefold()
    ]
    kinds = sorted({(row.quantity, row.axis) for row in rows})
    if len(kinds) != 1:
        held = ", ".join(
            sorted({f"{row.quantity} against {row.axis} from {row.experiment}" for row in found})
        )
        raise InputError(
            f"{label} holds {printable(held):.400}. Give a quantity and an experiment that choose one quantity on "
            "one axis."
        )
    ((name, axis),), numbers = kinds, np.array([row.numbers for row in rows])
    if axis == _TOTAL:
        axis, numbers[:, 0] = ENERGY, numbers[:, 0] - _rest_energy(name, numbers[:, 0].min(), label)
    per = u.GV if axis == RIGIDITY else u.GeV
    unit = u.one if "/" in name else (u.m**2 * u.s * u.sr * per) ** -1
    errors = abs(numbers[:, 2:]).reshape(-1, 2, 2).mean(axis=2).T
    columns = {axis: numbers[:, 0] * per, "value": numbers[:, 1] * unit, "error": np.hypot(*errors) * unit}
    columns |= {"statistical_error": errors[0] * unit, "systematic_error": errors[1] * unit}
    columns |= {"experiment": [row.experiment for row in rows], "reference": [row.reference for row in rows]}
    return QTable(columns, meta={"quantity": name})


def _rows(text: str, label: str) -> list[_Row]:
    header = {canonical(key): value.strip() for key, value in re.findall(r"^\s*#([^:\n]*):(.*)$", text, re.M)}
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        try:
            if len(words) == 6 and {"x_quantity", "y_quantity"} <= header.keys():
                names = (
                    header["y_quantity"].replace("_", "/"),
                    header.get("experiment", ""),
                    header.get("ref", ""),
                )
                axis, numbers = header["x_quantity"], words
            elif len(words) in (15, 16):
                if words[15:] not in ([], ["0"]):
                    continue
                names, axis, numbers = (words[0], words[1], words[11]), words[2], [words[3], *words[6:11]]
            else:
                raise ValueError(
                    "it has neither the 16 columns of the format USINE, nor 6 under a header that names the quantities"
                )
            if axis.casefold() not in _AXES:
                raise ValueError(
                    f"its axis, {axis!r}, is not a rigidity, an energy or a kinetic energy per nucleon"
                )
            values = [float(word) for word in numbers]
            if not (np.isfinite(values).all() and values[0] > 0):
                raise ValueError("its numbers must be finite, and its energy above zero")
        except ValueError as error:
            raise InputError(
                f"Cannot read line {number} of {label}: {printable(str(error))}. Export it from CRDB again."
            ) from None
        rows.append(_Row(_our_name(names[0]), names[1], names[2], _AXES[axis.casefold()], values))
    if not rows:
        raise InputError(f"{label} holds no measurement. Check the path.")
    return rows


def _our_name(name: str) -> str:
    """A quantity as `species` spells it. One that is no species of ours, such as "AllParticles", keeps its name."""
    ours = name.strip()
    for theirs, word in _SPELLINGS.items():
        ours = re.sub(rf"(?<![^+/(])(?:{theirs})(?![^+/)])", word, ours, flags=re.I if len(theirs) > 1 else 0)
    try:
        return (ratio_named(ours) if "/" in ours else column_named(ours)).name
    except InputError:
        return name


def _rest_energy(name: str, lowest: float, label: str) -> Any:
    """The mean rest energy of a quantity's isotopes in GeV, or 0 if it is no species of ours."""
    try:
        rest = np.array(
            [kind.rest_energy / GEV for part in name.split("/") for kind in column_named(part).species]
        )
    except InputError:
        return 0.0
    if np.ptp(rest) > _ALIKE * lowest:
        raise InputError(
            f"{label} gives {name} against the total energy, which differs too much between its isotopes. Export "
            "it against the rigidity."
        )
    return rest.mean()
