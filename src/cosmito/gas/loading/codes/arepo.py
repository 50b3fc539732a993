"""Arepo's HDF5 snapshots, and the snapshots and cut-outs of IllustrisTNG.

From the public Arepo (Weinberger, Springel & Pakmor 2020):
- src/io/io_fields.c: the field is Gaussian, in the run's units, and goes as h / a^2; the pressure as h^2 / a^3.
- documentation/source/config-options.md: an axis is periodic unless REFLECTIVE_X is 1 (walls) or 2 (open), its
  length is BoxSize times LONG_X, and GAMMA is 5/3 unless it is set.
- documentation/source/parameterfile.md: PeriodicBoundariesOn concerns gravity alone. The units of length and mass
  are per h wherever physical values are needed, although a run that is not cosmological writes h_scaling = 0.
"""

from typing import Any

from cosmito.errors import InputError
from cosmito.gas.loading.codes.gadget_files import gas_fields, settings_of
from cosmito.gas.loading.codes.gadget_layout import NOT_3D, GadgetLayoutOutput

# Public Arepo does not write its VORONOI flag, and a cut-out has neither flags nor parameters.
_MARKS = {"VORONOI", "CellShapingSpeed", "CellMaxAngleFactor", "Composition_vector_length", "CutoutID"}


class ArepoOutput(GadgetLayoutOutput):
    code = "Arepo"
    _spellings = (("pressure", "Pressure"),)

    @staticmethod
    def recognises(file: Any) -> bool:
        """Gadget-4 labels its fields with to_cgs too, but it has smoothing lengths and an artificial viscosity."""
        settings, fields = settings_of(file), gas_fields(file)
        if settings.keys() & _MARKS or any(name.startswith("GFM_") for name in fields):
            return True
        smoothed = "SmoothingLength" in fields or "ArtBulkViscConst" in settings
        return not smoothed and any("to_cgs" in field.attrs for field in fields.values())

    def _piece_count(self) -> int:
        return 1 if "CutoutID" in self._settings else super()._piece_count()

    def _describe(self, file: Any) -> None:
        settings = self._settings
        if settings.keys() & {"TWODIMS", "ONEDIMS"}:
            raise InputError(NOT_3D)
        self._run_units = self._recorded_units()
        self._width *= [self._number(f"LONG_{axis}", 1) for axis in "XYZ"]
        faces = [settings.get(f"REFLECTIVE_{axis}") for axis in "XYZ"]
        x, y, z = (kind is None for kind in faces)
        self.periodic = x, y, z
        self.reflecting = tuple((kind not in (None, 2),) * 2 for kind in faces)
        self.adiabatic_index = None if "ISOTHERM_EQS" in settings else self._number("GAMMA", 5 / 3)
        if "Config" not in file:
            self.remark = "It has no Config, so Arepo's defaults are taken: a periodic box, and GAMMA = 5/3."
