"""Spectra and maps as models of gammapy's."""

import importlib
import tempfile
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.fingerprint import array_digest
from cosmito.errors import InputError, printable, warn
from cosmito.fitting.data import Data
from cosmito.fitting.estimate import Estimate
from cosmito.fitting.parameters import Parameters
from cosmito.fitting.result import Fit
from cosmito.observe import conversion
from cosmito.observe.arguments import Energies
from cosmito.observe.maps.results import IntensityMap

_PER_DECADE = 16
#: The flux falls to 0 within this fraction of the energy beyond each end of a table.
_EDGE = 1e-6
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
        Its one free parameter is ``norm``, a factor on the flux. Power laws join the energies. Beyond them it is
        0, so they should cover all the true energies of the instrument.
    """
    if isinstance(result, Fit):
        raise InputError("This is for a spectrum or a map. For a fit, call result.to_gammapy(photon_energy).")
    models = _gammapy_models()
    if isinstance(result, IntensityMap):
        if sky_position is not None:
            raise InputError("sky_position is for a spectrum. Give it to image instead.")
        return models.SkyModel(models.PowerLawNormSpectralModel(), _template(result, models))
    names = getattr(result, "colnames", [])
    if "total" not in names or "lower" in names:
        raise InputError("result must be a table from spectrum, or a map from image or sky_map.")
    energy, flux = _photon_flux(result.columns[0], result["total"])
    template = (
        models.TemplateSpectralModel(_padded(energy), np.pad(flux, 2)) * models.PowerLawNormSpectralModel()
    )
    if sky_position is not None and not hasattr(sky_position, "icrs"):
        raise InputError("sky_position must be an astropy SkyCoord.")
    return models.SkyModel(
        template, None if sky_position is None else models.PointSpatialModel.from_position(sky_position)
    )


def _gammapy_models() -> Any:
    try:
        return importlib.import_module("gammapy.modeling.models")
    except ImportError as error:
        raise InputError(
            printable(f"This needs gammapy, which cannot be imported ({error}). ")
            + 'Install it, with versions that work together, by: pip install "cosmito[gammapy]"'
        ) from error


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
    # On a sphere it extends each interval half a step downwards, so a short one must precede the fall to 0.
    fine = np.insert(fine, -1, fine[-1] * (1 - _EDGE))
    nodes = _padded(fine)
    planes = np.exp(logarithms(np.log(fine.value)))
    # gammapy would complain of planes that are exactly 0.
    planes = np.pad(planes, [(2, 2)] + [(0, 0)] * (planes.ndim - 1), constant_values=np.finfo(float).tiny)
    image = read.geom.to_image()
    geometry = image.to_cube([MapAxis.from_nodes(nodes, name="energy_true", interp="log")])
    # gammapy keeps a file that exists already, so maps that differ must differ in name.
    header = np.frombuffer(image.to_header().tostring().encode(), np.uint8)
    digest = array_digest(planes, nodes.to_value(u.TeV), header)
    return models.TemplateSpatialModel(
        Map.from_geom(geometry, data=planes, unit=read.unit),
        normalize=False,
        interp_kwargs={"method": "linear"} | ({} if image.is_hpx else {"values_scale": "lin"}),
        filename=f"cosmito_map_{digest}.fits",
    )


def _padded(energy: u.Quantity) -> u.Quantity:
    """With two more at each end, for zeros. gammapy extrapolates, and its files keep no option against that."""
    return np.concatenate([energy[0] * [0.5, 1 - _EDGE], energy, energy[-1] * [1 + _EDGE, 2]])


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


class FittedSpectrum:
    """The surrogate of a fit, as a photon flux at any energy."""

    def __init__(
        self, parameters: Parameters, data: Data, estimate: Estimate, photon_energy: Dimensional
    ) -> None:
        self._parameters, self._estimate = parameters, estimate
        energy, per_value = _photon_flux(photon_energy, data.shaped(np.ones(len(data.values))))
        self._nodes, self._per_value = np.log(energy.value), per_value.value
        self._order = np.argsort(Energies(photon_energy, "photon_energy").erg)
        self._names: list[str] = []
        base, taken = (
            _gammapy_models().SpectralModel,
            {"energy", "evaluate", "tag", "self", "covariance_data"},
        )
        for name in parameters.names:
            own = name
            while own in taken or hasattr(base, own) or (own != name and own in parameters.names):
                own += "_"
            self._names.append(own)
            taken.add(own)

    def evaluate(self, energy: u.Quantity, /, *values: Any, **named: Any) -> u.Quantity:
        """The parameters come in order or by name. Arrays of them broadcast against the energy."""
        own, given = self._parameters, dict(zip(self._names, values, strict=False)) | named
        columns = [
            u.Quantity(given[name], unit).value for name, unit in zip(self._names, own.units, strict=True)
        ]
        # gammapy differentiates and samples across a bound. Such values are moved onto it.
        positions = own.position(np.stack(np.broadcast_arrays(*columns), axis=-1))
        if positions.size == len(own) and not self._estimate.is_reliable(positions.ravel()):
            warn(
                "gammapy evaluated the fitted spectrum at parameters where it may be far off. Check that the fit's "
                "predict does not warn at the values that you use in the end."
            )
        flux = self._estimate.surrogate.predict(positions)[..., self._order] * self._per_value
        logarithms, nodes = np.log(np.maximum(flux, 1e-300)), self._nodes
        wanted = np.log(energy.to_value(u.TeV))
        within = np.clip(wanted, nodes[0], nodes[-1])
        lower = np.minimum(np.searchsorted(nodes, within, "right") - 1, len(nodes) - 2)
        fraction = (within - nodes[lower]) / np.diff(nodes)[lower]
        rows = np.indices(positions.shape[:-1], sparse=True)
        joined = (1 - fraction) * logarithms[*rows, lower] + fraction * logarithms[*rows, lower + 1]
        return (abs(wanted - within) < _EDGE) * np.exp(joined) * _FLUX

    def model(self) -> Any:
        """gammapy declares parameters on a class, so each model has a class of its own."""
        base = _gammapy_models().SpectralModel
        from gammapy.modeling import Parameter

        own = self._parameters
        rows = zip(
            self._names, own.units, own.values(self._estimate.position), own.low, own.high, strict=True
        )
        members = {
            name: Parameter(name, best, unit=unit, min=low, max=high) for name, unit, best, low, high in rows
        }
        members |= {
            "tag": ["CosmitoSpectralModel"],
            "evaluate": staticmethod(self.evaluate),
            "to_dict": _refuse_yaml,
            "sample_parameters_from_covariance": _sample,
            "__reduce__": lambda model: (self.model, (), vars(model)),
        }
        return type("CosmitoSpectralModel", (base,), members)()


def _sample(model: Any, n_samples: int = 1000, random_state: Any = 42, free_only: bool = True) -> Floats:
    """As gammapy's, but in units of each error. Beside a variance such as 1e90, rounding would lose the others."""
    from gammapy.utils.random import get_random_state

    chosen = model.parameters.free_parameters if free_only else model.parameters
    covariance = model.covariance.get_subcovariance(chosen).data
    errors = np.sqrt(np.diag(covariance))
    scales = np.where(errors > 0, errors, 1)
    correlation = covariance / np.outer(scales, scales)
    draws = get_random_state(random_state).multivariate_normal(0 * errors, correlation, int(n_samples))
    return chosen.value + errors * draws


def _refuse_yaml(model: Any, full_output: bool = False) -> None:
    raise InputError(
        "gammapy could not read a fitted spectrum back from YAML. Save the model with pickle, or run the simulation "
        "at the best values and write cm.to_gammapy(spectrum)."
    )
