import enum
import functools
import math
from types import ModuleType

import astropy.units as u
import numba
import numpy as np
import pytest
from kit import PC, TIME, K, assert_mean, at_origin, parsecs, simulate, uniform

import cosmito as cm
from cosmito.core.constants import ELEMENTARY_CHARGE, GEV, PROTON_MASS, SPEED_OF_LIGHT
from cosmito.core.models import model_of

SECONDS = TIME.value
TABLE = np.array([1.0, 2.0, 4.0])


def scaling(momentum, index=0.5):
    return (momentum / (PROTON_MASS * SPEED_OF_LIGHT)) ** index


def power_law(x, y, z, t, particle, gas, cosmic_rays, k, *, across=0.25):
    return cm.coefficients(
        k_parallel=k * scaling(particle.momentum), k_perp=across * k * scaling(particle.momentum)
    )


def test_a_function_with_helpers_and_parameters_reproduces_the_built_in():
    gas, start = (
        cm.turbulent_gas("3 pc", "1 cm-3", [1, 0, 0] * u.uG, "1 uG", cells=16),
        at_origin(50, "7 GeV"),
    )
    ours, built_in = (
        parsecs(simulate(gas, transport, packets=start).run(0.005 * TIME).packets)
        for transport in (
            cm.CustomTransport(power_law, parameters={"k": K}),
            cm.PowerLawTransport(K, K / 4, index=0.5),
        )
    )
    np.testing.assert_allclose(ours, built_in, atol=1e-6)


def test_a_sweep_compiles_once_and_uses_each_value():
    models = [cm.CustomTransport(power_law, parameters={"k": k, "across": 0}) for k in (1e28, "4e24 m2/s")]
    assert model_of(models[0]).kernel() is model_of(models[1]).kernel()
    slow, fast = (
        parsecs(simulate(transport=model, packets=at_origin(5)).run(TIME).packets) for model in models
    )
    np.testing.assert_allclose(fast, 2 * slow)


def test_a_changed_outer_variable_is_not_served_a_stale_kernel():
    def made(speed):
        return cm.CustomTransport(
            lambda x, y, z, t, particle, gas, cosmic_rays: cm.coefficients(0, 0, 0, speed)
        )

    ends = [
        parsecs(simulate(transport=made(n * PC / SECONDS), packets=at_origin(1)).run(TIME).packets)
        for n in (1, -2)
    ]
    np.testing.assert_allclose(ends, [[[1, 0, 0]], [[-2, 0, 0]]])


def test_every_attribute_has_its_documented_value():
    momentum = 2 * GEV / SPEED_OF_LIGHT
    energy = math.hypot(2 * GEV, PROTON_MASS * SPEED_OF_LIGHT**2)
    ions = 1.6735328e-24 * 0.25 * 3

    def model(x, y, z, t, particle, gas, cosmic_rays):
        ratios = (
            particle.momentum / momentum,
            particle.kinetic_energy / (energy - PROTON_MASS * SPEED_OF_LIGHT**2),
            particle.rigidity * ELEMENTARY_CHARGE / (2 * GEV),
            particle.speed / (2 * GEV / energy * SPEED_OF_LIGHT),
            particle.mass / PROTON_MASS,
            particle.charge / ELEMENTARY_CHARGE,
            -1.0 * particle.source,
            gas.density / (4 * ions),
            gas.ion_density / ions,
            gas.hydrogen_density / 3,
            gas.electron_density / 0.75,
            gas.magnetic_field[1] / 4e-6,
            gas.field_strength / 5e-6,
            gas.alfven_speed / (5e-6 / math.sqrt(4 * math.pi * ions)),
            gas.velocity[2] / 7,
            (gas.H0 + gas.H2 + gas.He0) / (2 * gas.Hplus + gas.Heplus + gas.Heplusplus),
        )
        worst = 0.0
        for ratio in ratios:
            worst = max(worst, abs(ratio - 1))
        return cm.coefficients(k_parallel=1e28 if worst < 1e-6 else -worst)

    gas = uniform(
        "3 cm-3",
        (3, 4, 0),
        velocity=[0, 0, 7] * u.cm / u.s,
        composition=cm.Composition(H0=0.25, Hplus=0.25, H2=0.25),
    )
    assert (
        len(simulate(gas, cm.CustomTransport(model), packets=at_origin(1, "2 GeV/c")).run("1 s").packets) == 1
    )


def test_a_gradient_drives_the_mean():
    """For K = K0 (1 + x / 4 pc)^2, the mean of 1 + x / 4 pc grows as exp(t K0 / 8 pc^2)."""

    def model(x, y, z, t, particle, gas, cosmic_rays):
        return cm.coefficients(k_parallel=1e28 * (1 + x / (4 * PC)) ** 2)

    end = parsecs(
        simulate(transport=cm.CustomTransport(model), packets=at_origin(20_000)).run(2 * TIME).packets
    )
    assert_mean(end[:, 0], 4 * math.expm1(0.25))


def test_a_coefficient_may_grow_from_zero_in_time_and_use_tables():
    def model(x, y, z, t, particle, gas, cosmic_rays):
        return cm.coefficients(k_parallel=1e28 * np.interp(t / SECONDS + 1, TABLE, TABLE - 1))

    end = parsecs(
        simulate(transport=cm.CustomTransport(model), packets=at_origin(20_000)).run(2 * TIME).packets
    )
    assert_mean(end[:, 0] ** 2, 4)


