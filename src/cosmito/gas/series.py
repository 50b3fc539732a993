"""Gas that changes from one snapshot to the next."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.models import model_of
from cosmito.core.pickling import HoldsFunctions
from cosmito.errors import InputError
from cosmito.gas import mesh
from cosmito.gas.base import Sampler
from cosmito.gas.mesh import BoxedGas, BoxedModel, MeshGas, MeshModel
from cosmito.gas.probe import Layer
from cosmito.gas.samplers import cell_sampler, face_sampler
from cosmito.text import readable

#: Codes record times and edges in single precision, so values this close, relatively, count as equal.
_ROUNDING = 1e-6


class Deferred:
    """A snapshot that is made when it is needed, but recorded and saved like one that is held."""

    def __init__(self, make: Callable[[], MeshGas], description: dict[str, Any] | None = None) -> None:
        self._make, self.description = make, description

    def __call__(self) -> MeshGas:
        snapshot = self._make()
        found = model_of(snapshot).describe()
        if self.description not in (None, found):
            raise InputError("A file of the series has changed since it was first read. Start the run again.")
        self.description = found
        return snapshot


class GasSeries(BoxedGas):
    """Gas that changes with time, interpolated linearly between snapshots on meshes.

    The meshes may differ, but they must fill the same box. A feature that moves more than its own width between two
    snapshots fades and reappears instead of moving. ``len(gas)`` is the number of snapshots.

    Parameters
    ----------
    snapshots : list
        Each is a ``GridGas``, a ``CurvilinearGas``, a single snapshot from ``load_gas``, or a function of no arguments
        that returns one of those. A function is called when its snapshot is needed, and only the two around the present
        time are then held.
    times : Quantity
        The time of each snapshot, in rising order.
    hold_ends : bool, default False
        Whether the first and last snapshots last for ever. If not, a time outside the series is an error.
    """

    _model: "SeriesModel"

    def __init__(
        self,
        snapshots: Iterable[MeshGas | Callable[[], MeshGas]],
        times: Dimensional,
        *,
        hold_ends: bool = False,
    ) -> None:
        self._model = SeriesModel(*checked_series(snapshots, times, hold_ends))

    def __len__(self) -> int:
        return len(self._model)

    @property
    def times(self) -> u.Quantity:
        """The time of each snapshot, in seconds. A run usually has ``start_time=gas.times[0]``."""
        return self._model.times * u.s


class SeriesModel(BoxedModel, HoldsFunctions):
    """Snapshots at `times`, in seconds. Of those that functions supply, two at most are held."""

    def __init__(
        self, snapshots: Sequence[MeshGas | Callable[[], MeshGas]], times: Floats, hold_ends: bool
    ) -> None:
        self._snapshots, self.times = snapshots, times
        self.hold_ends = hold_ends or len(self) == 1
        first = self._fetch(0)
        super().__init__(*mesh.stand_ins(mesh.averaged(first.composition, first.radiation)))
        self.domain, self._held, self._kind = first.domain, {0: first}, _kind(first)
        self.traits = first.traits._replace(moving=True, time_dependent=len(self) > 1)
        for index, snapshot in enumerate(snapshots):
            if isinstance(snapshot, MeshGas):
                self._checked(model_of(snapshot), index)

    def __len__(self) -> int:
        return len(self._snapshots)

    def _name(self, index: int) -> str:
        return f"snapshot {index} of the series"

    def _fetch(self, index: int) -> MeshModel:
        given = self._snapshots[index]
        snapshot = given if isinstance(given, MeshGas) else given()
        if not isinstance(snapshot, MeshGas):
            raise InputError(
                f"The function for {self._name(index)} must return a GridGas, not {snapshot!r:.60}."
            )
        return model_of(snapshot)

    def _checked(self, snapshot: MeshModel, index: int) -> MeshModel:
        ours, theirs = (np.array([each.low, each.high]) for each in (self.domain, snapshot.domain))
        moved = np.abs(ours - theirs) > _ROUNDING * (ours[1] - ours[0])
        if moved.any() or _kind(snapshot) != self._kind:
            raise InputError(
                f"The edges or the periodicity of {self._name(index)}, or its walls or coordinates, differ "
                "from those of the first. All snapshots must fill the same box."
            )
        if snapshot.describe_medium() != self.describe_medium():
            raise InputError(
                f"The composition or radiation of {self._name(index)} differs from that of the first. "
                "Keep the temperatures, and give whatever changes as an array of cells in every snapshot."
            )
        return snapshot

    def _pair(self, earlier: int, later: int) -> list[MeshModel]:
        """Two snapshots, letting go of the others before reading any."""
        if not {earlier, later} <= self._held.keys():
            for index in self._held.keys() - {earlier, later}:
                self._held[index].drop_faces()
            self._held = {index: held for index, held in self._held.items() if index in (earlier, later)}
            for index in sorted({earlier, later} - self._held.keys()):
                self._held[index] = self._checked(self._fetch(index), index)
        return [self._held[earlier], self._held[later]]

    def single(self, index: int) -> MeshModel:
        return self._pair(index, index)[0]

    def knots(self, start: float, end: float) -> Sequence[float]:
        first, last = self.times[[0, -1]]
        slack = min(_ROUNDING * max(abs(first), abs(last)), 1e-3 * (last - first))
        if not self.hold_ends and (start < first - slack or end > last + slack):
            raise InputError(
                f"The time {start if start < first - slack else end:.7g} s lies outside the series, which "
                f"runs from {first:.7g} s to {last:.7g} s. Keep within it (start_time=gas.times[0], "
                "until=gas.times[-1]), or make the gas with hold_ends=True."
            )
        return self.times[(self.times > start) & (self.times < end)].tolist()

    def _around(self, start: float, end: float) -> tuple[int, int]:
        """The snapshots before and after an interval, which are the same if only one is needed."""
        middle = (start + end) / 2 if np.isfinite(end) else end
        later = min(int(np.searchsorted(self.times, middle, "left")), len(self) - 1)
        earlier = max(int(np.searchsorted(self.times, middle, "right")) - 1, 0)
        return earlier, later

    def _with_time(self, layer: Layer, index: int) -> Layer:
        """The kernels of a series read a snapshot's time from the last number of its layer."""
        return layer._replace(numbers=np.append(layer.numbers, self.times[index]))

    def sampler(self, start: float, end: float) -> Sampler:
        earlier, later = self._around(start, end)
        first, second = self._pair(earlier, later)
        return cell_sampler([self._with_time(first.layer, earlier), self._with_time(second.layer, later)])

    def field_lines(self, start: float, end: float) -> Sampler | None:
        earlier, later = self._around(start, end)
        if earlier == later:
            return self.single(earlier).field_lines(start, end)
        layers = []
        for index, snapshot in zip((earlier, later), self._pair(earlier, later), strict=True):
            if (faces := snapshot.faces) is None:
                return None
            layers.append(self._with_time(faces, index))
        return face_sampler(layers)

    @functools.cached_property
    def _descriptions(self) -> list[dict[str, Any]]:
        """The description of each snapshot. One that a function supplies is known only by calling the function."""
        found = []
        for index, given in enumerate(self._snapshots):
            if isinstance(given, MeshGas):
                found.append(model_of(given).describe())
            elif isinstance(given, Deferred):
                found.append(given.description or self.single(index).describe())
            else:
                found.append({"type": "function", "digest": self.single(index).digest})
        return found

    def highlights(self) -> list[str]:
        first, last = map(readable.time, self.times[[0, -1]])
        return [f"{len(self)} snapshots from {first} to {last}", *super().highlights()]

    def describe(self) -> dict[str, Any]:
        snapshots = [dict(description) for description in self._descriptions]
        return {
            "type": "series",
            **self.domain.describe(),
            "times": units.text(self.times, units.TIME),
            "hold_ends": self.hold_ends,
            "location": [snapshot.pop("location", None) for snapshot in snapshots],
            "snapshots": snapshots,
            **self.describe_medium(),
        }

    def _kept_and_held(self) -> tuple[list[MeshModel], list[MeshModel]]:
        """The snapshots that are held for good, and those in use now."""
        kept = [model_of(given) for given in self._snapshots if isinstance(given, MeshGas)]
        return kept, list(self._held.values()) or self._pair(0, 0)

    def cell_bytes(self) -> int:
        """What is held for good, and an estimate for the two snapshots that functions supply."""
        kept, held = self._kept_and_held()
        supplied = min(2, len(self) - len(kept)) * max(gas.cell_bytes() for gas in held)
        return sum(gas.cell_bytes() for gas in kept) + supplied

    def memory_bytes(self) -> int:
        """The cells, and the faces of two snapshots."""
        kept, held = self._kept_and_held()
        return self.cell_bytes() + min(2, len(self)) * max(gas.face_bytes() for gas in (*kept, *held))


def _kind(snapshot: MeshModel) -> tuple[Any, ...]:
    domain = snapshot.domain
    return domain.coordinates, domain.wraps, domain.reflecting, mesh.has_chart(snapshot.layer)


def checked_series(snapshots: Any, times: Dimensional, hold_ends: bool) -> tuple[list[Any], Floats, bool]:
    """The arguments of a GasSeries, as its model takes them."""
    listed = list(snapshots) if np.iterable(snapshots) else []
    if not listed or not all(isinstance(s, MeshGas) or callable(s) for s in listed):
        raise InputError("snapshots must be a list of GridGas, or of functions that each return one.")
    seconds = units.array(times, "times", units.TIME)
    if seconds.shape != (len(listed),) or np.any(np.diff(seconds) <= 0):
        raise InputError(f"times must increase, and have an entry for each of the {len(listed)} snapshots.")
    if not isinstance(hold_ends, bool | np.bool_):
        raise InputError(f"hold_ends must be True or False, but is {hold_ends!r}.")
    return listed, seconds, bool(hold_ends)
