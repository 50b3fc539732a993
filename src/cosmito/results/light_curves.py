"""Emission against time, from the snapshots of a run."""

import inspect
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.core.constants import SPEED_OF_LIGHT, YEAR
from cosmito.core.models import model_of
from cosmito.errors import InputError, suggestion, warn
from cosmito.gas.base import Gas
from cosmito.observe.redshift import one_plus_redshift
from cosmito.observe.selection import Selection
from cosmito.results.snapshot import Snapshot, read
from cosmito.storage.comparison import differences
from cosmito.storage.folder import Folder
from cosmito.text.docstrings import fill_docstring
from cosmito.text.paths import as_path

if TYPE_CHECKING:
    from astropy.table import QTable

#: A warning comes if the emission changes by this fraction while light crosses the emitters.
_BLURRED = 0.1


@fill_docstring
def light_curve(
    snapshots: str | Path | Iterable[Snapshot | str | Path],
    photon_energy: Dimensional,
    *,
    band: bool = False,
    gas: Gas | None = None,
    **options: Any,
) -> "QTable":
    """Tabulate the emission of a run against time, with a row for each snapshot.

    The time that light takes to cross the source is left out, and it warns if the emission changes faster than that.

    Parameters
    ----------
    snapshots : str, Path or list
        An output folder, which stands for all the snapshots in it, or a list of snapshots, files and folders. Files are
        read one at a time.
    {photon_energy}
    band : bool, default False
        Whether the energies are the edges of bands, as in ``Snapshot.band_luminosity``.
    gas : Gas, optional
        The gas of the run, for snapshots from files, as in ``read``.
    **options
        The options of ``Snapshot.spectrum`` or, with ``band``, of ``Snapshot.band_luminosity``. They are listed below.

    Returns
    -------
    QTable
        The run's ``time`` in years, in rising order, and the columns of each snapshot's spectrum or bands, in their
        units. With several energies or bands, each entry is an array. With a redshift z, ``observed_time`` is 1 + z
        times the time since the run's start.

    Other Parameters
    ----------------
    count : bool, default False
        With ``band``, whether to count the photons instead of summing their energy.
    {emitting_processes, species, origin, source, region, fold_of_region, distance}
    unit : str or Unit, optional
        The unit of the result, as in ``Snapshot.spectrum`` or, with ``band``, in ``Snapshot.band_luminosity``.
    {errors_off, absorption, redshift, thermal, direction_of_spectrum, extent, electron_temperature, beaming}
    """
    from astropy.table import QTable

    method, rows = Snapshot.band_luminosity if units.flag(band, "band") else Snapshot.spectrum, []
    known, first = [*inspect.signature(method).parameters][2:], None
    for name in options.keys() - known:
        remedy = "It needs band=True." if name == "count" else suggestion(name, known)
        raise InputError(f"There is no option {name!r}. {remedy}")
    one_plus_z = one_plus_redshift(options.get("redshift"))
    for snapshot in _each(snapshots, gas):
        if snapshot.steady:
            raise InputError(
                "snapshots holds a steady state, which has no time. Give the output of Simulation.run."
            )
        own = {
            key: value
            for key, value in snapshot.configuration.items()
            if key not in ("seed", "run", "start_time", "packets")
        }
        if changes := differences(first := first or own, own):
            warn(f"The snapshots are not all of one problem: {changes[0]}.")
        model, table = model_of(snapshot), method(snapshot, photon_energy, **options)
        rows.append((model.time, model.start_time, _crossing_time(snapshot, options), table))
    if not rows:
        raise InputError(
            "snapshots is empty, or a folder with no snapshot. Give a run's output folder, or a list of snapshots."
        )
    times, starts, crossings, tables = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    columns = {"time": np.array(times) / YEAR * u.yr}
    if one_plus_z > 1:
        columns["observed_time"] = one_plus_z * np.subtract(times, starts) / YEAR * u.yr
    for name in tables[0].colnames:
        stacked = np.stack([table[name] for table in tables])
        columns[name] = stacked[:, 0] if stacked.shape[1] == 1 else stacked
    _warn_of_crossing(times, crossings, [table["total"].value for table in tables])
    return QTable(columns)


def _each(given: Any, gas: Gas | None) -> Iterator[Snapshot]:
    for item in given if np.iterable(given) and not isinstance(given, str) else [given]:
        if isinstance(item, Snapshot):
            yield item
        else:
            path = as_path(item, "snapshots")
            yield from (
                read(file, gas=gas) for file in (Folder(path).files("snapshot") if path.is_dir() else [path])
            )


def _crossing_time(snapshot: Snapshot, options: dict[str, Any]) -> float:
    """The time that light takes to cross the rms half-width of the chosen packets."""
    records = model_of(snapshot).table("packets")
    records = records[:: len(records) // 20_000 + 1]
    chosen = {name: options[name] for name in ("species", "origin", "source", "region") if name in options}
    records = records[Selection(**chosen).mask(records)]
    return math.sqrt(records["position"].var(axis=0).mean()) / SPEED_OF_LIGHT if len(records) else 0.0


def _warn_of_crossing(times: Any, crossings: Any, totals: Any) -> None:
    for (early, first, before), (late, second, after) in itertools.pairwise(
        zip(times, crossings, totals, strict=True)
    ):
        if late - early < min(first, second) and np.any(
            abs(after - before) > _BLURRED * np.maximum(after, before)
        ):
            warn(
                f"At t = {late / YEAR:.4g} yr the emission changes faster than light crosses the source. An "
                f"observer would see it smoothed over about {2 * second / YEAR:.3g} yr."
            )
            return
