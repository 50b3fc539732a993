"""What users see of the gas objects."""

import astropy.units as u
import mesh_files as files
import numpy as np
import pytest

import cosmito as cm

UNIFORM = cm.UniformGas("2 cm-3", "[3, 0, 4] uG", composition="ionised")


def grid():
    return cm.GridGas(0, "[1, 2, 3] kpc", np.ones((2, 3, 4)) * u.cm**-3, 0, periodic=(True, False, True))


def test_each_says_briefly_what_it_is(tmp_path):
    box = "0 to (1, 2, 3) kpc, periodic in xz"
    path = files.write_athena(tmp_path / "a.athdf")
    expected = {
        UNIFORM: "<UniformGas: 2 H/cm3, field (3, 0, 4) uG, Composition(Hplus=1, Heplus=0.0955)>",
        grid(): f"<GridGas: 2 x 3 x 4 cells, {box}>",
        cm.GasSeries([grid, grid], "[1, 2000] kyr"): f"<GasSeries: 2 snapshots from 1 kyr to 2 Myr, {box}>",
        cm.load_gas(
            path, **files.CGS
        ): f"<FileGas: {path}, 8 x 6 x 4 cells, (-1, 0.5, 2) cm to (2, 2.5, 3) cm, open>",
        cm.Composition(
            H0=[1, 0.5], H2=[0, 0.25]
        ): "Composition(H0=<varies, mean 0.75>, H2=<varies, mean 0.125>)",
        cm.CMB: "Blackbody('2.7255 K', dilution=1)",
    }
    assert list(map(repr, expected)) == list(expected.values())


def test_the_public_members_are_these_and_cannot_be_set(tmp_path):
    """Setting one would change the record of a run, but not the cells that the run uses."""
    usual, box = "composition radiation sample", "left_edge right_edge periodic"
    members = {
        UNIFORM: usual,
        grid(): f"{usual} {box}",
        cm.GasSeries([grid], "[1] kyr"): f"{usual} {box} times",
        cm.load_gas(files.write_athena(tmp_path / "a.athdf"), **files.CGS): f"{usual} {box} times",
        UNIFORM.composition: "H0 Hplus H2 He0 Heplus Heplusplus electrons",
        cm.CMB: "temperature dilution energy_density",
    }
    for thing, names in members.items():
        assert {name for name in dir(thing) if name[0] != "_"} == set(names.split())
        for name in set(names.split()) - {"sample"}:
            with pytest.raises(AttributeError):
                setattr(thing, name, 1)


@pytest.mark.parametrize("make", [cm.UniformGas, lambda *flow: cm.GridGas(0, "[1, 1, 1] pc", *flow)])
def test_gas_faster_than_light_gives_a_warning(make):
    with pytest.warns(cm.CosmitoWarning, match="faster than light, at up to 2 c"):
        make("1 cm-3", 0, "[0, -2, 0] c")


def test_a_blackbody_refuses_two_energy_densities():
    with pytest.raises(cm.InputError, match="not both"):
        cm.Blackbody("30 K", "1 eV/cm3", energy_density="2 eV/cm3")
