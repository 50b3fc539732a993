"""A resumed run notices a changed function only if its digest changes."""

import functools

import pytest

from cosmito.core.fingerprint import function_digest


def decay(time, lifetime):
    return 1 / (1 + time / lifetime)


@pytest.mark.parametrize(
    "make",
    [
        lambda value: lambda time: decay(time, value),
        lambda value: lambda time, lifetime=value: decay(time, lifetime),
        lambda value: lambda time, *, lifetime=value: decay(time, lifetime),
        lambda value: functools.partial(decay, lifetime=value),
        lambda value: functools.partial(decay, value),
    ],
    ids=["closure", "default", "keyword default", "partial by keyword", "partial by position"],
)
def test_the_digest_follows_a_value_however_it_is_bound(make):
    assert function_digest(make(1.0)) == function_digest(make(1.0)) != function_digest(make(2.0))
