"""Poisson's equation on a mesh whose conductances are products of a factor for each axis, solved exactly.

The last two axes are diagonalised (Lynch, Rice & Thomas 1964), which leaves a tridiagonal system along the first. The
potential is periodic, or vanishes on a face.
"""

from collections.abc import Sequence

import numpy as np

from cosmito.core.arrays import Floats


def solve_separable(
    sources: Floats, conductances: Sequence[Sequence[Floats]], wraps: Sequence[bool], *, spherical: bool
) -> Floats:
    """The potential whose net outward current from each cell is the source.

    `conductances` is [faces across, factor along]. The faces across the first two axes must share their last factor.
    Those across the last axis must share their first factor with those across the second if the mesh is `spherical`,
    or else their second with those across the first.
    """
    (own, mass_j, mass_k), (weight_j, along_j, _), (weight_k, across_j, along_k) = conductances
    rates_k, modes_k = _modes(_laplacian(along_k, wraps[2]), mass_k)
    spectrum, operator_j = np.moveaxis(sources @ modes_k, 2, 0).copy(), _laplacian(along_j, wraps[1])
    shared = None if spherical else _modes(operator_j, mass_j)
    # Only a Cartesian mesh wraps along its first axis.
    cyclic = _modes(_laplacian(own, True), weight_j) if wraps[0] else None
    for plane, rate in zip(spectrum, rates_k, strict=True):
        rates_j, modes_j = shared or _modes(operator_j + np.diag(rate * across_j), mass_j)
        if cyclic:
            rates = cyclic[0][:, None] + rates_j + rate
            found = cyclic[1] @ (
                cyclic[1].T @ plane @ modes_j / np.where(rates > 1e-13 * rates.max(), rates, np.inf)
            )
        else:
            diagonal = np.outer(weight_j, rates_j) + (0 if spherical else rate * weight_k[:, None])
            found = _tridiagonal(own, diagonal, plane @ modes_j)
        plane[:] = found @ modes_j.T
    return np.moveaxis(spectrum, 0, 2) @ modes_k.T


def _laplacian(conductance: Floats, wraps: bool) -> Floats:
    matrix = (
        np.diag(conductance[1:] + conductance[:-1])
        - np.diag(conductance[1:-1], 1)
        - np.diag(conductance[1:-1], -1)
    )
    if wraps:
        matrix[0, -1] -= conductance[0]
        matrix[-1, 0] -= conductance[-1]
    return matrix


def _modes(matrix: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The solutions of matrix v = rate mass v, in columns, with v mass v = 1."""
    root = np.sqrt(mass)
    rates, vectors = np.linalg.eigh(matrix / np.outer(root, root))
    return np.maximum(rates, 0), vectors / root[:, None]


def _tridiagonal(conductance: Floats, leaks: Floats, sources: Floats) -> Floats:
    """Solve a tridiagonal system for each column, as a chain of conductances with a leak to earth at each node.

    In this form the elimination of the matrix has no subtraction, and so loses no precision.
    """
    to_earth, found = leaks.copy(), sources.copy()
    to_earth[0] += conductance[0]
    for node in range(1, len(found)):
        passed = conductance[node] / (conductance[node] + to_earth[node - 1])
        to_earth[node] += passed * to_earth[node - 1]
        found[node] += passed * found[node - 1]
    following = np.zeros(found.shape[1])
    for node in reversed(range(len(found))):
        link = conductance[node + 1]
        found[node] = following = (found[node] + link * following) / (to_earth[node] + link)
    return found
