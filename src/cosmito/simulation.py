"""A simulation: gas, a transport model, sources and processes, ready to run."""

import math
import secrets
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional
from cosmito.core.models import model_of
from cosmito.core.packets import (
    NO_SOURCE,
    PACKET,
    PRODUCED,
    Fate,
    Packets,
    isotropic_cosines,
    records_of,
    was_given_pitch,
)
from cosmito.core.regions import Region
from cosmito.core.species import Momentum
from cosmito.density.settings import TOLERANCE, Smoothing
from cosmito.engine.problem import Problem
from cosmito.errors import InputError, warn
from cosmito.gas.base import Gas
from cosmito.parallel import machine, ranks
from cosmito.processes import registry
from cosmito.results.snapshot import Snapshot
from cosmito.runs.combinations import refuse_unsupported
from cosmito.runs.plan import Plan, check_steady_state, plan_run, plan_steady_state
from cosmito.runs.run import Options, Run
from cosmito.sources.bath import Bath
from cosmito.sources.importance import as_importance
from cosmito.sources.source import Source
from cosmito.text.docstrings import fill_docstring
from cosmito.text.paths import as_path
from cosmito.transport.interface import Transport
from cosmito.transport.pitch_angles import as_scattering_law
from cosmito.transport.power_law import PowerLawTransport

if TYPE_CHECKING:
    from astropy.table import QTable


