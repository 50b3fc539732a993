"""What gas on any kind of mesh has in common."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.fingerprint import array_digest
from cosmito.core.regions import checked_corners
from cosmito.errors import InputError
from cosmito.gas import probe as channels
from cosmito.gas.base import Gas, GasModel, Sampler, Traits
from cosmito.gas.composition import ABUNDANCES, Composition, abundances_of, varies_by_cell
from cosmito.gas.domain import Domain, Periodic
from cosmito.gas.leaves import Leaves
from cosmito.gas.probe import Layer
from cosmito.gas.radiation import Blackbody, kelvin_of
from cosmito.parallel import ranks

# Where things are in Layer.numbers. The first four describe the cells of level 0, along each axis.
LEFT, PER_LENGTH, WRAPS, INVERSE_SIZE, RESOLUTION, SCALES = 0, 3, 6, 9, 12, 13
#: A curvilinear or stretched mesh goes on with its chart: see gas.charts.chart.
CHART = SCALES + 2 * channels.CHANNELS
# Where things are in Layer.indices: the shape of level 0, the groups' starts, and the refinement, if any.
SHAPE, STARTS, REFINEMENT = 0, 3, 6


class BoxedGas(Gas):
    """Gas on a mesh. The edges of a curvilinear one are those of a Cartesian box around it."""

    _model: "BoxedModel"

    @property
    def left_edge(self) -> u.Quantity:
        """The lower corner of the Cartesian box around the mesh, as three lengths in cm."""
        return self._model.domain.left * u.cm

    @property
    def right_edge(self) -> u.Quantity:
        """The upper corner of the Cartesian box around the mesh, as three lengths in cm."""
        return self._model.domain.right * u.cm

    @property
    def periodic(self) -> Periodic:
        """Whether the gas repeats along each of x, y and z, as three truth values."""
        return self._model.domain.periodic


class BoxedModel(GasModel):
    """The model of gas that fills a box."""

    domain: Domain

    def highlights(self) -> list[str]:
        axes = "".join(axis for axis, wraps in zip("xyz", self.domain.periodic, strict=True) if wraps)
        return [self.domain.ranges(), f"periodic in {axes}" if axes else "open"]


class MeshGas(BoxedGas):
    """Gas interpolated between the cells of one snapshot."""

    _model: "MeshModel"


class MeshModel(BoxedModel):
    """The cells of one snapshot, and the solenoidal field that is made from them.

    A mesh with a chart also has its `outline`: leaves that span the domain, with its flat axes and its stretching.
    """

    def __init__(
        self,
        domain: Domain,
        layer: Layer,
        composition: Composition,
        radiation: tuple[Blackbody, ...],
        outline: Leaves | None = None,
    ) -> None:
        super().__init__(composition, radiation)
        self.domain, self.layer, self.outline = domain, layer, outline
        self.traits = Traits(
            moving=top_speed(layer) > 0,
            composition_varies=bool(layer.indices[STARTS + 1] >= 0),
            radiation_varies=bool(layer.indices[STARTS + 2] >= 0),
        )

    def highlights(self) -> list[str]:
        shape = " x ".join(map(str, root_shape(self.layer)))
        refined = " with refinement" * is_refined(self.layer)
        return [f"{shape} cells{refined}", *super().highlights()]

    def share_cells(self) -> None:
        """Under MPI, swap the cells for the node's one copy of them."""
        if ranks.launched_size() > 1:
            layer, key = self.layer, self.digest if self.outline is None else array_digest(self.layer.cells)
            self.layer = layer._replace(**ranks.node_shared(key, lambda: {"cells": layer.cells}))

    @property
    def scales(self) -> Floats:
        return self.layer.numbers[SCALES:][: channels.CHANNELS]

    @functools.cached_property
    def digest(self) -> str:
        return array_digest(self.scales, self.layer.cells)

    @functools.cached_property
    def faces(self) -> Layer | None:
        """The solenoidal field, if the mesh may have one. Under MPI it is the node's one copy."""
        from cosmito.gas.solenoidal import face_layer

        def build() -> dict[str, Array]:
            if self.outline is None:
                return (face_layer(self.layer, self.domain.periodic) or Layer())._asdict()
            from cosmito.gas.charts.fluxes import charted_face_layer

            return (charted_face_layer(self.layer, self.domain, self.outline) or Layer())._asdict()

        if ranks.launched_size() > 1:
            geometry = array_digest(self.layer.numbers, self.layer.indices)
            faces = Layer(**ranks.node_shared(f"faces {self.digest} {geometry}", build))
        else:
            faces = Layer(**build())
        return faces if len(faces.cells) else None

    def drop_faces(self) -> None:
        """Free the faces until they are next needed. If the mesh cannot have any, that is remembered."""
        if vars(self).get("faces") is not None:
            del self.faces

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "faces"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Kernels take only writable arrays, and joblib hands over read-only ones."""
        layer = Layer(*(np.require(array, requirements=["W"]) for array in state["layer"]))
        vars(self).update(state, layer=layer)

    def sampler(self, start: float, end: float) -> Sampler:
        from cosmito.gas.samplers import cell_sampler

        return cell_sampler([self.layer])

    def field_lines(self, start: float, end: float) -> Sampler | None:
        from cosmito.gas.samplers import face_sampler

        return None if self.faces is None else face_sampler([self.faces])

    def face_bytes(self) -> int:
        """The memory that the faces take, or will take once they are built."""
        from cosmito.gas.solenoidal import face_bytes

        refused = "faces" in vars(self) and self.faces is None
        return 0 if refused else face_bytes(self.layer)

    def cell_bytes(self) -> int:
        return sum(array.nbytes for array in self.layer)

    def memory_bytes(self) -> int:
        return self.cell_bytes() + self.face_bytes()


class Channel(NamedTuple):
    """One quantity in every cell: `values` times `factor` is in CGS. Either may be a constant."""

    number: int
    name: str
    values: Array
    factor: Any = 1.0

    def scaled(self, name_cell: Callable[[tuple[int, ...]], str]) -> tuple[Array, float]:
        """The values, checked, as float32 of size at most 1, and their scale."""
        values, signed = self.values, self.name in ("magnetic_field", "velocity")
        least, greatest = float(values.min()), float(values.max())
        if not np.isfinite([least, greatest]).all() or (least < 0 and not signed):
            bad = ~np.isfinite(values) | ((values < 0) & (not signed))
            cell = name_cell(tuple(np.argwhere(bad)[0].tolist())) if values.ndim else "every cell"
            raise InputError(
                f"{self.name} is {values[bad].flat[0]} in {cell}, the first of {np.count_nonzero(bad)} that "
                f"are NaN{' or infinite' if signed else ', infinite or negative'}. Mend those cells."
            )
        scale = max(-least, greatest) * float(np.max(self.factor))
        result = np.zeros(np.broadcast_shapes(values.shape, np.shape(self.factor)), np.float32)
        if scale > 0:
            np.multiply(values, np.float64(1 / scale) * self.factor, out=result, casting="same_kind")
        return result, scale


def medium_channels(composition: Composition, radiation: tuple[Blackbody, ...]) -> Iterator[Channel]:
    """The abundances and the dilutions, each unless they are the same everywhere."""
    if varies_by_cell(composition):
        for index, abundance in enumerate(abundances_of(composition)):
            yield Channel(channels.ABUNDANCE + index, "composition", abundance)
    if any(np.ndim(blackbody.dilution) for blackbody in radiation):
        for index, blackbody in enumerate(radiation):
            yield Channel(channels.DILUTION + index, "dilution", np.asarray(blackbody.dilution))


def stored_groups(composition: Composition, radiation: tuple[Blackbody, ...]) -> list[int]:
    """The groups of eight channels that a mesh must store."""
    return sorted({0, *(channel.number // 8 for channel in medium_channels(composition, radiation))})


def averaged(composition: Composition, radiation: tuple[Blackbody, ...]) -> dict[str, Any]:
    """The medium as JSON-ready data for `stand_ins`, each array replaced by a list of its mean."""

    def mean(values: Array) -> Any:
        return [float(values.mean())] if values.ndim else float(values)

    return {
        "composition": dict(zip(ABUNDANCES, map(mean, abundances_of(composition)), strict=True)),
        "radiation": [
            (kelvin_of(blackbody), mean(np.asarray(blackbody.dilution))) for blackbody in radiation
        ],
    }


def stand_ins(medium: dict[str, Any]) -> tuple[Composition, tuple[Blackbody, ...]]:
    """The composition and radiation of a mesh that keeps what varies in its cells alone."""
    radiation = tuple(Blackbody(kelvin * u.K, dilution) for kelvin, dilution in medium["radiation"])
    return Composition(**medium["composition"]), radiation


def mesh_layer(
    root: Leaves, periodic: Periodic, scales: Floats, groups: list[int], cells: Array, refinement: Any = ()
) -> Layer:
    """A layer from its `cells`, which hold the `groups` one after another."""
    shape, count = root.counts * root.tile, len(cells) // (8 * len(groups))
    spacing = (root.right - root.left) / shape
    refined = len(refinement) > 0
    resolution = np.min(spacing, where=(shape > 1) | (refined & (root.halved > 0)), initial=np.inf)
    # A flat axis is never halved, so all its places must be 0.
    geometry = (
        root.left,
        (root.halved if refined else 1) / spacing,
        np.divide(periodic, shape),
        spacing[0] / spacing,
        [resolution],
    )
    starts = [groups.index(group) * count if group in groups else -1 for group in range(3)]
    indices = np.concatenate([shape, starts, refinement]).astype(np.int32)
    return Layer(np.concatenate([*geometry, scales, scales / spacing[0]]), indices, cells)


def root_shape(layer: Layer) -> Array:
    """The number of cells of level 0 along each axis."""
    return layer.indices[SHAPE:][:3]


def is_refined(layer: Layer) -> bool:
    return len(layer.indices) > REFINEMENT


def has_chart(layer: Layer) -> bool:
    return len(layer.numbers) > CHART + 1  # a series adds a time


def top_speed(layer: Layer) -> float:
    """The largest component of the velocity in any cell."""
    return float(layer.numbers[SCALES + channels.VELOCITY :][:3].max())


def check_size(count: int) -> None:
    """Refuse a mesh whose octets cannot be numbered in 32 bits."""
    if count >= 2**31:
        raise InputError(
            f"The gas would take {32e-9 * count:.0f} GB, and a mesh can hold {32e-9 * 2**31:.0f} GB. "
            "Use fewer cells; load_gas takes region= and max_level=."
        )


def checked_periodic(periodic: Any) -> Periodic:
    flags = np.asarray(periodic, dtype=object)
    if flags.shape not in ((), (3,)) or not all(isinstance(flag, bool | np.bool_) for flag in flags.flat):
        raise InputError(f"periodic must be True, False or three of them, but is {periodic!r}.")
    x, y, z = map(bool, np.broadcast_to(flags, 3))
    return x, y, z


def checked_domain(left_edge: Dimensional, right_edge: Dimensional, periodic: Any) -> Domain:
    return Domain(*checked_corners(left_edge, right_edge), checked_periodic(periodic))


def check_ion_density(ions: Array, ion_factor: Any, density: Array, factor: Any) -> None:
    if np.any(ions * np.float64(ion_factor / 1.001) > density * np.float64(factor)):
        raise InputError("ion_density exceeds the density in some cells. It is the mass density of the ions.")
