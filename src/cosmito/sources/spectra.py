"""The shapes of injected spectra."""

import functools
import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.models import model_of
from cosmito.core.species import PER_VOLT, Momentum, Species, kinetic_energy, speed
from cosmito.errors import InputError, warn
from cosmito.sources.spectrum_file import read_spectrum
from cosmito.text import readable
from cosmito.text.docstrings import fill_docstring

#: A spectrum ends where its cutoff has fallen to exp(-this).
_CUTOFF_DEPTH = 30.0


class Spectrum:
    """The shape of dN/dp. A source gives it its species and its normalisation."""

    _model: "SpectrumModel"

    def __repr__(self) -> str:
        return readable.summary(self, self._model.describe())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spectrum) and self._model == model_of(other)

    def __hash__(self) -> int:
        return hash(self._model)


class SpectrumModel(ABC):
    """A Spectrum in CGS. Those with the same description are equal."""

    @abstractmethod
    def knots(self, species: Species) -> Floats:
        """The least momentum, any at which the shape has a kink, and the greatest."""

    @abstractmethod
    def log_shape(self, momentum: Floats, species: Species) -> Floats:
        """ln(dN/dp), apart from a constant."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The spectrum as JSON-ready data with a "type"."""

    @functools.cached_property
    def key(self) -> str:
        return json.dumps(self.describe())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpectrumModel) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


class Monoenergetic(Spectrum):
    """A spectrum whose particles all have one momentum, kinetic energy or rigidity.

    Parameters
    ----------
    value : Quantity
        The momentum, kinetic energy or rigidity. Its dimension says which.

    Examples
    --------
    >>> import cosmito as cm
    >>> by_energy, by_rigidity = cm.Monoenergetic("10 GeV"), cm.Monoenergetic("10 GV")
    >>> source = cm.Source("He4", by_rigidity, rate="1e40 / s")
    """

    def __init__(self, value: Dimensional) -> None:
        self._model = _LineModel(Momentum(value, "value"))


@dataclass(eq=False)
class _LineModel(SpectrumModel):
    value: Momentum

    def knots(self, species: Species) -> Floats:
        return np.array([self.value.of(species.code)])

    def log_shape(self, momentum: Floats, species: Species) -> Floats:
        return np.zeros_like(momentum)

    def describe(self) -> dict[str, Any]:
        return {"type": "monoenergetic", "value": self.value.describe()}


@dataclass(eq=False)
class _BrokenPowerLawModel(SpectrumModel):
    indices: Floats
    breaks: list[Momentum]
    minimum: Momentum
    maximum: Momentum
    cutoff: Momentum | None
    cutoff_index: float

    def __post_init__(self) -> None:
        if len({edge.dimension for edge in self._edges}) == 1:
            self._ordered(np.array([edge.values for edge in self._edges]))

    @property
    def _edges(self) -> list[Momentum]:
        return [self.minimum, *self.breaks, self.maximum]

    def _ordered(self, edges: Floats) -> Floats:
        if np.any(np.diff(edges) <= 0):
            between = ", with the breaks rising between them" if self.breaks else ""
            raise InputError(f"The spectrum's maximum must exceed its minimum{between}.")
        return edges

    def knots(self, species: Species) -> Floats:
        knots = self._ordered(np.array([edge.of(species.code) for edge in self._edges]))
        if self.cutoff is None:
            return knots
        cutoff, index = float(self.cutoff.of(species.code)), self.cutoff_index
        with np.errstate(over="ignore"):
            end = cutoff * ((knots[0] / cutoff) ** index + _CUTOFF_DEPTH) ** (1 / index)
        return np.unique(np.minimum(knots, end))

    def log_shape(self, momentum: Floats, species: Species) -> Floats:
        shape = self.indices[0] * np.log(momentum / self.minimum.of(species.code))
        for change, edge in zip(np.diff(self.indices), self.breaks, strict=True):
            shape += change * np.log(np.maximum(momentum / edge.of(species.code), 1))
        if self.cutoff is not None:
            shape -= (momentum / self.cutoff.of(species.code)) ** self.cutoff_index
        return shape

    def _describe_limits(self) -> dict[str, Any]:
        limits = {"minimum": self.minimum.describe(), "maximum": self.maximum.describe()}
        if self.cutoff is not None:
            limits |= {"cutoff": self.cutoff.describe(), "cutoff_index": self.cutoff_index}
        return limits

    def describe(self) -> dict[str, Any]:
        shape = {"indices": self.indices.tolist(), "breaks": [edge.describe() for edge in self.breaks]}
        return {"type": "broken_power_law", **shape, **self._describe_limits()}


class _PowerLawModel(_BrokenPowerLawModel):
    def describe(self) -> dict[str, Any]:
        return {"type": "power_law", "index": float(self.indices[0]), **self._describe_limits()}


