"""The cross sections and losses of nuclei and antiprotons, against tables and figures that are not ours."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from shared_data import reference

import cosmito as cm
from cosmito.core.species import NUCLEI, PROTON, species_named
from cosmito.processes import antiprotons, spallation

ENERGIES = np.array([0.03, 0.15, 0.6, 2, 7, 30, 300])
PAIRS = {"p_H": (1, 1), "p_He": (1, 4), "He_H": (4, 1), "He_He": (4, 4), "O_H": (16, 1)}
HYDROGEN = cm.UniformGas("1 cm-3", 0, composition=cm.Composition(H0=1))
WITH_HELIUM = cm.UniformGas("1 cm-3", 0, composition=cm.Composition(H0=1, He0=1))


def fragment_cross_section(parent, fragment, on_helium, per_nucleon):
    table, codes = spallation.fragmentation(), (species_named(parent).code, species_named(fragment).code)
    (row,) = np.flatnonzero((table.parents == codes[0]) & (table.fragments == codes[1]))
    return np.interp(
        np.log(per_nucleon), np.log(spallation.ENERGIES), table.cross_sections[int(on_helium), row]
    )


def ionisation_loss(name, on_helium, per_nucleon):
    kinetic = per_nucleon * species_named(name).mass_number * u.GeV
    with_helium, alone = (
        cm.loss_rates(name, kinetic, gas)["ionisation"].to_value("GeV/s") for gas in (WITH_HELIUM, HYDROGEN)
    )
    return with_helium - alone if on_helium else alone


def production(pair, projectile, kinetic):
    parts = antiprotons.spectra(*np.broadcast_arrays(np.asarray(projectile, float), kinetic))
    return np.tensordot(antiprotons.nuclear_factors(*PAIRS[pair]), parts, 1)


def test_the_reference_cross_sections():
    for quantity, projectile, fragment, target, *expected in reference("nuclei_cross_sections.csv").tolist():
        helium, tolerance = target == "He", 0.002
        if quantity == "inelastic":
            kinds = species_named(projectile), spallation.TARGETS[helium]
            found = spallation.inelastic_cross_section(*kinds, ENERGIES)
        elif quantity == "fragment":
            found, tolerance = fragment_cross_section(projectile, fragment, helium, ENERGIES), 0.01
        elif quantity == "ionisation":
            found = ionisation_loss(projectile, helium, ENERGIES)
        else:
            annihilation, survived = antiprotons.losses(ENERGIES)
            found = (annihilation + survived * (quantity == "pbar_inelastic")) * 4 ** (2 / 3 * helium)
        assert_allclose(
            found,
            expected,
            tolerance,
            1e-6 * max(expected),
            err_msg=f"{quantity} {projectile} {fragment} {target}",
        )


@pytest.mark.parametrize("pair", PAIRS)
def test_the_reference_production_of_antiprotons(pair):
    for row in reference("antiproton_production.csv"):
        if row["kind"] == "dsigma":
            found = production(pair, row["t_GeV"], row["T_GeV"])
        elif row["kind"] == "sigma":
            kinetic = np.geomspace(1e-3, row["t_GeV"], 600)
            found = np.trapezoid(production(pair, row["t_GeV"], kinetic) * kinetic, np.log(kinetic))
        else:
            t = np.geomspace(antiprotons.THRESHOLD, 1e6, 1500)
            found = row["T_GeV"] ** 2.7 * np.trapezoid(production(pair, t, row["T_GeV"]) * t**-1.7, np.log(t))
        assert_allclose(found, row[pair], 0.005, err_msg=str(row))


@pytest.mark.parametrize(
    ("name", "on_hydrogen", "on_helium"),
    [("He4", 112, 279), ("C12", 252, 532), ("O16", 307, 629), ("Fe56", 720, 1345)],
)
def test_inelastic_cross_sections_at_10_gev_per_nucleon(name, on_hydrogen, on_helium):
    found = [
        spallation.inelastic_cross_section(species_named(name), each, np.array(10.0))
        for each in spallation.TARGETS
    ]
    assert_allclose(found, [on_hydrogen, on_helium], 0.005)


@pytest.mark.parametrize(("name", "kept"), [("He4", 0.46), ("C12", 0.92), ("Fe56", 0.73)])
def test_the_nucleons_that_fragments_hold(name, kept):
    table, parent = spallation.fragmentation(), species_named(name)
    fragments = [kind for kind in NUCLEI if kind.code in table.fragments[table.parents == parent.code]]
    held = sum(kind.mass_number * fragment_cross_section(name, kind.name, False, 10) for kind in fragments)
    whole = parent.mass_number * spallation.inelastic_cross_section(parent, PROTON, np.array(10.0))
    assert held / whole == pytest.approx(kept, abs=0.01)


@pytest.mark.parametrize(("per_nucleon", "fraction"), [(0.1, 0.998), (0.01, 0.87), (0.001, 0.48)])
def test_iron_loses_energy_with_its_effective_charge(per_nucleon, fraction):
    same_speed = per_nucleon * 56 * PROTON.mass / species_named("Fe56").mass
    ratio = ionisation_loss("Fe56", False, per_nucleon) / ionisation_loss("proton", False, same_speed)
    assert_allclose(ratio, (26 * fraction) ** 2, 0.02)


def test_neutrons_give_the_antiparticles():
    """Deuterium has as many of them as protons, and so emits as many neutrinos as antineutrinos."""
    found = {
        name: cm.Simulation(HYDROGEN, packets=cm.Packets(name, 0, "200 GeV", 1), seed=1)
        .run("1 s")
        .neutrino_spectrum([1, 10] * u.GeV)
        for name in ("H2", "proton")
    }
    assert_allclose(found["H2"]["nu_e"], found["H2"]["nubar_e"])
    assert np.all(found["proton"]["nu_e"] > 1.1 * found["proton"]["nubar_e"])


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("C11", "not an isotope.*'C12'"), ("U238", "from 'H2' to 'Ni64'"), ("B", "element.*'B10', 'B11'")],
)
def test_an_unknown_isotope_is_refused(name, complaint):
    with pytest.raises(cm.InputError, match=complaint):
        cm.Source(name, cm.Monoenergetic("1 GV"), rate="1 s-1")


@pytest.mark.parametrize("kinetic", ["100 keV", "1e12 GeV"])
def test_energies_beyond_the_tables_warn(kinetic):
    with pytest.warns(cm.RangeWarning, match="Fe56"):
        cm.loss_rates("Fe56", kinetic, HYDROGEN)
