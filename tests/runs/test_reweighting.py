from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from kit import simulate, uniform

import cosmito as cm

STEEP, HARD = (cm.PowerLaw(index, "1 GeV", "1 TeV") for index in (-2.4, -2.0))


def run(spectrum, luminosity):
    sources = [cm.Source("electron", HARD, "1e35 erg/s"), cm.Source("proton", spectrum, luminosity)]
    return simulate(
        uniform("300 cm-3"), cm.PowerLawTransport("1e26 cm2/s"), sources=sources, processes="all"
    ).run("100 kyr", 4000)


def test_it_is_what_another_run_gives_with_its_secondaries(tmp_path):
    run(STEEP, "1e36 erg/s").write(tmp_path / "old.h5")
    cm.read(tmp_path / "old.h5").reweighted(1, HARD, "3e36 erg/s").write(tmp_path / "new.h5")
    changed, fresh = cm.read(tmp_path / "new.h5"), run(HARD, "3e36 erg/s")
    assert changed.configuration["sources"] == fresh.configuration["sources"]
    np.testing.assert_allclose(changed.packets.weight[:4000], fresh.packets.weight[:4000], rtol=1e-5)
    tables = [each.spectrum([1e-5, 1e9, 1e11] * u.eV, source=1, errors=True) for each in (changed, fresh)]
    assert np.all(abs(tables[0]["total"] - tables[1]["total"]) < 3 * tables[1]["total_error"])
    assert np.isnan(changed.budget["nuclear"])


def test_the_strength_of_a_lone_source_scales_the_budget():
    snapshot = simulate(sources=cm.Source("proton", HARD, "1 erg/s"), processes="all").run("1 Myr", 100)
    assert u.isclose(
        snapshot.reweighted(0, luminosity="5 erg/s").budget["ionisation"], 5 * snapshot.budget["ionisation"]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((2, HARD), "source is 2"),
        ((1, cm.PowerLaw(-2, "1 GeV", "1 PeV")), "had none"),
        ((1, None, "-1 erg/s"), "luminosity"),
    ],
)
def test_what_cannot_be_known_is_refused(arguments, words):
    with pytest.raises(cm.InputError, match=words):
        run(STEEP, "1e36 erg/s").reweighted(*arguments)


def test_version_1_can_change_its_strength_but_not_its_spectrum():
    snapshot = cm.read(Path(__file__).parents[1] / "storage/format_1")
    assert np.isnan(snapshot.packets.birth_momentum).all()
    stronger = snapshot.reweighted(
        0, luminosity=2 * u.Quantity(snapshot.configuration["sources"][0]["luminosity"])
    )
    assert u.isclose(
        stronger.spectrum("1 GeV", source=0)["total"], 2 * snapshot.spectrum("1 GeV", source=0)["total"]
    )
    with pytest.raises(cm.InputError, match="earlier cosmito"):
        snapshot.reweighted(0, cm.PowerLaw(-2, "1 GeV", "2 GeV"))
