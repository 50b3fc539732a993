"""The engine's working memory: a block of packets as rows of lanes, and the arrays that go with it."""

from typing import NamedTuple

import numba
import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PACKET
from cosmito.core.regions import WALL
from cosmito.density.mesh.layout import FieldMesh
from cosmito.engine.rows import record, rows
from cosmito.engine.schemes.state import FLIGHT_WORKSPACE, ITO_STATE, PITCH_STATE, WALK_STATE, WALK_WORKSPACE
from cosmito.engine.settings import SETTINGS
from cosmito.engine.slots import SLOTS
from cosmito.gas.probe import PROBE, GasData
from cosmito.numerics.compiler import WIDTH
from cosmito.processes.production import Production
from cosmito.processes.tables import ProcessTables
from cosmito.transport.interface import PERSISTENT, TRANSPORT_LANES
from cosmito.transport.scattering_tables import NO_TABLES

# Rows of the budget. The row of a fate is HELD + fate, and that of a sink is FIRST_SINK + sink.
INITIAL, INJECTED, HELD, ESCAPED, BELOW_FLOOR, FIRST_SINK = range(6)
# Sinks of energy, which are tallied for each lane. Process i is the sink PROCESS + i.
MOMENTUM_DIFFUSION, SAMPLING_NOISE, ADIABATIC, PROCESS = range(4)

# Fates that only the engine sees, beside those of packets.Fate.
RUNNING, GONE = 254, 255

# Why the engine returned.
FINISHED, PAUSED, BAD_GAS, BAD_COEFFICIENT, BAD_STEP = range(5)

# What limits a step; the names are for reporting one that collapses.
LIMITS = (
    "diffusion across the cells, or the length scale, of the gas or the transport model",
    "the bending of the field lines",
    "the gradient of a transport coefficient",
    "a wall",
    "streaming or advection",
    "a jump in velocity or in the streaming speed",
    "changes of momentum",
    "changes in time, or max_step",
    "changes in the importance",
    "the structure of the cosmic-ray fields",
    "flight along the field",
    "gradient and curvature drifts",
    "the making of fragments",
)
(
    BY_LENGTH,
    BY_FIELD,
    BY_GRADIENT,
    BY_WALL,
    BY_FLOW,
    BY_JUMP,
    BY_MOMENTUM,
    BY_TIME,
    BY_IMPORTANCE,
    BY_COSMIC_RAYS,
    BY_FLIGHT,
    BY_DRIFT,
    BY_PRODUCTION,
) = range(len(LIMITS))

# What a step can fail to resolve; engine.unresolved words the warnings.
THIN_SHOCK, SHARP_FEATURE, DENSE_CLUMP, FIELD_DIVERGENCE, MOMENTUM_JUMP = range(5)
CURRENT_SHEET, LARGE_ORBIT, KINKED_KICK, FLUX_ALONG_FLIGHT, NO_FIELD = range(5, 10)
STEEP_SCALE, UNRESOLVED_KINDS = range(10, 12)

#: The most slopes in a Runge-Kutta stride.
MAX_SLOPES = 6

#: What a packet finds at the place that was last committed. The gas there is in the block's `probe`, and the
#: coefficients in its `transport`. It is the end of one step and the start of the next.
HERE = record(
    rows("direction", "curvature", shape=(3,)),
    rows("inverse_field_strength", "div_b"),
    rows("expansion", "streaming_expansion", "strain_rate"),  # div(v + w b), div(w b), and the size of grad v
    rows("streaming_gradient"),  # b . grad w
    rows("levelling"),  # what keeping a plateau level adds to the expansion
    rows("flow_varies", "at_jump"),  # whether v + w b varies at all, or jumps, within a few steps
    rows("loss_rate", "collision_rate", "weight_rate"),  # -d ln p / dt, collisions / dt, d ln(weight) / dt
    rows("attempt_rate"),  # see processes.production
)

#: What must be kept of the start of a step until its end is known.
START = record(
    rows("position", "direction", "streaming_log_gradient", "scale_position", shape=(3,)),
    rows("momentum", "loss_rate", "collision_rate", "weight_rate", "div_b", "k_parallel"),
    rows("attempt_rate", "grammage_rate", "resolution"),
    rows("k_momentum", "k_momentum_index", "diffused_momentum"),
    rows("streaming_speed", "mean_streaming_speed", "streaming_expansion", "streaming_growth"),
)

#: The drift and the Gaussian noise of the step under way.
MOVE = record(
    rows("origin", "kick", shape=(3,)),  # where they act from, and the Cartesian displacement
    rows("arc"),  # the distance along the field
    rows("variance", shape=(2,)),  # of the noise, along and across the field
)

