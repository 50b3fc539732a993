"""What `cosmito info` and `cosmito plot` do with the output of an MHD code."""

import contextlib
import inspect
import tomllib
import warnings
from pathlib import Path
from typing import Any

from cosmito.cli import outputs
from cosmito.core import units
from cosmito.core.models import model_of
from cosmito.errors import InputError, choose, warn

_UNITS = {"length_unit", "time_unit", "density_unit"}


def is_mhd(path: Path) -> bool:
    """Whether a path exists, and is neither a snapshot of ours, nor named as one, nor a folder of them."""
    from cosmito.gas.loading.formats import holds_snapshots
    from cosmito.storage.snapshot_file import FORMAT
    from cosmito.text.hdf5 import through_python

    if path.is_dir():
        return not outputs.holds_run(path) and holds_snapshots(path)
    with contextlib.suppress(OSError), through_python(path) as file:
        return bool(file.attrs.get("format") != FORMAT.encode())
    return path.is_file() and (path.suffix != ".h5" or len(path.suffixes) > 1)


def _keywords(settings: list[str] | None) -> dict[str, Any]:
    """Keywords of load_gas, from entries such as "length_unit=1 pc" and "periodic=[true, true, false]"."""
    from cosmito.gas.loading.load import load_gas

    known = [name for name in inspect.signature(load_gas).parameters if name not in ("paths", "quiet")]
    found = {}
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--set takes KEYWORD=VALUE, such as 'length_unit=1 pc', but has {setting!r}.")
        as_toml = text.replace("True", "true").replace("False", "false")
        try:
            value = tomllib.loads(f"value = {as_toml}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        found[choose(name, known, "--set")] = value
    return found


def describe(path: Path, settings: list[str] | None) -> str:
    from cosmito.gas.loading.inspection import inspect_file

    return inspect_file(path, _keywords(settings)).text


def draw(path: Path, settings: list[str] | None, centre: Any, width: str | None, output: Path) -> None:
    """Save slices of the gas. If the units are not all known, they are drawn in the code's own."""
    from cosmito.cli.gas_slices import gas_figure
    from cosmito.gas.loading.inspection import CODE_UNITS, inspect_file
    from cosmito.gas.loading.load import load_gas

    given = _keywords(settings)
    stand_ins = inspect_file(path, given).stand_ins
    harmless = {*CODE_UNITS, "magnetic_field", "velocity"}
    if guessed := [f"{name}={value}" for name, value in stand_ins.items() if name not in harmless]:
        warn(f"Drawn with {', '.join(guessed)}. `cosmito info` says why.")
    code_units = bool(stand_ins.keys() & _UNITS)
    physical = ("velocity_unit", "region")
    if code_units and (unused := [name for name in physical if name in given]):
        warn(
            f"Drawn without {' and '.join(unused)}, since the file's units are not all known. `cosmito info` says more."
        )
    with warnings.catch_warnings():
        if code_units:
            warnings.simplefilter("ignore")
            given = {name: value for name, value in given.items() if name not in physical} | CODE_UNITS
        gas = load_gas(path, **given | stand_ins, quiet=bool(stand_ins))
    middle = None if centre is None else _length(centre, "--centre", code_units)
    side = None if width is None else units.single(_length(width, "--width", code_units), "--width")
    if (middle is not None and middle.shape != (3,)) or (side is not None and side <= 0):
        raise InputError("--centre must have three components, and --width must be above zero.")
    time = gas.times[0].cgs.value
    outputs.save_figure(gas_figure(model_of(gas), middle, side, time, code_units=code_units), output)


def _length(value: Any, name: str, code_units: bool) -> Any:
    """A length in cm, or a plain number if the file's units are not known."""
    return units.plain_array(value, name) if code_units else units.array(value, name, units.LENGTH)
