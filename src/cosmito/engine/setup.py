"""Translating a problem into a scheme and the engine's settings."""

import numpy as np

from cosmito.core.arrays import Record
from cosmito.core.species import CHARGES, MASSES
from cosmito.engine.block import CLEARED_ROWS, PROCESS, WALK_ROWS
from cosmito.engine.problem import Problem
from cosmito.engine.schemes.focused import FOCUSED
from cosmito.engine.schemes.interface import Scheme
from cosmito.engine.schemes.ito import ITO
from cosmito.engine.schemes.walk import WALK
from cosmito.engine.settings import SETTINGS
from cosmito.gas import mesh
from cosmito.gas import probe as channels
from cosmito.gas.probe import GasData
from cosmito.transport import interface


def choose_scheme(problem: Problem) -> Scheme:
    """The walk, wherever the diffusion tensor might change within a step and can be evaluated at its end."""
    gas, model = problem.gas.traits, problem.transport.dependence
    if problem.scattering:
        return FOCUSED
    if model.cosmic_rays or not model.diffuses:
        return ITO
    coefficients_vary = model.diffusion_varies and (model.position or not gas.uniform)
    field_may_jump = gas.may_jump or (gas.moving and not gas.uniform)  # a flow may hold a thin shock
    return WALK if coefficients_vary or (model.anisotropic and field_may_jump) else ITO


def run_settings(problem: Problem, scheme: Scheme, seed: int, horizon: float, *, steady: bool) -> Record:
    """The settings for a run that lasts `horizon`, but for those that `adapt_to_mesh` sets."""
    gas, model, columns = problem.gas.traits, problem.transport.dependence, problem.physics.columns
    sees_gas, walks = model.gas and not gas.uniform, scheme.propose is not None
    focused, names = problem.scattering is not None, [process.name for process in problem.processes]
    anisotropic = model.anisotropic or focused
    coefficients_vary = model.position or sees_gas or bool(model.cosmic_rays)
    diffusion_varies = model.diffusion_varies and coefficients_vary
    flows = gas.moving and not gas.uniform
    momentum_changes = bool(
        len(columns) or flows or model.streams or model.diffuses_in_momentum or problem.floors.any()
    )
    gradients = gas.analytic or model.streams or not walks or problem.drifts
    skips_cells = model.diffuses and not (anisotropic or coefficients_vary or model.streams)
    # Analytic gas finds its rate of change together with its gradients.
    differenced = gas.analytic and (gas.time_dependent or not skips_cells)
    detail = (
        channels.MATTER
        | channels.FLOW_GRADIENTS
        * (flows or (gradients and not skips_cells) or differenced or problem.drifts)
        | channels.MATTER_GRADIENTS * (sees_gas and gradients)
        | channels.TIME_DERIVATIVES * (gas.time_dependent and (sees_gas or gas.analytic or focused))
        | channels.COMPOSITION * bool(model.composition or len(columns))
        | channels.RADIATION * bool(len(columns))
    )
    wanted = (
        interface.GRADIENTS * gradients
        | interface.MOMENTUM_DERIVATIVES * momentum_changes
        | interface.GAS_CHANGES * gas.time_dependent
    )
    values = {
        "seed": problem.key(seed),
        "horizon": horizon,
        "max_step": problem.max_step,
        "accuracy": problem.accuracy,
        "tracing_tolerance": gas.tolerance,
        "secondaries": problem.secondaries,
        "size": problem.size,
        "wall_scale": problem.size,
        "corner": problem.wrapping[0],
        "period": problem.wrapping[1],
        "mass": MASSES,
        "charge": CHARGES,
        "floor": problem.floors,
        "cleared_rows": CLEARED_ROWS - WALK_ROWS * (not walks),
        "detail": detail,
        "wanted": wanted,
        "uniform_gas": gas.uniform,
        "analytic_gas": gas.analytic,
        "field_may_jump": gas.analytic and not gas.uniform and (gas.may_jump or flows),
        "moving": gas.moving,
        "reads_gas": not gas.uniform,
        "time_dependent": gas.time_dependent or model.time,
        "coefficients_vary": coefficients_vary,
        "coefficients_drift": model.time
        or (sees_gas and gas.time_dependent)
        or (model.momentum and momentum_changes)
        or (model.streams and coefficients_vary),
        "diffusion_varies": diffusion_varies,
        "anisotropic": anisotropic,
        "crosses_field": True,  # as all diffusion does where B = 0
        "has_k_perp": model.crosses_field,
        "nonlinear": problem.nonlinear,
        "reads_cosmic_rays": bool(model.cosmic_rays),
        "reads_curvature": model.curvature,
        "streams": model.streams,
        "down_gradient": problem.transport.down_gradient,
        "diffuses_in_momentum": model.diffuses_in_momentum,
        "drifts": gas.moving
        or model.streams
        or (anisotropic and not walks and (model.crosses_field or not focused)),
        "checks_ends": bool(model.cosmic_rays) and model.diffuses and (model.position or not gas.uniform),
        "surveyed": not gas.analytic and (skips_cells or (walks and model.anisotropic)),
        "flow_may_jump": flows and (gas.analytic or model.diffuses),
        "streaming_may_jump": model.streams
        and not problem.nonlinear
        and (coefficients_vary or not gas.uniform)
        and (gas.analytic or (model.diffuses and coefficients_vary)),
        "momentum_changes": momentum_changes,
        "splits": problem.importance is not None,
        "walks": walks,
        "focused": focused,
        "magnetic_drifts": problem.drifts,
        "bathed": bool(problem.baths),
        "synchrotron_sink": PROCESS + names.index("synchrotron")
        if focused and "synchrotron" in names and len(columns)
        else 0,
        "collides": bool(np.any(columns["sink"] < 0)),
        "produces": problem.produces,
        "nuclear_sink": PROCESS + names.index("nuclear") if problem.produces else 0,
        "tallies_grammage": problem.grammage or problem.has_nuclei,
        "random_field": gas.random_field,
        "scale_varies": gas.scale_varies,
        "walled": len(problem.walls) > 0,
        "steady": steady,
    }
    settings = np.zeros(1, SETTINGS)[0]
    for name, value in values.items():
        settings[name] = value
    return settings


def adapt_to_mesh(settings: Record, problem: Problem, data: GasData, *, solenoidal: bool) -> None:
    """Set what depends on the snapshots of one interval."""
    layers, model = [layer for layer in data if len(layer.cells)], problem.transport.dependence
    cells = {float(layer.numbers[mesh.RESOLUTION]) for layer in layers}
    refined = len(cells) > 1 or any(mesh.is_refined(layer) or mesh.has_chart(layer) for layer in layers)
    settings["top_speed"], settings["cell_size"] = max(map(mesh.top_speed, layers)), min(cells)
    settings["solenoidal"], settings["crosses_field"] = solenoidal, model.crosses_field or not solenoidal
    reasons = (
        "momentum_changes",
        "time_dependent",
        "coefficients_vary",
        "magnetic_drifts",
        "tallies_grammage",
    )
    settings["reads_gas"] = refined or not solenoidal or any(settings[reason] for reason in reasons)
