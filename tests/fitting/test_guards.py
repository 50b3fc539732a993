"""What a fit refuses, and what it warns of."""

import itertools
import warnings

import astropy.units as u
import numpy as np
import pytest

import cosmito as cm

pytestmark = pytest.mark.filterwarnings("error::cosmito.CosmitoWarning")
X, RIGIDITY = np.arange(1.0, 6.0), np.geomspace(1.8, 560, 6)


def line(seed, a):
    return a * X * np.random.default_rng(seed).normal(1, 0.01, 5), 0.01 * a * X


def fitted(model, **options):
    return cm.fit(model, {"a": (1, 4)}, 2 * X, 0.04 * X, 1, **options)


def test_a_model_that_ignores_its_seed_is_refused_early():
    calls = []

    def model(seed, a):
        calls.append(seed)
        return a * X * (1 + np.random.default_rng(3).normal(0, 0.1)), 0.1 * a * X

    with pytest.raises(cm.InputError, match="Pass the seed on"):
        fitted(model)
    assert len(calls) == 4


def test_counts_that_agree_by_chance_are_not_refused():
    calls = []

    def model(seed, a):
        calls.append(seed)
        return line(calls[0] if len(calls) == 2 else seed, a)

    assert len(fitted(model, max_runs=12).runs) <= 12


def test_the_seed_may_stand_anywhere_but_must_be_there():
    assert fitted(lambda a, seed: line(seed, a)).best == fitted(lambda s, a: line(s, a)).best
    with pytest.raises(cm.InputError, match="takes no seed"):
        fitted(lambda a: line(1, a))


def test_each_kind_of_warning_is_reported_once_even_after_resuming(tmp_path):
    def model(seed, a):
        if a > 3:
            warnings.warn(f"{a} is too fast.", cm.RangeWarning, stacklevel=1)
        warnings.warn("Always.", stacklevel=1)
        return line(seed, a)

    for resume in (False, True):
        with pytest.warns(cm.CosmitoWarning) as caught:
            found = fitted(model, output=tmp_path, resume=resume)
        always, fast = (str(each.message) for each in caught)
        assert "may affect the fit" in always
        assert f"in {np.sum(found.runs['a'] > 3)} of" in fast
        assert "a = 3." in fast
        assert "No run near the best values" in fast
        assert caught[1].category is cm.RangeWarning


def test_log_likelihood_takes_names():
    found = cm.fit(lambda seed, a: (a.value * X, 0), {"a": [1, 4] * u.m}, 2 * X, 0.5, 1)
    assert found.log_likelihood(found.best) == pytest.approx(0, abs=0.01)
    assert found.log_likelihood(a=210 * u.cm) == pytest.approx(-0.5 * np.sum((0.1 * X / 0.5) ** 2), 0.1)
    assert found.log_likelihood(a=5) == -np.inf


@pytest.mark.parametrize(("seed", "noise"), [(1, 0.08), (2, 0.08), (3, 0.2), (4, 0.0)])
def test_predict_warns_wherever_it_is_far_off_and_not_near_the_best_values(seed, noise):
    def exact(k, index):
        return RIGIDITY ** (-2 - index) / k

    def model(seed, k, index):
        return exact(k, index) * np.random.default_rng(seed).normal(1, noise, 6), noise * exact(k, index)

    found = cm.fit(model, {"k": (0.1, 100), "index": (0, 1)}, exact(3, 0.4), 0.1 * exact(3, 0.4), seed)
    for k, index in itertools.product(np.geomspace(0.1, 100, 15), np.linspace(0, 1, 15)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            ratio = found.predict(k=k, index=index) / exact(k, index)
        assert caught or np.all(abs(ratio - 1) < 0.4), (k, index, ratio)
    for angle in np.linspace(0, 2 * np.pi, 20):
        offset = 3 * np.linalg.cholesky(found.covariance) @ [np.cos(angle), np.sin(angle)]
        found.predict(k=found.best["k"] + offset[0], index=found.best["index"] + offset[1])
