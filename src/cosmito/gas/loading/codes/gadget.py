"""The HDF5 snapshots of Gadget-2, -3 and -4, and of GIZMO, which descends from Gadget-3.

Gadget-2 (Springel 2005; io.c, begrun.c, allvars.h) records no units, boundaries or box shape, and its adiabatic index
is 5/3. It leaves a copy of its parameters, parameters-usedvalues, among its output, and so does GIZMO.

Gadget-4 (Springel et al. 2021; src/io/snap_io.cc, documentation/04_config-options.md) records its parameters and
flags. Its box is BoxSize / 2^LONG_X_BITS long, and its pressure goes as a^(-3 GAMMA). Neither has a magnetic field.

GIZMO (Hopkins 2015; io.c, allvars.h, scripts/gizmo_documentation.md) has recorded its units since November 2020,
already divided by h. Its field is proper, and in units of the parameter UnitMagneticField_in_gauss, which it does
not record: Internal_UnitB_In_Gauss is another number. Nor does it record BOX_PERIODIC, BOX_LONG_X or EOS_GAMMA.
"""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.errors import InputError
from cosmito.gas.loading.codes.gadget_files import settings_of
from cosmito.gas.loading.codes.gadget_layout import NOT_3D, UNITS, GadgetLayoutOutput

FIELD_UNIT = "UnitMagneticField_in_gauss"
GIZMO_UNITS = ("UnitLength_In_CGS", "UnitMass_In_CGS", "UnitVelocity_In_CGS")
USUAL_INDEX = "The adiabatic index is not recorded. It is taken as 5/3, unless you give adiabatic_index."

_PARAMETER_FILE = "parameters-usedvalues"
_GIZMO_SYNONYMS = {
    "UnitLength_in_centimeters": UNITS[0],
    "UnitMass_in_grams": UNITS[1],
    "UnitVelocity_in_centimeterspersecond": UNITS[2],
    "UnitMagneticField_in_Gauss_for_ICSnapshotIO": FIELD_UNIT,
    "Cosmological_Simulation_On": "ComovingIntegrationOn",
    "Box_Size_In_Code_Units": "BoxSize",
    "Hubble_Param_Little_h": "HubbleParam",
}


class GadgetOutput(GadgetLayoutOutput):
    """Gadget-2 and -3, and GIZMO from before it marked its files."""

    code = "Gadget"
    _shape_recorded = False

    def _read_settings(self, file: Any, path: Path) -> dict[str, Any]:
        recorded = settings_of(file)
        folder = path.parent.parent if path.parent.name.startswith("snapdir") else path.parent
        self._parameter_files = []
        for candidate in (path.with_name(_PARAMETER_FILE), folder / _PARAMETER_FILE):
            if "Parameters" not in file and candidate.is_file():
                parameters = _numbers_in(candidate)
                if _same_run(parameters, recorded):
                    self._parameter_files.append(candidate)
                    return parameters | recorded
        return recorded

    def _describe(self, file: Any) -> None:
        self.files += self._parameter_files
        self._run_units = self._units_before_h()
        self._describe_run()
        if self._parameter_files:
            self.remark = f"The run's parameters are from {self._parameter_files[0]}. {self.remark}"
        if "magnetic_field" in self.meanings:
            self._gauss = self._field_unit(settings_of(file, "PartType0/MagneticField"))

    def _units_before_h(self) -> tuple[float, float, float] | None:
        return self._recorded_units()

    def _describe_run(self) -> None:
        self.adiabatic_index, self.remark = 5 / 3, USUAL_INDEX
        if "PeriodicBoundariesOn" in self._settings:  # Gadget-2 stops unless this agrees with PERIODIC
            wraps = bool(self._settings["PeriodicBoundariesOn"])
            self.periodic = wraps, wraps, wraps

    def _field_unit(self, labels: dict[str, Any]) -> float:
        """Versions of Gadget that have a field differ in its unit, and neither convention is the usual one."""
        if self._run_units is not None and self._number(FIELD_UNIT, 0) > 0:
            return self._number(FIELD_UNIT, 0)
        if self._run_units is not None and labels.get("to_cgs") and {"a_scaling", "h_scaling"} <= set(labels):
            return labels["to_cgs"] * self._a ** labels["a_scaling"] * self._h ** labels["h_scaling"]
        raise InputError(
            "it does not record the unit of its magnetic field, and units are never guessed. Keep the run's "
            f"{_PARAMETER_FILE} beside it, with a line for each of {', '.join(UNITS)} and {FIELD_UNIT}; or give "
            "those in yt.load(path, unit_base=...), and pass the dataset."
        )


