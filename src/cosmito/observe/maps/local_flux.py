"""The flux of cosmic rays at a position."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.models import model_of
from cosmito.core.packets import selected
from cosmito.core.regions import Region
from cosmito.core.species import MASSES, Species, speed
from cosmito.errors import InputError, warn
from cosmito.observe.binning import Axis, modulated, potential
from cosmito.observe.maps.neighbourhood import Neighbourhood, within_region
from cosmito.observe.maps.scene import Scene
from cosmito.observe.particles import particle_table, warn_of_slow_fragments, warn_of_undefined_ratios
from cosmito.observe.sampling import BATCHES, batch_of, sampling_error
from cosmito.observe.selection import Selection
from cosmito.text.readable import in_fitting_unit

if TYPE_CHECKING:
    from astropy.table import QTable

#: The flux is compared with that within this fraction of the radius.
_INNER = 0.7
#: They differ if they do so by this many standard errors, and by this fraction.
_SIGNIFICANT, _LEAST_CHANGE = 3.7, 0.03


class FluxOptions(NamedTuple):
    edges: Dimensional
    per_nucleon: Any
    modulation: Dimensional
    #: The species that get a column if all are chosen, besides the common ones.
    kinds: Sequence[Species]


def local_flux(
    scene: Scene, selection: Selection, position: Any, radius: Dimensional, options: FluxOptions
) -> "QTable":
    loss = potential(options.modulation)
    if isinstance(position, Region):
        if radius is not None:
            raise InputError("radius has no meaning if position is a region. Leave it out.")
        around, (rows, visits, volumes) = None, within_region(scene, selection, model_of(position))
    else:
        around = Neighbourhood(scene, selection, position, radius)
        rows, visits, volumes = around.within(_INNER, 1)
    records = selected(scene.records, rows)
    interstellar, (momenta, kept) = records["momentum"].copy(), modulated(records, loss)
    speeds = speed(records["momentum"], MASSES[records["species"]])
    fluxes = records["weight"] * kept * speeds / (4 * math.pi) * visits / volumes[:, None]
    records["weight"], records["momentum"] = fluxes[-1], momenta
    covered = selected(records, kept > 0) if options.edges is None else records
    axis = Axis.of_bins(options.edges, covered, per_nucleon=options.per_nucleon)
    table = particle_table(records, selection, axis, (u.cm**2 * u.s * u.sr) ** -1, options.kinds)
    bins = axis.bins(records)
    records["momentum"] = interstellar
    warn_of_slow_fragments(records, bins * (kept > 0), axis, selection)
    bins *= (bins < len(axis.values)) & (kept > 0)
    where = f"within {in_fitting_unit(around.radius):.3g} of position" if around else "in that region"
    if bins.any():
        if options.edges is not None:
            warn_of_undefined_ratios(table, selection, options.kinds)
        if around:
            _warn_of_bias(records, fluxes[0], bins, volumes[0] / volumes[1], where)
    elif not selection.columns or not set(options.kinds).isdisjoint(selection.species):
        warn(
            f"No packet of these energies lies {where}, so the flux there is unknown, and not 0. Use more packets."
        )
    table.meta |= {"radius": in_fitting_unit(around.radius)} if around else {}
    return table


def _warn_of_bias(records: Array, inner: Floats, bins: Array, fraction: float, sphere: str) -> None:
    """Compare the flux with that in the inner sphere, which has this `fraction` of the volume.

    That is done for each species and bin above 0, and for all together. If the flux were even, each packet
    would lie in the inner sphere with that probability, which gives the noise of the difference.
    """
    counted = bins > 0
    group = np.unique(
        (records["species"].astype(int) * (bins.max() + 1) + bins)[counted], return_inverse=True
    )[1]
    whole = records["weight"][counted]
    totals = np.bincount(group, whole)
    # In each group the mean is 1. All together is their mean, weighted by their packets.
    relative_weight, change = whole / totals[group], (inner[counted] - whole) / totals[group]
    pooling = 1 / np.bincount(group, relative_weight**2)
    pooling = (pooling / pooling.sum())[group]
    group, relative_weight = (
        np.append(group, np.full(len(group), len(totals))),
        np.append(relative_weight, relative_weight * pooling),
    )
    change = np.append(change, change * pooling)
    batch = np.tile(batch_of(records)[counted], 2) * (len(totals) + 1) + group
    by_batch: Array = np.bincount(batch, change, BATCHES * (len(totals) + 1)).reshape(BATCHES, -1)
    noise = np.maximum(
        sampling_error(by_batch), np.sqrt(np.bincount(group, relative_weight**2) * (1 / fraction - 1))
    )
    change = by_batch.sum(axis=0)
    if np.any(biased := abs(change) > np.maximum(_SIGNIFICANT * noise, _LEAST_CHANGE)):
        ratio = 1 + change[biased][abs(change[biased]).argmax()]
        warn(
            f"The flux changes {sphere}: in the inner part of that sphere it is {ratio:.2g} times the mean that is "
            "given. The flux at the position itself may differ far more, whatever the error says. Give a smaller "
            "radius, and use more packets."
        )
