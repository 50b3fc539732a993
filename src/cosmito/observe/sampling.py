"""The Monte Carlo error of sums over packets, from the scatter between batches of families."""

from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats

#: Families are dealt into this many batches, whose scatter gives an error that is itself good to 6%.
#: The number is prime, so that no regular pattern in the ids favours a batch.
BATCHES = 127


def batch_of(records: Array, batches: int = BATCHES) -> Array:
    """Packets of one family are correlated, so they share a batch."""
    return (records["family"] % np.uint64(batches)).astype(np.intp)


def batch_sums(records: Array, values: Floats) -> Floats:
    return np.bincount(batch_of(records), values, BATCHES).astype(float)


def sampling_error(sums: Floats) -> Floats:
    """The standard error of the total of the batches' sums, which run along the first axis."""
    scale = np.abs(sums).max(axis=0)  # squares of CGS luminosities can overflow or vanish
    return np.sqrt(BATCHES) * scale * np.std(sums / np.where(scale > 0, scale, 1), axis=0, ddof=1)


def ratio_of_sums(above: Floats, below: Floats) -> tuple[Floats, Floats]:
    """The ratio of two sums over batches, and its error. Both are NaN unless two batches add to the denominator."""
    total = np.where(np.count_nonzero(below, axis=0) > 1, below.sum(axis=0), np.nan)
    ratio = above.sum(axis=0) / total
    return ratio, sampling_error(above - np.nan_to_num(ratio) * below) / total


def summarise(sums: dict[str, Floats], unit: Any, *, errors: bool) -> dict[str, Any]:
    """The total of each named set of batches as a quantity, followed on request by each `<name>_error`."""
    result = {name: batches.sum(axis=0) * unit for name, batches in sums.items()}
    if errors:
        result |= {f"{name}_error": sampling_error(batches) * unit for name, batches in sums.items()}
    return result


def with_errors(table: Any, errors: object) -> Any:
    """The table, from which the `<name>_error` columns are removed unless `errors` is true."""
    if not units.flag(errors, "errors"):
        table.remove_columns([name for name in table.colnames if name.endswith("_error")])
    return table