@fill_docstring
class Simulation:
    """A problem of cosmic-ray transport: gas, a transport model, sources and processes.

    Here and throughout cosmito, a dimensional value is an astropy ``Quantity`` or text such as "3 uG". A bare number
    other than 0 is refused. The simulation needs ``sources``, ``packets`` or both. Each call of ``run`` or
    ``steady_state`` starts afresh, unless it is asked to resume.

    Parameters
    ----------
    gas : Gas
        The background through which cosmic rays move, such as a ``UniformGas`` or the result of ``load_gas``.
    transport : PowerLawTransport, GalacticTransport, CustomTransport or SelfConfinement, optional
        How cosmic rays move relative to the gas. By default they only move with it.
    sources : Source, Bath or list of them, optional
        What injects cosmic rays. By default nothing does.
    packets : Packets, optional
        The cosmic rays that are present at ``start_time``. Those of a snapshot keep their generations and families.
    {acting_processes}
    boundary : Sphere, Box, Cylinder or Slab, optional
        The region within which packets are followed. By default only the faces of a mesh bound the run.
    start_time : Quantity, default 0
        The time at which a run starts.
    max_step : Quantity, optional
        The longest step in time. Set it if your functions have brief pulses. By default there is no such limit.
    seed : int, optional
        The seed of the random numbers, from 0 to 2^64 - 1. One seed gives the same result on any number of threads. By
        default one is drawn, and recorded in the snapshots.
    threads : int, optional
        The number of threads. By default it is all the allowed cores or, under MPI, this rank's share of them.
    accuracy : float, default 1
        A number from 0.1 to 1000 that divides the length of every step, so doubling it takes up to four times as long.
        Use it to check convergence.
    secondaries : float, default 0.2
        The mean number of packets of each kind that are followed from a collision. It changes their noise but not their
        expectation, and 0 follows none.
    momentum_floor : Quantity, optional
        The momentum, kinetic energy or rigidity below which packets are removed. By default it is 1 MeV per nucleon for
        a species with continuous losses, and other species have no floor.
    importance : Sphere, Box, Cylinder, Slab or callable, optional
        Where packets are wanted: a region, or a function ``(x, y, z, t, particle)`` of CGS floats. Packets are split as
        it rises and play Russian roulette as it falls, which changes their noise but no expectation. It needs linear
        transport. By default packets are not split.
    pitch_angles : bool or PitchAngles, default False
        Whether to follow each packet's pitch angle. True takes the isotropic scattering that gives ``k_parallel``, and
        a ``PitchAngles`` chooses another law. It needs linear transport.
    drifts : bool, default False
        Whether to add the gradient and curvature drifts, with or without pitch angles.
    grammage : bool, default False
        Whether to record ``packets.grammage``. A run with nuclei does so in any case.
    neighbours : int, optional
        In a non-linear run, the number of packets from which a kernel takes its size, as in ``reconstruct``. By default
        the run chooses its own kernels.
    tolerance : float, default 0.03
        In a non-linear run, the greatest relative error of the kernel sums, from 0.001 to 0.5. A run's sums are exact,
        and so lie within any tolerance.
    smoothing_length : Quantity, default 0
        In a non-linear run, the least width of a kernel, a length.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
    >>> transport = cm.PowerLawTransport(k_parallel="4e28 cm2/s", k_perp="1e28 cm2/s")
    >>> source = cm.Source("proton", cm.PowerLaw(-2.2, "1 GeV", "1 TeV"), luminosity="1e38 erg/s")
    >>> cm.Simulation(gas, transport, sources=[source], seed=1)
    <Simulation: UniformGas, PowerLawTransport, sources=1, packets=0, seed=1>
    """

    def __init__(
        self,
        gas: Gas,
        transport: Transport | None = None,
        sources: Source | Bath | Iterable[Source | Bath] = (),
        packets: Packets | None = None,
        processes: Any = "all",
        boundary: Region | None = None,
        start_time: Dimensional = 0,
        max_step: Dimensional = None,
        seed: int | None = None,
        threads: int | None = None,
        *,
        accuracy: float = 1,
        secondaries: float = 0.2,
        momentum_floor: Dimensional = None,
        importance: Any = None,
        pitch_angles: Any = False,
        drifts: bool = False,
        grammage: bool = False,
        neighbours: int | None = None,
        tolerance: float = TOLERANCE,
        smoothing_length: Dimensional = 0,
    ) -> None:
        ranks.world()  # from here on, an uncaught error on one rank ends them all
        listed = tuple(sources) if np.iterable(sources) else (sources,)
        listed = tuple(each for entry in listed for each in (entry if isinstance(entry, list) else [entry]))
        for name, given, kind, example in (
            ("gas", [gas], Gas, "cosmito.UniformGas(...) or cosmito.load_gas(...)"),
            (
                "transport",
                [transport],
                Transport | None,
                "cosmito.PowerLawTransport(...) or CustomTransport(function)",
            ),
            ("sources", listed, Source | Bath, "a list of cosmito.Source(...)"),
            ("packets", [packets], Packets | None, "cosmito.Packets(...)"),
            ("boundary", [boundary], Region | None, "cosmito.Sphere(radius)"),
        ):
            for value in given:
                if not isinstance(value, kind):
                    raise InputError(f"{name} must be, for example, {example}, but is {value!r:.80}.")
        if boundary is not None and "inner_radius" in model_of(boundary).describe():
            raise InputError("boundary cannot be a ring. Leave out its inner_radius.")
        if not listed and packets is None:
            raise InputError("There are no cosmic rays. Give sources, packets, or both.")
        start = units.scalar(start_time, "start_time", units.TIME)
        transport = transport or PowerLawTransport()
        self._kinds = f"{type(gas).__name__}, {type(transport).__name__}"
        scattering = as_scattering_law(pitch_angles)
        self._problem = Problem(
            given_gas=gas,
            transport=model_of(transport),
            sources=tuple(model_of(source) for source in listed),
            initial=_initial_packets(packets, start, keeps_pitch=bool(scattering)),
            processes=registry.select(processes),
            boundary=None if boundary is None else model_of(boundary),
            start_time=start,
            max_step=math.inf if max_step is None else units.positive(max_step, "max_step", units.TIME),
            accuracy=_within(accuracy, "accuracy", 0.1, 1000),
            secondaries=_within(secondaries, "secondaries", 0, 1000),
            momentum_floor=None if momentum_floor is None else Momentum(momentum_floor, "momentum_floor"),
            smoothing=Smoothing.checked(neighbours, tolerance, smoothing_length),
            importance=as_importance(importance),
            scattering=scattering,
            drifts=units.flag(drifts, "drifts"),
            grammage=units.flag(grammage, "grammage"),
        )
        if not self._problem.has_nuclei:  # so that such a run has no entry for what cannot happen
            self._problem = replace(
                self._problem,
                processes=tuple(each for each in self._problem.processes if each.name != "decay"),
            )
        refuse_unsupported(self._problem)
        if self._problem.baths:
            self._problem.enclosure()  # so that a fault shows now
        self._problem.smoothing.check_fits(self._problem.periodic_box[1])
        self._seed_given = seed is not None
        self._seed = secrets.randbits(63) if seed is None else units.count(seed, "seed", least=0)
        if self._seed >= 2**64:
            raise InputError("seed must be below 2**64.")
        self._threads = machine.checked_threads(threads)

    def __repr__(self) -> str:
        problem = self._problem
        counts = f"sources={len(problem.sources)}, packets={len(problem.initial)}"
        return f"<Simulation: {self._kinds}, {counts}, seed={self._seed}>"

    @property
    def seed(self) -> int:
        """The integer seed of the random numbers, whether it was given, drawn, or taken from a resumed run."""
        return self._seed

    @fill_docstring
    def run(
        self,
        until: Dimensional,
        packet_count: int | None = None,
        packet_rate: Dimensional = None,
        output: str | Path | None = None,
        snapshots: Any = 1,
        *,
        resume: bool = False,
        overwrite: bool = False,
        checkpoint_interval: Dimensional = "30 min",
        wall_time: Dimensional = None,
        progress: bool | None = None,
    ) -> Snapshot:
        """Advance the cosmic rays from ``start_time`` to a later time.

        Parameters
        ----------
        until : Quantity
            The time at which the run ends. With ``resume``, a later time than before extends the run.
        packet_count : int, optional
            The number of primary packets that all sources together inject over the whole run. A simulation with sources
            needs either this or ``packet_rate``.
        packet_rate : Quantity, optional
            The number of primary packets that they inject per time, such as "100 / kyr".
        output : str or Path, optional
            The folder in which snapshots and checkpoints are written. By default none are kept.
        snapshots : int or Quantity, default 1
            The number of evenly spaced snapshots, or their times. There is always one at ``until``.
        {output_options}

        Returns
        -------
        Snapshot
            The cosmic rays at the time ``until``.

        Raises
        ------
        {run_failures}

        Examples
        --------
        >>> import astropy.units as u
        >>> import cosmito as cm
        >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
        >>> source = cm.Source("proton", cm.PowerLaw(-2.2, "1 GeV", "1 TeV"), luminosity="1e38 erg/s")
        >>> simulation = cm.Simulation(gas, cm.PowerLawTransport("1e28 cm2/s"), source, seed=1)
        >>> simulation.run(until="100 kyr", packet_count=200)
        <Snapshot: t = 100000 yr, seed 1>
        """
        plan = plan_run(self._problem, until, packet_count, packet_rate, snapshots)
        return self._carry_out(plan, output, resume, overwrite, checkpoint_interval, wall_time, progress)

    @fill_docstring
    def steady_state(
        self,
        packet_count: int,
        max_age: Dimensional = None,
        *,
        max_packets: int | None = None,
        focus: Region | None = None,
        output: str | Path | None = None,
        resume: bool = False,
        overwrite: bool = False,
        checkpoint_interval: Dimensional = "30 min",
        wall_time: Dimensional = None,
        progress: bool | None = None,
    ) -> Snapshot:
        """Find the state that constant sources reach in static gas.

        With linear transport, each primary is followed until it escapes or stops, and the snapshot holds samples along
        the paths. Non-linear transport is instead iterated, as ``Snapshot.convergence`` records. The transport must not
        depend on time, and there can be no initial packets.

        Parameters
        ----------
        packet_count : int
            The number of primary packets to follow. With non-linear transport, it is about the number that are held.
        max_age : Quantity, optional
            The time for which a primary is followed at most, which gives the state of sources that were switched on
            that long ago. By default there is no limit, so packets must be able to escape or stop.
        max_packets : int, optional
            The most samples that the snapshot holds. By default it is ten times ``packet_count``.
        focus : Sphere, Box, Cylinder or Slab, optional
            A region in which most of the samples are to lie. That lowers the noise there, and raises it elsewhere. It
            needs linear transport.
        output : str or Path, optional
            The folder in which the snapshot and checkpoints are written. By default none are kept.
        {output_options}

        Returns
        -------
        Snapshot
            The steady state. Its budget holds powers, and the weights of its removed packets are particles per second.

        Raises
        ------
        {run_failures}

        Examples
        --------
        >>> import astropy.units as u
        >>> import cosmito as cm
        >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
        >>> transport = cm.PowerLawTransport("1e28 cm2/s", "1e28 cm2/s")
        >>> source = cm.Source("proton", cm.Monoenergetic("10 GeV"), luminosity="1e38 erg/s")
        >>> simulation = cm.Simulation(gas, transport, source, boundary=cm.Sphere("100 pc"), seed=1)
        >>> steady = simulation.steady_state(packet_count=200)
        >>> print(f"{steady.budget['injected']:.1e}")
        1.0e+38 erg / s
        """
        plan = plan_steady_state(self._problem, packet_count, max_age, max_packets, focus)
        return self._carry_out(plan, output, resume, overwrite, checkpoint_interval, wall_time, progress)

    @fill_docstring
    def flux_at(
        self,
        position: Dimensional,
        kinetic_energy: Dimensional,
        species: str,
        packet_count: int = 10_000,
        time: Dimensional = None,
        *,
        modulation: Dimensional = 0,
        per_nucleon: bool = False,
    ) -> "QTable":
        """Find the intensity of cosmic rays at a point, from paths that are followed backward to the sources.

        The result includes secondaries and baths. It works best for extended sources, and a single point source needs
        many more paths. It refuses non-linear transport, pitch angles, initial packets and monoenergetic sources: for
        those, use ``Snapshot.local_flux``.

        Parameters
        ----------
        position : Quantity
            The observer's position, as three lengths; or an (N, 3) array, for the mean over those positions.
        kinetic_energy : Quantity
            One kinetic energy or several, or rigidities.
        species : str
            The species, such as "positron", the isotope "C12" or the element "B".
        packet_count : int, default 10000
            The number of paths for each energy.
        time : Quantity, optional
            The time of the observation, after ``start_time``. By default the result is the steady state.
        {modulation, per_nucleon}

        Returns
        -------
        QTable
            The columns are ``kinetic_energy`` in GeV, and the ``flux`` and its Monte Carlo ``flux_error``, in particles
            per GeV, cm^2, s and sr. With ``per_nucleon`` the first is ``kinetic_energy_per_nucleon``. For rigidities it
            is ``rigidity`` in GV, and the flux is per GV.

        Examples
        --------
        >>> import astropy.units as u
        >>> import cosmito as cm
        >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
        >>> transport = cm.PowerLawTransport("1e28 cm2/s", "1e28 cm2/s")
        >>> cloud = cm.Sphere("100 pc")
        >>> source = cm.Source("proton", cm.PowerLaw(-2.2, "1 GeV", "1 TeV"), "1e38 erg/s", position=cloud)
        >>> simulation = cm.Simulation(gas, transport, source, boundary=cloud, seed=1)
        >>> simulation.flux_at([20, 0, 0] * u.pc, [3, 30] * u.GeV, "proton", packet_count=200).colnames
        ['kinetic_energy', 'flux', 'flux_error']
        """
        from cosmito.backward.flux import flux_at

        problem, count, now = self._problem, units.count(packet_count, "packet_count", least=2), None
        if problem.scattering:
            raise InputError(
                "flux_at does not support pitch_angles. Use a run, and its snapshot's local_flux."
            )
        if time is None:
            check_steady_state(problem, math.inf, "flux_at needs a time", "Give time=.")
        elif (now := units.scalar(time, "time", units.TIME)) <= problem.start_time:
            raise InputError(
                f"time is {now:.6g} s, but must come after start_time, which is {problem.start_time:.6g} s."
            )
        return flux_at(
            problem,
            position,
            kinetic_energy,
            species,
            count,
            now,
            ranks.world().gather(self._seed)[0],
            self._threads,
            modulation,
            per_nucleon,
        )

    def _carry_out(
        self,
        plan: Plan,
        output: Any,
        resume: bool,
        overwrite: bool,
        interval: Any,
        wall_time: Any,
        progress: bool | None,
    ) -> Snapshot:
        resume, overwrite = units.flag(resume, "resume"), units.flag(overwrite, "overwrite")
        if resume and (output is None or overwrite):
            raise InputError("resume needs `output`, the folder of the run, and cannot go with overwrite.")
        options = Options(
            threads=self._threads,
            output=None if output is None else as_path(output, "output"),
            resume=resume,
            overwrite=overwrite,
            checkpoint_interval=units.non_negative(interval, "checkpoint_interval", units.TIME),
            wall_time=math.inf if wall_time is None else units.positive(wall_time, "wall_time", units.TIME),
            progress=None if progress is None else units.flag(progress, "progress"),
        )
        run = Run(self._problem, self._describe(), plan, self._seed, self._seed_given, options)
        snapshot = run.carry_out()
        self._seed = run.seed
        return snapshot

    def _describe(self) -> dict[str, Any]:
        problem = self._problem
        return {
            "gas": problem.gas.describe(),
            "transport": problem.transport.describe(),
            "sources": [source.describe() for source in problem.sources],
            "packets": {"count": len(problem.initial), "digest": problem.initial_digest}
            if len(problem.initial)
            else None,
            "processes": [process.describe() for process in problem.processes],
            "boundary": problem.boundary and problem.boundary.describe(),
            "start_time": units.text(problem.start_time, units.TIME),
            "max_step": units.text(problem.max_step, units.TIME) if problem.max_step < math.inf else None,
            "accuracy": problem.accuracy,
            "secondaries": problem.secondaries,
            "momentum_floor": problem.momentum_floor and problem.momentum_floor.describe(),
            **({"importance": problem.importance.describe()} if problem.importance else {}),
            **({"pitch_angles": problem.scattering.description} if problem.scattering else {}),
            **({"drifts": True} if problem.drifts else {}),
            **({"grammage": True} if problem.grammage else {}),
            **(problem.smoothing.describe() if problem.nonlinear else {}),
        }


