"""From the files of an MHD code to gas, in one call."""

import itertools
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.core.models import model_of
from cosmito.errors import InputError, warn
from cosmito.gas.loading.files import FileGas, FileSeries, Frame
from cosmito.gas.loading.formats import Origin, origins
from cosmito.gas.loading.medium import Medium
from cosmito.gas.loading.options import Options
from cosmito.gas.loading.output import Scales
from cosmito.gas.loading.summary import summary, warn_of_todays_cmb, warn_of_unlikely_units
from cosmito.gas.radiation import CMB
from cosmito.parallel import ranks


def load_gas(
    paths: Any,
    *,
    length_unit: Dimensional = None,
    time_unit: Dimensional = None,
    velocity_unit: Dimensional = None,
    density_unit: Dimensional = None,
    magnetic_convention: str | None = None,
    periodic: Any = None,
    coordinates: str | None = None,
    extend: bool | None = None,
    mirror: str | bool | None = None,
    reflecting: Any = None,
    region: Dimensional = None,
    max_level: int | None = None,
    composition: Any = "atomic",
    ion_density: Any = None,
    radiation: Any = (CMB,),
    redshift_cmb: bool | None = None,
    magnetic_field: Any = None,
    adiabatic_index: float | None = None,
    velocity: Dimensional = None,
    cells_per_particle: int | None = None,
    units_include_h: bool | None = None,
    times: Dimensional = None,
    hold_ends: bool = False,
    quiet: bool = False,
) -> FileGas | FileSeries:
    """Read the gas in one snapshot of an MHD code, or in a time series of them.

    It reads the output of FLASH, Athena, Athena++, AthenaK, PLUTO, Idefix, MPI-AMRVAC, Arepo, GIZMO, Gadget and SWIFT
    and, with the ``yt`` extra, that of RAMSES, Enzo, AMReX and other codes that yt opens. Keywords are needed only for
    what the file does not record, and replace the file's values where it does. Units are never guessed. The command
    ``cosmito info FILE`` lists the keywords that a file needs.

    Some arguments may be functions of the cells, which return one value for each cell. The cells have the CGS arrays
    ``position``, ``density``, ``hydrogen_density``, ``velocity``, ``magnetic_field``, ``pressure`` and ``temperature``.
    ``cells[name]`` is any field of the file, and ``cells.names`` lists those.

    Parameters
    ----------
    paths : str, Path, yt dataset or list
        A file, a folder, a pattern such as ``"out/*.athdf"``, a yt dataset, or a list of them. Several snapshots make
        a time series.
    length_unit : Quantity, optional
        The code's unit of length.
    time_unit : Quantity, optional
        The code's unit of time.
    velocity_unit : Quantity, optional
        The code's unit of speed, which may be given in place of ``time_unit``.
    density_unit : Quantity, optional
        The code's unit of density, as a mass density or a number density of hydrogen nuclei.
    magnetic_convention : {"gaussian", "lorentz_heaviside"}, optional
        Whether the magnetic pressure in the code is B^2 / (8 pi) or B^2 / 2. The unit of the field follows from this
        and from the units of speed and density.
    periodic : bool or list of bool, optional
        Whether the gas repeats, as one flag or one for each of the mesh's own coordinates. A wedge that wraps in phi
        repeats round the axis. If the file does not say either, every face is open.
    coordinates : {"cartesian", "cylindrical", "spherical"}, optional
        The coordinates of the mesh, if the file does not name them. The axis of a curvilinear mesh is z.
    extend : bool, optional
        Whether to extend a slice through a larger run along its missing dimensions. A run of fewer than three
        dimensions is extended by its symmetry in any case.
    mirror : {"dipole", "quadrupole", False}, optional
        For a mesh that ends at the midplane, the parity of the field in its mirror image, or False for no image. A
        dipole's field crosses the plane, and a quadrupole's lies along it.
    reflecting : bool or list of str, optional
        The faces that reflect packets, such as ``["r_min", "z_max"]``, or True for all and False for none. By default
        they are those that the file records.
    region : Quantity, optional
        The box to keep, as ``(left_edge, right_edge)`` in physical lengths. It may reach across a periodic face, and an
        axis that it cuts is open. By default the whole mesh is kept.
    max_level : int, optional
        The level of refinement into which finer cells are averaged. The root grid is level 0. By default every
        level is kept.
    composition : str, Composition, dict or callable, default "atomic"
        The abundances: "atomic", "ionised", "molecular" or a ``Composition``; the rule "by_temperature" or
        "by_density", which chooses among those three in each cell; a dict of abundances per hydrogen nucleus, each a
        number, a field's name or a function of the cells; or a function of the cells that returns a ``Composition``.
    ion_density : str or callable, optional
        The mass density of the ions: the name of a field, in the file's unit of density, or a function of the cells
        that returns g/cm^3. By default it follows from the composition.
    radiation : list or callable, default (CMB,)
        The radiation field: a list of ``Blackbody`` and of pairs ``(temperature, dilution)``, whose dilution is a
        field's name or a function of the cells; or a function of the cells that returns a list of ``Blackbody``.
    redshift_cmb : bool, optional
        For a cosmological snapshot, True makes the CMB that of its redshift, and False keeps today's. By default it is
        today's, with a warning.
    magnetic_field : Quantity or callable, optional
        A field that replaces the file's, and that is needed if the file has none. It is a Cartesian vector, or a
        function of the cells that returns one for each, in gauss.
    adiabatic_index : float, optional
        The ratio of specific heats. A temperature may need it, if the file holds only an energy.
    velocity : Quantity, optional
        Give 0 to hold the gas still, as is needed if the file has no velocity. By default the file's is used.
    cells_per_particle : int, optional
        About how many cells each particle or moving-mesh cell is resampled on. By default it is 16 up to a million
        particles, and falls to 1 at 16 million.
    units_include_h : bool, optional
        Whether the units are per h, in a particle run that is not cosmological but records an h other than 1.
    times : Quantity, optional
        The time of each snapshot, in place of those in the files. They go to a list of files in its order, and to a
        pattern or a folder in the order of the numbers in the names.
    hold_ends : bool, default False
        Whether the first and last snapshots of a series last for ever. If not, a time outside it is an error.
    quiet : bool, default False
        Whether to leave out the printed summary of what was understood.

    Returns
    -------
    FileGas or FileSeries
        The gas of one snapshot or of several. Besides the members of any gas, it has ``left_edge``, ``right_edge``,
        ``periodic`` and ``times``.
    """
    given = {
        "length_unit": length_unit,
        "time_unit": time_unit,
        "velocity_unit": velocity_unit,
        "density_unit": density_unit,
        "magnetic_convention": magnetic_convention,
        "periodic": periodic,
        "coordinates": coordinates,
        "extend": extend,
        "mirror": mirror,
        "reflecting": reflecting,
        "redshift_cmb": redshift_cmb,
        "region": region,
        "max_level": max_level,
        "adiabatic_index": adiabatic_index,
        "velocity": velocity,
        "cells_per_particle": cells_per_particle,
        "units_include_h": units_include_h,
    }
    quiet = units.flag(quiet, "quiet")
    options = Options(given, Medium(composition, ion_density, radiation, magnetic_field))
    frames = find_frames(paths, options)
    gas = assemble(frames, times, hold_ends)
    if ranks.world().rank == 0:
        if isinstance(gas, FileGas):
            first, facts = model_of(gas).frame.output(), model_of(gas).facts
        else:
            first, facts = model_of(gas).frames[0].output(), model_of(gas).facts
        options.warn_of_conflicts(first, Scales(*facts["scales"]))
        warn_of_unlikely_units(gas, first, options)
        warn_of_todays_cmb(gas, first, options)
        for doubt in first.doubts:
            warn(f"{first.label}: {doubt}")
        if not quiet:
            print(summary(gas, first, options), flush=True)
    return gas


