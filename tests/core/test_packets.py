import astropy.units as u
import numpy as np
import pytest
from astropy import constants as codata
from hypothesis import given
from hypothesis import strategies as st

import cosmito as cm
from cosmito.core import constants
from cosmito.core.packets import PACKET, in_id_order


def test_constants_are_those_of_astropy():
    ours = {
        "PLANCK": codata.h,
        "BOLTZMANN": codata.k_B,
        "ELECTRON_MASS": codata.m_e,
        "PROTON_MASS": codata.m_p,
        "ELEMENTARY_CHARGE": codata.e.gauss.value * u.one,
        "THOMSON_CROSS_SECTION": codata.sigma_T,
        "BOHR_RADIUS": codata.a0,
        "PARSEC": 1 * u.pc,
        "YEAR": 1 * u.yr,
    }
    for name, value in ours.items():
        assert getattr(constants, name) == pytest.approx(value.cgs.value, rel=1e-8, abs=0)


@given(st.floats(-6, 9), st.sampled_from(["proton", "electron", "positron"]))
def test_an_energy_and_its_momentum_give_the_same_packet(log_energy, species):
    energy, rest = 10**log_energy * u.GeV, (codata.m_p if species == "proton" else codata.m_e) * codata.c**2
    momentum = np.sqrt(energy * (energy + 2 * rest)) / codata.c
    assert u.isclose(cm.Packets(species, 0, energy, 1).momentum, momentum, rtol=1e-8)
    assert u.isclose(cm.Packets(species, 0, momentum, 1).kinetic_energy, energy, rtol=1e-8)


def test_columns_broadcast_and_masks_select():
    packets = cm.Packets(["Proton", "electron", "proton"], np.eye(3) * u.pc, "1 GeV/c", [1, 2, 3])
    protons = packets[packets.species == "proton"]
    assert (len(packets), protons.id.tolist(), protons.weight.tolist()) == (3, [0, 2], [1, 3])
    assert (packets.species != "proton").tolist() == [False, True, False]
    assert np.isin(packets.species, ["electron"]).tolist() == [False, True, False]
    assert u.allclose(protons.birth_position, [[1, 0, 0], [0, 0, 1]] * u.pc)
    assert len(packets[1]) == 1


def test_a_misspelt_name_does_not_quietly_select_nothing():
    with pytest.raises(cm.InputError, match="Did you mean 'proton'"):
        _ = cm.Packets("proton", 0, "1 GeV", 1).species == "protons"


def test_a_selection_of_names_compares_as_the_whole_does():
    packets = cm.Packets(["B10", "proton", "B11", "C12"], np.zeros((4, 3)), "1 GeV", [1, 1, 2, 2])
    assert (packets.species[packets.weight > 1] == "B").tolist() == [True, False]
    assert (packets.species[:2] == "10B").tolist() == [True, False]
    assert (packets.species.copy() != "B").tolist() == [False, True, False, True]
    assert (np.strings.rstrip(packets.species, "012") == "B").tolist() == [True, False, True, False]
    with pytest.raises(cm.InputError, match="Did you mean 'escaped'"):
        _ = packets.fate[:2] == "escapd"


def test_the_symbol_of_a_proton_is_not_taken_for_phosphorus():
    packets = cm.Packets(["proton", "P31"], np.zeros((2, 3)), "1 GeV", 1)
    assert (packets.species == "P").tolist() == [False, True]
    with pytest.raises(cm.InputError, match="Write 'proton', or 'P'"):
        _ = packets.species == "p"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 3)), "1 GeV", 1), "position has no unit"),
        ((np.ones((3, 2)) * u.pc, "1 GeV", 1), r"\(N, 3\)"),
        ((0, "1 pc", 1), "a momentum or an energy"),
        ((0, [1, 2] * u.GeV, 1), "one for each packet"),
        ((0, "1 GeV", -1), "above zero"),
        ((0, "1 GeV", 1 * u.g), "plain number"),
        (([np.nan, 0, 0] * u.pc, "1 GeV", 1), "NaN"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(cm.InputError, match=cause):
        cm.Packets("proton", *arguments)


@given(st.lists(st.integers(0, 2**64 - 1), unique=True), st.integers(1, 5))
def test_batches_are_joined_in_id_order(ids, count):
    records = np.zeros(len(ids), PACKET)
    records["id"] = records["family"] = ids
    result = in_id_order(np.array_split(records, count))
    assert result["id"].tolist() == result["family"].tolist() == sorted(ids)
