"""Telling the HDF5 snapshots of the particle and moving-mesh codes apart."""

from pathlib import Path
from typing import Any

from cosmito.gas.loading.codes.arepo import ArepoOutput
from cosmito.gas.loading.codes.gadget import FIELD_UNIT, Gadget4Output, GadgetOutput, GizmoOutput
from cosmito.gas.loading.codes.gadget_datasets import GadgetDatasetOutput, unit_base
from cosmito.gas.loading.codes.gadget_layout import UNITS
from cosmito.gas.loading.codes.swift import SwiftOutput
from cosmito.gas.loading.codes.yt_access import front_end
from cosmito.gas.loading.output import Output
from cosmito.text.hdf5 import open_hdf5

_HDF5_DATASETS = ("ArepoHDF5Dataset", "GadgetHDF5Dataset", "GizmoDataset", "SwiftDataset")


def particle_reader(file: Any) -> Any:
    """The reader for an open HDF5 file, or None if it is not from one of these codes."""
    if "Header" not in file or "NumPart_ThisFile" not in file["Header"].attrs:
        return None
    for reader in (SwiftOutput, GizmoOutput, ArepoOutput, Gadget4Output):
        if reader.recognises(file):
            return reader
    return None if "Constants" in file else GadgetOutput  # OWLS and EAGLE are left to yt


def reader_for_dataset(dataset: Any, path: Path) -> Any:
    """Our reader for a yt dataset, or None. yt tells these codes apart by fewer signs, and assumes units."""
    reader, given = None, unit_base(dataset)
    if type(dataset).__name__ in _HDF5_DATASETS and not dataset.units_override:
        with open_hdf5(path) as file:
            reader = particle_reader(file)
    if reader is ArepoOutput and given.keys() >= set(UNITS):
        return lambda path: _arepo_with_units(path, given)
    if reader in (ArepoOutput, SwiftOutput) or (reader and not given):
        return reader
    if reader is Gadget4Output and not given.keys() & {"magnetic", FIELD_UNIT}:
        return reader
    if front_end(dataset) in ("gadget", "gizmo"):
        return lambda _: GadgetDatasetOutput(dataset, [])
    return None


def _arepo_with_units(path: Path, given: dict[str, Any]) -> Output:
    output = ArepoOutput(path)
    output.assume_units(*(float(given[name]) for name in UNITS))
    return output
