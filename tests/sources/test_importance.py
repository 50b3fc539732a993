import math

import astropy.units as u
import numpy as np
import pytest
from kit import PC, TIME, K, assert_identical, at_origin, imbalance, rich_simulation, simulate
from scipy.stats import ncx2

import cosmito as cm

ISOTROPIC, CLOUD = cm.PowerLawTransport(K / 1e4, K / 1e4), cm.Sphere("1 pc", [6, 0, 0] * u.pc)


def outwards(x, y, z, t, particle):
    return math.exp(min(x / PC, 6.0))


def inside(snapshot):
    (row,) = snapshot.particle_spectrum([0.5, 2] * u.GeV, region=CLOUD)
    return (row["proton"] * 1.5 * u.GeV).value, (row["proton_error"] * 1.5 * u.GeV).value


@pytest.mark.parametrize("importance", [CLOUD, outwards])
def test_a_far_cloud_gets_its_due_from_few_packets(importance):
    snapshot = simulate(transport=ISOTROPIC, packets=at_origin(20_000), importance=importance).run(1e4 * TIME)
    (found, error), exact = inside(snapshot), 20_000 * ncx2.cdf(1 / 2, 3, 36 / 2)
    assert exact < 0.5, "without splitting, less than one packet would arrive"
    assert error < 0.25 * exact
    assert found == pytest.approx(exact, abs=4 * error)
    assert imbalance(snapshot) < 1e-12
    assert len(np.unique(snapshot.packets.id)) == len(snapshot.packets)


def test_a_steady_state_keeps_its_mean():
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate="1 s-1")
    simulation = simulate(transport=ISOTROPIC, sources=source, boundary=cm.Sphere("10 pc"), importance=CLOUD)
    found, error = inside(simulation.steady_state(20_000))
    exact = (1 / 6 - 1 / 10) / 3 * 1e4 * TIME.value
    assert abs(found - exact) < 4 * error < 0.3 * exact


def by_energy_and_place(x, y, z, t, particle):
    return (1 + (x / (2 * PC)) ** 2) * particle.kinetic_energy**0.2


@pytest.mark.filterwarnings("ignore::cosmito.CosmitoWarning")
def test_threads_and_restarts_give_the_same_bits(tmp_path):
    def run(threads, **options):
        return rich_simulation(importance=by_energy_and_place, threads=threads).run(
            "10 kyr", 3000, snapshots=2, **options
        )

    whole = run(1, output=tmp_path / "first")
    assert_identical(whole, run(3, output=tmp_path / "second"))
    (tmp_path / "second/snapshot_0002.h5").unlink()
    assert_identical(whole, run(2, output=tmp_path / "second", resume=True))
    assert imbalance(whole) < 1e-12
    plain = rich_simulation().run("10 kyr", 3000)
    assert np.bincount(whole.packets.family[whole.packets.generation == 0].astype(int)).max() > 3
    first, second = (each.spectrum("1 GeV", errors=True)[0] for each in (whole, plain))
    assert abs(first["total"] - second["total"]) < 4 * np.hypot(first["total_error"], second["total_error"])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, y, z, t, particle: 1.0 if t == 0 else 1e12, "memory"),
        (lambda x, y, z, t, particle: 1.0 if x < PC else math.nan, "NaN"),
        (lambda x, y, z, t, particle: 1.0 if x < PC else -1.0, "negative"),
        (lambda x, y, z, t, particle: 0.0, "above 0"),
        (3, "must be a region"),
    ],
)
def test_a_bad_importance_is_refused(function, words):
    with pytest.raises(cm.InputError, match=words):
        simulate(transport=ISOTROPIC, packets=at_origin(1000), importance=function).run(1e4 * TIME)
