"""How a bath enters: through a sheet of sources just inside the walls, which still absorb.

With n the inward normal, a point of the wall is moved along K n, to the depth e if the wall were flat and d in
truth. The depth has the coefficient K_nn = n . K n and the Ito drift A. In one dimension the density is then that
of the bath, N, beyond the sheet if that injects, per area,

    N (K_nn / d) y / (1 - exp(-y)),    y = e A / K_nn.

The error is of second order in e. Between the wall and the sheet the density falls short by N (e^y - e^(y s)) /
(e^y - 1), at the depth s e. Each snapshot is given packets that make up for that, and which last for that snapshot
only.

With pitch angles, a mean free path well below e only moves the wall outward, by Milne's extrapolation length. For a
longer one the layer is made too thin to scatter in, and the formula holds for each mu, with K_par replaced by the
drift v mu b. If K_perp is 0, that is the inflow N v mu b . n.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PACKET
from cosmito.core.regions import wrapped
from cosmito.core.species import speed
from cosmito.core.surfaces import Patch, Surface, depths
from cosmito.gas.base import GasModel
from cosmito.processes.tables import MOMENTA, ProcessTables
from cosmito.processes.targets import target_amount
from cosmito.sources.bath import BathModel
from cosmito.transport.evaluation import Found, evaluate
from cosmito.transport.interface import PARALLEL, PERPENDICULAR, STREAMING, TransportModel

#: The layer's thickness is this fraction of the shortest of: the region's size, the wall's radius of curvature, and
#: the distance that particles diffuse in their loss time or in the run.
_OF_SHORTEST = 0.03
#: This fraction of the distance that they are advected is added to the last, since a flow has an error of first order.
_OF_FLOW = 0.3
#: The thickness is also at most this fraction of the scale on which the gas varies.
_OF_RESOLUTION = 0.3
#: On a curved wall that field lines graze, the depth counts as at least this much of e.
_LEAST_DEPTH = 0.3
#: A bath enters by free flight if the mean free path lambda is above this fraction of the thickness.
_FLYING = 0.1
#: The thickness is then at most these multiples of lambda and of K_perp / v.
_OF_FREE_PATH, _OF_CROSSING = 0.02, 3.0
#: But it is never less than this fraction of its usual value.
_THINNEST = 1e-4
#: The extrapolation length over lambda, for isotropic scattering.
_MILNE = 0.71
_SAMPLES, _NODES = 512, 16


@dataclass(frozen=True)
class Enclosure:
    """The run that a bath surrounds."""

    gas: GasModel
    transport: TransportModel
    tables: ProcessTables
    walls: Array
    #: A finite box around the walls, or around one period of them.
    box: tuple[Floats, Floats]
    wrapping: tuple[Floats, Floats]
    size: float
    accuracy: float
    focused: bool  # pitch angles are followed
    drifts: bool


class _Layer(NamedTuple):
    """The properties of the layer at each point of the wall."""

    move: Floats  # from the wall to the sheet
    depth: Floats  # e
    diffusion: Floats  # K_nn
    drift: Floats  # A, without the part that is due to free flight
    flight: Floats  # v b . n, or 0 if the layer is one of diffusion
    extrapolation: Floats

    @np.errstate(all="ignore")
    def inflow(self, cosine: Any) -> Floats:
        """The rate of injection, per area and per unit of the density outside."""
        drift, depth = self.drift + cosine * self.flight, self.depth + self.extrapolation
        peclet = depth * drift / self.diffusion
        return np.nan_to_num(np.where(abs(peclet) > 1e-9, drift / -np.expm1(-peclet), self.diffusion / depth))


class BoundaryLayer:
    """The layer of the bath at this `index` among the sources, in a run that starts at `start` and lasts `horizon`."""

    def __init__(
        self, bath: BathModel, index: int, enclosure: Enclosure, start: float, horizon: float
    ) -> None:
        self._bath, self._index, self._run = bath, index, enclosure
        self._surface = Surface(enclosure.walls[enclosure.walls["reflects"] == 0], *enclosure.box)
        uniforms, sampler = np.random.default_rng(0).random((5, _SAMPLES)), bath.sampler
        self._momenta = np.geomspace(sampler.lowest, sampler.highest, _NODES)
        patch = self._surface.draw(uniforms)
        self._thickness = np.array([self._usual_thickness(patch, p, start, horizon) for p in self._momenta])
        trial = self._blank_packets(sampler.draw(uniforms[3]), start)
        trial["weight"], trial["pitch_cosine"] = sampler.weight(trial["momentum"]), 2 * uniforms[4] - 1
        self.enter(trial, uniforms)
        #: About how many particles are injected per second, and the least thickness.
        self.rate = float(trial["weight"].mean())
        self.thinnest = float(
            self._lengths(patch, self._blank_packets(np.resize(self._momenta, _SAMPLES), start)).min()
        )

    def _blank_packets(self, momenta: Floats, time: float) -> Array:
        records = np.zeros(len(momenta), PACKET)
        records["species"], records["source"] = self._bath.sampler.species.code, self._index
        records["momentum"] = records["birth_momentum"] = momenta
        records["time"] = records["birth_time"] = time
        return records

    def _evaluate(self, records: Array, position: Floats, stretch: float = 1) -> Found:
        model = self._run.transport.kernel(), self._run.transport.parameters
        return evaluate(
            *model, self._run.gas, records, wrapped(position, *self._run.wrapping), stretch
        ).finite()

    def _speeds(self, records: Array) -> Floats:
        return speed(records["momentum"], self._bath.sampler.species.mass)

    def _usual_thickness(self, patch: Patch, momentum: float, start: float, horizon: float) -> float:
        run, records = self._run, self._blank_packets(np.full(_SAMPLES, momentum), start)
        position = patch.position + 1e-6 * run.size * patch.inward
        found, local = (
            self._evaluate(records, position),
            run.gas.local(wrapped(position, *run.wrapping), start),
        )
        rate = np.full(_SAMPLES, 1 / horizon)
        for term, rates in zip(run.tables.terms, run.tables.rates, strict=True):
            if term["species"] == self._bath.sampler.species.code:
                rate += np.interp(momentum, MOMENTA, rates) * target_amount(term["target"], local)
        flow = np.linalg.norm(found.velocity, axis=1) + abs(found.values[STREAMING])
        with np.errstate(divide="ignore", invalid="ignore"):
            along, across = np.sqrt(found.values[:2] / abs(rate))
            along = np.minimum(along, self._speeds(records) / abs(rate)) if run.focused else along
            distance = np.maximum(along, across) + _OF_FLOW * flow / abs(rate)
        distance = np.minimum(np.where(distance > 0, distance, np.inf), run.size)
        return _OF_SHORTEST / run.accuracy * float(np.quantile(distance, 0.1))

    def _lengths(self, patch: Patch, records: Array) -> Floats:
        """How far each point is moved."""
        usual = np.exp(np.interp(np.log(records["momentum"]), np.log(self._momenta), np.log(self._thickness)))
        local = np.minimum(
            _OF_SHORTEST * patch.radial(patch.position)[1],
            _OF_RESOLUTION * self._evaluate(records, patch.position).resolution,
        )
        return np.minimum(usual, local / self._run.accuracy)

    def _layer(self, patch: Patch, records: Array) -> _Layer:
        run, inward, length = self._run, patch.inward, self._lengths(patch, records)[:, None]
        near = patch.position + 1e-3 * length * inward
        found, velocity = self._evaluate(records, near), self._speeds(records)
        path, slant = 3 * found.values[PARALLEL] / velocity, np.sum(found.direction * inward, axis=1)
        flies = run.focused & (path > _FLYING * length[:, 0]) & found.field.any(axis=1)
        thin = (
            np.minimum(_OF_FREE_PATH * path, _OF_CROSSING * found.values[PERPENDICULAR] / velocity)
            / run.accuracy
        )
        length = np.where(flies[:, None], np.clip(thin[:, None], _THINNEST * length, length), length)
        tensor = _diffusing(found, flies)
        conormal = np.sum(tensor * inward[:, None], axis=2)
        across, size = np.sum(conormal * inward, axis=1), np.sqrt(np.sum(conormal**2, axis=1, keepdims=True))
        spreads = (size > 0) & (across[:, None] > 1e-12 * size)
        move = length * np.where(spreads, conormal / np.where(spreads, size, 1), inward)
        drift = found.velocity + self._tensor_drift(records, patch.position + 0.5 * move, 0.1 * length, flies)
        if run.transport.dependence.streams:  # w + (p / 3) dw/dp
            derivative = (
                self._evaluate(records, near, 1.0001).values[STREAMING] - found.values[STREAMING]
            ) / 1e-4
            drift += (found.values[STREAMING] + derivative / 3)[:, None] * found.direction
        radial, radius = patch.radial(patch.position)
        around = np.sum(np.diagonal(tensor, 0, 1, 2) * patch.walls["curved"], axis=1)
        around -= np.sum(tensor * radial[:, None] * radial[:, :, None], axis=(1, 2))
        # The square root is the two-stream solution's allowance for K_perp.
        along = np.divide(found.values[PARALLEL], across, np.zeros(len(across)), where=across > 0)
        return _Layer(
            move,
            np.sum(move * inward, axis=1),
            np.maximum(across, 0),
            np.sum(drift * inward, axis=1) - patch.walls["bulge"] * around / radius,
            velocity * slant * flies,
            np.where(run.focused & ~flies, _MILNE * path * slant**2 * np.sqrt(along), 0),
        )

    def _tensor_drift(self, records: Array, position: Floats, step: Floats, flies: Array) -> Floats:
        """div K, whose antisymmetric part gives the gradient and curvature drifts."""
        run, drift = self._run, np.zeros((len(records), 3))
        varies = run.transport.dependence.position or not run.gas.traits.uniform
        for unit in np.eye(3)[: 3 * varies]:
            ahead, behind = (self._evaluate(records, position + sign * step * unit) for sign in (1, -1))
            change = (_diffusing(ahead, flies) - _diffusing(behind, flies)) @ unit
            if run.drifts:
                change += np.cross(unit, ahead.drift_potential(records) - behind.drift_potential(records))
            drift += change / (2 * step)
        return drift

    def _put_at(self, records: Array, patch: Patch, position: Floats, amount: Floats) -> None:
        """Set the positions, and scale the weights by an `amount` per area and outside density; by 0 beyond a wall."""
        inside = np.all([depths(wall, position) > 0 for wall in self._run.walls], axis=0)
        records["position"] = records["birth_position"] = position
        records["weight"] *= np.where(inside, self._bath.sampler.total * patch.area * amount, 0)

    def enter(self, records: Array, uniforms: Floats) -> None:
        """Put packets on the sheet, and multiply their weights by the rate that one alone would have."""
        patch = self._surface.draw(uniforms)
        layer = self._layer(patch, records)
        gain = _aim_inward(records, layer) if layer.flight.any() else 1.0
        position = patch.position + layer.move
        gain *= layer.depth / np.maximum(patch.depth(position), _LEAST_DEPTH * layer.depth)
        self._put_at(records, patch, position, np.nan_to_num(gain * layer.inflow(records["pitch_cosine"])))

    def fill(self, time: float, uniforms: Floats) -> Array:
        """The packets that the layer lacks at a time, from six rows of uniform numbers. Some may have no weight."""
        sampler, patch, part = self._bath.sampler, self._surface.draw(uniforms), uniforms[3]
        records = self._blank_packets(sampler.draw(uniforms[4]), time)
        records["weight"] = sampler.weight(records["momentum"]) / len(records)
        records["pitch_cosine"] = 2 * uniforms[5] - 1
        layer = self._layer(patch, records)
        with np.errstate(all="ignore"):
            peclet = layer.depth * (layer.drift + records["pitch_cosine"] * layer.flight) / layer.diffusion
            peclet = np.clip(np.nan_to_num(peclet, nan=-math.inf), -700, 700)
            lacking = np.where(
                abs(peclet) > 1e-9, np.expm1((part - 1) * peclet) / np.expm1(-peclet), 1 - part
            )
            lacking *= (peclet > -700) * layer.depth / (layer.depth + layer.extrapolation)
        self._put_at(
            records, patch, patch.position + part[:, None] * layer.move, np.nan_to_num(layer.depth * lacking)
        )
        return records


def _diffusing(found: Found, flies: Array) -> Floats:
    """The tensor, less K_par where flight takes its place."""
    values = found.values.copy()
    values[PARALLEL, flies] = 0
    return found._replace(values=values).tensor


def _aim_inward(records: Array, layer: _Layer) -> Floats:
    """Draw the sign of mu in proportion to its inflow, and return the factors that keep the weights isotropic."""
    forward, backward = layer.inflow(0.7), layer.inflow(-0.7)
    probability = np.divide(
        forward, forward + backward, np.full(len(records), 0.5), where=forward + backward > 0
    )
    probability, uniform = (
        np.clip(probability, 0.02, 0.98),
        np.clip((records["pitch_cosine"] + 1.0) / 2, 0, 1),
    )
    ahead = uniform > 1 - probability
    aimed = (uniform - 1 + probability) / np.where(ahead, probability, 1 - probability)
    records["pitch_cosine"] = np.where(layer.flight != 0, aimed, records["pitch_cosine"])
    return np.where(layer.flight != 0, 0.5 / np.where(ahead, probability, 1 - probability), 1)
