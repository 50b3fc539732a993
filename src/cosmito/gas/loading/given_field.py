"""The magnetic field that a user gives to a snapshot, in place of the file's."""

import copy
import math
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Floats
from cosmito.core.models import model_of
from cosmito.errors import InputError
from cosmito.gas.coordinates import axis_of, own_components
from cosmito.gas.loading.cells import Cells
from cosmito.gas.loading.medium import called


def field_from_function(function: Any, cells: Cells) -> Floats:
    """(cells, 3), in gauss and in the mesh's own components. It must have the mesh's symmetry."""
    model, field = model_of(cells), _own_field(function, cells)
    domain = model.domain
    shifts = np.where(domain.flat, 0.3 * (domain.high - domain.low), 0)
    if domain.copies > 1:
        shifts[axis_of(domain.coordinates, "phi")] = math.tau / domain.copies
    if shifts.any():
        moved = copy.copy(model)
        moved.shift = shifts
        if np.abs(_own_field(function, Cells(moved)) - field).max() > 1e-4 * np.abs(field).max():
            raise InputError(
                f"The function for magnetic_field lacks the symmetry of {model.output.label}, whose cells stand for "
                "others too. Give a field that has it, or a constant one."
            )
    return field


def _own_field(function: Any, cells: Cells) -> Floats:
    found = units.in_cgs(called(function, cells, "magnetic_field"), "magnetic_field", units.MAGNETIC_FIELD)
    if found.shape not in ((3,), (len(cells), 3)):
        raise InputError(
            f"The function for magnetic_field must give x, y and z for each of the {len(cells)} cells, but gives the "
            f"shape {found.shape}."
        )
    model = model_of(cells)
    return own_components(
        model.domain.coordinates, model.own_positions(), np.broadcast_to(found, (len(cells), 3))
    )
