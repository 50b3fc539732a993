"""Relativistic cosmic rays of one energy as a fluid along one axis, by finite volumes. It uses nothing of the engine.

    dn/dt + d(n v)/dx = d(K dn/dx)/dx + Q,    dP/dt + d(P v)/dx = -(P/3) dv/dx + d(K dP/dx)/dx + Q,

with v = -w sign(dP/dx), and P in units of one injected particle's. The sign is found by relaxation, at a signal speed
so far above w that a plateau is level to a part in a thousand. The axis is mirrored at 0, and open at its far end.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_banded

from cosmito.core.arrays import Floats

_SIGNAL, _FEWEST_STEPS = 30.0, 1000


def evolve_fluid(
    edges: Floats,
    density: Floats,
    speed: Floats,
    time: float,
    source: Floats | float = 0.0,
    diffusion: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """The rows n and P in equal cells. `speed` is w at the edges, and `diffusion` gives K from |dn/dx|."""
    width, signal = edges[1] - edges[0], _SIGNAL * speed.max()
    steps = max(int(2 * time * signal / width) + 1, _FEWEST_STEPS)
    dt, state, velocity = time / steps, np.array([density, density]) + 1e-30, np.zeros(len(edges))
    for _ in range(steps):
        force = signal**2 * dt / width * np.diff(np.log(state[1]))
        velocity[1:-1] += 0.1 * np.diff(velocity, 2) * (abs(velocity) < speed)[1:-1] - force
        velocity[-1] = speed[-1]
        velocity = np.clip(velocity, -speed, speed)
        jumps = np.diff(state, prepend=state[:, :1], append=state[:, -1:])
        product = jumps[:, 1:] * jumps[:, :-1]
        # This is half of the change across each cell, with van Leer's limiter.
        half = np.divide(product, jumps[:, 1:] + jumps[:, :-1], out=np.zeros_like(state), where=product > 0)
        flux = np.zeros((2, len(edges)))
        flux[:, 1:] += np.maximum(velocity[1:], 0) * (state + half)
        flux[:, :-1] += np.minimum(velocity[:-1], 0) * (state - half)
        state[1] *= 1 - dt / width * np.diff(velocity) / 3
        state += dt * (source - np.diff(flux) / width)
        if diffusion:
            rate = np.pad(dt / width**2 * diffusion(abs(np.diff(state[0])) / width), 1)
            rate[-1] = 2 * rate[-2]  # nothing is left at the open end
            state = solve_banded((1, 1), [-rate[:-1], 1 + rate[:-1] + rate[1:], -rate[1:]], state.T).T
    return state
