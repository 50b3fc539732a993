"""Tables of spectra against rigidity get the same care as those against energy."""

import astropy.units as u
import pytest

import cosmito as cm


def read(folder, heading, rows="1,4\n10,2\n100,1\n", **options):
    path = folder / "spectrum.csv"
    path.write_text(f"{heading}\n{rows}", encoding="utf-8")
    return cm.TabulatedSpectrum.read(path, **options)


@pytest.mark.parametrize(
    "heading", ["R [GV],R^2.7 dN/dR", "R [GV],R dN/dR", "R [GV],R^2.7 flux", "E [GeV],E^3 J", "E [GeV],E³ J"]
)
def test_a_spectrum_times_a_power_is_refused(tmp_path, heading):
    with pytest.raises(cm.InputError, match="weighted spectrum"):
        read(tmp_path, heading)


def test_values_per_rigidity_are_refused_at_energies(tmp_path):
    with pytest.raises(cm.InputError, match="dN/dR at rigidities"):
        read(tmp_path, "E [GeV],dN/dR")


@pytest.mark.parametrize("name", ["rigidity", "R"])
def test_rigidities_are_found_in_either_column(tmp_path, name):
    expected = cm.TabulatedSpectrum([1, 10, 100] * u.GV, [4, 2, 1])
    assert read(tmp_path, f"{name} [GV],dN/dR") == expected
    assert read(tmp_path, f"flux,{name}", "4,1\n2,10\n1,100\n", unit="GV") == expected
    assert read(tmp_path, f"rate,{name}", "4,1\n2,10\n1,100\n", unit="GV") == expected
