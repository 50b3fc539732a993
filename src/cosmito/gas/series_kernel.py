"""The gas kernel of a time series, which interpolates linearly between two snapshots."""

from typing import Any

import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.gas import mesh
from cosmito.gas import probe as channels
from cosmito.gas.interpolation import groups_asked_for
from cosmito.gas.probe import GasData, Layer
from cosmito.gas.refined import sample_layer
from cosmito.numerics.compiler import inline, kernel, routine
from cosmito.numerics.maths import clamp


@inline
def _rows(layer: Layer, group: int, asked: int) -> range:
    """The channels of a group, if they are asked for and differ from cell to cell."""
    return range(8 * group, 8 * group + 8 * int(asked != 0 and layer.indices[mesh.STARTS + group] >= 0))


@routine
def _save_or_mix(probe: Record, now: Floats, earlier: Floats, mix: bool) -> None:
    """Set one row aside, or mix it with what was set aside, by the fractions in `probe.coordinate[0]`."""
    if mix:
        for lane in range(probe.count):
            fraction = probe.coordinate[0, lane]
            now[lane] = fraction * now[lane] + (1 - fraction) * earlier[lane]
    else:
        for lane in range(probe.count):
            earlier[lane] = now[lane]


@routine
def _save_or_mix_all(probe: Record, layer: Layer, detail: int, mix: bool) -> None:
    asked, with_gradients = groups_asked_for(detail)
    for group in range(3):
        for channel in _rows(layer, group, asked[group]):
            _save_or_mix(probe, probe.value[channel], probe.earlier_value[channel], mix)
            for axis in range(3 if with_gradients[group] else 0):
                _save_or_mix(probe, probe.gradient[channel, axis], probe.earlier_gradient[channel, axis], mix)


@routine
def _differentiate(probe: Record, layer: Layer, detail: int, per_span: float) -> None:
    """Set `per_time`, while `value` still holds the later snapshot."""
    for group in range(2 if detail & channels.TIME_DERIVATIVES else 0):
        for channel in _rows(layer, group, 1 if group == 0 else detail & channels.COMPOSITION):
            for lane in range(probe.count):
                change = probe.value[channel, lane] - probe.earlier_value[channel, lane]
                probe.per_time[channel, lane] = change * per_span


@inline
def _change(probe: Record, first: int, count: int, lane: int) -> float:
    """The square of a quantity's change between the snapshots, over the sum of its squares."""
    change = size = 0.0
    for channel in range(first, first + count):
        earlier, later = probe.earlier_value[channel, lane], probe.value[channel, lane]
        change += (later - earlier) ** 2
        size += later**2 + earlier**2
    return change / size if size > 0 else 0.0


@inline
def between_snapshots(sample: Any, probe: Record, data: GasData, detail: int) -> None:
    """`sample` takes one layer. Each layer's last number is its time."""
    start, span = data.layer.numbers[-1], data.later.numbers[-1] - data.layer.numbers[-1]
    sample(probe, data.layer, detail)
    if span == 0:
        for lane in range(probe.count):
            probe.change_rate[lane] = 0.0
        _differentiate(probe, data.layer, detail, 0.0)
        return
    _save_or_mix_all(probe, data.layer, detail, False)
    _save_or_mix(probe, probe.resolution, probe.earlier_resolution, False)
    sample(probe, data.later, detail)
    for lane in range(probe.count):
        probe.coordinate[0, lane] = clamp((probe.time[lane] - start) / span, 0.0, 1.0)
        probe.resolution[lane] = min(probe.resolution[lane], probe.earlier_resolution[lane])
    if detail & channels.MATTER:
        for lane in range(probe.count):
            flow = max(_change(probe, channels.FIELD, 3, lane), _change(probe, channels.VELOCITY, 3, lane))
            probe.change_rate[lane] = np.sqrt(2 * max(flow, _change(probe, channels.DENSITY, 1, lane))) / span
    _differentiate(probe, data.layer, detail, 1 / span)
    _save_or_mix_all(probe, data.layer, detail, True)


@kernel
def sample_series(probe: Record, data: GasData, detail: int) -> None:
    between_snapshots(sample_layer, probe, data, detail)