def find_frames(paths: Any, options: Options) -> list[Frame]:
    """One frame for each snapshot, however many of its files are named."""
    frames: list[Frame] = []
    seen: set[Origin] = set()
    for origin in origins(paths):
        if origin not in seen:
            frame = Frame(origin, options)
            if not seen.intersection(frame.files[:1]):
                frames.append(frame)
            seen.update(frame.files)
    return frames


def assemble(frames: list[Frame], times: Dimensional, hold_ends: bool) -> FileGas | FileSeries:
    """The gas of one frame, or the series of several in order of time. `times` replace the files' own."""
    if times is not None:
        seconds = np.atleast_1d(units.array(times, "times", units.TIME))
        if seconds.shape != (len(frames),):
            raise InputError(f"times must have one entry for each of the {len(frames)} snapshots.")
        for frame, time in zip(frames, seconds.tolist(), strict=True):
            frame.time = time
    if len(frames) == 1:
        return frames[0]()
    for frame in frames:
        if frame.cosmological:
            raise InputError(f"{frame.label} is cosmological, and a series cannot expand. Load one snapshot.")
        if frame.time is None:
            raise InputError(f"{frame.label} does not record its time. Give times=, one for each snapshot.")
    frames = sorted(frames, key=lambda frame: frame.time or 0.0)
    for earlier, later in itertools.pairwise(frames):
        if earlier.time == later.time:
            raise InputError(f"{earlier.label} and {later.label} have the same time. Leave one out.")
    return FileSeries(frames, [frame.time for frame in frames] * units.TIME.unit, hold_ends)