def problem_of(simulation: Simulation) -> Problem:
    """What a simulation was given, checked and in CGS."""
    return simulation._problem  # noqa: SLF001


def _within(value: Any, name: str, least: float, most: float) -> float:
    if not least <= (number := units.number(value, name)) <= most:
        raise InputError(f"{name} must be between {least} and {most}, but is {value}.")
    return number


def _initial_packets(packets: Packets | None, start: float, *, keeps_pitch: bool) -> Array:
    """A copy in which each packet is newly born, with its index as its id.

    Secondaries from an earlier run stay secondaries. Packets keep their families, on which error bars rest.
    """
    records = np.zeros(0, PACKET) if packets is None else records_of(packets).copy()
    index = np.arange(len(records), dtype=np.uint64)
    records["id"] = index | (records["id"] & PRODUCED)
    if not np.array_equal(records["family"], index):
        _, first, which = np.unique(records["family"], return_index=True, return_inverse=True)
        records["family"] = first[which]
    records["time"] = records["birth_time"] = start
    records["birth_position"], records["source"], records["fate"] = records["position"], NO_SOURCE, Fate.HELD
    records["birth_momentum"], records["importance"], records["grammage"] = records["momentum"], 0, 0
    if not keeps_pitch:
        if packets is not None and was_given_pitch(records_of(packets)):
            warn(
                "The packets' pitch_cosine is ignored, and they start isotropic. To keep it, give pitch_angles=True."
            )
        records["pitch_cosine"] = isotropic_cosines(index)
    return records
