"""Any argument of any public call converts a value that carries more than its number, or refuses it."""

import contextlib
import datetime
import functools

import astropy.units as u
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pint
import pytest
import unyt
from astropy.table import Column, MaskedColumn
from astropy.time import TimeDelta
from astropy.utils.masked import Masked
from hypothesis import given, settings
from hypothesis import strategies as st
from public import surface

import cosmito as cm

PINT = pint.UnitRegistry()


@pytest.fixture(autouse=True)
def no_figures():
    yield
    plt.close("all")


class Comoving(unyt.unyt_array):
    """Stands in for swiftsimio's arrays, at a scale factor of a half."""

    comoving = True

    def to_physical(self):
        return unyt.unyt_array(self.d / 2, self.units)


class Labelled(np.ndarray):
    """An array of an unknown library."""

    units = "furlong"


def _unyt(quantity):
    return unyt.unyt_array(
        quantity.value, "*".join(map("{}**({})".format, *_parts(quantity))) or "dimensionless"
    )


def _parts(quantity):
    return quantity.unit.bases, quantity.unit.powers


def _pint(quantity):
    names = ({"uG": "microgauss"}.get(str(base), str(base)) for base in quantity.unit.bases)
    return PINT.Quantity(quantity.value, "*".join(map("{}**({})".format, names, quantity.unit.powers)))


def _code_units(quantity):
    """As yt makes them, with a name that means hours to astropy."""
    registry, given = unyt.UnitRegistry(), _unyt(quantity)
    registry.add("h", 0.5, unyt.dimensions.dimensionless)
    return unyt.unyt_array(given.d * 2, f"h*({given.units})", registry=registry)


def _last_masked(quantity):
    return np.arange(quantity.size).reshape(quantity.shape) == quantity.size - 1


#: The same value in another form, which must be accepted.
EQUAL = {
    "byte order": lambda q: u.Quantity(np.asarray(q.value, ">f8"), q.unit, copy=False, dtype=">f8"),
    "nothing masked": lambda q: Masked(q),
    "unyt": _unyt,
    "yt's code units": _code_units,
    "comoving": lambda q: Comoving(2 * q.value, _unyt(q).units),
    "pint": _pint,
    "logarithm": lambda q: u.Dex(q) if np.all(q.value > 0) else q,
    "column": lambda q: Column(q) if q.ndim else q,
    "list": lambda q: list(q) if q.ndim else q,
}
#: These must be refused.
SPOILT = {
    "astropy's mask": lambda q: Masked(q, _last_masked(q)),
    "NumPy's mask": lambda q: np.ma.array(q, mask=_last_masked(q)),
    "masked column": lambda q: (
        MaskedColumn(q.value, unit=q.unit, mask=_last_masked(q)) if q.ndim else np.ma.masked
    ),
    "unknown library": lambda q: np.asarray(q.value).view(Labelled),
}
#: Things that people pass by mistake. They may be accepted, but raise no error other than ours.
MISTAKES = [
    *(
        None,
        True,
        -1,
        0,
        2.5,
        10**40,
        np.nan,
        1j,
        "",
        "text",
        b"1 pc",
        [],
        [[1, 2], [3]],
        {"a": 1},
        {1, 2},
        len,
    ),
    *(1 * u.kg, [1, 2] * u.pc, np.zeros((2, 2)), np.array(["a", "b"]), u.pc, np.datetime64("2020"), range(3)),
]


@functools.cache
def numerical_arguments():
    return [
        (call, name)
        for call in surface.calls().values()
        for name, value in call.arguments().items()
        if isinstance(value, np.ndarray | float) or type(value) is int or name == "parameters"
    ]


def changed(call, name, change):
    value = call.arguments()[name]
    if name == "parameters":
        return {name: {key: change(item) for key, item in value.items()}}
    return {name: change(u.Quantity(value))}


@functools.cache
def usual_content(name):
    return surface.quiet_content(surface.calls()[name]())


def test_the_surface_is_found():
    assert {"Snapshot.image", "IntensityMap.to", "GridGas.sample", "load_gas"} <= surface.calls().keys()
    assert len(numerical_arguments()) > 200


