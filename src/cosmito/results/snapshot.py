"""The result of a run: packets, their budget, and all that can be observed of them."""

import copy
import functools
import html
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional
from cosmito.core.constants import YEAR
from cosmito.core.models import model_of
from cosmito.core.packets import Packets, packets_from
from cosmito.core.pickling import ReadOnlyMapping
from cosmito.errors import InputError, printable, warn
from cosmito.gas.base import Gas
from cosmito.gas.local import LocalGas
from cosmito.observe.displacements import DisplacementObservables
from cosmito.observe.maps.observables import MapObservables
from cosmito.observe.spectral import SpectralObservables
from cosmito.parallel.ranks import World
from cosmito.results.contents import SnapshotModel
from cosmito.storage import snapshot_file
from cosmito.storage.comparison import differences
from cosmito.storage.folder import Folder
from cosmito.storage.writing import write_snapshot
from cosmito.text.paths import as_path

if TYPE_CHECKING:
    from astropy.table import QTable


class Snapshot(SpectralObservables, DisplacementObservables, MapObservables):
    """Cosmic rays at one time, or in a steady state. `Simulation` and `read` make these.

    `budget` maps "initial" and "injected", and every place where energy has gone, to an energy; in a steady
    state, to a power. The other entries add up to the first two.
    """

    _model: SnapshotModel

    def __init__(
        self,
        header: dict[str, Any],
        contents: Path | dict[str, Array],
        gas: Gas | None,
        local: LocalGas | None = None,
    ) -> None:
        self._model = SnapshotModel(header, contents, gas, local)
        self.steady = header["steady"]

    @property
    def time(self) -> u.Quantity:
        return self._model.time * u.s

    @property
    def packets(self) -> Packets:
        """The packets that are held, in the order of their ids."""
        return packets_from(self._model.table("packets"))

    @property
    def removed(self) -> Packets:
        """The packets that escaped or fell below the momentum floor, each with its position, `time` and `fate`."""
        return packets_from(self._model.table("removed"))

    @functools.cached_property
    def budget(self) -> Mapping[str, u.Quantity]:
        unit = u.erg / u.s if self.steady else u.erg
        return ReadOnlyMapping({name: value * unit for name, value in self._model.header["budget"].items()})

    @property
    def seed(self) -> int:
        """The seed that replays the run; of the first run, if several were merged."""
        return self._model.header["seeds"][0]

    @property
    def steps(self) -> int:
        """The steps that all packets together have taken."""
        return self._model.header["steps"]

    @property
    def smoothing_error(self) -> float | None:
        """A non-linear run's estimate of the relative error in its cosmic-ray fields, from blur and noise.

        It is the mean over the packets and the time. It is None for a linear run.
        """
        memory = self._model.header["state"]["memory"]
        return memory["blur"] / memory["watched"] if memory.get("watched") else None

    @property
    def convergence(self) -> "QTable | None":
        """The iterations of a non-linear steady state; None for any other snapshot.

        Each row has the `time` reached, the `packets` held, and the `energy` and `secondary_energy` with their
        errors. `change` is the relative one since half as many iterations, and the state has converged if it is
        below `allowed`.
        """
        from astropy.table import QTable

        if not (iterations := self._model.header["state"]["memory"].get("iterations")):
            return None
        table = QTable(
            iterations, units={name: u.erg for name in iterations[0] if "energy" in name} | {"time": u.s}
        )
        del table["primaries"]
        return table

    @property
    def configuration(self) -> dict[str, Any]:
        """All that defined the run, with the names of a run file. Functions and large arrays appear as digests."""
        return copy.deepcopy(self._model.header["configuration"])

    @property
    def gas(self) -> Gas:
        """The gas. A snapshot from disk looks for it, and says what it needs if it cannot find it."""
        return self._model.gas

    def reweighted(
        self,
        source: int,
        spectrum: Any = None,
        luminosity: Dimensional = None,
        *,
        rate: Dimensional = None,
        energy: Dimensional = None,
    ) -> "Snapshot":
        """The snapshot that a linear run would have given with one source changed. Its noise is that of this one.

        Parameters
        ----------
        source : int
            The source's place in the run's list, from 0.
        spectrum : Spectrum, optional
            Within the momenta of the old one. The source keeps its luminosity, rate or energy, whichever it was given.
        luminosity, rate, energy : Quantity, optional
            A new total for that one of them.

        Returns
        -------
        Snapshot
            Unless all packets scale alike, the injected energy and the losses in its budget are not known, and are NaN.
        """
        from cosmito.results.reweighting import reweighted

        strengths = {"luminosity": luminosity, "rate": rate, "energy": energy}
        header, tables, kept = reweighted(self._model, source, spectrum, strengths)
        local = self._model.local_gas()
        changed = Snapshot(
            header, tables, self._model.known_gas, local if kept.all() else local[np.flatnonzero(kept)]
        )
        model_of(changed).path = self._model.path  # where to look for the gas
        return changed

    def write(self, path: str | Path, *, overwrite: bool = False, with_gas: bool = True) -> None:
        """Save as one file, which `cosmito.read` opens. Under MPI, call this on one rank.

        Parameters
        ----------
        path : str or Path
            The file.
        overwrite : bool
            Whether to replace a file that exists.
        with_gas : bool
            Whether to include the cells of gas that was given as arrays, at 32 bytes each or more. Lines of sight
            need them, and spectra do not.
        """
        target = as_path(path, "path")
        if target.exists() and not units.flag(overwrite, "overwrite"):
            raise InputError(f"{target} exists. Choose another name, or pass overwrite=True.")
        local = self._model.local_gas()
        tables = {name: [self._model.table(name)] for name in snapshot_file.TABLES}
        attached = self._gas_to_attach() if units.flag(with_gas, "with_gas") else {}

        def gas_at(slab: Array, first: int) -> LocalGas:
            return local[first : first + len(slab)]

        write_snapshot(target, self._model.header, tables, gas_at, World(), attached)

    def _gas_to_attach(self) -> dict[str, Any]:
        from cosmito.gas import recipes

        description = self._model.header["configuration"]["gas"]
        remedy = "Where it is needed, pass it: cosmito.read(path, gas=...). with_gas=False saves without this warning."
        if recipes.needs_code(description):
            warn(
                f"The file will not hold the whole gas, which came from a function or a yt dataset. {remedy}"
            )
        elif recipes.has_grids(description):
            try:
                return recipes.attachments(self.gas)
            except InputError:
                warn(f"The file will not hold the whole gas, which cannot be found. {remedy}")
        return {}

    def _summary(self) -> list[tuple[str, str]]:
        header, configuration = self._model.header, self._model.header["configuration"]
        given = header["budget"]["initial"] + header["budget"]["injected"]
        unit = "erg/s" if self.steady else "erg"
        return [
            ("time", "steady state" if self.steady else f"{self._model.time / YEAR:.6g} yr"),
            ("packets held", repr(self.packets)[len("<Packets: ") : -1]),
            ("packets removed", repr(self.removed)[len("<Packets: ") : -1]),
            ("gas", configuration["gas"]["type"]),
            ("transport", configuration["transport"]["type"]),
            ("processes", ", ".join(process.name for process in self._model.processes) or "none"),
            ("seed", ", ".join(map(str, header["seeds"]))),
            *[
                (f"energy: {name}", f"{value:10.4g} {unit}  {100 * value / given:7.2f}%")
                for name, value in header["budget"].items()
                if value and given
            ],
        ]

    def __str__(self) -> str:
        return printable("\n".join(f"{name:<28}{value}" for name, value in self._summary()))

    def __repr__(self) -> str:
        when = "steady state" if self.steady else f"t = {self._model.time / YEAR:.6g} yr"
        return f"<Snapshot: {when}, seed {self.seed}>"

    def _repr_html_(self) -> str:
        cells = (
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(value)}</td></tr>"
            for name, value in self._summary()
        )
        return f"<table><caption>cosmito snapshot</caption>{''.join(cells)}</table>"


