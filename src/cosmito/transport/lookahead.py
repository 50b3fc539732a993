"""How far, and for how long, a packet may step when its coefficients are an arbitrary function.

The local derivatives cannot tell of a wall that stands some way off, so the function is tried at a distance,
before any random number is drawn. A packet also remembers where it last met steep coefficients, and lets
its steps grow only as it leaves that place behind. At a true jump the step stops shrinking, since
the walk of engine.schemes.walk is right across it.

`sizes_at(site, origin, offset, later)` gives the sizes of the four coefficients at origin + offset, after the
time `later`. `site` is (lanes, probe, lane, parameters).
"""

import math
from typing import Any

from cosmito.core.arrays import Record, Vector
from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.gas import probe as channels
from cosmito.gas.probe import vector_at
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import along_axis, load, norm, shifted, store
from cosmito.transport.interface import MOMENTUM, PARALLEL, PERPENDICULAR, STREAMING

#: The function is tried this many rms steps to each side. It may change there by the first fraction, and the
#: product of the two values may differ by the second from the square of the one between.
_LOOKAHEAD, _CHANGE, _CURVATURE = 4.0, 1.0, 0.25
#: A packet that has met a jump looks further, since a wall that is oblique to the axes is nearer than it seems.
_LOOKAHEAD_NEAR_JUMP = 12.0
#: A step is at most this fraction of all the distance that the packet can cover, or of the system's size.
_LONGEST = 0.1
#: The search around the birthplace starts this many doublings below the longest step.
_DOUBLINGS = 10
#: Steps grow by this fraction of the distance from the anchor.
_GROWTH = 0.08
#: Beside a jump, the step is this fraction of the slow zone's thickness, or of the distance covered in it.
_BESIDE_JUMP = 0.05
#: A change that survives this many bisections, and is above this factor, is a jump.
_BISECTIONS, _JUMP = 10, 1.025
#: A step in time is between these fractions of the run, and a coefficient changes in it by at most this factor.
_LONGEST_WAIT, _SHORTEST_WAIT, _CHANGE_IN_TIME = 1 / 64, 1e-6, 1.2

Sizes = tuple[float, float, float, float]


@inline
def distance_covered(lanes: Record, probe: Record, lane: int) -> float:
    """The distance that a packet would cover in all its time, with the coefficients that it has now."""
    horizon, here = lanes.horizon[lane], _sizes(lanes, lane)
    speed = here[STREAMING] + norm(vector_at(probe, channels.VELOCITY, lane))
    covered = math.sqrt(2 * _diffusion(here) * horizon) + speed * horizon
    return covered if covered < math.inf else SPEED_OF_LIGHT * horizon


@inline
def _sizes(lanes: Record, lane: int) -> Sizes:
    value = lanes.value
    return (
        value[PARALLEL, lane],
        value[PERPENDICULAR, lane],
        value[MOMENTUM, lane],
        abs(value[STREAMING, lane]),
    )


@inline
def _diffusion(sizes: Sizes) -> float:
    return larger(sizes[PARALLEL], sizes[PERPENDICULAR])


@routine
def _contrast(here: Sizes, there: Sizes) -> float:
    """The greatest factor by which a coefficient differs."""
    worst = 1.0
    for k in range(4):
        if here[k] != there[k]:
            worst = larger(worst, larger(here[k], there[k]) / smaller(here[k], there[k]))
    return worst


@routine
def _varies_slowly(behind: Sizes, here: Sizes, ahead: Sizes, accuracy: float) -> bool:
    """Whether the logarithms of the coefficients have a small gradient and a small curvature."""
    for k in range(4):
        if behind[k] != here[k] or ahead[k] != here[k]:
            back, forth = behind[k] / here[k], ahead[k] / here[k]
            change = larger(larger(back, 1 / back), larger(forth, 1 / forth))
            curvature = larger(back * forth, 1 / (back * forth))
            if (change - 1) * accuracy > _CHANGE or (curvature - 1) * accuracy**2 > _CURVATURE:
                return False
    return True


def time_scale_finder(sizes_at: Any) -> Any:
    """A function that sets one lane's `inverse_time_scale`, so that a step stops short of a sudden change in time."""

    @routine
    def find_time_scale(site: Any) -> None:
        lanes, probe, lane, _ = site
        here, position, horizon = _sizes(lanes, lane), load(probe.position, lane), lanes.horizon[lane]
        wait = _LONGEST_WAIT * horizon
        while _contrast(here, sizes_at(site, position, (0.0, 0.0, 0.0), wait)) > _CHANGE_IN_TIME:
            wait /= 2
            if wait < _SHORTEST_WAIT * horizon:
                break
        lanes.inverse_time_scale[lane] = 1 / wait

    return find_time_scale


