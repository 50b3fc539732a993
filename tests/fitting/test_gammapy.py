"""Models for gammapy: beyond their energies, with errors, and through files."""

import pickle
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from gammapy.modeling.models import Models, SkyModel
from numpy.testing import assert_allclose

import cosmito as cm

ENERGY, FLUX = np.geomspace(1, 100, 5) * u.TeV, 1e-12 / (u.TeV * u.cm**2 * u.s)
BEYOND = [1e-4, 0.6, 0.99, 101, 190, 1e5] * u.TeV


def reopened(*models):
    Models(list(models)).write("models.yaml", overwrite=True)
    return Models.read("models.yaml")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_spectrum_is_zero_beyond_its_energies():
    model = cm.to_gammapy(QTable({"photon_energy": ENERGY, "total": ENERGY.value**-2 * FLUX}))
    for each in (model, *reopened(model)):
        assert not each.spectral_model(BEYOND).value.any()
        assert_allclose(each.spectral_model([1e3, 2e3, 1e5] * u.GeV), [1, 0.25, 1e-4] * FLUX, 1e-5)


@pytest.mark.filterwarnings("ignore::cosmito.CosmitoWarning")
@pytest.mark.parametrize("whole_sky", [False, True])
def test_each_map_keeps_its_own_file_and_is_zero_beyond_its_energies(whole_sky):
    def template(weight):
        packets = cm.Packets("proton", np.random.default_rng(1).normal(size=(300, 3)) * u.pc, "1 PeV", weight)
        snapshot = cm.Simulation(cm.UniformGas("1 cm-3", 0), packets=packets).run("1 s")
        if whole_sky:
            return cm.to_gammapy(snapshot.sky_map(ENERGY, [0, 0, 0] * u.pc, nside=1))
        return cm.to_gammapy(snapshot.image(ENERGY, "1 kpc", centre=0, width="12 pc", pixels=9))

    def central(model, energy):
        centre = model.spatial_model.map_center.data
        ones = np.ones(len(energy))
        return model.spatial_model.evaluate(centre.lon * ones, centre.lat * ones, energy).value

    faint, bright = template(1e44), template(3e44)
    between = np.geomspace(1, 100, 401) * u.TeV
    expected = np.exp(np.interp(np.log(between.value), np.log(ENERGY.value), np.log(central(faint, ENERGY))))
    assert np.all(expected > 1e-20)
    for model, factor in zip((faint, *reopened(faint, bright)), (1, 1, 3), strict=True):
        assert_allclose(central(model, between), factor * expected, 0.07)
        assert np.all(central(model, BEYOND) < 1e-290)


@pytest.mark.parametrize("names", [("energy", "b"), ("b", "energy")])
def test_a_fitted_spectrum_has_the_errors_of_least_squares(names):
    def model(seed, energy, b):
        return energy.value / 1e48 * ENERGY.value**-b * FLUX, 0

    observed, bounds = model(0, 1e48 * u.erg, 2)[0], {"energy": [3e47, 3e48] * u.erg, "b": (1.7, 2.3)}
    found = cm.fit(model, {name: bounds[name] for name in names}, observed, 0.02 * observed, 1)
    spectrum = pickle.loads(pickle.dumps(SkyModel(found.to_gammapy(ENERGY)))).spectral_model
    assert spectrum.energy_.error == pytest.approx(found.error["energy"].value)
    # A straight line in the logarithms: its error is least, sigma / sqrt(n), at the middle energy.
    median, below, above = spectrum.evaluate_error([1, 10] * u.TeV)
    assert_allclose(median, [1, 0.01] * FLUX, 0.01)
    assert_allclose((below + above) / 2 / median, 0.02 * np.sqrt([0.6, 0.2]), 0.1)
    assert_allclose(spectrum.integral_error(1 * u.TeV, 100 * u.TeV)[0], 0.99 * FLUX * u.TeV, 0.01)
    spectrum.plot_error([1, 100] * u.TeV)
    assert not spectrum(BEYOND).value.any()
    with pytest.raises(cm.InputError, match="pickle"):
        reopened(SkyModel(spectrum))
    with pytest.raises(cm.InputError, match=r"result\.to_gammapy"):
        cm.to_gammapy(found)


def test_a_gammapy_that_cannot_be_imported(monkeypatch):
    monkeypatch.setitem(sys.modules, "gammapy.modeling.models", None)
    with pytest.raises(cm.InputError, match=r"cosmito\[gammapy\]"):
        cm.to_gammapy(QTable())