@fill_docstring
class BrokenPowerLaw(Spectrum):
    """A spectrum that is a broken power law in momentum, with an optional exponential cut-off.

    Between the breaks, dN/dp is in proportion to ``p^index exp(-(p / cutoff)^cutoff_index)``, and it is continuous at
    them. A ``Source`` gives it its species and its normalisation.

    Parameters
    ----------
    indices : array_like
        The power of the momentum in each segment, from the lowest up. There is one more than there are breaks, and a
        falling spectrum has negative ones.
    breaks : Quantity or list of Quantity
        The rising momenta, kinetic energies or rigidities at which the index changes.
    {limits}

    Examples
    --------
    >>> import cosmito as cm
    >>> spectrum = cm.BrokenPowerLaw([-1.6, -2.4], breaks=["4 GeV"], minimum="0.1 GeV", maximum="10 TeV")
    >>> source = cm.Source("electron", spectrum, luminosity="1e36 erg/s")
    """

    _model_class = _BrokenPowerLawModel

    def __init__(
        self,
        indices: Any,
        breaks: Dimensional,
        minimum: Dimensional,
        maximum: Dimensional,
        *,
        cutoff: Dimensional = None,
        cutoff_index: float = 1,
    ) -> None:
        indices = np.atleast_1d(units.plain_array(indices, "index"))
        listed = (
            breaks if isinstance(breaks, list | tuple) else np.atleast_1d(units.as_quantity(breaks, "breaks"))
        )
        breaks = [Momentum(value, "breaks") for value in listed]
        if indices.shape != (len(breaks) + 1,):
            raise InputError(f"A power law with {len(breaks)} breaks needs {len(breaks) + 1} indices.")
        minimum, maximum = Momentum(minimum, "minimum"), Momentum(maximum, "maximum")
        cutoff = None if cutoff is None else Momentum(cutoff, "cutoff")
        steepness = units.number(cutoff_index, "cutoff_index")
        if steepness <= 0:
            raise InputError(f"cutoff_index must be above zero, but is {cutoff_index}.")
        if steepness != 1 and cutoff is None:
            warn("cutoff_index has no effect without a cutoff. Give one, such as cutoff='10 TeV'.")
        if indices[-1] > 1 and cutoff is None:
            warn(
                f"dN/dp rises as p^{indices[-1]:g} up to its maximum. A falling spectrum has a negative index."
            )
        self._model = self._model_class(indices, breaks, minimum, maximum, cutoff, steepness)


@fill_docstring
class PowerLaw(BrokenPowerLaw):
    """A spectrum that is a power law in momentum, with an optional exponential cut-off.

    Between the limits, dN/dp is in proportion to ``p^index exp(-(p / cutoff)^cutoff_index)``. It is a power of the
    momentum even if the limits are energies. A ``Source`` gives it its species and its normalisation.

    Parameters
    ----------
    index : float
        The power of the momentum, which is negative for a falling spectrum.
    {limits}

    Examples
    --------
    >>> import cosmito as cm
    >>> spectrum = cm.PowerLaw(-2.2, "1 GeV", "1 PeV", cutoff="100 TeV")
    >>> source = cm.Source("proton", spectrum, luminosity="1e38 erg/s")
    """

    _model_class = _PowerLawModel

    def __init__(
        self,
        index: float,
        minimum: Dimensional,
        maximum: Dimensional,
        *,
        cutoff: Dimensional = None,
        cutoff_index: float = 1,
    ) -> None:
        super().__init__(
            units.number(index, "index"), [], minimum, maximum, cutoff=cutoff, cutoff_index=cutoff_index
        )


class TabulatedSpectrum(Spectrum):
    """A spectrum that is given at some points, and joined by power laws between them.

    It has no particles beyond the first and last points. A ``Source`` gives it its species and its normalisation.

    Parameters
    ----------
    points : Quantity
        Two or more different momenta, kinetic energies or rigidities.
    values : array_like or Quantity
        At each point, dN/dp for momenta, dN/dT for kinetic energies, or dN/dR for rigidities. They must be above zero.
        Only their shape matters, so they may have any unit or none.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> spectrum = cm.TabulatedSpectrum([1, 10, 1000] * u.GeV, [1, 1e-2, 1e-7])
    >>> source = cm.Source("proton", spectrum, luminosity="1e38 erg/s")
    """

    def __init__(self, points: Dimensional, values: Any) -> None:
        points = Momentum(points, "points", single=False)
        values = units.plain_array(units.as_quantity(values, "values").value, "values")
        if values.ndim != 1 or values.shape != points.values.shape or len(values) < 2:
            raise InputError("points and values must be lists of the same length, at least 2.")
        order = np.argsort(points.values)
        points.values, values = points.values[order], values[order]
        if np.any(np.diff(points.values) == 0):
            raise InputError("points holds the same value twice. Give each once.")
        if np.any(values <= 0):
            raise InputError(
                "values must be above zero, since power laws join them. Remove rows that are not."
            )
        self._model = _TableModel(points, values)

    @classmethod
    def read(
        cls, path: Any, *, columns: Any = None, unit: Any = None, decimal: str | None = None
    ) -> "TabulatedSpectrum":
        """Read a spectrum from a text table.

        Parameters
        ----------
        path : str or Path
            The file: CSV, ECSV, or columns that spaces or tabs separate.
        columns : pair of str or int, optional
            The names, or the numbers from 0, of the columns that hold the points and the values. They are needed if the
            table has more than two.
        unit : str or Unit, optional
            The unit of the points, unless the heading gives it, as in "energy [GeV]".
        decimal : {".", ","}, optional
            The decimal mark. It is needed only where the numbers could be read either way.

        Returns
        -------
        TabulatedSpectrum
            The spectrum through the table's points.
        """
        return read_spectrum(cls, path, columns, unit, decimal)


@dataclass(eq=False)
class _TableModel(SpectrumModel):
    points: Momentum
    values: Floats

    def knots(self, species: Species) -> Floats:
        return self.points.of(species.code)

    def log_shape(self, momentum: Floats, species: Species) -> Floats:
        at, jacobian = momentum, 1.0
        if self.points.is_energy:
            at, jacobian = kinetic_energy(momentum, species.mass), speed(momentum, species.mass)  # dT/dp = v
        elif self.points.is_rigidity:
            at = momentum / (abs(species.charge_number) * PER_VOLT)
        return np.interp(np.log(at), np.log(self.points.values), np.log(self.values)) + np.log(jacobian)

    def describe(self) -> dict[str, Any]:
        return {"type": "tabulated", "points": self.points.describe(), "values": self.values.tolist()}