class Gadget4Output(GadgetOutput):
    code = "Gadget-4"
    _spellings = (("pressure", "Pressure"),)
    _shape_recorded = True

    @staticmethod
    def recognises(file: Any) -> bool:
        return "Config" in file and "Parameters" in file

    def _describe_run(self) -> None:
        settings = self._settings
        if settings.keys() & {"TWODIMS", "ONEDIMS"}:
            raise InputError(NOT_3D)
        self._width /= [2 ** self._number(f"LONG_{axis}_BITS", 0) for axis in "XYZ"]
        x, y, z = (
            "PERIODIC" in settings and axis != self._number("GRAVITY_TALLBOX", -1) for axis in range(3)
        )
        self.periodic = x, y, z
        if "ISOTHERM_EQS" in settings:  # InternalEnergy is then the square of the sound speed
            self.meanings.pop("specific_energy", None)
        else:
            self.adiabatic_index = self._number("GAMMA", 5 / 3)
            self._to_proper["pressure"] = self._a ** (-3 * self.adiabatic_index)


class GizmoOutput(GadgetOutput):
    """Its Pressure may include that of cosmic rays and radiation, and is not used."""

    code = "GIZMO"
    _spellings = (("temperature", "Temperature"),)

    @staticmethod
    def recognises(file: Any) -> bool:
        return bool(file["Header"].attrs.keys() & {"GIZMO_version", *GIZMO_UNITS})

    def _units_before_h(self) -> tuple[float, float, float] | None:
        if (recorded := self._recorded_units(GIZMO_UNITS)) is None:
            return super()._units_before_h()
        self._per_h = True
        length, mass, speed = recorded
        return length * self._h, mass * self._h, speed

    def _field_unit(self, labels: dict[str, Any]) -> float:
        if self._run_units is None or FIELD_UNIT in self._settings:
            return super()._field_unit(labels)
        self._standing_doubts.append(
            f"GIZMO does not record {FIELD_UNIT}. The field is taken to be in gauss, as GIZMO's guide says, but "
            f"some runs, such as STARFORGE's, use 1e4. Keep the run's {_PARAMETER_FILE} beside the snapshot, "
            f'or write one with the line "{FIELD_UNIT} 1".'
        )
        return 1.0


def _numbers_in(path: Path) -> dict[str, float]:
    """The parameters that are numbers, from lines of a name and a value."""
    found = {}
    for line in path.read_text("utf-8-sig", errors="replace").splitlines():
        with contextlib.suppress(ValueError):
            name, value, *_ = line.replace("=", " ").split()
            found[_GIZMO_SYNONYMS.get(name, name)] = float(value)
    return found


def _same_run(parameters: dict[str, float], recorded: dict[str, Any]) -> bool:
    """Whether nothing in a snapshot's header contradicts a parameter file, which has six digits."""
    h = recorded.get("HubbleParam") or 1.0
    names = zip(UNITS, GIZMO_UNITS, (h, h, 1), strict=True)
    known = recorded | {name: recorded[other] * factor for name, other, factor in names if other in recorded}
    compared = parameters.keys() & known.keys() & {*UNITS, "BoxSize", "HubbleParam", "ComovingIntegrationOn"}
    scalars = (name for name in compared if np.size(known[name]) == 1)
    return all(math.isclose(parameters[name], known[name], rel_tol=1e-4) for name in scalars)
