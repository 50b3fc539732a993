"""Synthetic turbulence, for trying a model without a simulation to hand."""

from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional
from cosmito.errors import InputError
from cosmito.gas.grid import GridGas
from cosmito.gas.radiation import CMB
from cosmito.text.docstrings import fill_docstring


@fill_docstring
def turbulent_gas(
    size: Dimensional,
    density: Dimensional,
    magnetic_field: Dimensional,
    fluctuation: Dimensional,
    *,
    cells: int = 64,
    max_mode: float | None = None,
    density_contrast: float = 0,
    periodic: Any = True,
    seed: int = 0,
    composition: object = "atomic",
    radiation: object = (CMB,),
) -> GridGas:
    """Make a cube of gas at rest, whose magnetic field has a Kolmogorov spectrum of random waves.

    The cube is centred on the origin. This is a random field, and not a solution of the MHD equations.

    Parameters
    ----------
    size : Quantity
        The length of the cube's side.
    density : Quantity
        The mean mass density, or the mean number density of hydrogen nuclei.
    magnetic_field : Quantity
        The mean magnetic field, as three components.
    fluctuation : Quantity
        The rms of the divergence-free random field that is added to the mean, such as "3 uG".
    cells : int, default 64
        The number of cells along each side, from 8 to 1024.
    max_mode : float, optional
        The most wavelengths that a wave has across the cube, from 1 to under ``cells / 2``. By default the shortest
        wave spans eight cells.
    density_contrast : float, default 0
        The standard deviation of the natural logarithm of the density, from 0 to 5. The density is lognormal, and is
        independent of the field.
    periodic : bool or list of bool, default True
        Whether the gas repeats, as one flag or one for each axis.
    seed : int, default 0
        The seed of the random waves.
    {composition, radiation}

    Returns
    -------
    GridGas
        The gas on its grid.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> gas = cm.turbulent_gas("100 pc", "1 cm-3", [5, 0, 0] * u.uG, fluctuation="3 uG", cells=16)
    >>> print(gas.right_edge.to("pc").round())
    [50. 50. 50.] pc
    >>> gas.sample([[0, 0, 0], [10, 0, 0]] * u.pc).magnetic_field.shape
    (2, 3)
    """
    half = np.full(3, units.positive(size, "size", units.LENGTH) / 2) * units.LENGTH.unit
    mean_field = units.vector(magnetic_field, "magnetic_field", units.MAGNETIC_FIELD)
    rms = units.non_negative(fluctuation, "fluctuation", units.MAGNETIC_FIELD)
    mean_density, _ = units.identify(density, "density", units.MASS_DENSITY, units.NUMBER_DENSITY)
    contrast, cells = units.number(density_contrast, "density_contrast"), units.count(cells, "cells", least=8)
    highest = cells / 8 if max_mode is None else units.number(max_mode, "max_mode")
    if cells > 1024 or not 1 <= highest < cells / 2 or not 0 <= contrast <= 5:
        raise InputError(
            "cells must be at most 1024, max_mode from 1 to under cells / 2, and density_contrast from 0 to 5."
        )

    last_mode = int(highest)
    modes = np.mgrid[-last_mode : last_mode + 1, -last_mode : last_mode + 1, : last_mode + 1].reshape(3, -1).T
    wavenumber = np.linalg.norm(modes, axis=1)
    modes, wavenumber = (each[(wavenumber > 0) & (wavenumber <= highest)] for each in (modes, wavenumber))
    rng = np.random.default_rng(units.count(seed, "seed", least=0))
    # Kolmogorov's energy spectrum, k^(-5/3), is a power of k^(-11/3) in each mode.
    amplitudes = (rng.normal(size=(len(modes), 4, 2)) @ [1, 1j]) * wavenumber[:, None] ** (-11 / 6)
    amplitudes[modes[:, 2] == 0] *= np.sqrt(2)  # a real transform keeps half the power of this plane
    transverse = np.cross(modes / wavenumber[:, None], amplitudes[:, :3])

    def waves(amplitude: Array) -> Array:
        spectrum = np.zeros((cells, cells, cells // 2 + 1), np.complex64)
        spectrum[tuple(modes.T)] = amplitude
        return np.fft.irfftn(spectrum, (cells,) * 3, axes=(0, 1, 2), norm="forward")

    field = np.stack([waves(component) for component in transverse.T], axis=-1)
    field *= rms / np.sqrt(3 * np.mean(np.square(field), dtype=np.float64))
    field += mean_field
    if contrast:
        logarithm = waves(amplitudes[:, 3]).astype(np.float64)
        lumps = np.exp(logarithm * (contrast / logarithm.std()))
        units.single(mean_density.value, "density")
        mean_density = mean_density * (lumps / lumps.mean())
    medium = {"composition": composition, "radiation": radiation}
    return GridGas(-half, half, mean_density, field << units.MAGNETIC_FIELD.unit, periodic=periodic, **medium)
