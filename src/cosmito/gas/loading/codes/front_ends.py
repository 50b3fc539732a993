"""The codes for which yt's reading, as of version 4.4, needs checking or completing. RAMSES has its own file."""

from pathlib import Path
from typing import Any

import numpy as np

from cosmito.errors import InputError
from cosmito.gas.loading import output
from cosmito.gas.loading.codes import athena, flash
from cosmito.gas.loading.codes.datasets import PARTLY_OVERRIDDEN, DatasetOutput
from cosmito.gas.loading.codes.gadget_datasets import GadgetDatasetOutput
from cosmito.gas.loading.codes.grid_output import SHEARING, Boundaries
from cosmito.gas.loading.codes.yt_access import front_end
from cosmito.gas.loading.output import CONVENTIONS, CodeUnits, Output, Scales
from cosmito.text.hdf5 import open_hdf5


class _AmrexOutput(DatasetOutput):
    """Plot files, of which yt knows the mesh but not the units or the magnetic field."""

    def __init__(self, dataset: Any, files: list[Path]) -> None:
        super().__init__(dataset, files)
        if self.cosmological:
            raise InputError(output.COMOVING)
        for header in Path(dataset.output_dir).glob("Level_*/Cell_H"):
            with header.open() as file:
                *_, ghosts = (file.readline() for _ in range(4))
            if ghosts.strip("(0,) \n"):  # yt would take them for the first cells of the patch
                raise InputError(output.GHOSTS)

    def _recorded_boundaries(self) -> Boundaries | None:
        """Castro lists them in job_info."""
        parameters = self._dataset.parameters
        if "-x" not in parameters:
            return None
        kinds = {"interior": "periodic", "symmetry": "wall", "slipwall": "wall", "noslipwall": "wall"}
        return [[kinds.get(parameters.get(side + axis), "") for side in "-+"] for axis in "xyz"]

    def _check_override(self, scales: Scales) -> None:
        if self._dataset.units_override:
            raise InputError(PARTLY_OVERRIDDEN)

    def _list_fields(self) -> None:
        """By the names of Quokka and of Castro."""
        super()._list_fields()
        if self._system != "cartesian" or any(self._flat):
            # yt may fill a component with zeros, or misname it.
            for vector in ("velocity", "magnetic_field"):
                self.meanings.pop(vector, None)
        self._name_bare_fields(
            velocity="x_velocity y_velocity z_velocity",
            density="gasDensity",
            momentum="x-GasMomentum y-GasMomentum z-GasMomentum|xmom ymom zmom",
            magnetic_field="x-BField y-BField z-BField|B_x B_y B_z",
            thermal_energy="gasInternalEnergy",
            total_energy="gasEnergy",
        )


class _EnzoOutput(DatasetOutput):
    def __init__(self, dataset: Any, files: list[Path]) -> None:
        if dataset.parameters.get("WriteGhostZones"):  # yt would overrun its buffer, and crash
            raise InputError(output.GHOSTS)
        super().__init__(dataset, files)

    def _recorded_boundaries(self) -> Boundaries:
        """By the numbers in Enzo's list of parameters (doc/manual/source/parameters/initialization.rst)."""
        parameters = self._dataset.parameters
        lower, upper = (
            np.resize(parameters.get(f"{side}FaceBoundaryCondition", 1), 3) for side in ("Left", "Right")
        )
        if 4 in lower:
            self._doubt(SHEARING)
        return [
            [{0: "wall", 3: "periodic"}.get(kind, "") for kind in pair]
            for pair in zip(lower, upper, strict=True)
        ]


class _AthenaOutput(DatasetOutput):
    def __init__(self, dataset: Any, files: list[Path]) -> None:
        with open_hdf5(Path(dataset.parameter_filename)) as file:
            athena.require_real_numbers(file)
        super().__init__(dataset, files)


class _FlashOutput(DatasetOutput):
    def _recorded_boundaries(self) -> Boundaries | None:
        parameters = self._dataset.parameters
        recorded = "xl_boundary_type" in parameters
        return flash.recorded_boundaries(parameters) if recorded else super()._recorded_boundaries()

    def _recorded(self, assumed: CodeUnits) -> CodeUnits:
        if self.cosmological:
            raise InputError(output.COMOVING)
        parameters = self._dataset.parameters
        if flash.uses_spark(parameters) and "magnetic_unit" not in self._dataset.units_override:
            if str(parameters.get("unitsystem", "none")).lower() != "none":
                self._doubt(flash.SPARK_IGNORES_UNITSYSTEM)
            return assumed._replace(convention=CONVENTIONS["lorentz_heaviside"])
        known = "unitsystem" in parameters or "magnetic_unit" in self._dataset.units_override
        return assumed if known else assumed._replace(convention=None)


_READERS = {
    "amrex": _AmrexOutput,
    "athena_pp": _AthenaOutput,
    "enzo": _EnzoOutput,
    "flash": _FlashOutput,
    "gadget": GadgetDatasetOutput,
    "gizmo": GadgetDatasetOutput,
}


def is_better_read_natively(dataset: Any) -> bool:
    """Whether yt's reading of a file that we also read lacks its field, its stretching or its slicing."""
    code, path = front_end(dataset), Path(str(dataset.parameter_filename))
    if code == "amrvac" or (code == "yt_idefix" and path.suffix == ".dmp"):
        if dataset.units_override:
            raise InputError(
                "yt does not read its magnetic field. Give its path, and give the units to load_gas."
            )
        return True
    plain = str(dataset.geometry) == "cartesian" and dataset.dimensionality == 3
    plain &= not getattr(dataset, "logarithmic", False) and not getattr(dataset, "_nonuniform", False)
    return code in ("athena", "athena_pp", "flash", "yt_idefix") and not plain and not dataset.units_override


def dataset_output(dataset: Any, files: list[Path]) -> Output:
    return _READERS.get(front_end(dataset), DatasetOutput)(dataset, files)
