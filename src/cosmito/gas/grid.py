"""Gas on a uniform Cartesian grid."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats, Record
from cosmito.errors import InputError
from cosmito.gas import mesh
from cosmito.gas import probe as channels
from cosmito.gas.base import density_scale, ion_fraction, warn_if_faster_than_light
from cosmito.gas.composition import Composition, abundances_of, as_composition
from cosmito.gas.domain import Domain
from cosmito.gas.interpolation import interpolate
from cosmito.gas.leaves import Leaves
from cosmito.gas.mesh import Channel, MeshGas, MeshModel, Periodic
from cosmito.gas.probe import GasData, Layer
from cosmito.gas.radiation import CMB, Blackbody, as_radiation
from cosmito.numerics.compiler import aligned_zeros, kernel, routine
from cosmito.numerics.maths import clamp
from cosmito.text.docstrings import fill_docstring

#: A channel's number, its cells as float32 of size at most 1, and their scale.
Scaled = tuple[int, Array, float]


@fill_docstring
class GridGas(MeshGas):
    """Gas that is given at the centres of equal Cartesian cells.

    It is interpolated linearly between the centres, and stored in single precision. All arrays must share one shape
    (nx, ny, nz). The abundances, the dilutions and ``ion_density`` may be such arrays too.

    Parameters
    ----------
    left_edge, right_edge : Quantity
        The lower and upper corners of the box, each as three lengths.
    density : Quantity
        The mass density, or the number density of hydrogen nuclei: a constant, or an array of shape (nx, ny, nz).
    magnetic_field : Quantity
        The magnetic field: one vector, or an array of shape (nx, ny, nz, 3).
    velocity : Quantity, default 0
        The velocity: one vector, or an array of shape (nx, ny, nz, 3).
    periodic : bool or list of bool, default False
        Whether the gas repeats, as one flag or one for each axis. Packets leave through a face that is not periodic.
    {composition, radiation, ion_density}

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import cosmito as cm
    >>> density = np.array([1, 3]).reshape(2, 1, 1) * u.cm**-3
    >>> gas = cm.GridGas(0, [10, 10, 10] * u.pc, density, [5, 0, 0] * u.uG)
    >>> print(f"{gas.sample([5, 5, 5] * u.pc).hydrogen_density[0]:.2f}")
    2.00 1 / cm3
    """

    _model: "GridModel"

    def __init__(
        self,
        left_edge: Dimensional,
        right_edge: Dimensional,
        density: Dimensional,
        magnetic_field: Dimensional,
        velocity: Dimensional = 0,
        periodic: Any = False,
        *,
        composition: object = "atomic",
        radiation: object = (CMB,),
        ion_density: Dimensional = None,
    ) -> None:
        mixture, blackbodies = as_composition(composition), as_radiation(radiation)
        domain = mesh.checked_domain(left_edge, right_edge, periodic)
        given = given_channels(density, magnetic_field, velocity, ion_density, mixture, blackbodies)
        root = Leaves.single(domain.left, domain.right, _common_shape(given))
        groups = mesh.stored_groups(mixture, blackbodies)
        scaled = ((channel.number, *channel.scaled("the cell {}".format)) for channel in given)
        self._model = GridModel(
            domain, grid_layer(root, domain.periodic, groups, scaled), mixture, blackbodies
        )
        warn_if_faster_than_light(mesh.top_speed(self._model.layer))
        self._model.share_cells()


def given_channels(
    density: Dimensional,
    magnetic_field: Dimensional,
    velocity: Dimensional,
    ion_density: Dimensional,
    composition: Composition,
    radiation: tuple[Blackbody, ...],
    shapes: Sequence[tuple[int, ...]] = (),
) -> list[Channel]:
    """The channels from a user's arrays, which must share a shape: one of `shapes`, if those are known."""
    given = [*_flow(magnetic_field, velocity), *mesh.medium_channels(composition, radiation)]
    values, factor = density_scale(density, composition)
    given.insert(0, Channel(channels.DENSITY, "density", values, factor))
    if ion_density is None:
        _common_shape(given, shapes)
        ions = values, factor * ion_fraction(abundances_of(composition))
    else:
        quantity, dimension = units.identify(ion_density, "ion_density", units.MASS_DENSITY)
        ions = np.asarray(quantity.value), quantity.unit.to(dimension.unit)
        _common_shape([*given, Channel(channels.ION_DENSITY, "ion_density", *ions)], shapes)
        mesh.check_ion_density(*ions, values, factor)
    return [*given, Channel(channels.ION_DENSITY, "ion_density", *ions)]


def _flow(magnetic_field: Any, velocity: Any) -> Iterator[Channel]:
    for first, name, given, dimension in (
        (channels.FIELD, "magnetic_field", magnetic_field, units.MAGNETIC_FIELD),
        (channels.VELOCITY, "velocity", velocity, units.SPEED),
    ):
        quantity, _ = units.identify(given, name, dimension)
        vectors = np.asarray(quantity.value)
        if vectors.ndim == 0 and vectors == 0:
            vectors = np.zeros(3)
        if vectors.shape[-1:] != (3,):
            raise InputError(f"{name} must have the shape (3,) or (nx, ny, nz, 3), not {vectors.shape}.")
        for axis in range(3):
            yield Channel(first + axis, name, vectors[..., axis], quantity.unit.to(dimension.unit))


