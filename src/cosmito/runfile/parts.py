"""The tables of a run file as gas, transport, sources, packets, processes and boundaries."""

import functools
import re
from collections.abc import Callable
from types import FunctionType
from typing import Any

import cosmito
from cosmito.core.models import model_of
from cosmito.errors import InputError, canonical, choose
from cosmito.processes import registry
from cosmito.runfile.calls import Table, arguments, as_table, blaming, dotted, keywords, spelled, take
from cosmito.runfile.inputs import FUNCTION, Inputs
from cosmito.runfile.packet_tables import packet_columns

# Each `type`, with the public name that it calls. A name is imported only if a run file needs it.
GASES = {
    "uniform": "UniformGas",
    "analytic": "AnalyticGas",
    "grid": "GridGas",
    "curvilinear": "CurvilinearGas",
    "file": "load_gas",
    "series": "GasSeries",
    "turbulent": "turbulent_gas",
    "disc_galaxy": "DiscGalaxy",
}
TRANSPORTS = {
    "power_law": "PowerLawTransport",
    "galactic": "GalacticTransport",
    "custom": "CustomTransport",
    "self_confinement": "SelfConfinement",
}
SPECTRA = {
    "power_law": "PowerLaw",
    "broken_power_law": "BrokenPowerLaw",
    "monoenergetic": "Monoenergetic",
    "tabulated": "TabulatedSpectrum",
}
REGIONS = {"sphere": "Sphere", "box": "Box", "cylinder": "Cylinder", "slab": "Slab"}
SHAPES = REGIONS | {
    "disc": "Disc",
    "galactic_supernovae": "GalacticSupernovae",
    "gas_weighted": "GasWeighted",
}

_SYNONYMS = {"galaxy": "disc_galaxy", "disk_galaxy": "disc_galaxy", "disk": "disc", "powerlaw": "power_law"}
_RADIATION = {"cmb": "CMB", "milky_way": "MILKY_WAY_RADIATION", "none": ""}
_ARRAY_FILE = re.compile(r".*\.(npy|npz|h5|hdf5|csv)(:.*)?", re.I)