def step_finder(sizes_at: Any) -> Any:
    """A function that sets one lane's `max_rms_step`."""

    @routine
    def along(site: Any, origin: Vector, axis: int, distance: float) -> Sizes:
        return sizes_at(site, origin, along_axis(axis, distance), 0.0)

    @routine
    def step_at_birth(site: Any, birthplace: Vector, longest: float, accuracy: float) -> float:
        """Look outwards for whatever may surround a source."""
        step, here = longest / 2**_DOUBLINGS, sizes_at(site, birthplace, (0.0, 0.0, 0.0), 0.0)
        for trial in range(3 * _DOUBLINGS):
            axis, far = trial % 3, 2 * _LOOKAHEAD * step
            if not _varies_slowly(
                along(site, birthplace, axis, -far), here, along(site, birthplace, axis, far), accuracy
            ):
                break
            step *= 2 if axis == 2 else 1
        return step

    @routine
    def find_jump(site: Any, position: Vector, axis: int, far: float, at_near: Sizes, at_far: Sizes) -> float:
        """The distance along an axis to a jump, or NaN if the change is gradual."""
        near = 0.0
        for _ in range(_BISECTIONS):
            middle = 0.5 * (near + far)
            at_middle = along(site, position, axis, middle)
            if _contrast(at_near, at_middle) > _contrast(at_middle, at_far):
                far, at_far = middle, at_middle
            else:
                near, at_near = middle, at_middle
        return 0.5 * (near + far) if _contrast(at_near, at_far) > _JUMP else math.nan

    @routine
    def thickness(site: Any, position: Vector, axis: int, wall: float, inwards: float, most: float) -> float:
        """How far the zone behind a wall extends, to a factor of two. `inwards` is a short step into it."""
        last = along(site, position, axis, wall + inwards)
        while abs(inwards) < most:
            inwards *= 2
            further = along(site, position, axis, wall + inwards)
            if _contrast(last, further) > 1 + _CHANGE:
                return 0.5 * abs(inwards)
            last = further
        return math.inf

    @routine
    def find_step(site: Any, length_scale: float) -> None:
        lanes, probe, lane, _ = site
        here, accuracy, covered = _sizes(lanes, lane), lanes.accuracy, distance_covered(lanes, probe, lane)
        position, anchor = load(probe.position, lane), load(lanes.anchor, lane)
        size = smaller(smaller(lanes.system_size, 2.5 * length_scale), 5 * probe.resolution[lane])
        longest = _LONGEST * smaller(size, covered) / accuracy
        if not longest > 0:  # it cannot move
            lanes.max_rms_step[lane] = math.inf
            return
        if lanes.anchor_step[lane] == 0:
            lanes.zone[lane] = 0.0
            lanes.anchor_step[lane] = step_at_birth(site, anchor, longest, accuracy)
        step = wanted = smaller(
            longest, lanes.anchor_step[lane] + _GROWTH * norm(shifted(position, -1.0, anchor))
        )
        axis = 0
        while axis < 3 and step > 1e-9 * wanted:
            far = (_LOOKAHEAD if lanes.zone[lane] == 0 else _LOOKAHEAD_NEAR_JUMP) * step
            behind, ahead = along(site, position, axis, -far), along(site, position, axis, far)
            if _varies_slowly(behind, here, ahead, accuracy):
                axis += 1
                continue
            there, far = (ahead, far) if _contrast(here, ahead) > _contrast(here, behind) else (behind, -far)
            slow = smaller(_diffusion(here), _diffusion(there))
            scale = smaller(size, math.sqrt(2 * slow * lanes.horizon[lane]) if slow > 0 else covered)
            least = (
                _BESIDE_JUMP / accuracy * (smaller(scale, lanes.zone[lane]) if lanes.zone[lane] else scale)
            )
            wall = find_jump(site, position, axis, far, here, there) if step <= least else math.nan
            if math.isnan(wall) or step > least:
                step = larger(0.7 * step, least) if step > least else 0.7 * step
            elif lanes.zone[lane] == 0:
                inwards = far / 128 * (1 if _diffusion(there) < _diffusion(here) else -1)
                lanes.zone[lane] = thickness(site, position, axis, wall, inwards, 2 * scale)
            else:
                step = least
                break
        lanes.max_rms_step[lane] = step
        if step != wanted:
            store(lanes.anchor, lane, position)
            lanes.anchor_step[lane] = step

    return find_step
