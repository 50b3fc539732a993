"""Gas on a spherical, cylindrical or stretched mesh."""

import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cosmito.core import foreign, units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.fingerprint import array_digest
from cosmito.errors import InputError, choose
from cosmito.gas import mesh, symmetry
from cosmito.gas import probe as channels
from cosmito.gas.base import warn_if_faster_than_light
from cosmito.gas.bricks import tree_layer
from cosmito.gas.charts.chart import cell_chart
from cosmito.gas.charts.poles import close_poles
from cosmito.gas.composition import Composition, as_composition
from cosmito.gas.coordinates import SYSTEMS, angles_of, volume_measure
from cosmito.gas.domain import Domain
from cosmito.gas.grid import GridGas, GridModel, Scaled, gas_from_model, given_channels, stored_channels
from cosmito.gas.leaves import Leaves, Tree
from cosmito.gas.probe import Layer
from cosmito.gas.radiation import CMB, Blackbody, as_radiation
from cosmito.text.docstrings import fill_docstring


@fill_docstring
class CurvilinearGas(GridGas):
    """Gas that is given in the cells of a spherical, cylindrical or stretched mesh.

    The mesh's centre is the origin and its axis is z. A cell's value lies midway between its faces, and the gas is
    linear in the coordinates between those points. Packets, sources, boundaries and maps stay Cartesian. The
    abundances, the dilutions and ``ion_density`` may be arrays of cells too.

    Parameters
    ----------
    coordinates : {"spherical", "cylindrical", "cartesian"}
        The coordinates, which are (r, theta, phi), (r, phi, z) and (x, y, z) in turn.
    faces : list
        For each of the three coordinates, its rising values at the cells' faces, as lengths or angles. None stands for
        a coordinate on which the gas does not depend.
    density : Quantity
        The mass density, or the number density of hydrogen nuclei. It is a constant, or an array with an axis for each
        coordinate that has faces.
    magnetic_field : Quantity
        The field, as one vector or as an array of cells with a last axis of 3. Its components lie along the mesh's
        own unit vectors.
    velocity : Quantity, default 0
        The velocity, in the same form as the field.
    periodic : bool or list of bool, optional
        Whether each coordinate wraps around. By default only a whole turn in phi does. It must be given for a wedge,
        which repeats round the axis if it wraps.
    mirror : {"dipole", "quadrupole", False}, optional
        For a mesh that ends at the midplane, the parity of the field in its mirror image. A dipole's field crosses the
        plane, and a quadrupole's lies along it. False leaves the other half out. A spherical mesh that ends there needs
        one of the three.
    reflecting : bool or list of str, default False
        The faces that reflect packets, such as ``["r_min", "theta_max"]``, or True for all. The others absorb them.
    {composition, radiation, ion_density}
    """

    _model: "CurvilinearModel"

    def __init__(
        self,
        coordinates: str,
        faces: Any,
        density: Dimensional,
        magnetic_field: Dimensional,
        velocity: Dimensional = 0,
        periodic: Any = None,
        *,
        mirror: str | bool | None = None,
        reflecting: Any = False,
        composition: object = "atomic",
        radiation: object = (CMB,),
        ion_density: Dimensional = None,
    ) -> None:
        system = choose(coordinates, SYSTEMS, "coordinates")
        medium = as_composition(composition), as_radiation(radiation)
        leaves, walls = _leaves(system, faces), symmetry.checked_reflecting(reflecting)
        wraps = None if periodic is None else mesh.checked_periodic(periodic)
        parity = None if mirror is None else symmetry.checked_mirror(mirror)
        try:
            whole = symmetry.extended(leaves, system, wraps, parity)
        except InputError as error:
            raise InputError(f"The mesh of these faces cannot be used: {error}") from None
        given = given_channels(density, magnetic_field, velocity, ion_density, *medium, _shapes(leaves))
        odd = dict(enumerate(whole.odd_field, channels.FIELD))
        odd |= dict(enumerate(whole.odd_velocity, channels.VELOCITY))

        def unfolded(channel: mesh.Channel) -> Scaled:
            values, scale = channel.scaled("the cell {}".format)
            values = values.reshape(leaves.shape) if values.ndim else np.broadcast_to(values, leaves.shape)
            return channel.number, whole.unfold(values, odd.get(channel.number, False)), scale

        domain, tree = symmetry.with_walls(whole.domain, walls), Tree(whole.leaves)
        layer = charted_layer(tree, domain, mesh.stored_groups(*medium), map(unfolded, given))
        self._model = CurvilinearModel(domain, layer, *medium, outline_of(tree.leaves))
        warn_if_faster_than_light(mesh.top_speed(layer))
        self._model.share_cells()