class Parts:
    """Makes each part from its table. `where` is always the dotted key of the value at hand."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        #: The run's gas, once it is made, for the shapes that follow it.
        self.run_gas: Any = None
        #: The keys whose values `_plain` cannot make.
        self._makers: dict[str, Callable[[Any, str], Any]] = {
            "boundary": lambda value, where: self._typed(value, where, REGIONS),
            "composition": self._composition,
            "focus": lambda value, where: self._typed(value, where, REGIONS),
            "function": inputs.function,
            "gas": self.gas,
            "importance": lambda value, where: (
                self._typed(value, where, REGIONS) if isinstance(value, dict) else self._plain(value, where)
            ),
            "packets": self._packets,
            "path": inputs.path,
            "paths": lambda value, where: _each(inputs.pattern, value, where),
            "pitch_angles": lambda value, where: (
                self._call(cosmito.PitchAngles, value, where) if isinstance(value, dict) else value
            ),
            "position": self._position,
            "processes": self._processes,
            "radiation": self._radiation,
            "sources": lambda value, where: _each(self._source, value, where),
            "spectrum": self._spectrum,
            "transport": lambda value, where: self._typed(value, where, TRANSPORTS),
        }

    def gas(self, value: Any, where: str = "gas", **changes: Any) -> Any:
        """`changes` replace the table's own values, if this type of gas has such keys."""
        function, table = _kind(value, where, GASES)
        for key in changes.keys() & keywords(function).keys():
            take(table, key, where)
            table[key] = changes[key]
        if "snapshots" not in keywords(function) or (listed := take(table, "snapshots", where)) is None:
            return self._call(function, table, where)
        snapshots = _each(functools.partial(self._snapshot, changes), listed, f"{where}.snapshots")
        series = self._call(function, table, where, snapshots=snapshots)
        with blaming(where):
            model_of(series).describe()  # reads each snapshot in turn, so that any fault shows now
        return series

    def _snapshot(self, changes: Table, value: Any, where: str) -> Any:
        """One snapshot of a series, made whenever it is needed. Only the first reading prints a summary."""
        from cosmito.gas.mesh import MeshGas
        from cosmito.gas.series import Deferred

        def make() -> MeshGas:
            gas = self.gas(value, where, **changes | ({"quiet": True} if deferred.description else {}))
            if not isinstance(gas, MeshGas):
                raise InputError(
                    f"{where} must be one snapshot, of the type 'grid', 'curvilinear', 'file' or 'turbulent'."
                )
            return gas

        deferred = Deferred(make)
        return deferred

    def made(self, given: Table, where: str = "") -> Table:
        """Keywords with their tables, files and functions replaced by what they stand for."""
        return {
            key: self._makers.get(key, self._plain)(value, dotted(where, key)) for key, value in given.items()
        }

    def _call(self, function: Callable[..., Any], table: Table, where: str, **ready: Any) -> Any:
        if "gas" in keywords(function) and "gas" not in map(canonical, table):
            ready["gas"] = self.run_gas
        given = self.made(arguments(function, table, where, ready, misplaced), where)
        if "function" in given and "parameters" in given:
            given["parameters"] = _parameters(given["function"], given["parameters"], f"{where}.parameters")
        with blaming(where, keywords(function)):
            return function(**given, **ready)

    def _typed(self, value: Any, where: str, kinds: dict[str, str]) -> Any:
        return self._call(*_kind(value, where, kinds), where)

    def _plain(self, value: Any, where: str) -> Any:
        """Any value may be a function or an array in another file."""
        if isinstance(value, str) and len(value) < 1000:
            if _ARRAY_FILE.fullmatch(value):
                raise InputError(
                    f'{where}: name an array as {{ file = "cells.npz", name = "rho", unit = "cm-3" }}.'
                )
            return self._inputs.function(value, where) if FUNCTION.fullmatch(value.strip()) else value
        if isinstance(value, list):
            return [self._plain(item, where) for item in value]
        if _names_file(value):
            return self._inputs.array(value, where)
        if isinstance(value, dict):
            return {key: self._plain(item, dotted(where, key)) for key, item in value.items()}
        return value

    def _composition(self, value: Any, where: str) -> Any:
        if not isinstance(value, dict):
            return self._plain(value, where)
        given = self._plain(spelled(value, keywords(cosmito.Composition), where), where)
        if any(map(_comes_from_cells, given.values())):
            return given
        with blaming(where.rpartition(".")[0], ["composition"]):
            return cosmito.Composition(**given)

    def _radiation(self, value: Any, where: str) -> Any:
        if isinstance(value, str) and FUNCTION.fullmatch(value.strip()):
            return self._inputs.function(value, where)
        return [blackbody for part in _each(self._blackbodies, value, where) for blackbody in part]

    def _blackbodies(self, value: Any, where: str) -> list[Any]:
        if not isinstance(value, dict):
            named = getattr(cosmito, _RADIATION[choose(value, _RADIATION, where)], ())
            return list(named) if isinstance(named, tuple) else [named]
        given = self.made(arguments(cosmito.Blackbody, value, where), where)
        if _comes_from_cells(given.get("dilution")):
            return [(given["temperature"], given["dilution"])]
        with blaming(where, given):
            return [cosmito.Blackbody(**given)]

    def _processes(self, value: Any, where: str) -> Any:
        """The word "all" may stand beside the processes that have options."""
        entries = _each(_process, value, where)
        if entries == ["none"]:
            return []
        with blaming(""):
            return registry.select(entries)

    def _source(self, value: Any, where: str) -> Any:
        table = dict(as_table(value, where))
        kinds = {
            "source": cosmito.Source,
            "bath": cosmito.Bath,
            "interstellar": cosmito.Bath.interstellar,
            "galactic": cosmito.galactic_sources,
        }
        kind = choose(take(table, "type", where) or "source", kinds, dotted(where, "type"))
        return self._call(kinds[kind], table, where)

    def _spectrum(self, value: Any, where: str) -> Any:
        function, table = _kind(value, where, SPECTRA)
        from_file = hasattr(function, "read") and _names_file(table)
        return self._call(function.read if from_file else function, table, where)

    def _position(self, value: Any, where: str) -> Any:
        is_shape = isinstance(value, dict) and not _names_file(value)
        return self._typed(value, where, SHAPES) if is_shape else self._plain(value, where)

    def _packets(self, value: Any, where: str) -> Any:
        table = dict(as_table(value, where))
        if (snapshot := take(table, "snapshot", where)) is not None:
            spelled(table, [], where, lambda key: "A snapshot gives all there is to know of its packets.")
            path = self._inputs.path(snapshot, f"{where}.snapshot")
            with blaming(f"{where}.snapshot"):
                return cosmito.read(path).packets
        table = spelled(table, [*keywords(cosmito.Packets), "file", "decimal", "snapshot"], where, misplaced)
        columns = {}
        if "file" in table:
            path = self._inputs.path(table.pop("file"), f"{where}.file")
            with blaming(f"{where}.file"):
                columns = packet_columns(path, table.pop("decimal", None))
        for key in columns.keys() & table.keys():
            raise InputError(f"{where}.{key} is also a column of the table. Remove one of them.")
        return self._call(cosmito.Packets, table, where, **columns)


def _kind(value: Any, where: str, kinds: dict[str, str]) -> tuple[Any, Table]:
    """What a table's `type` calls, and its other keys."""
    table = dict(as_table(value, where))
    if (kind := take(table, "type", where)) is None:
        raise InputError(f"{where}.type is missing. Choose from {', '.join(map(repr, kinds))}.")
    meant = _SYNONYMS.get(canonical(str(kind)))
    return getattr(cosmito, kinds[choose(meant if meant in kinds else kind, kinds, f"{where}.type")]), table


def _process(value: Any, where: str) -> Any:
    if not isinstance(value, dict):
        return choose(value, ["all", "none", *registry.NAMES], where)
    with blaming(where):
        return registry.select({canonical(key): item for key, item in value.items()})[0]


def _parameters(function: Callable[..., Any], value: Any, where: str) -> Table:
    """The parameters, spelled as the function spells them. Unknown ones are kept, for its model to report."""
    names = list(keywords(function)) if isinstance(function, FunctionType) else []
    forms = list(map(canonical, names))
    others = [key for key in as_table(value, where) if forms.count(canonical(key)) != 1]
    return spelled(value, names + others, where)


def _each(make: Callable[[Any, str], Any], value: Any, where: str) -> list[Any]:
    """Make each item of a list. A single value stands for a list of one."""
    if not isinstance(value, list):
        return [make(value, where)]
    return [make(item, f"{where}[{index}]") for index, item in enumerate(value)]


def _names_file(value: Any) -> bool:
    return isinstance(value, dict) and not {"file", "path"}.isdisjoint(map(canonical, value))


def _comes_from_cells(value: Any) -> bool:
    """Whether this is a function, or the name of a field in the file of an MHD code."""
    return callable(value) or (isinstance(value, str) and not re.match(r"\s*[+-]?\.?\d", value))


def misplaced(key: str) -> str | None:
    """Advice for a top-level key that is under a heading. In TOML, blank lines do not end a table."""
    if key in keywords(cosmito.Simulation):
        return "It belongs at the top of the file, above the first [heading]."
    return None
