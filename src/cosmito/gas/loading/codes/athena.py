"""Athena++'s HDF5 output (.athdf), which holds leaf blocks only and records neither units nor boundaries.

The layout is that of src/outputs/athena_hdf5.cpp and outputs.hpp in PrincetonUniversity/athena (ed4d1e3).
"""

from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading import output
from cosmito.gas.loading.codes import blocks
from cosmito.gas.loading.codes.grid_output import GridOutput
from cosmito.gas.loading.output import decoded, widened
from cosmito.text.hdf5 import open_hdf5

_SYSTEMS = {"cartesian": "cartesian", "cylindrical": "polar", "spherical_polar": "spherical"}
_METRICS = ("minkowski", "schwarzschild", "kerr-schild", "gr_user")


def require_real_numbers(file: Any) -> None:
    """With an integer `data_format`, values are scaled between limits that the file does not keep."""
    for name in map(decoded, file.attrs["DatasetNames"]):
        if file[name].dtype.kind != "f":
            raise InputError(
                f"its values are scaled to integers ({file[name].dtype.name}) between limits that it does not "
                "record. Write it with data_format = float32 or float64."
            )


class AthenaOutput(GridOutput):
    code = "Athena++"

    @staticmethod
    def recognises(file: Any) -> bool:
        return "DatasetNames" in file.attrs and "VariableNames" in file.attrs

    def __init__(self, path: Path) -> None:
        self.files = [path]
        with open_hdf5(path) as file:
            header = file.attrs
            if "MeshBlockSize" not in header or "LogicalLocations" not in file:
                raise InputError("it does not describe its mesh. Write it with mesh_data = true.")
            require_real_numbers(file)
            if (coordinates := decoded(header["Coordinates"])) in _METRICS:
                raise InputError(output.RELATIVISTIC.format(coordinates))
            self.time = float(widened(header["Time"]))
            counts = zip(header["DatasetNames"], header["NumVariables"], strict=True)
            locations = [(decoded(dataset), row) for dataset, count in counts for row in range(count)]
            self._locations = dict(zip(map(decoded, header["VariableNames"]), locations, strict=True))
            self._find_blocks(file)
        self._set_mesh(_SYSTEMS.get(coordinates, coordinates), self._left, self._right, self._tile == 1)
        self._name_fields(self._locations, **output.USUAL_NAMES)

    def _find_blocks(self, file: Any) -> None:
        header = file.attrs
        self._shape, stored = header["RootGridSize"].astype(int), header["MeshBlockSize"].astype(int)
        self._left, self._right = widened([header[f"RootGridX{axis}"][:2] for axis in "123"]).T
        self._levels, self._places = file["Levels"][()].astype(int), file["LogicalLocations"][()].astype(int)
        self._ghosts, self._cells_summed = np.zeros(3, int), 1
        for axis in range(3):
            faces = file[f"x{axis + 1}f"]
            if stored[axis] == 1 and self._shape[axis] > 1:
                self._flatten(axis, faces[()])
            elif len(outermost := np.flatnonzero(self._places[:, axis] == 0)):
                # Ghost cells, if they were written, reach beyond the box.
                coarsest = outermost[self._levels[outermost].argmin()]
                self._ghosts[axis] = np.abs(faces[coarsest] - self._left[axis]).argmin()
        self._tile = stored - 2 * self._ghosts
        if self._cells_summed > 1 and self._ghosts.any():  # they may be in the sums
            raise InputError(output.GHOSTS)

    def _flatten(self, axis: int, faces: Array) -> None:
        """A slice keeps one cell of the blocks that it cuts. A sum has every block, each summed on its own."""
        self.sliced = True
        if np.ptp(faces) > 0.999 * (self._right - self._left)[axis]:
            if self._levels.any():
                raise InputError(
                    "it is a sum over refined blocks, which overlap. Write a slice or the volume."
                )
            self._cells_summed *= int(self._shape[axis])
            self.remark = "The file holds sums along an axis. They are divided by the number of cells summed."
        else:
            self._left[axis] = self._right[axis] = widened(faces[self._levels.argmax()]).mean()
        self._shape[axis], self._places[:, axis] = 1, 0

    def _own_geometry(self) -> Leaves:
        rows = (
            np.unique(self._places, axis=0, return_index=True)[1] if self._cells_summed > 1 else slice(None)
        )
        counts, levels, places = self._shape // self._tile, self._levels[rows], self._places[rows]
        leaves = Leaves(self._left, self._right, counts, self._tile, levels, places, self._flat)
        with open_hdf5(self.files[0]) as file:
            faces = [
                file[f"x{axis + 1}f"][:, ghosts : ghosts + self._tile[axis] + 1][rows]
                for axis, ghosts in enumerate(self._ghosts)
            ]
        return blocks.with_faces(leaves, faces)

    def _own_values(self, name: str) -> Array:
        dataset, row = self._locations[name]
        x, y, z = map(slice, self._ghosts, self._ghosts + self._tile)
        with open_hdf5(self.files[0]) as file:
            values = file[dataset][row].transpose(0, 3, 2, 1)[:, x, y, z]
        if values.itemsize not in (4, 8):
            values = values.astype(float)
        if self._cells_summed == 1:
            return values
        columns, owners = np.unique(self._places, axis=0, return_inverse=True)
        sums = np.zeros((len(columns), *self._tile))
        np.add.at(sums, owners.ravel(), values)
        return sums / self._cells_summed
