"""Anything that yt opens. The units and periodicity that yt assumes for a silent file are not used."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading import output
from cosmito.gas.loading.codes import blocks
from cosmito.gas.loading.codes.grid_output import Boundaries, GridOutput, no_thickness
from cosmito.gas.loading.codes.yt_access import build_index, front_end, quiet_yt
from cosmito.gas.loading.output import CONVENTIONS, CodeUnits, Scales, named_convention
from cosmito.gas.loading.particles import Particles

#: Front ends whose units are yt's defaults and not the file's.
_WITHOUT_UNITS = ("amrex", "amrvac", "athena", "athena_pp", "cholla", "chombo", "tipsy", "yt_idefix")
#: Front ends whose periodicity is the file's or the user's, and is taken from yt.
_WITH_PERIODICITY = ("amrvac", "flash", "gamer", "gdf", "parthenon", "stream", "swift", "ytdata")
_VECTORS = ("velocity", "magnetic_field")
#: Front ends whose curvilinear axes and components are known to be as yt names them.
_CURVILINEAR = ("amrex", "stream")
#: By yt's names for the axes, in their order. Its theta is the azimuth of a cylinder.
_SYSTEMS = {
    ("r", "theta", "z"): "polar",
    ("r", "z", "theta"): "cylindrical",
    ("r", "theta", "phi"): "spherical",
}
_NOT_THROUGH_YT = (
    "it is {}, and yt's reading of that is not relied on. Give its path, or arrays to cosmito.GridGas."
)

PARTLY_OVERRIDDEN = (
    "yt applies its units_override to only some of its fields. Open it without that, and give the units "
    "to load_gas."
)


class DatasetOutput(GridOutput):
    def __init__(self, dataset: Any, files: list[Path]) -> None:
        self._dataset, self.files = dataset, files
        self._front_end = front_end(dataset)
        #: The factor to CGS of each field that yt leaves as a bare number.
        self._factors: dict[str, float] = {}
        self.code = f"{type(dataset).__name__.removesuffix('Dataset')}, through yt"
        cartesian = str(dataset.geometry) == "cartesian"
        self._axes = tuple("xyz" if cartesian else dataset.coordinates.axis_order)
        self.cosmological = bool(getattr(dataset, "cosmological_simulation", False))
        if self.cosmological:
            self.redshift = float(dataset.current_redshift)
        with quiet_yt():
            self.converted_with = self._code_units()
            self._check_override(self.converted_with)
            self.units = self._recorded(CodeUnits(*self.converted_with))
            self._find_box()
            time = float(dataset.current_time.to_value("s")) / self._seconds
        self.time = None if self.cosmological or (self._front_end == "yt_idefix" and time < 0) else time

    def _find_box(self) -> None:
        dataset, system = self._dataset, str(self._dataset.geometry)
        if system != "cartesian":
            if self._axes not in _SYSTEMS:
                raise InputError(output.UNKNOWN_COORDINATES.format(f"({', '.join(self._axes)})"))
            if self._front_end not in _CURVILINEAR:
                raise InputError(_NOT_THROUGH_YT.format(system))
            system = _SYSTEMS[self._axes]
        corners = dataset.domain_left_edge, dataset.domain_right_edge
        edges = np.array([corner.to_value("cm") / self._centimetres for corner in corners])
        flat = np.arange(3) >= dataset.dimensionality
        if dataset.dimensionality < 3:  # a dataset in memory may lack any of its axes
            flat = np.asarray(dataset.domain_dimensions) == 1
        for axis in range(3):
            if flat[axis]:
                edges[:, axis] = no_thickness(system, axis)
            elif self._axes[axis] in ("theta", "phi"):  # yt labels angles as lengths
                edges[:, axis] = [corner.d[axis] for corner in corners]
        self._set_mesh(system, edges[0], edges[1], flat)
        if (boundaries := self._recorded_boundaries()) is not None:
            self._set_boundaries(boundaries)

    def _recorded_boundaries(self) -> Boundaries | None:
        if self._front_end not in _WITH_PERIODICITY:
            return None
        return [["periodic" * bool(flag)] * 2 for flag in self._dataset.periodicity]

    def _code_units(self) -> Scales:
        """The units of the stored numbers, as yt has them."""
        dataset = self._dataset
        stored = {
            "density": "code_density",
            f"velocity_{self._axes[0]}": "code_velocity",
            f"magnetic_field_{self._axes[0]}": "code_magnetic",
        }
        if self._front_end == "stream":  # each array has a unit of its own
            stored |= {
                field[1]: dataset.field_info[field].units
                for field in dataset.field_list
                if field[1] in stored and dataset.field_info[field].units
            }
        self._centimetres, density, speed, field = (
            float(dataset.quan(1, unit).to_value(cgs))
            for unit, cgs in zip(
                ("code_length", *stored.values()), ("cm", "g/cm**3", "cm/s", "G"), strict=True
            )
        )
        self._seconds = self._centimetres / speed
        self._density_in_code_units = "code_" in str(stored["density"])
        # With magnetic_normalization="lorentz_heaviside", what yt calls gauss is sqrt(4 pi) gauss.
        rationalised = (
            getattr(dataset, "_magnetic_factor", None) == 1 and "magnetic_unit" not in dataset.units_override
        )
        self._gauss = CONVENTIONS["lorentz_heaviside"] if rationalised else 1.0
        return Scales(
            self._centimetres, self._seconds, density, self._gauss * field / (speed * math.sqrt(density))
        )

    def _check_override(self, scales: Scales) -> None:
        """Many front ends keep their default unit of speed or of field when the others are replaced."""
        dataset = self._dataset
        if not _overridden_units(dataset):
            return
        speed_follows = math.isclose(dataset.time_unit.to_value("s"), scales.time, rel_tol=1e-3)
        field_follows = named_convention(scales.convention) or "magnetic_unit" in dataset.units_override
        if not (speed_follows and field_follows):
            raise InputError(PARTLY_OVERRIDDEN)

    def _recorded(self, assumed: CodeUnits) -> CodeUnits:
        """Those of yt's units that come from the file or from the user."""
        dataset = self._dataset
        if len(_overridden_units(dataset)) >= 3:
            return assumed
        if self._front_end == "stream":
            bare = self._density_in_code_units and str(dataset.stream_handler.code_units[1]) == "code_mass"
            return CodeUnits() if bare else assumed
        unit_free = self._front_end in _WITHOUT_UNITS or np.allclose(np.array(assumed[:3]), 1, rtol=1e-12)
        return CodeUnits() if unit_free else assumed

    def _own_geometry(self) -> Leaves | Particles:
        dataset = self._dataset
        with quiet_yt():
            build_index(dataset)
            self._list_fields()
            edges = self._edges.T
            self._grids = list(getattr(dataset.index, "grids", ()))
            widths = [np.asarray(axis) for grid in self._grids for axis in getattr(grid, "cell_widths", ())]
            stretched = any(np.ptp(axis) > 1e-3 * axis[0] for axis in widths)
            if hasattr(dataset.index, "meshes") or (stretched and len(self._grids) > 1):
                raise InputError(_NOT_THROUGH_YT.format("stretched or unstructured"))
            if stretched:
                return self._stretched_grid(widths)
            if self._grids:
                return self._patches(*edges)
            if any(self._flat) or self._system != "cartesian":
                raise InputError(_NOT_THROUGH_YT.format("flat or curvilinear, and not made of grids"))
            return self._particles(*edges) if hasattr(dataset, "index_order") else self._cells(*edges)

    def _list_fields(self) -> None:
        dataset = self._dataset
        stored = [field for field in dataset.field_list if field[0] not in dataset.particle_types]
        derived = [field for field in dataset.derived_field_list if field[0] == "gas"]
        self._fields = {field[1]: field for field in stored + derived}
        vectors = {name: " ".join(f"{name}_{axis}" for axis in self._axes) for name in _VECTORS}
        self._name_fields(self._fields, density="density", pressure="pressure", **vectors)
        if self._front_end == "stream":  # yt gives code units to bare Cartesian components only
            assert self.converted_with is not None
            for vector, unit in zip(
                _VECTORS, (self.converted_with.speed, self.converted_with.field), strict=True
            ):
                names = filter(None, self.meanings.get(vector, ()))
                self._factors |= {
                    name: unit for name in names if not dataset.field_info[self._fields[name]].units
                }
        on_disk = {name.lower() for _, name in dataset.field_list}
        if on_disk & {"temperature", "temp"} and "temperature" in self._fields:
            self.meanings["temperature"] = ["temperature"]
        if self._front_end in _WITHOUT_UNITS and not on_disk & {"pressure", "press", "prs"}:
            self.meanings.pop("pressure", None)  # it rests on an adiabatic index that yt assumes

    def _name_bare_fields(self, **spellings: str) -> None:
        """Find the meanings that are still missing among fields that yt knows neither by name nor by unit."""
        scales = self.converted_with
        assert scales is not None
        factors = {
            "density": scales.density,
            "velocity": scales.speed,
            "momentum": scales.density * scales.speed,
            "magnetic_field": scales.field,
            "thermal_energy": scales.pressure,
            "total_energy": scales.pressure,
        }
        for meaning, names in self._find_meanings(spellings).items():
            if meaning not in self.meanings:
                self.meanings[meaning] = names
                self._factors |= dict.fromkeys(names, factors[meaning])

    def _stretched_grid(self, widths: list[Array]) -> Leaves:
        ends = [np.append(0, np.cumsum(cells)) for cells in widths]
        faces = [np.interp(x, x[[0, -1]], edges) for x, edges in zip(ends, self._edges, strict=True)]
        leaves = blocks.single_grid(faces)
        self._tile, self._kept = leaves.tile, [np.zeros((1, 3), int)]
        return leaves

    def _patches(self, left: Array, right: Array) -> Leaves:
        """Cut the grids into the largest tiles that line up with them all, and keep those not refined."""
        shape = self._dataset.domain_dimensions.astype(int)
        root = self._dataset.domain_width.d / shape
        sizes = np.array([(grid.RightEdge - grid.LeftEdge).d / grid.ActiveDimensions for grid in self._grids])
        real = ~np.array(self._flat)
        levels = _levels(root[real], sizes[:, real])
        corners = (
            np.array([(grid.LeftEdge - self._dataset.domain_left_edge).d for grid in self._grids]) / sizes
        )
        extents = np.rint([*corners, *(grid.ActiveDimensions for grid in self._grids)]).astype(int)
        # A patch must also line up with the tiles that it refines.
        steps = np.diff(np.unique(levels), prepend=levels.min())[np.searchsorted(np.unique(levels), levels)]
        tile = self._tile = np.gcd.reduce([shape, *(extents >> np.tile(steps, 2)[:, None])])
        extents[: len(corners), ~real] = 0
        self._kept = [
            np.argwhere(grid.child_mask[:: tile[0], :: tile[1], :: tile[2]]) for grid in self._grids
        ]
        for grid in self._grids:
            grid.clear_data()
        places = [corner // tile + kept for corner, kept in zip(extents, self._kept, strict=False)]
        levels = levels.repeat(list(map(len, places)))
        return Leaves(left, right, shape // tile, tile, levels, np.concatenate(places), self._flat)

    def _cells(self, left: Array, right: Array) -> Leaves:
        """An octree, one cell to a tile."""
        self._data = self._dataset.all_data()
        shape = self._dataset.domain_dimensions.astype(int)
        sizes = self._data.fwidth.d
        places = ((self._data.fcoords - self._dataset.domain_left_edge).d / sizes).astype(int)
        levels = _levels(self._dataset.domain_width.d / shape, sizes)
        return Leaves(left, right, shape, np.ones(3, int), levels, places)

    def _particles(self, left: Array, right: Array) -> Particles:
        self._data = self._dataset.all_data()
        if not {"x", "mass", "density"} <= self._fields.keys():
            raise InputError("it has no gas particles with a mass and a density. Give a snapshot of the gas.")
        positions = np.column_stack([self.read(axis) for axis in "xyz"]) / self._centimetres
        density = self.read("density")
        return Particles(left, right, positions, self.read("mass") / density / self._centimetres**3, density)

    def _own_values(self, name: str) -> Array:
        field = self._fields[name]
        with quiet_yt():
            if not self._grids:
                values = self._in_cgs(self._data[field], name)
                self._data.field_data.clear()
                return values if hasattr(self._dataset, "index_order") else values.reshape(-1, 1, 1, 1)
            tiles = []
            for grid, kept in zip(self._grids, self._kept, strict=True):
                if len(kept):
                    nested = np.column_stack([grid.ActiveDimensions // self._tile, self._tile])
                    values = self._in_cgs(grid[field], name).reshape(*nested.flat)
                    tiles.append(values[kept[:, 0], :, kept[:, 1], :, kept[:, 2]])
                    grid.clear_data()
        return tiles[0] if len(tiles) == 1 else np.concatenate(tiles)

    def _in_cgs(self, values: Any, name: str) -> Array:
        one = self._dataset.quan(1.0, values.units)
        if name in self._factors:
            factor = self._factors[name]
        elif name in self.meanings.get("magnetic_field", ()):
            factor = self._gauss * one.to_value("G")
        else:
            factor = one.in_cgs().d
        return values.d if factor == 1 else values.d * np.float64(factor)


def _overridden_units(dataset: Any) -> set[str]:
    """The units that the user gave to yt, other than those of the field and the temperature."""
    return set(dataset.units_override) - {"magnetic_unit", "temperature_unit"}


def _levels(root: Array, sizes: Array) -> Array:
    levels = np.rint(np.log2(root[0] / sizes[:, 0])).astype(int)
    if levels.min() < 0 or not np.allclose(sizes * 2.0 ** levels[:, None], root, rtol=1e-3, atol=0):
        raise InputError(f"its levels do not refine every axis by a power of two. {output.RESAMPLE}")
    return levels
