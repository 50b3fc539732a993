"""Warnings, before a run begins, of input that is valid but was probably not meant."""

import math

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.regions import wrapped
from cosmito.core.species import momentum_from_energy
from cosmito.engine.problem import Problem
from cosmito.errors import RangeWarning, warn
from cosmito.processes import validity
from cosmito.sources.injection import Injection
from cosmito.transport.evaluation import evaluate

#: No gas that cosmito is meant for is this dense, in g/cm^3, or this strongly magnetised, in gauss.
_IMPLAUSIBLE_DENSITY, _IMPLAUSIBLE_FIELD = 1e-7, 0.5
#: The field is sampled at this many points of a mesh, and at no more of the initial packets.
_FIELD_SAMPLES = 2000


def warn_of_implausible_gas(problem: Problem, packets: Array) -> None:
    """Look for a mistake in the units of the gas where these packets start."""
    if not len(packets):
        return
    local = problem.gas.local(wrapped(packets["position"], *problem.wrapping), problem.start_time)
    if local.density.max() > _IMPLAUSIBLE_DENSITY:
        warn(
            f"The gas density reaches {local.density.max():.3g} g/cm3. Was a number density given as a mass density?"
        )
    if np.median(local.field_strength) > _IMPLAUSIBLE_FIELD:
        warn(f"The magnetic field is about {np.median(local.field_strength):.3g} G. Was microgauss meant?")


def warn_of_injection(problem: Problem, injection: Injection, trial: Array) -> None:
    """`trial` is a sample of the packets that the sources inject."""
    if any(layer.rate == 0 for layer in injection.layers.values()):
        warn(
            "Nothing enters from the Bath, since nothing diffuses, streams or flows in through the walls. "
            "Give a transport model."
        )
    elif problem.sources and injection.particles.any() and not len(trial):
        warn("Hardly any particle is released before the run ends. Check the sources' delay and history.")
    elif problem.sources and not injection.particles.any():
        warn("No source injects anything during the run. Check their strengths, start and end.")
    elif missed := injection.bursts_missed():
        warn(f"Bursts before start_time, or at or after until, inject nothing. There are {missed}.")
    for index in injection.histories_held():
        warn(
            f"sources[{index}] is on beyond an end of its history, whose value there is held. Extend the "
            "table, or give start and end."
        )


def warn_of_transport(problem: Problem, trial: Array, sample: Array) -> None:
    """`trial` is a sample of the injected packets, and `sample` adds some of the initial ones to it."""
    if problem.has_nuclei and problem.transport.dependence.ignores_charge:
        warn(
            "The transport coefficients follow the momentum or the energy of a whole nucleus, but fields deflect "
            "it by its rigidity. Give PowerLawTransport a reference_rigidity, such as '1 GV'."
        )
    if problem.has_nuclei and problem.transport.dependence.assumes_unit_charge:
        warn(
            "SelfConfinement counts one elementary charge for each cosmic ray, so the waves grow too slowly by the "
            "mean charge of the nuclei and protons. Trust it only where protons far outnumber the nuclei."
        )
    _warn_of_streaming_from_points(problem)
    _warn_of_missing_field(problem, trial["position"])
    _warn_of_scattered_drifts(problem, sample)


def _warn_of_missing_field(problem: Problem, births: Floats) -> None:
    positions, domain = [births, problem.initial["position"][:_FIELD_SAMPLES]], problem.gas.domain
    if domain is not None:
        positions.append(domain.scattered(np.random.default_rng(0).random((_FIELD_SAMPLES, 3))))
    distinct = np.unique(np.concatenate(positions), axis=0)  # a source may well sit on a null
    model = problem.transport.dependence
    if not problem.gas.traits.uniform and (
        model.streams or (model.diffuses and (model.anisotropic or problem.scattering))
    ):
        missing = problem.gas.local(distinct, problem.start_time).field_strength == 0
        if 1 < missing.sum() < len(missing):
            warn(
                "The magnetic field is exactly zero in part of the gas. Packets that follow the field will "
                "pile up at the edge of that part. Let a weak field fill it."
            )


def _warn_of_scattered_drifts(problem: Problem, births: Array) -> None:
    if not (problem.drifts and len(births)) or problem.nonlinear:
        return
    model = problem.transport.kernel(), problem.transport.parameters
    found = evaluate(*model, problem.gas, births, wrapped(births["position"], *problem.wrapping))
    unscattered = found._replace(values=np.zeros_like(found.values))
    kept, whole = (np.linalg.norm(each.drift_potential(births), axis=1) for each in (found, unscattered))
    if (fraction := np.mean(kept < 0.5 * whole)) > 0.05:
        warn(
            f"For {fraction:.0%} of the packets, k_parallel gives a mean free path below the gyroradius. That is "
            "slower than Bohm diffusion, and scattering takes away most of their drift. Check k_parallel."
        )


def _warn_of_streaming_from_points(problem: Problem) -> None:
    if problem.streams_from_points:
        warn(
            "Cosmic rays stream from a point without diffusing, which no kernel resolves. The energy that they keep "
            "may be a fifth too low for a steady source, and is arbitrary for a burst. Give them a size, or diffusion."
        )


def warn_of_energies(problem: Problem, injection: Injection) -> bool:
    """One warning for all that the sources inject below the floor, and one for all outside the models' range."""
    ranges = validity.valid_ranges(problem.processes) * (1 - 1e-6, 1 + 1e-6)
    total, below, beyond = np.zeros((3, 2))
    affected = set()
    for sampler, particles in injection.particles_by_spectrum():
        code, mass = sampler.species.code, sampler.species.mass
        amounts, floor = particles * np.array([1, sampler.mean_energy]), problem.floors[code]
        low, high = momentum_from_energy(ranges[code], mass)
        outside = np.add(sampler.fractions_between(floor, low), sampler.fractions_between(high, math.inf))
        total += amounts
        below += amounts * sampler.fractions_between(0, floor)
        beyond += amounts * outside
        affected |= {code} if outside.any() else set()
    limits = validity.ranges_text(validity.valid_ranges(problem.processes), sorted(affected))
    for amounts, where in (
        (below, "below the momentum floor, where they are removed at once. Raise the spectrum's minimum"),
        (
            beyond,
            f"outside the range in which the microphysics holds ({limits}). Their rates are extrapolated",
        ),
    ):
        if amounts.any():
            number, energy = 100 * amounts / total
            warn(
                f"The sources inject {number:.3g}% of their particles, with {energy:.3g}% of the energy, {where}.",
                RangeWarning,
            )
    return bool(beyond.any())
