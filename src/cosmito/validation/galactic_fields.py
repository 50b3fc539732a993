"""Uniform cosmic rays must stay uniform in the Milky Way's fields, as they are rounded off for transport."""

import astropy.units as u
import numpy as np

from cosmito.core.constants import PARSEC, YEAR
from cosmito.core.models import model_of
from cosmito.core.regions import Cylinder
from cosmito.gas.galactic_fields.models import FIELDS
from cosmito.gas.galaxy import DiscGalaxy
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, draw_ratios, mean_over, problem, protons_at
from cosmito.validation.well_mixed import quintile_densities

_K, _ACROSS, _BOUND = 3e28, 0.01, 0.03
#: In the first time, packets go 1.4 kpc along the field. In the second, they go too little for it to bend.
_LONG, _SHORT = 1e7 * YEAR, 1e3 * YEAR


@problem
def galactic_fields(trial: Trial) -> None:
    """Uniform cosmic rays in the fields JF12 and UF23, with K_perp = K_par / 100."""
    count, panels = trial.count(6e4, 2e3), trial.axes(2)
    walls = Cylinder(20e3 * PARSEC * u.cm, 2e3 * PARSEC * u.cm, kind="reflecting")
    start, reference = np.split(model_of(walls).draw(trial.rng().random((4, 21 * count))), [count])
    transport = PowerLawTransport(_K * u.cm**2 / u.s, _ACROSS * _K * u.cm**2 / u.s)
    for name in FIELDS if trial.full else ("UF23_base", "JF12"):
        gas = DiscGalaxy(field=name)
        simulation = trial.simulation(gas, transport, packets=protons_at(start), boundary=walls)
        end, soon = (simulation.run(time * u.s).packets.position.cgs.value for time in (_LONG, _SHORT))
        strengths = (model_of(gas).local(positions, 0.0).field_strength for positions in (reference, end))
        found = quintile_densities(*strengths), quintile_densities(abs(reference[:, 2]), abs(end[:, 2]))
        trial.check_ratios(name, np.concatenate([ratios for ratios, _ in found]), found[0][1], _BOUND)
        for axes, (ratios, error) in zip(panels, found, strict=True):
            draw_ratios(axes, np.arange(1, 6), ratios, error, None if trial.full else name)
        spread = np.sum((soon - start) ** 2, axis=1) / (2 * _K * (1 + 2 * _ACROSS) * _SHORT)
        trial.check_ratios(f"spread, {name}", *mean_over(spread, 1), _BOUND)
    for axes, rank in zip(panels, ("$|B|$", "$|z|$"), strict=True):
        axes.set(xlabel=f"quintile of {rank}", xticks=range(1, 6))
