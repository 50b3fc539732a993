"""Every kind of user's function gives what plain Python would give, or is refused."""

import inspect
import math
import types

import astropy.constants
import astropy.units as u
import numba
import numpy as np
import pytest
import unyt
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from kit import TIME, at_origin, simulate

import cosmito as cm

LOG_K, BIG, TABLE = 28, 10**28, np.array([3, 28, 5])


def through_gas(number):
    """What compiled code makes of `number(n)`, where n is 3 but not known beforehand."""

    def function(x, y, z, t):
        return cm.gas_state(1e-24, (number(int(x) + 3), 0, 0))

    return cm.AnalyticGas(function, "1 pc").sample(0).magnetic_field.value[0, 0]


def through_transport(number):
    def function(x, y, z, t, particle, gas, cosmic_rays):
        return cm.coefficients(streaming_speed=number(particle.source + 4))

    end = simulate(transport=cm.CustomTransport(function), packets=at_origin(1)).run("1e-30 s")
    return end.packets.position.value[0, 0] * 1e30


def test_whole_numbers_in_an_importance_a_history_and_a_delay():
    source = cm.Source(
        "proton", cm.Monoenergetic("1 GeV"), rate="1 s-1", history=lambda t: 10**LOG_K, delay=lambda p: 10**-1
    )
    simulation = simulate(sources=source, importance=lambda x, y, z, t, particle: 1.0 * 10 ** (int(x) + 19))
    assert simulation.run("1 s", 1000).packets.weight.sum() == pytest.approx(0.9e28, rel=0.01)


KINDS = {"AnalyticGas": through_gas, "CustomTransport": through_transport}


def test_every_public_class_that_compiles_a_function_is_covered():
    public = {name: getattr(cm, name) for name in cm.__all__}
    takers = {n for n, kind in public.items() if inspect.isclass(kind) and "function" in _arguments(kind)}
    assert takers == KINDS.keys()


def _arguments(kind):
    return () if issubclass(kind, Exception) else inspect.signature(kind).parameters


@numba.njit
def users_own(n):
    return 1.0 * 10 ** (n + 25)


def factorial(n):
    total = 1
    for k in range(1, 10 * n):
        total *= k
    return 1.0 * total


def with_an_index(n):
    return TABLE[2 ** (n - 3)] * 10 ** (n + 25) / 7


pytestmark = pytest.mark.filterwarnings("ignore::cosmito.CosmitoWarning")


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        (lambda n: 10**LOG_K, 1e28),
        (lambda n: 10**28 + BIG + 10**-LOG_K, 2e28),
        (lambda n: 10**LOG_K % 7 + 10**-2, 4.01),
        (lambda n: 1.0 * 10**-n + math.pow(10, -n), 2e-3),
        (lambda n: 1.0 * math.floor(1e25 * n), 3e25),
        (lambda n: math.sqrt(10 ** TABLE[n - 2]), 1e14),
        (users_own, 1e28),
        (factorial, math.factorial(29)),
        (with_an_index, 4e28),
    ],
)
def test_whole_numbers_give_the_right_value(number, expected):
    def scaled(n):
        return number(n)

    assert through_gas(scaled) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "number", [lambda n: 10 ** (n + 25) % 7, lambda n: 1 << 30 * n, lambda n: 1 // (n - 3)]
)
def test_what_must_stay_whole_and_cannot_is_refused(number):
    with pytest.raises(cm.InputError, match="whole number"):
        through_gas(number)


def _expression(parts):
    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from(["+", "-", "*", "*", "/"]), parts),
        st.builds("({} {} 7)".format, parts, st.sampled_from(["//", "%", "<<"])),
        st.builds("({}) ** {}".format, parts, st.sampled_from(["n", "-n", "2", "-2", "9"])),
        st.builds("{}({})".format, st.sampled_from(["int", "round", "abs", "math.ceil", "-"]), parts),
    )


LEAVES = st.sampled_from(["n", "7", "LOG_K", "4_000_000_000", "(10 ** (9 * n))", "(n * 2**61)", "1e20"])


@settings(max_examples=20, phases=[Phase.generate])
@given(st.sampled_from(sorted(KINDS)), st.recursive(LEAVES, _expression, min_leaves=3, max_leaves=5))
def test_any_arithmetic_is_pythons_or_is_refused(kind, expression):
    number = eval(f"lambda n: float({expression})", globals())
    try:
        expected = number(3)
    except (ArithmeticError, ValueError, TypeError):
        return
    try:
        found = KINDS[kind](number)
    except (cm.InputError, cm.RunError):
        return
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-200)


@pytest.mark.parametrize("kind", KINDS)
def test_a_function_that_compiles_to_something_else_is_refused_before_the_run(kind):
    def number(n):
        return 5.0 + ~(n > 0)  # a whole number in Python, and a truth value when compiled

    gas = cm.AnalyticGas(lambda x, y, z, t: cm.gas_state(1e-24, (1e-6 * number(1), 0, 0)), "1 pc")
    transport = cm.CustomTransport(lambda x, y, z, t, particle, gas, cosmic_rays: cm.coefficients(number(1)))
    models = {"gas": gas} if kind == "AnalyticGas" else {"transport": transport}
    with pytest.raises(cm.InputError, match="when compiled, where Python gives 3"):
        simulate(packets=at_origin(1), **models).run(TIME)


def _module(value):
    module = types.ModuleType("settings")
    module.table = value
    return module


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "table",
    [[1.0] * u.km, unyt.unyt_array([1.0], "km"), np.ma.array([1.0], mask=True), (1 * u.km,), [unyt.km * 1]],
)
def test_units_and_masks_are_refused_wherever_a_function_finds_them(kind, table):
    module = _module(table)

    def by_default(n, given=table):
        return given[0]

    for number in (lambda n: table[0], lambda n: module.table[0], by_default):
        with pytest.raises(cm.InputError, match=r"has a unit|masked"):
            KINDS[kind](number)


def test_astropys_constants_are_refused():
    with pytest.raises(cm.InputError, match="has a unit"):
        through_gas(lambda n: astropy.constants.c * 1.0)


@pytest.mark.parametrize("table", [np.array([2.5], ">f8"), np.array([2.5], ">f4"), np.ma.array([2.5])])
def test_byte_order_and_empty_masks_make_no_difference(table):
    assert through_gas(lambda n: table[n - 3]) == 2.5
