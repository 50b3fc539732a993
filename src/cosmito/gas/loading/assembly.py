"""From one output and the user's options to the cells of a mesh, and the facts for a summary."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.models import model_of
from cosmito.errors import InputError, printable, warn
from cosmito.gas import mesh
from cosmito.gas import probe as channels
from cosmito.gas.base import ion_fraction
from cosmito.gas.bricks import TILE_SIZE, tree_layer
from cosmito.gas.composition import NAMED, abundances_of, mass_per_hydrogen
from cosmito.gas.coordinates import angles_of, cartesian_positions, cartesian_vectors
from cosmito.gas.curvilinear import cell_measures, charted_layer, stretching_data
from cosmito.gas.domain import Domain
from cosmito.gas.grid import Scaled
from cosmito.gas.leaves import Leaves, Selection, Tree
from cosmito.gas.loading import layout
from cosmito.gas.loading.cells import Cells, CellsModel
from cosmito.gas.loading.given_field import field_from_function
from cosmito.gas.loading.options import Options
from cosmito.gas.loading.output import Output, reading
from cosmito.gas.loading.particles import Particles, Resampler
from cosmito.gas.mesh import Channel
from cosmito.gas.probe import Layer
from cosmito.gas.radiation import Blackbody, is_todays_cmb
from cosmito.gas.symmetry import Extended, with_walls

PROTOSOLAR_MASS = float(mass_per_hydrogen(abundances_of(NAMED["atomic"])))
_REGION_TILE = 16


def lacking_fields(output: Output, options: Options) -> dict[str, str]:
    """What an output must have and does not, each with its remedy."""
    meanings = output.meanings.keys()
    remedies = {}
    if "density" not in meanings:
        remedies["density"] = "Write the density, the velocity and the field to one output."
    if "magnetic_field" not in meanings and options.medium.magnetic_field is None:
        remedies["magnetic_field"] = (
            'Write the cell-centred field too, or give one, as in magnetic_field="[0, 0, 5] uG".'
        )
    if not meanings & {"velocity", "momentum"} and options.velocity is None:
        remedies["velocity"] = "To take the gas as still, give velocity=0."
    return {
        name: f"it has no {name.replace('_', ' ')} (it holds {output.contents}). {text}"
        for name, text in remedies.items()
    }


class Assembly:
    """Reads one field at a time, so that loading takes little more memory than the mesh."""

    def __init__(self, output: Output, options: Options) -> None:
        self._output, self._options = output, options
        self._scales = options.scales(output, PROTOSOLAR_MASS)
        self._selections: list[Selection] = []
        self.facts: dict[str, Any] = {}
        self._charted = False
        self._box: Domain
        with reading(output.label):
            geometry = output.geometry()
            for lack in lacking_fields(output, options).values():
                raise InputError(lack)
            self.tree = (
                self._resampled(geometry) if isinstance(geometry, Particles) else self._meshed(geometry)
            )
        self._box = with_walls(self._box, options.reflecting)
        self.cells = self._cells(PROTOSOLAR_MASS)

    def _resampled(self, particles: Particles) -> Tree:
        options, whole = self._options, layout.box_of_particles(self._output, particles, self._options)
        self._box = layout.chosen_box(whole, options.region, self._scales.length)
        resampler = Resampler(particles, whole.wraps)
        left, right = self._box.left, self._box.right
        leaves = self._with_selection(
            *resampler.resampled(left, right, options.max_level, options.cells_per_particle)
        )
        self._particle_mass, self._whole = resampler.mass_in(left, right), Extended(leaves, whole)
        self.facts["particles"] = len(particles.volumes)
        self.facts["levels"] = [0, int(leaves.levels.max())]
        return Tree(leaves)

    def _meshed(self, given: Leaves) -> Tree:
        self._whole = layout.laid_out(self._output, given, self._options)
        leaves, whole = self._whole[:2]
        region = None if self._options.region is None else self._options.region / self._scales.length
        self._charted = whole.coordinates != "cartesian" or leaves.stretched
        if self._charted:  # a box does not line up with the cells, so it only adds walls
            self._box = replace(whole, region=region)
            if np.any(self._box.right <= self._box.left):
                raise InputError(
                    "region lies outside it. Check region against the box that load_gas prints without it."
                )
        else:
            if region is not None:  # along a flat axis, the mesh is wherever the region is
                low, high = np.where(leaves.flat, region, [leaves.left, leaves.right])
                leaves, whole = replace(leaves, left=low, right=high), replace(whole, low=low, high=high)
            self._box = layout.chosen_box(whole, self._options.region, self._scales.length)
        cut, max_level = region is not None and not self._charted, self._options.max_level
        left, right = (self._box.left, self._box.right) if cut else (leaves.left, leaves.right)
        if cut:
            Tree(leaves)  # a gap elsewhere also means that the file is not what it seems
            leaves = self._with_selection(*leaves.split(_REGION_TILE))
            if np.any((left < leaves.left) | (right > leaves.right)):
                leaves = self._with_selection(*leaves.repeated_over(left, right))
        root = leaves.coarsest_in(left, right)
        root = root if max_level is None else min(root, max_level)
        leaves = self._with_selection(*leaves.around(left, right, root)) if cut else leaves.rooted(root)
        if leaves.levels.any():
            leaves = self._with_selection(*leaves.split(TILE_SIZE))
        tree = Tree(leaves, None if max_level is None else max_level - root)
        self.facts["levels"] = [root, root + tree.depth - 1]
        return tree

    def _with_selection(self, leaves: Leaves, select: Selection) -> Leaves:
        """Return new leaves, and note the function that takes values to them from the previous ones."""
        self._selections.append(select)
        return leaves

    def _cells(self, hydrogen_mass: float) -> Cells:
        self._scales = self._options.scales(self._output, hydrogen_mass)
        index = self._options.adiabatic_index
        model = CellsModel(
            self._output, self._whole, self.tree.leaves, self._selections, self._scales, hydrogen_mass, index
        )
        self._own_field = field = self._options.medium.magnetic_field
        if callable(field):
            self._own_field = own = field_from_function(field, Cells(model))
            model.given_field = lambda: cartesian_vectors(
                model.domain.coordinates, model.own_positions(), own
            )
        elif field is not None:
            model.given_field = lambda: np.broadcast_to(field, (len(model), 3))
        return Cells(model)

    def _composition(self) -> Any:
        """The composition, found again if its helium changes the mass per hydrogen nucleus.

        A unit of number density depends on that mass, and the composition may in turn depend on the density.
        """
        composition = self._options.medium.composition(self.cells)
        mass = mass_per_hydrogen(abundances_of(composition))
        if not np.allclose(mass, PROTOSOLAR_MASS, rtol=1e-6, atol=0):
            self.cells = self._cells(float(np.mean(mass)))
            composition = self._options.medium.composition(self.cells)
            mass = mass_per_hydrogen(abundances_of(composition))
            spread = np.abs(mass / model_of(self.cells).mass_per_hydrogen - 1).max()
            if self._options.counts_hydrogen and spread > 1e-3:
                raise InputError("The helium abundance varies, so density_unit must be a mass density.")
        return composition

    def _radiation(self) -> tuple[Blackbody, ...]:
        parts = self._options.medium.radiation(self.cells)
        factor = 1 + self._output.redshift if self._options.redshift_cmb else 1
        return tuple(
            Blackbody(part.temperature * factor, part.dilution) if is_todays_cmb(part) else part
            for part in parts
        )

    @property
    def _uniform_field(self) -> Floats | None:
        """A constant field that the chart adds, since it need not have the mesh's symmetry."""
        field = self._options.medium.magnetic_field
        return field if self._charted and not callable(field) else None

    def layer(self) -> Layer:
        """Read the cells, and complete `facts`."""
        composition, radiation = self._composition(), self._radiation()
        leaves, domain = layout.in_centimetres(self.tree.leaves, self._box, self._scales.length)
        groups = mesh.stored_groups(composition, radiation)
        uniform = np.zeros(3) if self._uniform_field is None else self._uniform_field
        self._means = {
            channels.FIELD + axis: (value, value**2) for axis, value in enumerate(uniform.tolist())
        }
        given, tree = self._scaled(self._channels(composition, radiation)), copy.copy(self.tree)
        tree.leaves = leaves
        if self._charted:
            layer = charted_layer(tree, domain, groups, given, uniform)
            widths = [np.min(np.subtract(*leaves.bounds(axis)[::-1])) for axis in range(3)]
            lengths = np.compress(~np.logical_or(angles_of(domain.coordinates), leaves.flat), widths)
            self.facts["stretching"] = stretching_data(leaves)
            finest = lengths.min() * 2 ** (len(tree.levels) - tree.depth)
        else:
            layer = tree_layer(tree, domain.wraps, groups, given, np.array([leaves.left, leaves.right]))
            finest = layer.numbers[mesh.RESOLUTION] * 0.5 ** (tree.depth - 1)
        density, field = self._means[channels.DENSITY][0], [self._means[channels.FIELD + n] for n in range(3)]
        self.facts |= {
            "domain": domain.as_data(),
            "scales": self._scales,
            "medium": mesh.averaged(composition, radiation),
            "cells": tree.cell_count,
            "shape": (leaves.counts * leaves.tile).tolist(),
            "finest": float(finest),
            "mirrored": any(self._whole.odd_velocity),
            "mass": density * domain.volume,
            "top_speed": mesh.top_speed(layer),
            "mean_field": [mean for mean, _ in field],
            "rms_field": float(np.sqrt(sum(square for _, square in field))),
        }
        if "particles" in self.facts and self._particle_mass:
            expected = self._particle_mass * model_of(self.cells).factor("density")
            self._check_resampling(density * self._box.volume / expected)
        return layer

    def _check_resampling(self, ratio: float) -> None:
        if abs(ratio - 1) > 0.1:
            warn(
                f"The mesh for {self._output.label} holds {ratio:.2f} times the mass of its particles. "
                "Raise cells_per_particle or max_level."
            )

    def _channels(self, composition: Any, radiation: Any) -> Iterator[Channel]:
        cells = self.cells
        density, factor = model_of(cells).scalar("density"), model_of(cells).factor("density")
        yield Channel(channels.DENSITY, "density", density, factor)
        ions = self._options.medium.ion_density(cells)
        if ions is not None:
            mesh.check_ion_density(*ions, density, factor)
        ions = ions or (density, factor * ion_fraction(abundances_of(composition)))
        yield Channel(channels.ION_DENSITY, "ion_density", *ions)
        del density, ions
        for first, name in ((channels.FIELD, "magnetic_field"), (channels.VELOCITY, "velocity")):
            if name == "magnetic_field" and self._own_field is not None:
                for axis in range(3 if self._uniform_field is None else 0):
                    yield Channel(first + axis, name, self._own_field[..., axis])
            elif name == "magnetic_field" or self._options.velocity is None:
                components = model_of(cells).vector(name)
                for axis in range(3):
                    yield Channel(first + axis, name, *next(components))
        yield from mesh.medium_channels(composition, radiation)

    def _scaled(self, given: Iterator[Channel]) -> Iterator[Scaled]:
        """Scale each channel for storage, and note the means that the summary needs."""
        leaves = self.tree.leaves
        for channel in given:
            number, (values, scale) = channel.number, channel.scaled(self._name_cell)
            del channel
            values = values.reshape(leaves.shape) if values.ndim else values
            if number <= channels.DENSITY:
                self._means[number] = scale * self._mean(values), scale**2 * self._mean(values, values)
            yield number, values, scale
            del values

    def _name_cell(self, index: tuple[int, ...]) -> str:
        leaves = self.tree.leaves
        tile, *cell = np.unravel_index(index[0], leaves.shape)
        centre = np.array([leaves.centres(axis)[tile, cell[axis]] for axis in range(3)])
        x, y, z = cartesian_positions(self._box.coordinates, centre) * self._scales.length
        return printable(f"the cell at ({x:.6g}, {y:.6g}, {z:.6g}) cm of {self._output.label}")

    def _mean(self, *factors: Array) -> float:
        """The volume average of a product over the chosen box or, if it has a chart, the whole mesh."""
        if not factors[0].ndim:
            return float(np.prod(factors))
        leaves = self.tree.leaves
        x, y, z = (
            cell_measures(self._box.coordinates, leaves) if self._charted else map(self._fractions, range(3))
        )
        columns = np.einsum("nijk," * len(factors) + "nk->nij", *factors, z.astype(np.float32))
        return float(np.einsum("nij,ni,nj->", columns.astype(float), x, y))

    def _fractions(self, axis: int) -> Floats:
        """The fraction of the box's extent along an axis that each cell covers."""
        leaves, low, high = self.tree.leaves, self._box.left[axis], self._box.right[axis]
        centres, half = leaves.centres(axis), leaves.cell_size(axis)[:, None] / 2
        return (np.clip(centres + half, low, high) - np.clip(centres - half, low, high)) / (high - low)
