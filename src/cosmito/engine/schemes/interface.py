"""What a scheme supplies to the engine's one step, and the calls by which engine.loop reaches it."""

from collections.abc import Callable
from typing import NamedTuple

from cosmito.core.arrays import Record
from cosmito.engine.block import Models, Physics
from cosmito.engine.stages import slot

Part = Callable[..., None] | None


class Scheme(NamedTuple):
    """Plain functions with the arguments of the slots below, or None. Its rows are in engine.schemes.state."""

    limit: Part
    drift: Part
    noise: Part
    propose: Part = None
    accept: Part = None


@slot
def limit(block: Record, physics: Physics, models: Models) -> None:
    """Set the limits from BY_LENGTH to BY_WALL. The others are already set."""


@slot
def propose(block: Record, models: Models) -> None:
    """Draw a move that must be tested, and aim `trial` at its end."""


@slot
def accept(block: Record, models: Models, physics: Physics) -> None:
    """Given the gas and the coefficients at `trial`, commit the move to `position`, or leave that as it is."""


@slot
def drift(block: Record) -> None:
    """Set `move.arc` and `move.kick` to the systematic motion, apart from that of the gas."""


@slot
def noise(block: Record) -> None:
    """Add to them the random motion that needs no test, and set `move.variance`."""
