"""Gas that is read from files: one snapshot or a series, shared between ranks and known by its digest."""

import hashlib
import itertools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats
from cosmito.core.models import model_of
from cosmito.errors import InputError
from cosmito.gas import mesh
from cosmito.gas.curvilinear import outline_from_data
from cosmito.gas.domain import Domain
from cosmito.gas.loading.assembly import PROTOSOLAR_MASS, Assembly
from cosmito.gas.loading.formats import Origin, open_output
from cosmito.gas.loading.options import Options
from cosmito.gas.loading.output import Output, reading
from cosmito.gas.mesh import MeshGas, MeshModel
from cosmito.gas.probe import Layer
from cosmito.gas.series import GasSeries, SeriesModel, checked_series
from cosmito.parallel import ranks

_FUNCTIONS_SEEN = itertools.count()


class Frame:
    """One snapshot that can be read. It holds neither cells nor open files."""

    def __init__(self, origin: Origin, options: Options) -> None:
        self.origin, self.options = origin, options
        output = self.output()
        self.label, self.files, self.cosmological = output.label, output.files, output.cosmological
        time_unit = options.scales(output, PROTOSOLAR_MASS).time
        self.time = None if output.time is None else output.time * time_unit
        self._file_stamps = self._current_stamps()
        #: The hash of the files as they are, and the digest that is reported, which `expect` may have set.
        self._hash: dict[str, Array] = {}
        self._digest: str | None = None
        self._must_verify = False
        self._pickled_arrays: dict[str, Array] | None = None
        # A function's digest can miss what it depends on, so such gas is shared within one launch only.
        self._launch_key = (os.getppid(), next(_FUNCTIONS_SEEN)) if options.medium.has_functions else None

    def __getstate__(self) -> dict[str, Any]:
        """A yt dataset cannot be pickled, so its cells are pickled instead."""
        return vars(self) if self.files else vars(self) | {"origin": None, "_pickled_arrays": self._arrays()}

    def _current_stamps(self) -> str:
        with reading(self.label):
            return repr([(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in self.files])

    def _require_unchanged(self) -> None:
        if self._current_stamps() != self._file_stamps:
            raise InputError(f"{self.label} has changed since load_gas first saw it. Load the gas again.")

    def expect(self, digest: str) -> None:
        """Take the files to have this digest, and check it when they are read."""
        self._digest, self._must_verify = digest, True

    def digest(self) -> str:
        """A hash of the files. For a yt dataset, which may have been altered in memory, it is of the cells."""
        self._digest = self._digest or (self._file_digest() if self.files else model_of(self()).digest)
        return self._digest

    def _file_digest(self) -> str:
        if not self._hash:
            self._require_unchanged()
            with reading(self.label):
                self._hash = ranks.node_shared(f"digest {self._file_stamps}", lambda: _hashed(self.files))
        return self._hash["digest"].tobytes().hex()

    def __call__(self) -> "FileGas":
        self._require_unchanged()
        if self._must_verify and self._digest != self._file_digest():
            raise InputError(
                f"{self.label} has changed since the run. Make the gas that the run used, and pass it: "
                "cosmito.read(path, gas=...)."
            )
        if self.files:
            key = json.dumps([self._file_stamps, self.options.keywords, self._launch_key])
            return FileGas(self, ranks.node_shared(key, self._arrays))
        gas = FileGas(self, self._arrays())
        model_of(gas).share_cells()
        return gas

    def output(self) -> Output:
        if self.origin is None:
            raise InputError(
                "This gas is a copy, without the yt dataset that it came from. Load it again here."
            )
        return self.options.settled(open_output(self.origin))

    def _arrays(self) -> dict[str, Array]:
        if self._pickled_arrays is not None:
            return self._pickled_arrays
        assembly = Assembly(self.output(), self.options)
        layer = assembly.layer()
        return {**layer._asdict(), "facts": np.frombuffer(json.dumps(assembly.facts).encode(), np.uint8)}


def _hashed(files: list[Path]) -> dict[str, Array]:
    digest = hashlib.sha256()
    for path in files:
        if path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return {"digest": np.frombuffer(digest.digest()[:8], np.uint8)}


def _describe_files(frames: list[Frame], first_cells: str | None) -> dict[str, Any]:
    """With a user's function, `first_cells` is the digest of the cells that it gave for the first snapshot."""
    return {
        "type": "file",
        "location": {"paths": [str(frame.files[0]) if frame.files else None for frame in frames]},
        "digests": [frame.digest() for frame in frames],
        "options": frames[0].options.keywords,
        "functions": first_cells,
    }


class FileGas(MeshGas):
    """One snapshot of an MHD code, as ``load_gas`` returns it.

    It is static, and valid at any time. Where ``composition`` or ``radiation`` varies from cell to cell, that attribute
    holds the mean, and ``sample`` gives the local values.
    """

    _model: "FileModel"

    def __init__(self, frame: Frame, arrays: dict[str, Array]) -> None:
        self._model = FileModel(frame, arrays)

    @property
    def times(self) -> Any:
        """The snapshot's time in seconds, as an array of one entry. It is 0 if the file records none."""
        return [self._model.frame.time or 0.0] * units.TIME.unit


class FileModel(MeshModel):
    """The cells that a `frame` gave, and the `facts` that were noted as they were read."""

    def __init__(self, frame: Frame, arrays: dict[str, Array]) -> None:
        facts = json.loads(arrays["facts"].tobytes())
        self.frame, self.facts = frame, facts
        domain = Domain.from_data(facts["domain"])
        outline = (
            outline_from_data(domain, facts["shape"], facts["stretching"]) if "stretching" in facts else None
        )
        layer = Layer(*(arrays[name] for name in Layer._fields))
        super().__init__(domain, layer, *mesh.stand_ins(facts["medium"]), outline)

    @property
    def function_result(self) -> str | None:
        return self.digest if self.frame.options.medium.has_functions else None

    def highlights(self) -> list[str]:
        return [self.frame.label, *super().highlights()]

    def describe(self) -> dict[str, Any]:
        files = _describe_files([self.frame], self.function_result)
        return files | self.domain.describe() | self.describe_medium()


class FileSeries(GasSeries):
    """A time series of an MHD code, as ``load_gas`` returns it.

    It is a ``GasSeries`` whose snapshots are read from their files when they are needed.
    """

    _model: "FileSeriesModel"

    def __init__(self, frames: list[Frame], times: Any, hold_ends: bool) -> None:
        self._model = FileSeriesModel(*checked_series(frames, times, hold_ends))


class FileSeriesModel(SeriesModel):
    """A series of `frames`. Its `facts` are those of the first."""

    def __init__(self, frames: list[Frame], times: Floats, hold_ends: bool) -> None:
        self.frames = frames
        super().__init__(frames, times, hold_ends)
        first = self._held[0]
        assert isinstance(first, FileModel)
        self.facts, self.function_result = first.facts, first.function_result

    def highlights(self) -> list[str]:
        return [f"from {self._name(0)}", *super().highlights()]

    def _name(self, index: int) -> str:
        return self.frames[index].label

    def describe(self) -> dict[str, Any]:
        files = _describe_files(self.frames, self.function_result)
        times = {"times": units.text(self.times, units.TIME), "hold_ends": self.hold_ends}
        return files | times | self.domain.describe() | self.describe_medium()
