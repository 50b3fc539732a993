"""A source of cosmic rays."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.fingerprint import array_digest, describe_function
from cosmito.core.models import model_of
from cosmito.core.packets import checked_cosines
from cosmito.core.pickling import HoldsFunctions
from cosmito.core.regions import Distribution, DistributionModel
from cosmito.core.species import species_named
from cosmito.errors import InputError
from cosmito.sources.history import History
from cosmito.sources.sampler import SpectrumSampler
from cosmito.sources.spectra import Spectrum
from cosmito.sources.user_functions import non_negative_values
from cosmito.text import readable
from cosmito.text.docstrings import fill_docstring

#: One point of a source, or the whole of an extended one.
EMITTER = np.dtype(
    [
        ("position", "f8", (3,)),  # at time 0
        ("velocity", "f8", (3,)),
        ("acceleration", "f8", (3,)),
        ("rate", "f8"),  # particles per second
        ("burst", "f8"),  # particles, spread evenly from start to end
        ("start", "f8"),
        ("end", "f8"),
    ]
)
STRENGTHS = {"luminosity": units.POWER, "rate": units.RATE, "energy": units.ENERGY}


def checked_sampling(sampling_index: Any, packet_share: Any) -> tuple[float, float]:
    index, share = units.number(sampling_index, "sampling_index"), units.number(packet_share, "packet_share")
    if not 1e-9 <= share <= 1e9 or abs(index) > 10:
        raise InputError("packet_share must be between 1e-9 and 1e9, and sampling_index between -10 and 10.")
    return index, share


@fill_docstring
class Source:
    """A source that injects one species with one spectrum.

    Give exactly one of ``luminosity``, ``rate`` and ``energy``. If the source has N points, then the strength, the
    times and the motion may each be given per point. A single strength is the total, which the points share equally.

    Parameters
    ----------
    species : str
        "proton", "electron", "positron", "antiproton" or an isotope such as "C12".
    spectrum : PowerLaw, BrokenPowerLaw, Monoenergetic or TabulatedSpectrum
        The shape of the injected spectrum.
    luminosity : Quantity, optional
        The kinetic energy injected per time, such as "1e38 erg/s".
    rate : Quantity, optional
        The particles injected per time, such as "1e40 / s".
    position : Quantity, shape or callable, default 0
        Where particles are injected at time 0: a point, as three lengths; an (N, 3) array of points; or a ``Sphere``,
        ``Box``, ``Cylinder``, ``Disc``, ``GasWeighted`` or ``GalacticSupernovae``. It may instead be a function of the
        time in seconds that returns x, y and z in cm.
    energy : Quantity, optional
        The kinetic energy of a burst, such as "1e50 erg". It is injected at ``start``, or evenly until ``end``.
    velocity : Quantity, default 0
        The velocity of the source at time 0, as three components.
    acceleration : Quantity, default 0
        Its constant acceleration, as three components. By the time t the source has moved by
        ``velocity t + acceleration t^2 / 2``.
    start : Quantity, optional
        The time at which the source switches on, or bursts. By default it is on from the start of the run, and a
        burst happens then.
    end : Quantity, optional
        The time at which the source switches off. By default it never does, and a burst is instantaneous.
    {history}
    delay : callable, optional
        A function of the momentum in g cm/s that returns the seconds for which such a particle is held back, without
        losses, before its release. By default there is no delay.
    pitch_cosine : float or pair of float, optional
        The cosine of the particles' angle to the magnetic field, or two cosines between which they are spread evenly.
        It needs a ``Simulation`` with ``pitch_angles``. By default the source is isotropic.
    {sampling}

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> spectrum = cm.PowerLaw(-2.2, "1 GeV", "1 PeV")
    >>> disc = cm.Source("proton", spectrum, luminosity="1e41 erg/s", position=cm.Disc("10 kpc"))
    >>> burst = cm.Source("proton", spectrum, energy="1e50 erg", start="10 kyr")
    >>> pulsar = cm.Source("positron", spectrum, luminosity="1e35 erg/s", velocity=[300, 0, 0] * u.km / u.s)
    """

    def __init__(
        self,
        species: str,
        spectrum: Spectrum,
        luminosity: Dimensional = None,
        rate: Dimensional = None,
        position: Any = 0,
        *,
        energy: Dimensional = None,
        velocity: Dimensional = 0,
        acceleration: Dimensional = 0,
        start: Dimensional = None,
        end: Dimensional = None,
        history: Any = None,
        delay: Callable[[float], Any] | None = None,
        pitch_cosine: Any = None,
        sampling_index: float = -1,
        packet_share: float = 1,
    ) -> None:
        if not isinstance(spectrum, Spectrum):
            raise InputError("spectrum must be, for example, cosmito.PowerLaw(-2.2, '1 GeV', '1 PeV').")
        sampling_index, packet_share = checked_sampling(sampling_index, packet_share)
        sampler = _sampler(model_of(spectrum), species_named(species), sampling_index)

        shape = position if callable(position) else None
        if isinstance(position, Distribution):
            shape = model_of(position)
        points = units.points(position if shape is None else 0, "position")
        if not len(points):
            raise InputError("position holds no points.")
        emitters = np.zeros(len(points), EMITTER)
        emitters["position"] = points
        self._model = model = SourceModel(sampler, sampling_index, packet_share, shape, emitters)
        model.set_column("velocity", units.points(velocity, "velocity", units.SPEED))
        model.set_column("acceleration", units.points(acceleration, "acceleration", units.ACCELERATION))
        model.set_strength({"luminosity": luminosity, "rate": rate, "energy": energy})
        model.set_times(start, end)
        model.set_release(history, delay)
        model.set_beam(pitch_cosine)

    def __repr__(self) -> str:
        return readable.summary(self, self._model.describe())


@dataclass(eq=False)
class SourceModel(HoldsFunctions):
    """A Source in CGS. The `set_` methods check what the user gave, and fill the `emitters` with it."""

    sampler: SpectrumSampler
    sampling_index: float
    packet_share: float
    #: A distribution, a function of time, or None for points.
    shape: DistributionModel | Callable[[float], Any] | None
    emitters: Array
    history: History | None = None
    delay: Callable[[float], Any] | None = None
    pitch_cosines: tuple[float, float] = (-1.0, 1.0)

    def set_column(self, column: str, values: Floats, name: str = "") -> None:
        count = len(self.emitters)
        if values.shape[: values.ndim - EMITTER[column].ndim] not in ((), (1,), (count,)):
            raise InputError(
                f"{name or column} needs one value, or one for each of the source's {count} points."
            )
        self.emitters[column] = values

    def set_strength(self, options: dict[str, Dimensional]) -> None:
        given = [name for name, value in options.items() if value is not None]
        if len(given) != 1:
            raise InputError("A source needs exactly one of luminosity, rate and energy.")
        self.strength_name = name = given[0]
        strength = units.array(options[name], name, STRENGTHS[name])
        if np.any(strength < 0):
            raise InputError(f"{name} cannot be negative.")
        if strength.size == 1:
            strength = strength / len(self.emitters)
        particles = strength if name == "rate" else strength / self.sampler.mean_energy
        self.set_column("burst" if name == "energy" else "rate", particles, name)
        self.strength = np.broadcast_to(strength, self.emitters.shape)

    def set_times(self, start: Dimensional, end: Dimensional) -> None:
        """A burst with no start has NaN, which stands for the start of the run."""
        emitters, burst = self.emitters, self.strength_name == "energy"
        emitters["start"], emitters["end"] = (np.nan, np.nan) if burst else (-np.inf, np.inf)
        if start is not None:
            self.set_column("start", units.array(start, "start", units.TIME))
        if end is not None:
            self.set_column("end", units.array(end, "end", units.TIME))
            if np.any(emitters["end"] <= emitters["start"]):
                raise InputError("A source's end must come after its start.")

    def set_release(self, history: Any, delay: Any) -> None:
        if history is not None and self.strength_name == "energy":
            raise InputError(
                "history multiplies a luminosity or a rate. Give one of those in place of energy."
            )
        if not (delay is None or callable(delay)):
            raise InputError("delay must be a function of the momentum in g cm/s that returns seconds.")
        self.history, self.delay = None if history is None else History(history), delay
        self.longest_delay()  # so that a fault shows now

    def set_beam(self, pitch_cosine: Any) -> None:
        if pitch_cosine is not None:
            cosines = checked_cosines(pitch_cosine)
            if cosines.shape not in ((), (2,)):
                raise InputError("A source's pitch_cosine must be one value, or a pair such as (0.9, 1).")
            self.pitch_cosines = float(cosines.min()), float(cosines.max())

    @property
    def is_beamed(self) -> bool:
        return self.pitch_cosines != (-1, 1)

    def delays(self, momenta: Floats) -> Floats:
        if self.delay is None or not len(momenta):
            return np.zeros(len(momenta))
        return non_negative_values(self.delay, momenta, "delay", "g cm/s", units.TIME)

    def longest_delay(self) -> float:
        """The greatest delay, with a margin for a peak between the momenta that are tried."""
        if not self.delay:
            return 0.0
        return 1.1 * float(self.delays(np.geomspace(self.sampler.lowest, self.sampler.highest, 400)).max())

    @property
    def moves(self) -> bool:
        return bool(self.emitters["velocity"].any() or self.emitters["acceleration"].any()) or callable(
            self.shape
        )

    @property
    def is_steady(self) -> bool:
        return not (self.moves or self.history) and all(
            np.isinf(self.emitters[time]).all() for time in ("start", "end")
        )

    def describe(self) -> dict[str, Any]:
        emitters = self.emitters
        description = {
            "species": self.sampler.species.name,
            "spectrum": self.sampler.spectrum.describe(),
            self.strength_name: _column(self.strength, STRENGTHS[self.strength_name]),
            "position": _column(emitters["position"], units.LENGTH),
            "velocity": _column(emitters["velocity"], units.SPEED),
            "acceleration": _column(emitters["acceleration"], units.ACCELERATION),
            **{t: _column(emitters[t], units.TIME) for t in ("start", "end") if np.isfinite(emitters[t][0])},
            "sampling_index": self.sampling_index,
            "packet_share": self.packet_share,
        }
        if self.history:
            description["history"] = self.history.describe()
        if self.is_beamed:
            description["pitch_cosine"] = list(self.pitch_cosines)
        if self.delay:
            description["delay"] = describe_function(self.delay)
        if isinstance(self.shape, DistributionModel):
            description["position"] = self.shape.describe()
        elif self.shape is not None:
            description["position"] = describe_function(self.shape)
        return description


def _column(values: Array, dimension: units.Dimension) -> Any:
    if len(values) == 1:
        return units.text(values[0], dimension)
    return {"points": len(values), "digest": array_digest(values)}


#: Sources with equal spectra share one sampler, and are drawn together.
_sampler = functools.lru_cache(maxsize=256)(SpectrumSampler)


def displacement(emitters: Array, time: Floats) -> Floats:
    """How far one emitter, or one for each time, has moved since t = 0."""
    t = time[:, None]
    return t * (emitters["velocity"] + 0.5 * t * emitters["acceleration"])