#: Lines that are being traced. Those with further to go stay contiguous, so `lane` says whose each is.
TRACE = record(
    rows("lane", "axis", kind="i8"),  # axis is -1 along b, or else that of e in e x b
    rows("position", "heading", "mean_slope", "error", shape=(3,)),
    rows("slopes", shape=(MAX_SLOPES, 3)),
    rows("divergences", shape=(MAX_SLOPES,)),
    rows("inverse_field_strength", "before_kink"),  # 1 / B at the start of the stride, and of one with a kink
    rows("arc", "dt", "time", "shortest", "done", "stride", "error_ratio", "resolution", "sense", "log_area"),
)

#: Where each lane's trace ended: its sense along the line, its last heading, and ln of the tube's growth in area.
TRACED = record(rows("position", "heading", shape=(3,)), rows("sense", "log_area", "before_kink"))

#: The drift velocity around a packet, along one axis.
STENCIL = record(
    rows("centre", "ahead", "behind", "outer_difference", shape=(3,)),
    rows("directions", shape=(2, 3)),  # of the field, ahead and behind
    rows("coefficients", shape=(2, 2)),  # k_parallel and k_perp there
    rows(
        "local_expansion",
        "span",
        "fraction",
        "speed_difference",
        "variation",
        "least_diffusion",
        "most_diffusion",
        "settled",
    ),
)

#: See engine.motion.magnetic_drifts. A potential is K_A b, a twist K_A b . curl b, and a steepness an inverse length.
DRIFT = record(
    # These are from the start of the step. `k_gradient` is grad ln K_par.
    rows("first_potential", "k_gradient", shape=(3,)),
    rows("first_twist", "first_steepness", "scale", "k_parallel"),
    rows("potential", "velocity", "taper_gradient", shape=(3,)),  # where it was last evaluated
    rows("twist", "steepness", "taper", "turning", "too_fast"),  # `turning` is d atanh(mu) / dt
    rows("time_left", "dt"),
)

#: The cell of the cosmic-ray fields' mesh: the normal of each axis that is divided, over the cell's side.
KERNEL = record(rows("normals", shape=(3, 3)))

# Headings, beside 1 and -1 for the full speed along b or against it.
NEW, LEVEL = 0, 2

#: See engine.streaming. The last four are what the packet did at the place that was last committed.
STREAMING = record(
    rows("looked_from", shape=(3,)),
    rows("target", "stretching", "stiffness", "reserve"),
    rows("heading", "last_heading", kind="i8"),
    rows("velocity", "speed", "diffusion"),
)

#: What stays with a packet from step to step, eight bytes a lane.
_STATE = [
    *rows("slot", "step", "species", "fate", "generation", "samples", kind="i8"),
    # See engine.splitting. Importances are logarithms: the one that the weight suits, and the one last found.
    *rows("is_copy", "copies_left", kind="i8"),
    *rows("importance", "last_importance", "importance_rate"),
    *rows("id", kind="u8"),
    *rows("position", shape=(3,)),
    *rows("weight", "floor", "optical_depth"),  # the last is what remains before the next collision
    *rows("until_attempt", "grammage"),  # see engine.energy.production and engine.energy.grammage
    # The clock starts at `start_time` and runs for `duration`, stopping at each `deadline`.
    *rows("start_time", "elapsed", "duration", "deadline", "dt", "sample_scale"),
    *rows("stratum_end", "stratum_length", "time_in_focus"),  # see engine.reversal and engine.path_samples
    ("start", START),
    # What engine.step_size remembers of changes in time.
    *rows("last_change", "last_trend", "last_peak", "last_turning", "last_turn_step"),
    *rows("span_fraction", shape=(3,)),  # the last span of engine.motion.velocity_jumps, over the widest
    *rows("last_jump_limit"),  # BY_JUMP over K, on a mesh
    # What engine.survey found for the packet's species, at the momentum `surveyed_momentum`.
    *rows("surveyed_momentum", "surveyed_time", "surveyed_k_over_b_squared"),
    *rows("unresolved", shape=(UNRESOLVED_KINDS,)),  # counts of steps
    ("ito", ITO_STATE),
    ("walk", WALK_STATE),
]
#: These also stay with a packet. They are set before they are read, and so need no clearing.
_UNCLEARED = [("kernel", KERNEL), ("streaming", STREAMING), ("pitch", PITCH_STATE)]
#: The number of rows that are cleared when a packet is loaded.
CLEARED_ROWS = np.dtype(_STATE).itemsize // (8 * WIDTH)
COPIES_LEFT_ROW = np.dtype(_STATE).fields["copies_left"][1] // (8 * WIDTH)  # type: ignore[index]
#: The last of the cleared rows, which only the walk uses.
WALK_ROWS = WALK_STATE.itemsize // (8 * WIDTH)
#: The number of all the rows that stay with a packet, including those of the transport model.
PERSISTENT_ROWS = np.dtype(_STATE + _UNCLEARED + PERSISTENT).itemsize // (8 * WIDTH)

