"""What is to be simulated, and the tables and walls that follow from it."""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import MEV
from cosmito.core.fingerprint import array_digest
from cosmito.core.isotopes import DECAYS
from cosmito.core.models import model_of
from cosmito.core.regions import WALL, RegionModel, depth_inside
from cosmito.core.species import (
    ANTIPROTON,
    COMMON,
    MASSES,
    NUCLEONS,
    PROTON,
    SPECIES,
    Momentum,
    momentum_from_energy,
    species_named,
)
from cosmito.density.settings import Smoothing
from cosmito.engine import block as rows
from cosmito.engine.block import Physics
from cosmito.engine.energy.loss_columns import merge_columns
from cosmito.errors import InputError
from cosmito.gas.base import Gas, GasModel
from cosmito.processes import spallation
from cosmito.processes.base import Process
from cosmito.processes.nuclear import NuclearProcess
from cosmito.processes.tables import ProcessTables
from cosmito.processes.tabulation import tabulate
from cosmito.sources.bath import BathModel
from cosmito.sources.boundary_layer import BoundaryLayer, Enclosure
from cosmito.sources.importance import Importance
from cosmito.sources.injection import Injection, Span
from cosmito.sources.source import SourceModel
from cosmito.transport.interface import TransportModel
from cosmito.transport.pitch_angles import ScatteringLaw

#: The default floor is this kinetic energy per nucleon, below which the microphysics does not hold.
_FLOOR_ENERGY = MEV