@pytest.mark.parametrize(("bad", "shown"), [(-1.0, "-1"), (math.nan, "nan"), (math.inf, "inf")])
def test_a_bad_coefficient_names_the_place_and_the_packet(bad, shown):
    def model(x, y, z, t, particle, gas, cosmic_rays):
        return cm.coefficients(k_parallel=1e28, k_perp=bad if x > 4e18 else 1e27)

    start = cm.Packets("electron", [[0, 0, 0], [0, 0, 0], [5e18, 0, 1]] * u.cm, "2 GeV", 1)
    with pytest.raises(
        cm.InputError,
        match=rf"'model' gave k_perp = {shown} for packet 2 \(electron, 2 GeV\) at \(5e\+18, 0, 1\) cm",
    ):
        simulate(transport=cm.CustomTransport(model), packets=start, threads=2).run(TIME)


def test_an_index_beyond_a_table_is_an_error():
    def model(x, y, z, t, particle, gas, cosmic_rays):
        return cm.coefficients(k_parallel=TABLE[particle.source + 9])

    with pytest.raises(cm.InputError, match="IndexError"):
        simulate(transport=cm.CustomTransport(model), packets=at_origin(1)).run(TIME)


def misspelt_attribute(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(k_parallel=gas.densty)


def misspelt_keyword(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(k_paralel=1.0)


def returns_a_number(x, y, z, t, particle, gas, cosmic_rays):
    return 1e28


def sometimes_returns_nothing(x, y, z, t, particle, gas, cosmic_rays):  # noqa: RET503
    if x > 0:
        return cm.coefficients(1e28)


def opens_a_file(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(float(open("k.txt").read()))  # noqa: PTH123


def uses_a_quantity(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(K)


def uses_astropy(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(1e28 * u.cm**2 / u.s)


def forgets_nonlinear(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(cosmic_rays.pressure)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (misspelt_attribute, "gas.densty, which does not exist. It has density"),
        (misspelt_keyword, "k_paralel"),
        (returns_a_number, "return cosmito.coefficients"),
        (sometimes_returns_nothing, "on every path"),
        (opens_a_file, r"open.*test_custom.py, line \d+"),
        (
            lambda x, y, z, t, p, gas, c: cm.coefficients(np.dot(gas.velocity, gas.velocity)),
            "wrap them in np.array",
        ),
        (uses_a_quantity, "'K', which has a unit"),
        (uses_astropy, "CGS floats"),
        (forgets_nonlinear, "nonlinear=True"),
        (power_law, "needs a value for 'k'"),
        (lambda x, y, z: 0, "must take the arguments"),
        ("model.py", "plain Python"),
    ],
)
def test_a_function_that_cannot_be_used_gets_a_short_error(function, cause):
    with pytest.raises(cm.InputError, match=cause) as caught:
        cm.CustomTransport(function)
    assert len(str(caught.value)) < 500


def test_an_unknown_parameter_suggests_the_nearest():
    with pytest.raises(cm.InputError, match="Did you mean 'across'"):
        cm.CustomTransport(power_law, parameters={"k": K, "acros": 1})


def test_the_function_can_be_called_from_python():
    assert cm.coefficients(k_perp=2).k_perp == 2.0


def speed_of(transport):
    return parsecs(simulate(transport=transport, packets=at_origin(1)).run(TIME).packets)[0, 0] * PC / SECONDS


def test_values_in_nested_modules_enums_and_ufuncs_are_never_stale():
    outer, inner = ModuleType("outer"), ModuleType("inner")
    outer.inner = inner
    for value in (1.0, 4.0):
        inner.speed, inner.helper = value, lambda x: 2 * x
        choice = enum.Enum("Choice", {"ONLY": value}).ONLY
        times = numba.vectorize(lambda x: x * value)  # noqa: B023
        models = (
            lambda x, y, z, t, p, g, c: cm.coefficients(
                streaming_speed=outer.inner.helper(outer.inner.speed) / 2
            ),
            lambda x, y, z, t, p, g, c: cm.coefficients(streaming_speed=choice.value),  # noqa: B023
            lambda x, y, z, t, p, g, c: cm.coefficients(streaming_speed=times(1.0)),  # noqa: B023
        )
        assert [speed_of(cm.CustomTransport(model)) for model in models] == pytest.approx([value] * 3)


def test_partial_functions_and_lists_work():
    speeds = [3, 5.0]

    def model(x, y, z, t, particle, gas, cosmic_rays, factor):
        return cm.coefficients(streaming_speed=factor * speeds[particle.source])

    assert speed_of(cm.CustomTransport(functools.partial(model, factor=2))) == pytest.approx(10)


def _scaled(k, factor=2.0, *, power=1.0, offset=0.0):
    return k * factor**power + offset


def test_a_helper_keeps_its_defaults_beside_keyword_only_arguments():
    def doubled(x, y, z, t, particle, gas, cosmic_rays):
        return cm.coefficients(k_parallel=_scaled(1e28))

    ours, built_in = (
        parsecs(simulate(transport=transport, packets=at_origin(20)).run(TIME).packets)
        for transport in (cm.CustomTransport(doubled), cm.PowerLawTransport("2e28 cm2/s"))
    )
    np.testing.assert_allclose(ours, built_in, atol=1e-9)
