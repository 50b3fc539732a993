"""A resumed run notices a changed function only if its digest changes."""

import functools

import pytest
from scipy.interpolate import CubicSpline, interp1d

from cosmito.core.fingerprint import function_digest


def decay(time, lifetime):
    return 1 / (1 + time / lifetime)


class Pulsar:
    def __init__(self, lifetime):
        self.lifetime, self.method = lifetime, self.power

    def power(self, time):
        return decay(time, self.lifetime)

    __call__ = power


@pytest.mark.parametrize(
    "make",
    [
        lambda value: lambda time: decay(time, value),
        lambda value: lambda time, lifetime=value: decay(time, lifetime),
        lambda value: lambda time, *, lifetime=value: decay(time, lifetime),
        lambda value: functools.partial(decay, lifetime=value),
        lambda value: functools.partial(decay, value),
        lambda value: Pulsar(value),
        lambda value: Pulsar(value).power,
        lambda value: CubicSpline([0, 1, 2], [1, value, 0]),
        lambda value: interp1d([0, 1], [1, value]),
    ],
)
def test_the_digest_follows_a_value_however_it_is_bound(make):
    assert function_digest(make(1.0)) == function_digest(make(1.0)) != function_digest(make(2.0))