class GridModel(MeshModel):
    """One brick of equal cells."""

    @property
    def cells(self) -> Array:
        """The stored channels without their ghosts, of shape (groups, nx, ny, nz, 8)."""
        padded = mesh.root_shape(self.layer) + 2
        return self.layer.cells.reshape(-1, *padded, 8)[:, 1:-1, 1:-1, 1:-1]

    def describe(self) -> dict[str, Any]:
        shape = mesh.root_shape(self.layer).tolist()
        content = {"shape": shape, "digest": self.digest}
        return {"type": "grid", **self.domain.describe(), **content, **self.describe_medium()}


def grid_from_cells(
    domain: Domain, cells: Array, scales: Floats, composition: Composition, radiation: Any
) -> GridGas:
    """The grid that has these `cells` and `scales`."""
    groups = mesh.stored_groups(composition, radiation)
    root = Leaves.single(domain.left, domain.right, cells.shape[1:4])
    layer = grid_layer(root, domain.periodic, groups, stored_channels(groups, cells, scales))
    return gas_from_model(GridGas, GridModel(domain, layer, composition, radiation))


def stored_channels(groups: list[int], cells: Array, scales: Floats) -> Iterator[Scaled]:
    """Each channel of saved `cells`, whose first axis is over the `groups` and whose last is over their channels."""
    for group, brick in zip(groups, cells, strict=True):
        for channel in range(8):
            yield 8 * group + channel, brick[..., channel], scales[8 * group + channel]


def gas_from_model(kind: type[GridGas], model: GridModel) -> GridGas:
    """The public gas of a model that is already made."""
    model.share_cells()
    gas = kind.__new__(kind)
    gas._model = model  # noqa: SLF001
    return gas


def _common_shape(given: list[Channel], allowed: Sequence[tuple[int, ...]] = ()) -> tuple[int, ...]:
    shapes = {channel.values.shape: channel.name for channel in given if channel.values.ndim}
    if len(shapes) > 1 or any(
        shape not in allowed if allowed else len(shape) != 3 or 0 in shape for shape in shapes
    ):
        wanted = allowed[0] if allowed else "(nx, ny, nz)"
        found = ", ".join(f"{name} has {shape} cells" for shape, name in shapes.items())
        raise InputError(f"Arrays must share one shape {wanted}, with a last axis of 3 for vectors: {found}.")
    return next(iter(shapes), (1, 1, 1))


def grid_layer(root: Leaves, periodic: Periodic, groups: list[int], given: Iterable[Scaled]) -> Layer:
    """One brick with ghost cells, from channels that have the shape of level 0 of `root`."""
    padded = root.counts * root.tile + 2
    mesh.check_size(count := len(groups) * int(padded.prod()))
    cells = aligned_zeros(8 * count, np.float32)
    bricks = cells.reshape(len(groups), *padded, 8)
    scales: Floats = np.zeros(channels.CHANNELS)
    for number, values, scale in given:
        bricks[groups.index(number // 8), 1:-1, 1:-1, 1:-1, number % 8], scales[number] = values, scale
        del values
    fill_ghosts(bricks, periodic)
    return mesh.mesh_layer(root, periodic, scales, groups, cells)


def fill_ghosts(bricks: Array, periodic: Periodic) -> None:
    """Fill the outer layer of (groups, nx, ny, nz, 8) cells from across the box, or else from beside it."""
    for axis, wraps in enumerate(periodic):
        planes = np.moveaxis(bricks, axis + 1, 0)
        planes[0] = planes[-2 if wraps else 1].copy()
        planes[-1] = planes[1 if wraps else -2].copy()


@routine
def locate_in_box(probe: Record, layer: Layer) -> None:
    """Set `coordinate` to the position in cells of level 0, wrapped or clamped into the box."""
    numbers = layer.numbers
    for axis in range(3):
        left, per_length = numbers[mesh.LEFT + axis], numbers[mesh.PER_LENGTH + axis]
        wraps, count = numbers[mesh.WRAPS + axis], layer.indices[mesh.SHAPE + axis]
        last = count * (1 - 2.0**-51)
        for lane in range(probe.count):
            coordinate = (probe.position[axis, lane] - left) * per_length
            probe.coordinate[axis, lane] = clamp(coordinate - count * np.floor(coordinate * wraps), 0.0, last)


@routine
def locate_in_grid(probe: Record, layer: Layer) -> None:
    """From `coordinate`, set `resolution` and what the interpolation needs."""
    numbers, shape = layer.numbers, layer.indices[mesh.SHAPE :]
    resolution, y_pitch = numbers[mesh.RESOLUTION], shape[2] + 2
    x_pitch = y_pitch * (shape[1] + 2)
    for lane in range(probe.count):
        probe.corner[lane] = 0
        probe.pitch[0, lane], probe.pitch[1, lane] = x_pitch, y_pitch
        probe.resolution[lane] = resolution
    for axis in range(3):
        count, inverse_size = shape[axis], numbers[mesh.INVERSE_SIZE + axis]
        for lane in range(probe.count):
            coordinate = probe.coordinate[axis, lane] + 0.5
            cell = np.int32(coordinate)
            probe.corner[lane] = probe.corner[lane] * (count + 2) + cell
            probe.fraction[axis, lane] = coordinate - cell
            probe.inverse_size[axis, lane] = inverse_size


@kernel
def sample_grid(probe: Record, data: GasData, detail: int) -> None:
    layer = data.layer
    locate_in_box(probe, layer)
    locate_in_grid(probe, layer)
    interpolate(probe, layer.cells, layer.indices[mesh.STARTS :], layer.numbers[mesh.SCALES :], detail)
