"""How the intensity of cosmic rays at a position depends on their direction."""

from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.packets import kinetic_energies, rigidities, selected
from cosmito.core.species import MASSES, speed
from cosmito.errors import InputError, warn
from cosmito.observe.arguments import counts
from cosmito.observe.binning import Axis, bins_among
from cosmito.observe.maps.neighbourhood import Neighbourhood
from cosmito.observe.maps.scene import Scene
from cosmito.observe.sampling import BATCHES, batch_of, ratio_of_sums
from cosmito.observe.selection import Selection
from cosmito.text.readable import in_fitting_unit

if TYPE_CHECKING:
    from astropy.table import QTable


class Sample(NamedTuple):
    """Packets, with what each adds to the intensity (up to a common factor) and the direction of its field."""

    records: Array
    intensity: Floats
    direction: Floats
    meta: dict[str, Any]

    @classmethod
    def of(cls, scene: Scene, selection: Selection, position: Dimensional, radius: Dimensional) -> "Sample":
        if not scene.population.has_pitch_angles:
            raise InputError("This run did not follow pitch angles. Run it with pitch_angles=True.")
        if position is None:
            if radius is not None:
                raise InputError("radius needs a position.")
            rows, visits, meta = np.flatnonzero(selection.mask(scene.records)), np.ones((1, 1)), {}
        else:
            around = Neighbourhood(scene, selection, position, radius)
            (rows, visits, _), meta = around.within(1), {"radius": in_fitting_unit(around.radius)}
        records, gas = selected(scene.records, rows), scene.model.local_gas()[rows]
        intensity = records["weight"] * speed(records["momentum"], MASSES[records["species"]]) * visits[0]
        strength = gas.field_strength[:, None]
        return cls(records, intensity, gas.magnetic_field / np.where(strength > 0, strength, 1), meta)

    def sums(self, bins: Array, count: int, values: Any = 1.0) -> Floats:
        """[batch, bin] of the intensity times values. Bins count from 1, and those beyond the ends are left out."""
        cells = batch_of(self.records) * (count + 2) + bins
        sums = np.bincount(cells, self.intensity * values, BATCHES * (count + 2))
        return sums.astype(float).reshape(BATCHES, -1)[:, 1:-1]


def _ratio(above: Floats, below: Floats) -> tuple[Floats, Floats]:
    if not below.any():
        warn("No chosen packet of these energies lies there. Use more packets, or a larger radius.")
    return ratio_of_sums(above, below)


def pitch_distribution(sample: Sample, bins: Any, energy_range: Dimensional) -> "QTable":
    from astropy.table import QTable

    (count,) = counts(bins, "bins", 1, 10_000)
    edges = np.linspace(-1, 1, count + 1)
    index = np.clip(np.searchsorted(edges, sample.records["pitch_cosine"], side="right"), 1, count)
    if energy_range is not None:
        limits, dimension = units.either(energy_range, "energy_range", units.ENERGY, units.RIGIDITY)
        if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
            raise InputError(
                "energy_range must be two rising kinetic energies or rigidities, such as [1, 10] * u.TeV."
            )
        coordinate = kinetic_energies if dimension is units.ENERGY else rigidities
        index *= bins_among(coordinate(sample.records), limits) == 1
    sums = sample.sums(index, count)
    ratio, error = _ratio(sums, sums.mean(axis=1, keepdims=True))
    columns = {"pitch_cosine": (edges[1:] + edges[:-1]) / 2, "lower": edges[:-1], "upper": edges[1:]}
    columns |= {"relative_intensity": ratio, "relative_intensity_error": error}
    return QTable({name: values * u.one for name, values in columns.items()}, meta=sample.meta)


def dipole_anisotropy(sample: Sample, edges: Dimensional) -> "QTable":
    from astropy.table import QTable

    axis, cosine = Axis.of_bins(edges, sample.records), sample.records["pitch_cosine"]
    bins = axis.bins(sample.records), len(axis.widths)
    moments = [sample.sums(*bins, 3 * cosine * each) for each in (1, *sample.direction.T)]
    ratio, error = _ratio(np.stack(moments, axis=2), sample.sums(*bins)[..., None])
    columns = {"along_field": ratio[:, 0], "dipole": ratio[:, 1:]}
    columns |= {"along_field_error": error[:, 0], "dipole_error": error[:, 1:]}
    return QTable(
        axis.bin_columns() | {name: values * u.one for name, values in columns.items()}, meta=sample.meta
    )