@dataclass(frozen=True)
class Problem:
    #: The gas as the user gave it, which snapshots hand back.
    given_gas: Gas
    transport: TransportModel
    sources: tuple[SourceModel, ...]
    initial: Array
    processes: tuple[Process, ...]
    boundary: RegionModel | None
    start_time: float
    max_step: float
    accuracy: float
    secondaries: float
    momentum_floor: Momentum | None
    smoothing: Smoothing
    importance: Importance | None = None
    #: None unless pitch angles are followed.
    scattering: ScatteringLaw | None = None
    drifts: bool = False
    #: Whether it was asked for. A run with nuclei tallies it in any case.
    grammage: bool = False

    @property
    def gas(self) -> GasModel:
        return model_of(self.given_gas)

    @functools.cached_property
    def injected_species(self) -> list[int]:
        codes = {source.sampler.species.code for source in self.sources}
        codes.update(np.flatnonzero(np.bincount(self.initial["species"])).tolist())
        return sorted(codes)

    @property
    def species(self) -> list[int]:
        """The codes of those that are injected, and of all that they may turn into."""
        return sorted({*self.injected_species, *self._descendants, *self.tables.products["species"].tolist()})

    @property
    def has_nuclei(self) -> bool:
        return any(SPECIES[code].mass_number > 1 for code in self.injected_species)

    @property
    def produces(self) -> bool:
        """Whether anything is made along the packets' paths: see processes.production."""
        collides = any(isinstance(process, NuclearProcess) for process in self.processes)
        return collides and self.secondaries > 0 and (self.has_nuclei or self.makes_antiprotons)

    @property
    def makes_antiprotons(self) -> bool:
        wanted = any(isinstance(each, NuclearProcess) and each.antiprotons for each in self.processes)
        return wanted and self.secondaries > 0 and (self.has_nuclei or PROTON.code in self.injected_species)

    @functools.cached_property
    def _descendants(self) -> set[int]:
        """The injected nuclei, with every nucleus and antiproton that they lead to."""
        found = [code for code in self.injected_species if SPECIES[code].mass_number > 1]
        decays = any(process.name == "decay" for process in self.processes)
        for code in found:
            made = []
            if self.produces:
                channels = spallation.fragmentation()
                made += channels.fragments[channels.parents == code].tolist()
            if decays and SPECIES[code].name in DECAYS:
                made.append(species_named(DECAYS[SPECIES[code].name][0]).code)
            found += set(made).difference(found)
        return {*found, *[ANTIPROTON.code] * self.makes_antiprotons}

    @functools.cached_property
    def tables(self) -> ProcessTables:
        species = [SPECIES[code] for code in {*self.injected_species, *self._descendants}]
        if self.produces:  # the leptons that nuclei make come from the proton's tables
            species.append(PROTON)
        return tabulate(self.processes, species, self.gas.temperatures)

    @property
    def sinks(self) -> int:
        """How many sinks of energy the budget has."""
        return rows.PROCESS + len(self.processes)

    @functools.cached_property
    def floors(self) -> Floats:
        """The least momentum of each species. By default there is none unless a process could stop it."""
        if self.momentum_floor is not None:
            return np.broadcast_to(self.momentum_floor.of(np.arange(len(SPECIES))), MASSES.shape)
        terms = self.tables.terms
        slowed = np.isin(np.arange(len(SPECIES)), terms["species"][terms["collision"] < 0])
        return slowed * momentum_from_energy(_FLOOR_ENERGY * NUCLEONS * (1 - 1e-9), MASSES)

    @functools.cached_property
    def walls(self) -> Array:
        """The boundary's walls, and the gas's own that the boundary leaves within reach."""
        boundary, domain = self.boundary, self.gas.domain
        own = np.array(domain.walls() if domain else [], WALL)
        if boundary is None:
            return own
        return np.array([*boundary.walls(), *filter(boundary.reaches, own)], WALL)

    @functools.cached_property
    def baths(self) -> dict[int, BathModel]:
        return {index: source for index, source in enumerate(self.sources) if isinstance(source, BathModel)}

    def from_bath(self, records: Array) -> Array:
        return np.isin(records["source"], list(self.baths))

    def bounds(self) -> Floats:
        """The corners of a box around the walls. Along an axis without any, it spans one period, or has no end."""
        left, right, domain = np.full(3, -np.inf), np.full(3, np.inf), self.gas.domain
        if self.boundary:
            left, right = self.boundary.centre + np.outer([-1, 1], self.boundary.half_widths)
        if domain is None:
            return np.array([left, right])
        ends = (~np.array(domain.periodic) & (self.wrapping[1] == 0)) | (np.isinf(left) & (domain.period > 0))
        return np.where(ends, [np.maximum(left, domain.left), np.minimum(right, domain.right)], [left, right])

    def enclosure(self) -> Enclosure:
        """The walls, the gas and the transport, from which a bath builds its boundary layer."""
        if 0 not in self.walls["reflects"]:
            raise InputError(
                "A Bath needs a wall to enter by. Give an absorbing boundary, or gas with an open face."
            )
        left, right = self.bounds()
        if not np.isfinite(right - left).all():
            raise InputError(
                "A Bath cannot enter through walls without end. Give a cosmito.Box that is periodic along them, "
                "such as kind=['periodic', 'periodic', 'absorbing']."
            )
        return Enclosure(
            self.gas,
            self.transport,
            self.tables,
            self.walls,
            (left, right),
            self.wrapping,
            self.size,
            self.accuracy,
            focused=self.scattering is not None,
            drifts=self.drifts,
        )

    def injection(
        self, seed: int, span: Span, run_start: float, looks: Sequence[float], *, steady: bool
    ) -> Injection:
        """A bath's layer must have formed by the first of the `looks`, which takes a thousandth of the horizon."""
        first = min((time for time in looks if time > run_start), default=math.inf)
        horizon = math.inf if steady else min(span.end - run_start, 30 * (first - run_start))
        layers = {
            index: BoundaryLayer(bath, index, self.enclosure(), span.start, horizon)
            for index, bath in self.baths.items()
        }
        return Injection(self.sources, seed, span, run_start, layers, steady=steady)

    def outside(self, position: Floats) -> Array:
        return depth_inside(self.walls, position) < -1e-9 * self.size

    @property
    def wrapping(self) -> tuple[Floats, Floats]:
        """The corner and periods of the boundary's periodic box; a period of 0 means none."""
        if self.boundary is None or not any(self.boundary.periodic):
            return np.zeros(3), np.zeros(3)
        half_widths = self.boundary.half_widths
        return self.boundary.centre - half_widths, 2 * half_widths * self.boundary.periodic

    @property
    def periodic_box(self) -> tuple[Floats, Floats]:
        """The box in which cosmic rays repeat: the boundary's periodic axes or, with no boundary, the gas's."""
        domain = self.gas.domain
        if self.boundary is None and domain is not None:
            return domain.left, domain.period
        return self.wrapping

    @property
    def size(self) -> float:
        """The least half-width of the walls and of a periodic boundary."""
        periods = self.wrapping[1]
        return float(np.min([*self.walls["size"], *periods[periods > 0] / 2, math.inf]))

    @property
    def nonlinear(self) -> bool:
        return bool(self.transport.cosmic_ray_fields)

    @functools.cached_property
    def streams_from_points(self) -> bool:
        """Whether packets start at a point, and stream down their gradient without diffusing."""
        if not self.transport.down_gradient or self.transport.dependence.diffuses:
            return False
        heap = len(self.initial) > 1 and not np.ptp(self.initial["position"], axis=0).any()
        return heap or any(source.shape is None for source in self.sources)

    @functools.cached_property
    def physics(self) -> Physics:
        columns = merge_columns(self.tables, self.gas, max([len(COMMON) - 1, *self.species]) + 1)
        first_terms = np.searchsorted(self.tables.terms["species"], np.arange(len(SPECIES) + 1))
        physics = Physics(self.tables, *columns, walls=self.walls, first_terms=first_terms)
        return physics._replace(scattering=self.scattering.tables) if self.scattering else physics

    def key(self, seed: int) -> int:
        """What the random numbers are keyed on.

        It takes in the start, because a run that goes on from another's packets, with the same seed, must not
        repeat that run's draws.
        """
        identity = repr((seed, self.start_time, self.initial_digest))
        return int.from_bytes(hashlib.sha256(identity.encode()).digest()[:8], "little")

    @functools.cached_property
    def initial_digest(self) -> str:
        names = ["species", "position", "momentum", "weight"] + ["pitch_cosine"] * bool(self.scattering)
        return array_digest(*(self.initial[name] for name in names))