BLOCK = np.dtype(
    [
        *_STATE,
        *_UNCLEARED,
        ("transport", TRANSPORT_LANES),  # its persistent rows follow those above
        ("probe", PROBE),
        ("here", HERE),
        ("trial", PROBE),  # the gas at places where the packet is not, or not yet
        ("move", MOVE),
        ("trace", TRACE),
        ("traced", TRACED),
        ("stencil", STENCIL),
        ("drift", DRIFT),
        ("flight", FLIGHT_WORKSPACE),
        ("strides", WALK_WORKSPACE),
        *rows("max_rms_step", "collides_now", "paused"),  # a paused lane takes a step of no length
        *rows("limits", shape=(len(LIMITS),)),  # each a rate: 1 / the step that it allows
        *rows("scratch"),  # holds nothing from one stage to the next
        *rows("table_values", shape=(8,)),
        *rows("table_node", kind="i8"),
        *rows("words", kind="u4", shape=(4,)),
        *rows("normals", kind="f4", shape=(4,)),
        ("count", "i8"),  # lanes in use
        ("next", "i8"),  # packets of the batch that have been loaded
        ("extras", "i8"),  # entries of `Batch.extras` in use
        ("stacked", "i8"),  # entries of `Batch.copies` in use
        ("packets_gained", "i8"),  # by splitting, less those lost at roulette
        ("bad_importance", "i8"),  # 1 + a lane whose importance is not valid, or 0
        ("steps", "i8"),  # packet-steps taken
        ("advanced", "i8"),  # packets that are done
        ("unresolved_packets", "i8", (UNRESOLVED_KINDS,)),
        ("addresses", "i8", (len(SLOTS),)),
        ("settings", SETTINGS),
    ],
    align=True,
)

#: One column of the merged loss tables: its rate, times the amount of `driver`, adds to the loss rate of
#: `sink`, or to the collision rate if that is -1.
COLUMN = np.dtype([("driver", "i8"), ("sink", "i8")])


class Models(NamedTuple):
    """The data of the gas, the field that is traced, the transport model, the importance and the cosmic rays."""

    gas: GasData = GasData()
    field_lines: GasData = GasData()
    parameters: Floats = np.zeros(0)
    importance: Floats = np.zeros(0)
    cosmic_rays: FieldMesh = FieldMesh()


class Physics(NamedTuple):
    """The tables of a run."""

    processes: ProcessTables = ProcessTables()
    columns: Array = np.zeros(0, COLUMN)
    #: [group of eight columns, species, node, column], over `scales`.
    rates: Array = np.zeros((0, 0, 0, 8), np.float32)
    scales: Floats = np.zeros(0)
    #: [source, node of engine.energy.collisions.ROULETTE_MOMENTA]: the weight below which a packet is light.
    light: Floats = np.zeros((0, 0))
    walls: Array = np.zeros(0, WALL)
    #: [quantity, species, node]: see engine.survey.
    survey: Floats = np.zeros((0, 0, 0))
    #: See engine.reversal. Each aim is the centre and the half-widths of a box about a source, and its least scale.
    weight_rates: Floats = np.zeros((0, 0))
    aims: Floats = np.zeros((0, 7))
    #: See transport.scattering_tables.
    scattering: Array = NO_TABLES
    #: Where the terms of each species start, and where those of the last end.
    first_terms: Array = np.zeros(0, np.int64)
    production: Production = Production()
    #: The walls of the region in which a steady state takes more samples, if there is one.
    focus: Array = np.zeros(0, WALL)


class Batch(NamedTuple):
    """The work of one call."""

    packets: Array = np.zeros(0, PACKET)  # advanced in place
    # Receives secondaries (RUNNING), samples along paths (held), and copies.
    extras: Array = np.zeros(0, PACKET)
    budget: Array = np.zeros((0, 0), np.int64)  # [row, digit], as numerics.exact_sum adds to it
    persistent: Array = np.zeros((0, 0), np.int64)  # the block's persistent rows
    # [sink, lane], with as many sinks as the run has: energy spent, and -d ln p / dt at the start and here.
    spent: Floats = np.zeros((0, 0))
    start_loss_rates: Floats = np.zeros((0, 0))
    loss_rates: Floats = np.zeros((0, 0))
    # [entry, row or sink]: the persistent rows and `start_loss_rates` of packets whose copies are waiting for a lane.
    copies: Array = np.zeros((0, 0), np.int64)
    copied_loss_rates: Floats = np.zeros((0, 0))


BLOCK_TYPE = numba.from_dtype(BLOCK)
MODELS_TYPE, PHYSICS_TYPE, BATCH_TYPE = (numba.typeof(kind()) for kind in (Models, Physics, Batch))
