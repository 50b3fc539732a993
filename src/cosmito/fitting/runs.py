"""The runs of a fit's model, which are kept in a folder so that the fit can go on.

The next runs follow from the earlier ones and the seed alone. So a fit that is resumed starts again, and reads
the runs that it has instead of repeating them.
"""

import inspect
import json
import secrets
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.fingerprint import array_digest
from cosmito.errors import InputError, printable
from cosmito.fitting.data import Data
from cosmito.fitting.parameters import Parameters
from cosmito.parallel import ranks

_HEADER, _RUNS = "fit.json", "run_*.npz"
#: A model ignores its seed if this many more seeds give the same values. One might do so by chance, with counts.
_OTHER_SEEDS = 3


class Run(NamedTuple):
    position: Floats
    values: Floats
    errors: Floats
    #: The name of the class, and the text, of each warning that the model gave.
    warnings: tuple[tuple[str, str], ...] = ()

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.values).all() and np.isfinite(self.errors).all())

    @property
    def is_noisy(self) -> bool:
        """Whether another seed should change it. Empty bins may well stay empty."""
        return self.is_finite and bool(np.any((self.errors > 0) & (self.values != 0)))


class Runs:
    """Under MPI every rank calls the model, and only the first touches the folder."""

    def __init__(
        self, model: Callable[..., Any], parameters: Parameters, data: Data, seed: int | None
    ) -> None:
        self._model, self._parameters, self._data = model, parameters, data
        self._seed_by_name = _takes_seed_by_name(model, parameters.names)
        self._seed_given = seed is not None
        self.seed = ranks.world().gather(secrets.randbits(63) if seed is None else seed)[0]
        self.done: list[Run] = []
        self._stored: list[Run] = []
        self._folder: Path | None = None

    def keep_in(self, folder: Path, *, resume: bool, overwrite: bool) -> None:
        self._folder = folder
        self.seed, self._stored = ranks.world().first(lambda: self._open(folder, resume, overwrite))
        for index, old in [each for each in enumerate(self._stored) if each[1].is_finite][-1:]:
            new = self._call(index, old.position)
            allowed = np.hypot(old.errors, new.errors) + 1e-3 * self._data.errors
            if not np.mean(((new.values - old.values) / allowed) ** 2) < 1 + 3 / np.sqrt(len(allowed)):
                raise InputError(
                    printable(f"The model no longer gives what it gave for the runs in {folder}. ")
                    + "Restore it, or start afresh with another output."
                )

    def _open(self, folder: Path, resume: bool, overwrite: bool) -> tuple[int, list[Run]]:
        header = {
            "bounds": self._parameters.describe(),
            "data": array_digest(self._data.values, self._data.errors),
        }
        try:
            if (folder / _HEADER).exists() and resume:
                return self._read(folder, header)
            if (folder / _HEADER).exists() and not overwrite:
                raise InputError(
                    printable(f"{folder} holds a fit. Pass resume=True to go on with it, or overwrite=True.")
                )
            folder.mkdir(parents=True, exist_ok=True)
            for path in folder.glob(_RUNS) if (folder / _HEADER).exists() else ():
                path.unlink()
            (folder / _HEADER).write_text(json.dumps(header | {"seed": self.seed}))
        except OSError as error:
            raise InputError(
                printable(f"Cannot use {folder} ({error.strerror}). Choose another output.")
            ) from None
        return self.seed, []

    def _read(self, folder: Path, header: dict[str, Any]) -> tuple[int, list[Run]]:
        import zipfile

        try:
            stored, runs = json.loads((folder / _HEADER).read_text()), list[Run]()
            while (path := _path(folder, len(runs))).exists():
                with path.open("rb") as file:
                    arrays = np.load(file)
                    given = tuple(map(tuple, arrays["warnings"].tolist())) if "warnings" in arrays else ()
                    runs.append(Run(arrays["place"], arrays["values"], arrays["errors"], given))
            differences = [
                key for key, value in header.items() if json.dumps(stored[key]) != json.dumps(value)
            ]
            differences += ["seed"] * (self._seed_given and stored["seed"] != self.seed)
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(
                printable(f"A file in {folder} is damaged. Start afresh with another output.")
            ) from None
        if differences:
            raise InputError(
                printable(f"The fit in {folder} differs from this one in its {' and '.join(differences)}. ")
                + "Restore them, or choose another output."
            )
        return stored["seed"], runs

    def seed_of(self, index: int) -> int:
        return int(np.random.SeedSequence([self.seed, index]).generate_state(1)[0] >> 1)

    def _call(self, index: int, position: Floats) -> Run:
        named = self._parameters.named(self._parameters.values(position))
        seed = self.seed_of(index)
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                returned = (
                    self._model(seed=seed, **named) if self._seed_by_name else self._model(seed, **named)
                )
        except Exception as error:
            error.add_note(
                printable(f"The model was run with seed = {seed}, {self._parameters.text(position)}.")
            )
            for each in caught:
                error.add_note(printable(f"It had warned: {each.message}"))
            raise
        given = tuple(dict.fromkeys((each.category.__name__, str(each.message)) for each in caught))
        return ranks.world().gather(Run(position, *self._data.from_model(returned), given))[0]

    def check_seed(self, run: Run) -> None:
        """Repeat a noisy run with another seed, and refuse a model whose values stay the same."""
        noisy = run.errors > 0
        for _ in range(_OTHER_SEEDS):
            change = abs(self.add(run.position).values - run.values)
            if not np.all(change[noisy] <= 1e-6 * run.errors[noisy]):
                return
        raise InputError(
            "The model gives the same values with different seeds, although its errors are not 0. Its noise would "
            "not average out, and the fit would be wrong. Pass the seed on, as in Simulation(..., seed=seed). If the "
            "model reuses one run, return errors of 0, and add that run's noise to the errors of the data."
            + " Then start afresh with overwrite=True."
            * (self._folder is not None)
        )

    def add(self, position: Floats) -> Run:
        """Run the model here, or take the folder's next run, which has this position unless the fit was changed."""
        index, folder = len(self.done), self._folder
        run = self._stored[index] if index < len(self._stored) else self._call(index, position)
        if folder is not None and index >= len(self._stored):
            ranks.world().first(lambda: _write(_path(folder, index), run))
        self.done.append(run)
        return run


def _takes_seed_by_name(model: Any, names: tuple[str, ...]) -> bool:
    """Or else as its first argument. It refuses a model that cannot be called in either way."""
    wanted, given = f"model must be a function model(seed, {', '.join(names)})", dict.fromkeys(names)
    try:
        signature = inspect.signature(model)
        own = signature.parameters
        by_name = "seed" in own and own["seed"].kind != inspect.Parameter.POSITIONAL_ONLY
        if by_name:
            signature.bind(seed=0, **given)
        elif next(iter(own), None) in names:
            raise TypeError("it takes no seed. Add that argument, and pass it on to the simulation")
        else:
            signature.bind(0, **given)
    except (TypeError, ValueError) as error:
        raise InputError(printable(f"{wanted}: {error}.")) from None
    return by_name


def _path(folder: Path, index: int) -> Path:
    return folder / _RUNS.replace("*", f"{index + 1:04d}")


def _write(path: Path, run: Run) -> None:
    draft = path.with_suffix(".part")
    try:
        with draft.open("wb") as file:
            np.savez(
                file,
                place=run.position,
                values=run.values,
                errors=run.errors,
                warnings=np.array(run.warnings, str),
            )
        draft.replace(path)
    except OSError as error:
        raise InputError(
            printable(f"Cannot write {path} ({error.strerror}). Make room, and resume.")
        ) from None
