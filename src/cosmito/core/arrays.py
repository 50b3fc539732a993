"""The kinds of array and list that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = tuple[float, float, float]
#: A NumPy record with array fields, as compiled code sees it: fields are attributes.
Record: TypeAlias = Any
#: A Quantity, text such as "3 uG", a sequence of either, or 0.
Dimensional: TypeAlias = Any


def as_list(given: Any) -> list[Any]:
    """The items of an argument that may be one value or several. A string is one value."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]
