"""Every release must open these snapshots, which version 0.2.0 wrote. Never regenerate their files."""

from collections import Counter
from pathlib import Path

import astropy.units as u
import pytest
from kit import imbalance

import cosmito as cm

FOLDER, STEEPER = Path(__file__).with_name("format_2"), cm.PowerLaw(-2.4, "2 GV", "100 GV")


def test_one_with_nuclei_pitch_angles_and_a_grid_opens_whole():
    snapshot = cm.read(FOLDER / "nuclei.h5")
    packets = snapshot.packets
    nuclei = {"C12": 42, "B11": 17, "B10": 1, "Be9": 36, "Li6": 3, "He3": 11, "H2": 22}
    assert Counter(packets.species.tolist()) == nuclei | {"electron": 32, "positron": 4}
    assert snapshot.removed.fate.tolist() == ["escaped"] * 5
    assert packets.weight.sum() == pytest.approx(1.417747043933992e48, rel=1e-14)
    assert packets.position[0, 0].cgs.value == 1.2345887842228937e19
    assert snapshot.has_pitch_angles
    assert float(packets.pitch_cosine[0]) == 0.4383704960346222
    assert packets.grammage.sum().cgs.value == pytest.approx(485.8571552888874, rel=1e-14)
    assert snapshot.budget["injected"] == 3.3529345458737785e47 * u.erg
    assert imbalance(snapshot) < 1e-12
    assert u.allclose(snapshot.spectrum("1 GHz")["synchrotron"], 3.871e45 / u.s, rtol=0.02)
    assert u.allclose(snapshot.gas.sample([5, 5, 5] * u.pc).field_strength, 3.920509e-6 * u.G, rtol=1e-6)
    assert snapshot.reweighted(0, STEEPER).packets.weight.sum() == pytest.approx(1.36468e48, rel=1e-4)


def test_a_steady_state_of_the_galaxy_opens_whole():
    snapshot = cm.read(FOLDER / "steady.h5")
    assert (snapshot.steady, snapshot.seed, len(snapshot.packets), len(snapshot.removed)) == (True, 7, 60, 6)
    assert snapshot.packets.weight.sum() == pytest.approx(5.866330342758759e54, rel=1e-14)
    assert snapshot.budget["injected"] == 9.979219072208635e38 * u.erg / u.s
    assert u.allclose(snapshot.spectrum("1 GHz")["synchrotron"], 2.417e53 / u.s, rtol=0.02)
    assert u.allclose(snapshot.gas.sample([5, 5, 5] * u.pc).field_strength, 4.2203e-6 * u.G, rtol=1e-4)
    assert snapshot.reweighted(0, STEEPER).packets.weight.sum() == pytest.approx(7.24008e54, rel=1e-4)
