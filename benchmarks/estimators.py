"""Three ways to find the density at each packet: on the gas's own grid, with the tree, and on a run's adaptive mesh."""

import math
from collections.abc import Iterator

import astropy.units as u
import numpy as np
from scipy import ndimage
from timing import Row, least_times, show

import cosmito as cm
from cosmito.core.constants import PARSEC
from cosmito.core.packets import records_of
from cosmito.density.mesh.estimate import MeshEstimator
from cosmito.density.mesh.probing import probe
from cosmito.density.mesh.table import table_of
from cosmito.density.reconstruction import _space
from cosmito.density.settings import Smoothing
from cosmito.density.sharing import Workers
from cosmito.parallel.ranks import World

#: The gas has this many cells of 1 pc along each axis.
CELLS, COUNT = 48, 100_000


def on_gas_grid(packets: cm.Packets) -> np.ndarray:
    place = packets.position.to_value(u.pc) + CELLS / 2
    counts = np.histogramdd(place, CELLS, [(0, CELLS)] * 3)[0]
    return ndimage.map_coordinates(counts, place.T - 0.5, order=1)


def with_tree(packets: cm.Packets) -> np.ndarray:
    return cm.reconstruct(packets, 1).number_density.to_value(u.pc**-3)


def on_adaptive_mesh(packets: cm.Packets) -> np.ndarray:
    records = records_of(packets)
    with Workers(1) as workers:
        estimator = MeshEstimator([0], [0], Smoothing(None), _space(None), workers, World())
        mesh = estimator([records], lambda rows: np.zeros((0, 3))).mesh
    return probe(mesh, table_of(records), np.zeros((len(records), 3))).value * PARSEC**3


def measure() -> Iterator[Row]:
    ways = {"on the gas's grid": on_gas_grid, "with the tree": with_tree, "on a run's mesh": on_adaptive_mesh}
    for width in (0.5, 2, 8):
        offset = np.random.default_rng(1).normal(size=(COUNT, 3))
        packets = cm.Packets("proton", width * offset * u.pc, "1 GeV", 1)
        exact = COUNT * np.exp(-np.sum(offset**2, axis=1) / 2) / (2 * math.pi * width**2) ** 1.5
        for name, way in ways.items():
            error = 100 * np.median(abs(way(packets) / exact - 1))
            yield f"1e5 packets in a Gaussian of {width} cells: median error in %, {name}", error, ""
    tree, mesh = least_times(lambda: with_tree(packets), lambda: on_adaptive_mesh(packets))
    yield "Speed of a run's mesh over the tree", tree / mesh, ""


if __name__ == "__main__":
    show(measure())