class CurvilinearModel(GridModel):
    """One brick of cells, with a chart."""

    outline: Leaves

    @functools.cached_property
    def digest(self) -> str:
        """It leaves out the ghost cells, whose rounding on the axis may differ from machine to machine."""
        return array_digest(self.scales, np.ascontiguousarray(self.cells))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "mesh": self.domain.as_data(),
            "stretching": stretching_data(self.outline),
        }


def _leaves(system: str, faces: Any) -> Leaves:
    faces = foreign.in_astropy(faces, "faces")
    listed = list(faces) if np.iterable(faces) and not isinstance(faces, str) else []
    listed = [None if isinstance(each, str) and each.lower() == "none" else each for each in listed]
    if len(listed) != 3 or all(each is None for each in listed):
        raise InputError(
            f"faces must have an entry for each of {', '.join(SYSTEMS[system])}: its faces, or None. "
            "At least one needs faces."
        )
    edges, stretching = [], []
    for name, angle, given in zip(SYSTEMS[system], angles_of(system), listed, strict=True):
        if given is None:
            values = np.zeros(2)
        else:
            values = units.array(given, f"faces: {name}", units.ANGLE if angle else units.LENGTH)
            if values.ndim != 1 or len(values) < 2 or np.any(np.diff(values) <= 0):
                raise InputError(f"faces: {name} must be two or more rising values, one more than its cells.")
        even = np.ptp(np.diff(values)) <= 1e-9 * np.diff(values).max()
        edges.append(values)
        stretching.append(None if even else np.array([np.linspace(0, 1, len(values)), values]))
    single = Leaves.single(
        np.array([x[0] for x in edges]), np.array([x[-1] for x in edges]), tuple(len(x) - 1 for x in edges)
    )
    return replace(single, flat=tuple(not x.any() for x in edges), stretching=tuple(stretching))


def _shapes(leaves: Leaves) -> list[tuple[int, ...]]:
    return [tuple(leaves.tile[leaves.halved > 0].tolist()), leaves.shape[1:]]


def charted_layer(
    tree: Tree, domain: Domain, groups: list[int], given: Iterable[Scaled], field: Floats | None = None
) -> Layer:
    """The layer for channels on the leaves of a tree in CGS, with a uniform Cartesian `field` added."""
    leaves, volumes = tree.leaves, None
    if tree.depth < len(tree.levels):
        volumes = np.einsum("ni,nj,nk->nijk", *cell_measures(domain.coordinates, leaves))
    layer = tree_layer(
        tree, domain.wraps, groups, given, np.outer([0.0, 1.0], leaves.counts * leaves.tile), volumes
    )
    close_poles(layer, domain, leaves)
    return layer._replace(numbers=np.append(layer.numbers, cell_chart(domain, leaves, field)))


def cell_measures(system: str, leaves: Leaves) -> list[Floats]:
    """For each axis, [tile, cell]: factors whose product is the fraction of the mesh's volume in each cell."""
    ends = np.transpose([leaves.left, leaves.right])
    gains = (
        np.diff(volume_measure(system, axis, np.array(leaves.bounds(axis))), axis=0)[0] for axis in range(3)
    )
    return [gain / np.ptp(volume_measure(system, axis, ends[axis])) for axis, gain in enumerate(gains)]


def outline_of(leaves: Leaves) -> Leaves:
    """Level 0 as one tile."""
    single = Leaves.single(leaves.left, leaves.right, tuple(leaves.counts * leaves.tile))
    return replace(single, flat=leaves.flat, stretching=leaves.stretching)


def stretching_data(leaves: Leaves) -> list[Any]:
    return [None if knots is None else knots.tolist() for knots in leaves.stretching]


def outline_from_data(domain: Domain, shape: Iterable[int], stretching: list[Any]) -> Leaves:
    knots = tuple(None if each is None else np.array(each, float) for each in stretching)
    return replace(Leaves.single(domain.low, domain.high, tuple(shape)), flat=domain.flat, stretching=knots)


def curvilinear_from_cells(
    domain: Domain,
    stretching: list[Any],
    cells: Array,
    scales: Floats,
    composition: Composition,
    radiation: tuple[Blackbody, ...],
) -> GridGas:
    """The gas that has these `cells` and `scales`."""
    groups = mesh.stored_groups(composition, radiation)
    outline = outline_from_data(domain, cells.shape[1:4], stretching)
    layer = charted_layer(Tree(outline), domain, groups, stored_channels(groups, cells[:, None], scales))
    return gas_from_model(CurvilinearGas, CurvilinearModel(domain, layer, composition, radiation, outline))
