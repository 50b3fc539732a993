"""The kernels that the engine calls by address, and when a run needs each."""

from collections.abc import Callable
from typing import Any

#: When a run, as its settings describe it, needs each of the stages that all schemes share.
NEEDED: dict[str, Callable[[Any], bool]] = {
    "find_field_shape": lambda run: run.reads_gas or run.uniform_gas,
    "read_cosmic_rays": lambda run: run.reads_cosmic_rays,
    "find_free_paths": lambda run: run.focused,
    "refract_at_kinks": lambda run: run.focused and run.field_may_jump,
    "accept_kicks_at_jumps": lambda run: run.focused and run.diffusion_varies and run.has_k_perp,
    "finish_flights": lambda run: run.focused,
    "choose_headings": lambda run: run.down_gradient,
    "limit_by_cosmic_rays": lambda run: run.nonlinear,
    "look_for_jumps": lambda run: run.analytic_gas and (run.flow_may_jump or run.streaming_may_jump),
    "look_at_next_cells": lambda run: not run.analytic_gas and (run.flow_may_jump or run.streaming_may_jump),
    "integrate_streaming_losses": lambda run: run.streams and not run.analytic_gas and run.coefficients_vary,
    "correct_momenta": lambda run: run.momentum_changes,
    "change_weights": lambda run: run.backward,
    "sample_paths": lambda run: run.steady and not run.backward,
    "reverse_gas": lambda run: run.backward,
    "reverse_coefficients": lambda run: run.backward,
    "find_backward_weight_rate": lambda run: run.backward,
    "sample_backward": lambda run: run.backward,
    "collide": lambda run: run.collides,
    "add_grammage": lambda run: run.tallies_grammage and not run.backward,
    "produce": lambda run: run.produces and not run.backward,
    "load_copies": lambda run: run.splits,
    "split_packets": lambda run: run.splits,
    "limit_by_importance": lambda run: run.splits and not run.walks,
    "look_up_survey": lambda run: run.surveyed,
    "limit_by_length": lambda run: run.coefficients_vary or not run.uniform_gas,
    "note_steep_scales": lambda run: run.scale_varies and not run.time_dependent,
    "limit_by_flow": lambda run: (
        (run.coefficients_vary or not run.uniform_gas) and (run.moving or run.streams)
    ),
    "limit_by_momentum": lambda run: run.momentum_changes,
    "limit_by_time": lambda run: run.time_dependent,
    "centre_coefficients": lambda run: run.coefficients_drift,
    "record_start": lambda run: run.magnetic_drifts or NEEDED["integrate_streaming_losses"](run),
    "limit_by_drifts": lambda run: run.magnetic_drifts,
    "follow_magnetic_drifts": lambda run: run.magnetic_drifts,
    "follow_drift": lambda run: run.drifts and not run.uniform_gas,
    "trace_lines": lambda run: not run.uniform_gas,
    "meet_walls": lambda run: run.walled,
    "diffuse_momenta": lambda run: run.diffuses_in_momentum,
}
#: The parts of a step that a scheme supplies: see engine.schemes.interface.
SCHEME_PARTS = ("limit", "propose", "accept", "drift", "noise")
MODEL_KERNELS = ("gas_kernel", "field_line_kernel", "transport_kernel", "evaluate_importance")

SLOTS = (*NEEDED, *SCHEME_PARTS, *MODEL_KERNELS)
