"""Spectra and maps as models of gammapy's."""

import importlib.util
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.errors import InputError, printable
from cosmito.observe import conversion
from cosmito.observe.arguments import Energies
from cosmito.observe.maps.results import IntensityMap

_PER_DECADE = 16
_FLUX = (u.TeV * u.cm**2 * u.s) ** -1


def to_gammapy(result: Any, sky_position: Any = None) -> Any:
    """A spectrum or an image as a model that gammapy can fold through an instrument and fit.

    Parameters
    ----------
    result : QTable or IntensityMap
        A ``Snapshot.spectrum`` with a ``distance``, or a ``Snapshot.image`` or ``Snapshot.sky_map`` at two or more
        photon energies.
    sky_position : SkyCoord, optional
        For a spectrum: where its point source lies. An image keeps the position that it was made with.

    Returns
    -------
    gammapy.modeling.models.SkyModel
        Its one free parameter is ``norm``, a factor on the flux. Power laws join the energies.
    """
    models = _gammapy_models()
    if isinstance(result, IntensityMap):
        if sky_position is not None:
            raise InputError("sky_position is for a spectrum. Give it to image instead.")
        return models.SkyModel(models.PowerLawNormSpectralModel(), _template(result, models))
    names = getattr(result, "colnames", [])
    if "total" not in names or "lower" in names:
        raise InputError("result must be a table from spectrum, or a map from image or sky_map.")
    energy, flux = _photon_flux(result.columns[0], result["total"])
    template = models.TemplateSpectralModel(energy, flux) * models.PowerLawNormSpectralModel()
    if sky_position is not None and not hasattr(sky_position, "icrs"):
        raise InputError("sky_position must be an astropy SkyCoord.")
    return models.SkyModel(
        template, None if sky_position is None else models.PointSpatialModel.from_position(sky_position)
    )


def _gammapy_models() -> Any:
    if importlib.util.find_spec("gammapy") is None:
        raise InputError("This needs gammapy. Install it with: pip install gammapy")
    return importlib.import_module("gammapy.modeling.models")


def _template(cube: IntensityMap, models: Any) -> Any:
    from gammapy.maps import Map, MapAxis
    from scipy.interpolate import make_interp_spline

    if cube.photon_energy.size < 2 or len(cube.values) != cube.photon_energy.size:
        raise InputError("gammapy needs a map at two or more photon energies, and not in bands. Make it so.")
    with tempfile.TemporaryDirectory() as folder:
        cube.to(_FLUX / u.sr).write(path := Path(folder) / "map.fits")
        read = Map.read(path)
    # gammapy interpolates all axes alike. Only straight lines keep the flux, so they need close energies.
    energy = read.geom.axes[0].center
    fine: Any = np.geomspace(energy[0], energy[-1], int(_PER_DECADE * np.log10(energy[-1] / energy[0])) + 2)
    logarithms = make_interp_spline(
        np.log(energy.value), np.log(np.maximum(read.data, 1e-300, dtype=float)), 1
    )
    geometry = read.geom.to_image().to_cube([MapAxis.from_nodes(fine, name="energy_true", interp="log")])
    template = Map.from_geom(geometry, data=np.exp(logarithms(np.log(fine.value))), unit=read.unit)
    options = {"method": "linear", "values_scale": "lin"}
    return models.TemplateSpatialModel(
        template, normalize=False, interp_kwargs=options, filename="cosmito_map.fits"
    )


def _photon_flux(photon_energy: Dimensional, flux: Any) -> tuple[u.Quantity, u.Quantity]:
    """The energies in TeV and the fluxes as dN/dE, in order of rising energy."""
    energy = (Energies(photon_energy, "photon_energy").erg * u.erg).to(u.TeV)
    flux = units.as_quantity(flux, "flux")
    if energy.shape != flux.shape or len(np.unique(energy)) != max(len(energy), 2):
        raise InputError("gammapy needs two or more different photon energies, one for each flux.")
    if (factor := conversion.from_photons(flux.unit, _FLUX, energy)) is None:
        raise InputError(f"gammapy needs fluxes, but these are in '{flux.unit}'. Give spectrum a distance.")
    order = np.argsort(energy)
    return energy[order], (flux / factor).to(_FLUX)[order]


def fitted_spectrum(
    predict: Callable[..., Any],
    photon_energy: Dimensional,
    names: Sequence[str],
    values: Floats,
    own_units: Sequence[Any],
) -> Any:
    """A spectral model for `predict`. The rows of `values` are the parameters' best, lowest and highest values."""
    models = _gammapy_models()
    from gammapy.modeling import Parameter

    _photon_flux(photon_energy, predict())
    for name in (
        name for name in names if hasattr(models.SpectralModel, name) or name in ("energy", "evaluate", "tag")
    ):
        raise InputError(printable(f"gammapy has its own use for the name {name!r}. Rename that parameter."))

    def evaluate(energy: u.Quantity, **given: Any) -> u.Quantity:
        # gammapy differentiates across a bound.
        within = {
            name: np.clip(given[name].to_value(unit), low, high).item()
            for name, unit, low, high in zip(names, own_units, *values[1:], strict=True)
        }
        nodes, flux = _photon_flux(photon_energy, predict(**within))
        log_energy = np.log(energy.to_value(u.TeV))
        inside = abs(log_energy - np.clip(log_energy, *np.log(nodes.value[[0, -1]]))) < 1e-9
        return (
            inside
            * np.exp(np.interp(log_energy, np.log(nodes.value), np.log(np.maximum(flux.value, 1e-300))))
            * _FLUX
        )

    members = {
        name: Parameter(name, best, unit=unit, min=low, max=high)
        for name, unit, best, low, high in zip(names, own_units, *values, strict=True)
    }
    members |= {"tag": ["CosmitoSpectralModel"], "evaluate": staticmethod(evaluate)}
    return type("CosmitoSpectralModel", (models.SpectralModel,), members)()