def read(path: str | Path, *, gas: Gas | None = None) -> Snapshot:
    """The snapshot in a file, or the latest one in an output folder.

    Spectra need only the file. Give `gas` if something needs the whole gas and it came from a function.
    """
    target = as_path(path, "path")
    if not target.is_dir():
        return _read_file(target, gas)
    files = Folder(target).files("snapshot")
    if not files:
        unfinished = " Its run has not reached one: resume it." if Folder(target).files("checkpoint") else ""
        raise InputError(f"There is no snapshot in {target}.{unfinished}")
    for file in files[:0:-1]:
        try:
            return _read_file(file, gas)
        except snapshot_file.DamagedFileError as error:
            warn(f"{error} Reading the snapshot before it.")
    return _read_file(files[0], gas)


def _read_file(path: Path, gas: Gas | None) -> Snapshot:
    header = snapshot_file.read_header(path)
    if header["checkpoint"]:
        raise InputError(f"{path} is a checkpoint, whose packets are at different times. Resume its run.")
    if gas is not None:
        if not isinstance(gas, Gas):
            raise InputError("gas must be the gas of the run, such as a cosmito.AnalyticGas.")
        if changes := differences(header["configuration"]["gas"], model_of(gas).describe(), "gas"):
            warn(f"The gas given is not that of the run: {'; '.join(changes)}.")
    snapshot = Snapshot(header, path.resolve(), gas)
    model_of(snapshot).table("removed")
    model_of(snapshot).local_gas()  # all is read now, so that damage shows now and the file may be moved
    return snapshot
