"""SWIFT's snapshots: one file, a file for each rank, or the virtual file that joins those.

From SWIFT (Schaller et al. 2024), on its branch MHD_canvas:
- src/single_io.c and src/distributed_io.c: nothing is per h, and each field has its own "a-scale exponent". That of
  the magnetic field depends on the MHD scheme (src/mhd/*/mhd_io.h).
- src/units.c: the field's unit is U_M / (U_t^2 U_I), in g / (s^2 A), which is 10 gauss.
- src/physical_constants.c: a run may set the permeability mu_0, and its magnetic pressure is B^2 / (2 mu_0).
- swift.c: the parameter InitialConditions:periodic holds for every axis.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.errors import InputError
from cosmito.gas.loading.codes.gadget_files import gas_fields, settings_of, virtual_sources
from cosmito.gas.loading.codes.gadget_layout import NOT_3D, GadgetLayoutOutput
from cosmito.gas.loading.output import Output
from cosmito.text.hdf5 import open_hdf5

_UNITS = ("length in cgs (U_L)", "mass in cgs (U_M)", "time in cgs (U_t)", "current in cgs (U_I)")
_GAUSS = 10.0  # in a g / (s^2 A)
_PERMEABILITY = 4e-2 * math.pi  # of the vacuum, in g cm / (s^2 A^2)


class SwiftOutput(GadgetLayoutOutput):
    code = "SWIFT"
    _spellings = (
        ("magnetic_field", "MagneticFluxDensities[0] MagneticFluxDensities[1] MagneticFluxDensities[2]"),
        ("pressure", "Pressures"),
        ("temperature", "Temperatures"),
    )

    @staticmethod
    def recognises(file: Any) -> bool:
        return str(settings_of(file, "Header").get("Code")) == "SWIFT"

    def __init__(self, path: Path) -> None:
        """The virtual file stands for the same snapshot as any of the ranks' files, so those are read."""
        with open_hdf5(path) as file:
            positions = gas_fields(file).get("Coordinates")
            is_joined = positions is not None and settings_of(file, "Header").get("Virtual")
            sources = virtual_sources(positions) if is_joined else []
        super().__init__(sources[0] if sources else path)

    def _is_comoving(self, file: Any) -> bool:
        run = settings_of(file, "Policy", "Cosmology")
        flags = [run[name] for name in ("cosmological integration", "Cosmological run") if name in run]
        return bool(flags[0] if flags else self._number("Redshift", 0) > 0)

    def _scale_factor(self) -> float:
        return 1 / (1 + float(self._required("Redshift")))

    def _describe(self, file: Any) -> None:
        settings = self._settings
        if self._number("Dimension", 3) < 3:
            raise InputError(NOT_3D)
        if np.ravel(settings.get("SubSampleFractions", 1))[0] < 1:
            raise InputError(
                "it holds only a random sample of the gas. Give a snapshot that is not subsampled."
            )
        length, mass, time, current = _unit_system(file, "Units")
        self._run_units, self._h = (length, mass, length / time), 1.0
        for meaning in ("velocity", "specific_energy", "pressure"):
            self._to_proper[meaning] = self._expansion(file, meaning)
        self._to_proper["temperature"] = self._number("Unit temperature in cgs (U_T)", 1)
        if "magnetic_field" in self.meanings:
            unit = _GAUSS * mass / (time**2 * current) * self._expansion(file, "magnetic_field")
            self._gauss = unit / math.sqrt(self._relative_permeability(file))
        if "InitialConditions:periodic" in settings:
            wraps = bool(int(settings["InitialConditions:periodic"]))
            self.periodic = wraps, wraps, wraps
        self.adiabatic_index = settings_of(file, "HydroScheme").get("Adiabatic index")

    def _expansion(self, file: Any, meaning: str) -> float:
        """A field's proper value over its stored one."""
        if not self.cosmological or meaning not in self.meanings:
            return 1.0
        name = self.meanings[meaning][0].partition("[")[0]
        labels = settings_of(file, f"PartType0/{name}")
        if labels.get("Value stored as physical"):
            return 1.0
        if "a-scale exponent" not in labels:
            raise InputError(
                f"it is cosmological, but {name} has no a-scale exponent. Copy its attributes from the snapshot."
            )
        return self._a ** float(labels["a-scale exponent"])

    def _relative_permeability(self, file: Any) -> float:
        """The run's mu_0 over the vacuum's. Dividing the field by its root keeps the run's Alfven speed."""
        constants = settings_of(file, "PhysicalConstants/InternalUnits")
        used = constants.get("vacuum_permeability", self._settings.get("PhysicalConstants:mu_0"))
        if used is None:
            return 1.0
        length, mass, time, current = _unit_system(file, "InternalCodeUnits")
        ratio = float(used) * mass * length / (time * current) ** 2 / _PERMEABILITY
        if not math.isclose(ratio, 1, rel_tol=1e-3):
            self.remark = (
                f"The run sets mu_0 = {float(used):g}. The field is that with the run's Alfven speed."
            )
        return ratio

    def settle_hubble(self, units_include_h: bool) -> None:
        Output.settle_hubble(self, units_include_h)


def _unit_system(file: Any, group: str) -> list[float]:
    """The units of length, mass, time and current."""
    found = settings_of(file, group)
    values = [float(found.get(f"Unit {name}", math.nan)) for name in _UNITS]
    if not all(0 < value < math.inf for value in values):
        raise InputError(f"its group {group} is missing or incomplete. Copy it from the run's full snapshot.")
    return values
