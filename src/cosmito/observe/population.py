"""What the observables need to know about a snapshot."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, TypeVar

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional
from cosmito.core.models import model_of
from cosmito.core.packets import PACKET, Fate, Packets, records_of
from cosmito.core.regions import wrapped
from cosmito.core.species import Species, present_in
from cosmito.errors import InputError, warn
from cosmito.gas.base import Gas
from cosmito.gas.domain import Domain
from cosmito.gas.local import LocalGas, joined_gas
from cosmito.observe.ionisation import slowing_down
from cosmito.observe.particles import warn_of_missing_physics
from cosmito.observe.selection import Selection
from cosmito.processes.base import Process
from cosmito.processes.ionisation import IonisationProcess

if TYPE_CHECKING:
    from cosmito.observe.maps.scene import Scene

P = TypeVar("P", bound=Process)


class Population(ABC):
    """Packets in gas at one time. Each kind of observable is a subclass, and Snapshot inherits them all."""

    # In a steady state, the weights of removed packets are particles per second, and several held packets
    # of one family are samples along one path.
    steady: bool
    _model: "PopulationModel"

    @property
    @abstractmethod
    def packets(self) -> Packets:
        """The packets that are held."""

    @property
    @abstractmethod
    def removed(self) -> Packets:
        """The packets that escaped or fell below the momentum floor, since the run began."""

    @property
    @abstractmethod
    def gas(self) -> Gas:
        """The gas. Raises InputError, saying what is needed, if a snapshot from disk cannot find it."""

    @property
    @abstractmethod
    def configuration(self) -> dict[str, Any]:
        """All that defined the run."""

    @property
    def has_pitch_angles(self) -> bool:
        """Whether the run followed pitch angles. If not, ``packets.pitch_cosine`` is isotropic and has no meaning."""
        return self._model.has_pitch_angles

    def _select(
        self,
        species: Any,
        origin: str,
        source: Any,
        region: Any = None,
        fold: bool | None = None,
        *,
        ratios: bool = False,
    ) -> Selection:
        selection = Selection(species, origin, source, region, ratios=ratios)
        if selection.region is not None:
            scene = self._scene_of_light(fold)
            selection.period = scene.period
            scene.warn_of_images(selection.region.centre, selection.region.holds)
        for index in selection.sources or ():
            if index not in self.packets.source and index not in self.removed.source:
                warn(
                    f"source: no packet, held or removed, is from source {index}. Sources are counted from 0."
                )
        return selection

    def _kinds(self) -> list[Species]:
        """The species of the packets, held or removed."""
        return present_in(
            np.concatenate([records_of(each)["species"] for each in (self.packets, self.removed)])
        )

    def _checked_kinds(self, selection: Selection) -> list[Species]:
        """The species of the packets, after a warning of any chosen one that the run could not give."""
        kinds = self._kinds()
        warn_of_missing_physics(
            selection, kinds, self._model.processes, self.configuration.get("secondaries")
        )
        return kinds

    def _scene(self, fold: bool | None, extent: object = None) -> "Scene":
        from cosmito.observe.maps.scene import Scene

        return Scene(self, fold, extent)

    def _scene_of_light(self, fold: bool | None, extent: Any = None) -> "Scene":
        """The scene for a sum over space. Unless `fold` says otherwise, it is folded if the boundary is periodic."""
        from cosmito.observe.maps.scene import Scene

        return Scene(self, any(self._model.period) or None if fold is None else fold, extent, of_light=True)

    def _recently_removed(self, fate: Fate, window: Dimensional) -> tuple[Array, float]:
        """The packets that lately met a fate, and the factor from their weights to particles per second."""
        records = records_of(self.removed)
        if self.steady:
            if window is not None:
                raise InputError(
                    "window has no meaning in a steady state, whose rates never change. Leave it out."
                )
            return records[records["fate"] == fate], 1.0
        duration = self._model.time - self._model.start_time
        if duration <= 0:
            raise InputError("This snapshot is at the start of its run, so it has no rates. Use a later one.")
        span = duration / 10 if window is None else units.positive(window, "window", units.TIME)
        if span > duration * (1 + 1e-9):
            raise InputError(f"window is longer than the run, {(duration * u.s).to(u.yr):.6g}. Shorten it.")
        recent = np.logical_or(records["time"] >= self._model.time - span, span >= duration * (1 - 1e-9))
        return records[(records["fate"] == fate) & recent], 1 / span

    def _ionising(self, *, total: bool) -> tuple[Array, LocalGas | None]:
        """The packets that ionise, and the gas at each, which is None unless the rate is `total`.

        For a total rate, stand-ins for the particles below the momentum floor follow the held packets.
        """
        held, model = records_of(self.packets), self._model
        if not units.flag(total, "total"):
            return held, None
        if not np.any(records_of(self.removed)["fate"] == Fate.BELOW_FLOOR) or (
            model.time == model.start_time and not self.steady
        ):
            return held, model.local_gas()
        stopped, per_second = self._recently_removed(Fate.BELOW_FLOOR, None)
        gas = model_of(self.gas).local(wrapped(stopped["position"], model.corner, model.period), model.time)
        stand_ins = slowing_down(stopped, per_second, gas, self._process(IonisationProcess))
        return np.concatenate([held, stand_ins], dtype=PACKET), joined_gas([model.local_gas(), gas])

    def _process(self, kind: type[P]) -> P:
        """The process with the run's options, or with the default ones if it was switched off."""
        return next((process for process in self._model.processes if isinstance(process, kind)), kind())


class PopulationModel(ABC):
    """What the observables need beyond the public members of a Population, in CGS."""

    #: The time, in seconds. A steady state has the time 0; its packets were born at time 0 and their own
    #: `time` is their age.
    time: float
    #: When the run began, in seconds.
    start_time: float
    #: The processes that were switched on, with their options.
    processes: tuple[Process, ...]
    #: The lengths of the axes along which a boundary makes the problem periodic, or 0, and the box's corner.
    period: tuple[float, float, float]
    corner: tuple[float, float, float]
    has_pitch_angles: bool = False

    @abstractmethod
    def local_gas(self) -> LocalGas:
        """The gas at each held packet. Snapshot files store it, so it is known even if `gas` is not."""


def mesh_box(population: Population) -> Domain | None:
    """The box of the gas, if it is a mesh. Snapshot files describe it, so it is known even if `gas` is not."""
    gas = population.configuration["gas"]
    return Domain.from_description(gas) if "left_edge" in gas else None
