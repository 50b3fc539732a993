"""Choosing the packets that an observable counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats, as_list
from cosmito.core.models import model_of
from cosmito.core.packets import NO_SOURCE, PRODUCED
from cosmito.core.regions import Region, wrapped
from cosmito.core.species import SPECIES
from cosmito.errors import InputError, canonical, choose
from cosmito.observe import species_columns
from cosmito.processes import validity
from cosmito.processes.base import LEPTONS, Process

#: Packets outside the range of the models give no warning if they hold under this fraction of their species' energy.
_NEGLIGIBLE = 1e-3


class Selection:
    """The packets of some species, of one origin, from some sources, and within a region. By default, all.

    With `ratios`, a species may also be a ratio such as "B/C".
    """

    def __init__(
        self,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        *,
        ratios: bool = False,
    ) -> None:
        if not isinstance(region, Region | None):
            raise InputError(
                f"region must be, for example, cosmito.Sphere(radius, centre), but is {region!r:.80}."
            )
        self.region = None if region is None else model_of(region)
        #: Along an axis where this is not 0, a packet counts if any of its periodic images is in the region.
        self.period = np.zeros(3)
        everything = isinstance(species, str) and canonical(species) == "all"
        #: The columns and ratios that a table should have. There are none if all species are chosen.
        self.columns, self.ratios = species_columns.named(
            [] if everything else as_list(species), ratios=ratios
        )
        named = SPECIES if everything else {kind for column in self.columns for kind in column.species}
        self.species = tuple(kind for kind in SPECIES if kind in named)
        self.origin = choose(origin, ("all", "primary", "secondary"), "origin")
        self.sources = (
            None if source is None else [units.count(index, "source", NO_SOURCE) for index in as_list(source)]
        )
        if not self.species or self.sources == []:
            raise InputError(
                "species and source cannot be empty lists. Leave them out to select all packets."
            )

    def mask(self, records: Array) -> Array:
        chosen = np.ones(len(records), bool)
        if self.species != SPECIES:
            chosen &= np.array([kind in self.species for kind in SPECIES])[records["species"]]
        if self.origin != "all":
            produced = records["id"] >= PRODUCED
            chosen &= produced == (self.origin == "secondary")
        if self.sources is not None:
            chosen &= np.isin(records["source"], self.sources)
        return chosen if self.region is None else chosen & self.holds(records["position"])

    def holds(self, position: Floats) -> Array:
        if self.region is None:
            return np.ones(len(position), bool)
        return self.region.holds(wrapped(position, self.region.centre - self.period / 2, self.period))


def are_leptons(records: Array) -> Array:
    return np.isin(records["species"], [kind.code for kind in LEPTONS])


def warn_of_extrapolation(processes: Sequence[Process], records: Array, chosen: Array, result: str) -> None:
    """Warn if chosen packets that matter to a `result`, such as "spectrum", lie outside the range of the models."""
    validity.warn_outside_range(
        processes, records, f"In this {result}", chosen=chosen, negligible=_NEGLIGIBLE
    )
