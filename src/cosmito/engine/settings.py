"""What the engine is told of a run: numbers and switches that hold for every packet."""

import numpy as np

from cosmito.core.species import SPECIES

_SWITCHES = (
    # The gas
    "uniform_gas",
    "analytic_gas",  # also true of uniform gas; false of a mesh
    "moving",
    "reads_gas",  # anything but the field lines
    "field_may_jump",  # in analytic gas
    "random_field",
    "scale_varies",  # a gas function gives its own length scale
    "solenoidal",  # the walk traces a field of its own, which is free of divergence
    # The coefficients
    "time_dependent",  # or the gas is
    "coefficients_vary",  # in space
    "coefficients_drift",  # along a step, other than at random
    "diffusion_varies",  # in space
    "anisotropic",
    "has_k_perp",
    "crosses_field",
    "nonlinear",
    "reads_cosmic_rays",
    "reads_curvature",
    "streams",
    "down_gradient",
    "diffuses_in_momentum",
    # The step
    "drifts",  # with the gas, or along the field without a test
    "surveyed",  # the mesh as a whole says how long a step or a memory may be
    "flow_may_jump",  # see engine.motion.velocity_jumps
    "streaming_may_jump",
    "checks_ends",  # for jumps that the scheme cannot treat
    "momentum_changes",
    "splits",
    "walks",
    "focused",  # pitch angles are followed
    "magnetic_drifts",
    "bathed",
    "collides",
    "produces",
    "tallies_grammage",
    "walled",
    "steady",
    "backward",
)

SETTINGS = np.dtype(
    [
        ("seed", "u8"),
        ("interval", "i8"),
        ("end", "f8"),
        ("horizon", "f8"),  # the length of the run; infinite in a steady state
        ("max_step", "f8"),
        ("accuracy", "f8"),
        ("secondaries", "f8"),
        ("size", "f8"),  # the least half-width of the walls
        ("wall_scale", "f8"),  # the same, or less if a bath's layer must be resolved
        ("ceiling", "f8"),  # the momentum above which a backward path ends
        ("lowest_injected", "f8"),  # the least momentum of any source
        ("longest_stratum", "f8"),  # see engine.reversal
        ("levelling_rate", "f8"),  # about 1 / the global step: see engine.streaming
        ("newborn", "f8"),  # the fraction of the packets that are born in a global step
        ("top_speed", "f8"),  # the largest component of the velocity on a mesh
        ("tracing_tolerance", "f8"),
        ("cell_size", "f8"),  # of the mesh's coarsest level
        ("corner", "f8", (3,)),
        ("period", "f8", (3,)),  # of the boundary, or 0
        ("mass", "f8", (len(SPECIES),)),
        ("charge", "f8", (len(SPECIES),)),
        ("floor", "f8", (len(SPECIES),)),
        ("cleared_rows", "i8"),  # of the block, when a packet is loaded
        ("synchrotron_sink", "i8"),  # if pitch angles are followed and it has one; or else 0
        ("nuclear_sink", "i8"),  # if it `produces`
        ("detail", "i8"),  # what to ask of the gas
        ("wanted", "i8"),  # what to ask of the transport model
        *[(switch, "?") for switch in _SWITCHES],
    ],
    align=True,
)
