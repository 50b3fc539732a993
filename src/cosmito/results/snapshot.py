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
from cosmito.observe.maps.cosmic_ray_observables import CosmicRayObservables
from cosmito.observe.maps.observables import MapObservables
from cosmito.observe.particle_observables import ParticleObservables
from cosmito.observe.spectral import SpectralObservables
from cosmito.parallel.ranks import World
from cosmito.results.citations import citations
from cosmito.results.contents import SnapshotModel
from cosmito.storage import snapshot_file
from cosmito.storage.comparison import differences
from cosmito.storage.folder import Folder
from cosmito.storage.writing import write_snapshot
from cosmito.text.paths import as_path

if TYPE_CHECKING:
    from astropy.table import QTable


class Snapshot(
    SpectralObservables, ParticleObservables, DisplacementObservables, MapObservables, CosmicRayObservables
):
    """The cosmic rays at one time or in a steady state, and all that can be observed of them.

    Snapshots come from ``Simulation.run``, ``Simulation.steady_state``, ``run_file``, ``read`` and ``merge``, and are
    not made directly. ``print(snapshot)`` gives a summary. The errors that the methods give are Monte Carlo standard
    errors. They allow for the correlation among the packets of one family, and leave out the error of the models.

    Attributes
    ----------
    steady : bool
        Whether this is a steady state. If so, its packets are samples along paths, its budget holds powers, and the
        weights of its removed packets are particles per second.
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
        """The time of the snapshot, in seconds. It is 0 for a steady state."""
        return self._model.time * u.s

    @property
    def packets(self) -> Packets:
        """The ``Packets`` that are held, in the order of their ids."""
        return packets_from(self._model.table("packets"))

    @property
    def removed(self) -> Packets:
        """The ``Packets`` that escaped or fell below the momentum floor, each as it was at its removal."""
        return packets_from(self._model.table("removed"))

    @functools.cached_property
    def budget(self) -> Mapping[str, u.Quantity]:
        """Where the kinetic energy has gone, as a mapping from names to energies in erg, or erg/s in a steady state.

        The entries "initial" and "injected" went in, and the others add up to them:

        - "held", "escaped" and "below_floor" are in ``packets``, or left with those in ``removed``.
        - The entry of each process went into heat, photons, neutrinos and any secondaries that are not followed.
        - "adiabatic" went into work on the gas, and into the waves that streaming drives.
        - "momentum_diffusion" was given up by diffusion in momentum, so it is negative for acceleration.
        - "sampling_noise" is what secondaries and the survivors of Russian roulette lack by chance. Its mean is zero.
        - "aged_out" was in the packets of a steady state that reached ``max_age``.
        """
        unit = u.erg / u.s if self.steady else u.erg
        return ReadOnlyMapping({name: value * unit for name, value in self._model.header["budget"].items()})

    @property
    def seed(self) -> int:
        """The integer seed that replays the run. If several runs were merged, it is that of the first."""
        return self._model.header["seeds"][0]

    @property
    def citations(self) -> list[str]:
        """The articles to cite for the method and the models that the run used, each with what it gave."""
        return citations(self.configuration, self._kinds())

    @property
    def steps(self) -> int:
        """The number of steps that all packets together have taken."""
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
        """A table of the iterations of a non-linear steady state, or None for any other snapshot.

        Each row has the ``time`` reached in seconds, the number of ``packets`` held, and the ``energy`` and
        ``secondary_energy`` in erg, with their errors. ``change`` is the relative change since half as many iterations,
        and the state has converged if it is below ``allowed``.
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
        """A dict of all that defined the run, with the names of a run file. Functions and large arrays are digests."""
        return copy.deepcopy(self._model.header["configuration"])

    @property
    def gas(self) -> Gas:
        """The gas of the run. A snapshot from disk looks for it, and says what it needs if it cannot find it."""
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
        """Find the snapshot that a linear run would have given with one source changed.

        Only the weights of the packets change, so the noise stays that of this snapshot, and results vary smoothly with
        the parameters. A new strength must be of the kind that the source was given.

        Parameters
        ----------
        source : int
            The index of the ``Source`` in the simulation's ``sources``, from 0. It cannot be a ``Bath``.
        spectrum : PowerLaw, BrokenPowerLaw, Monoenergetic or TabulatedSpectrum, optional
            A new spectrum, within the momenta of the old one. The source keeps its luminosity, rate or energy,
            whichever it was given, unless that is changed too.
        luminosity : Quantity, optional
            A new total kinetic energy per time.
        rate : Quantity, optional
            A new total number of particles per time.
        energy : Quantity, optional
            A new total kinetic energy of a burst.

        Returns
        -------
        Snapshot
            A new snapshot. Unless all packets scale alike, the injected energy and the losses in its budget are not
            known, and are NaN.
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
        """Save the snapshot as one HDF5 file, which ``cosmito.read`` opens.

        Under MPI, call this on one rank only.

        Parameters
        ----------
        path : str or Path
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that exists.
        with_gas : bool, default True
            Whether to include the cells of gas that was given as arrays, at 32 bytes each or more. Lines of sight need
            them, and spectra do not.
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
    """Read the snapshot in a file, or the latest one in an output folder.

    If the latest snapshot in a folder is damaged, it warns and reads the one before. Reading executes no code.

    Parameters
    ----------
    path : str or Path
        A snapshot file, or the ``output`` folder of a run.
    gas : Gas, optional
        The gas of the run. Most results need only the file, but those such as absorption and Faraday rotation need the
        whole gas. Give it for them if it came from a function or a yt dataset, since other gas is found again.

    Returns
    -------
    Snapshot
        The snapshot, which is held wholly in memory.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
    >>> packets = cm.Packets("proton", [[0, 0, 0]] * u.pc, "1 GeV", weight=1e40)
    >>> last = cm.Simulation(gas, packets=packets, seed=1).run("2 kyr", output="run-output", snapshots=2)
    >>> cm.read("run-output")
    <Snapshot: t = 2000 yr, seed 1>
    >>> cm.read("run-output/snapshot_0001.h5")
    <Snapshot: t = 1000 yr, seed 1>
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
