"""Trilinear interpolation between cell centres, shared by every kind of mesh.

Cells are float32, in up to three groups of eight channels (see gas.probe), each channel divided by a scale
so that CGS values neither overflow nor underflow. A mesh stores bricks of cells, z varying fastest, each
with a layer of values around it, so the eight cells around a point always lie in one brick.
"""

from cosmito.core.arrays import Array, Floats, Record
from cosmito.gas import probe as channels
from cosmito.numerics import octets
from cosmito.numerics.compiler import WIDTH, inline, routine
from cosmito.numerics.intrinsics import prefetch
from cosmito.numerics.octets import between, minus, times

_PLANE = 8 * WIDTH


@inline
def groups_asked_for(detail: int) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
    """Whether `detail` asks for the values of each group of channels, and whether for their gradients."""
    gradients = detail & (channels.FLOW_GRADIENTS | channels.MATTER_GRADIENTS)
    values = (1, detail & channels.COMPOSITION, detail & channels.RADIATION)
    return values, (gradients, detail & channels.MATTER_GRADIENTS, 0)


@routine
def interpolate(probe: Record, cells: Array, starts: Array, scales: Floats, detail: int) -> None:
    """Fill what `detail` asks for, given each lane's `corner`, `pitch`, `fraction` and `inverse_size`.

    `starts` holds the first cell of each group, or -1 if the group is the same everywhere. `scales` holds
    each channel's scale, then the same per unit of `inverse_size`.
    """
    asked, with_gradients = groups_asked_for(detail)
    for group in range(3):
        if asked[group] and starts[group] >= 0:
            _blend(probe, cells[8 * starts[group] :], with_gradients[group] != 0)
            value_scales, gradient_scales = scales[8 * group :], scales[channels.CHANNELS + 8 * group :]
            for lane in range(0, probe.count, 8):
                octets.spread(probe.octets, 8 * lane, probe.value, group * _PLANE + lane, 1, value_scales)
                for axis in range(3 if with_gradients[group] else 0):
                    start = 3 * group * _PLANE + axis * WIDTH + lane
                    octets.spread(
                        probe.octets,
                        (axis + 1) * _PLANE + 8 * lane,
                        probe.gradient,
                        start,
                        3,
                        gradient_scales,
                    )


@routine
def _blend(probe: Record, cells: Array, with_gradients: bool) -> None:
    """Interpolate one group into `probe.octets`: the values, then the gradients along x, y and z."""
    for lane in range(probe.count):
        first, x_step, y_step = 8 * probe.corner[lane], 8 * probe.pitch[0, lane], 8 * probe.pitch[1, lane]
        for pair in (first, first + y_step, first + x_step, first + x_step + y_step):
            prefetch(cells, pair)
            prefetch(cells, pair + 15)
    for lane in range(probe.count):
        first, x_step, y_step = 8 * probe.corner[lane], 8 * probe.pitch[0, lane], 8 * probe.pitch[1, lane]
        x, y, z = probe.fraction[0, lane], probe.fraction[1, lane], probe.fraction[2, lane]
        c000, c001 = octets.load(cells, first), octets.load(cells, first + 8)
        c010, c011 = octets.load(cells, first + y_step), octets.load(cells, first + y_step + 8)
        first += x_step
        c100, c101 = octets.load(cells, first), octets.load(cells, first + 8)
        c110, c111 = octets.load(cells, first + y_step), octets.load(cells, first + y_step + 8)
        c00, c01 = between(c000, c001, z), between(c010, c011, z)
        c10, c11 = between(c100, c101, z), between(c110, c111, z)
        c0, c1 = between(c00, c01, y), between(c10, c11, y)
        octets.store(probe.octets, 8 * lane, between(c0, c1, x))
        if with_gradients:
            along_y = between(minus(c01, c00), minus(c11, c10), x)
            near = between(minus(c001, c000), minus(c011, c010), y)
            far = between(minus(c101, c100), minus(c111, c110), y)
            octets.store(probe.octets, _PLANE + 8 * lane, times(minus(c1, c0), probe.inverse_size[0, lane]))
            octets.store(probe.octets, 2 * _PLANE + 8 * lane, times(along_y, probe.inverse_size[1, lane]))
            octets.store(
                probe.octets, 3 * _PLANE + 8 * lane, times(between(near, far, x), probe.inverse_size[2, lane])
            )