@pytest.mark.parametrize("form", SPOILT)
def test_every_number_refuses_a_mask_or_an_unknown_unit(form):
    accepted = []
    for call, name in numerical_arguments():
        with contextlib.suppress(cm.InputError):
            call(**changed(call, name, SPOILT[form]))
            accepted.append((call.name, name))
    assert accepted == []


@settings(max_examples=400)
@given(st.data(), st.sampled_from(sorted(EQUAL)))
def test_the_same_value_in_another_form_gives_the_same_result(data, form):
    call, name = data.draw(st.sampled_from(numerical_arguments()))
    if form != "logarithm" or type(call.arguments()[name]) is not int:
        found = surface.quiet_content(call(**changed(call, name, EQUAL[form])))
        surface.assert_same_content(found, usual_content(call.name), rtol=1e-5)
    plt.close("all")


@settings(max_examples=1200)
@given(st.data(), st.sampled_from(MISTAKES))
def test_a_mistake_raises_only_our_errors(data, mistake):
    call = data.draw(st.sampled_from([call for call in surface.calls().values() if call.parameters()]))
    name = data.draw(st.sampled_from(call.parameters()))
    if name not in ("style", "changes"):
        with contextlib.suppress(cm.CosmitoError), contextlib.chdir(surface.FOLDER):
            call(**{name: mistake})
    plt.close("all")


def test_a_field_in_gaussian_base_units():
    field = np.sqrt(8 * np.pi * 1 * u.eV / u.cm**3) * [1, 0, 0]
    found = cm.UniformGas("1 cm-3", field).sample(0).field_strength
    assert found.to_value(u.uG) == pytest.approx(6.3456, rel=1e-4)


def test_a_blackbody_by_its_energy_density():
    assert cm.Blackbody("2.7255 K", energy_density="0.2606 eV/cm3").dilution == pytest.approx(1, rel=1e-3)
    assert cm.Blackbody("30 K", 0.5 * u.eV / u.cm**3).dilution == pytest.approx(1.3072e-4, rel=1e-4)
    with pytest.raises(cm.InputError, match="not both"):
        cm.Blackbody("30 K", 0.1, energy_density="1 eV/cm3")


@pytest.mark.parametrize("day", [datetime.timedelta(1), np.timedelta64(24, "h"), TimeDelta(1 * u.day)])
def test_spans_of_time(day):
    assert surface.simulation().run(day, 1).time.to_value("s") == 86400


def test_a_whole_number_beyond_64_bits():
    assert cm.Packets("proton", 0, "1 GeV", 10**40).weight == 1e40


def test_a_dataset_with_a_label_is_not_taken_for_plain_numbers(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["weight"] = [1.0]
        assert cm.Packets("proton", 0, "1 GeV", file["weight"]).weight == 1
        file["weight"].attrs["units"] = "1e40"
        with pytest.raises(cm.InputError, match="1e40"):
            cm.Packets("proton", 0, "1 GeV", file["weight"])


def born_at(position):
    source = cm.Source("proton", surface.SPECTRUM, "1e36 erg/s", position=lambda t: position)
    return (
        cm.Simulation(surface.GRID, sources=source, processes=[], seed=1).run("1 s", 3).packets.birth_position
    )


@pytest.mark.parametrize("form", EQUAL)
def test_what_a_function_returns_is_converted(form):
    assert u.allclose(born_at(EQUAL[form]([1, 2, 3] * u.pc)), [1, 2, 3] * u.pc)
    path = surface.CALLS["load_gas"]["paths"]
    ions = EQUAL[form](1e-3 * u.kg / u.m**3)
    gas = cm.load_gas(path, ion_density=lambda cells: ions, **surface.mesh_files.CGS)
    assert gas.sample([0, 1, 2.5] * u.cm).ion_density.value == pytest.approx(1e-6)


@pytest.mark.parametrize("form", SPOILT)
def test_what_a_function_returns_may_be_refused(form):
    with pytest.raises(cm.InputError):
        born_at(SPOILT[form]([1, 2, 3] * u.pc))
    with pytest.raises(cm.InputError):
        cm.GasWeighted(surface.GRID, lambda cells: SPOILT[form](u.Quantity(cells.density)))
