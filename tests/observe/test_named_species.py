"""Species that are misspelt, or that a run could not give."""

import astropy.units as u
import pytest

import cosmito as cm

BALL, EDGES = cm.Sphere("1 pc"), [1, 100] * u.GV


def held(names, **options):
    packets = cm.Packets(names * 100, [[0, 0, 0]] * (100 * len(names)) * u.pc, 10 * u.GV, 1)
    return cm.Simulation(cm.UniformGas(0, 0), packets=packets, seed=1, **options).run("1 s")


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("n", "'N' for nitrogen"), ("CO", "'Co' for cobalt"), ("p-", "'antiproton'"), ("d", "'H2'"),
        ("deuteron", "'H2'"), ("t", "does not follow"), ("neutron", "does not follow"), ("e", "'electron'"),
        ("e+", "'positron'"), ("pbar", "'antiproton'"), ("boron", "'B'"), ("carbon-12", "'C12'"),
        ("nickel", "'Ni'"), ("B/C/O", "list of ratios"),
    ],
)  # fmt: skip
def test_an_error_gives_the_spelling(name, remedy):
    with pytest.raises(cm.InputError, match=remedy):
        held(["proton"], processes=[]).particle_spectrum(species=name)


def test_galactic_sources_refuse_what_they_lack():
    with pytest.raises(cm.InputError, match="'Ca', 'Fe54'"):
        cm.galactic_sources("1e41 erg/s", species=["C", "Ca", "Fe54"])


@pytest.mark.parametrize(
    ("options", "species", "cause"),
    [
        ({"processes": ["nuclear"]}, "antiproton", "antiprotons=True"),
        ({"processes": ["nuclear"], "secondaries": 0}, "C/Li", "secondaries above 0"),
        ({"processes": []}, "B/C", "process 'nuclear'"),
        ({"processes": []}, "Fe", "heavier nucleus"),
        ({"processes": []}, "Be10/C", "'decay'"),
    ],
)
def test_what_the_run_could_not_give_warns_once(options, species, cause):
    snapshot = held(["C12", "Be10"], **options)
    for method, place in ((snapshot.local_flux, [BALL]), (snapshot.particle_spectrum, [])):
        with pytest.warns(cm.CosmitoWarning, match=cause) as caught:
            method(*place, EDGES, species=species)
        assert len(caught) == 1


def test_an_empty_denominator_warns():
    with pytest.warns(cm.CosmitoWarning, match="NaN in 1 of 2 bins"):
        held(["C12", "B11"], processes=[]).particle_spectrum([1, 5, 20] * u.GV, species="B/C")
