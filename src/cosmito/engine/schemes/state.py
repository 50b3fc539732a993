"""The rows that each scheme adds to a block: its state, which is 0 when a packet is loaded, and its workspace."""

from cosmito.engine.rows import record, rows

ITO_STATE = record(rows("direction", shape=(3,)), rows("diffusion"))  # at the start of the last step

#: In order: mu, the packet's age when it was loaded, g of its last step (see engine.schemes.focused), which order of
#: engine.schemes.scattering it follows, and the integral of (div B / B) ds along its path.
PITCH_STATE = record(rows("cosine", "age", "time_fraction", "shows_dipole", "flux_error"))

#: A stretch of a flight: the field at its two ends, the angle between them, and its middle as a fraction of the flight.
_KINK = record(rows("before", "after", shape=(3,)), rows("turn", "middle"))

FLIGHT_WORKSPACE = record(
    # lambda, b . grad ln(lambda), and the derivatives of ln K_par by time and by ln p
    rows("free_path", "path_gradient", "k_growth", "k_index", "wall_distance"),
    rows("speed", "inverse_length"),  # v, and 1 / the longest h
    rows("grad_log_path", "origin", shape=(3,)),  # grad ln(lambda), and where the flight began
    rows("end_path", "end_k_perp", "crossed", "kick_uniform"),  # see engine.schemes.coefficient_jumps
    # h, tau, g, lambda in mid-step over that here, and mu
    rows("length", "depth", "time_fraction", "centring", "cosine"),
    rows("strength", kind="i8"),  # of the next scattering
    rows("end", "end_direction", shape=(3,)),
    rows("end_div_b", "end_inverse_strength", "end_depth", "end_path_gradient", "accepted", "mirrored"),
    [("kink", _KINK)],
    rows("words", kind="u4", shape=(4,)),
)

# The first of each group of the walk's families of lines: the field; the three axes e; and the three fields e x b.
FIELD_LINES, AXES, CROSS_LINES, FAMILIES = 0, 1, 4, 7

WALK_STATE = record(
    rows("half_stride", shape=(FAMILIES,)),  # the last stride over STRIDE, with the sign of the heading
    rows("excess", shape=(FAMILIES,)),  # that length over the one wanted after its last stride, or 0
    rows("greatest_diffusion", shape=(3,)),  # that the packet has met, by group
    rows("waited"),  # the fraction of the wait for the next stride that is over
    rows("surplus", shape=(FAMILIES,)),  # what the memory length has yet to shed, after strides have shrunk
    rows("gentle_stride"),  # the limit from gradients in analytic gas, smoothed over the steps; 0 if none
    rows("time_limit"),  # BY_TIME, fading slowly
    rows("memory_factor"),  # the long memory length, over the one that the place calls for
    rows("since_kick", "kick_variance"),  # the time and the variance of isotropic diffusion not yet applied
    rows("field", shape=(3,)),  # the field that is traced, at the packet
    rows("flux_error"),  # the integral of (div B / B) ds along the path
)

WALK_WORKSPACE = record(
    # The choice of a step
    rows("diffusion", "wanted_half_stride", shape=(3,)),  # by group
    rows("rate", "next_half_strides", shape=(FAMILIES,)),
    rows(
        "total_rate",
        "longest_stride",
        "gentle_stride",
        "longest_wait",
        "run_wait",
        "kick_interval",
        "wall_distance",
    ),
    rows("memory_time", "long_memory", "wanted_memory_factor"),
    # The stride that is proposed, with the values of its own family
    rows("family", kind="i8"),  # -1 for none
    rows("stride", "own_diffusion", "own_half_stride", "short_memory", "own_memory", "back_memory"),
    rows("accepted", "surplus"),
    # Its end
    rows("area_ratio", "end_diffusion", "end_memory", "end_wall_distance", "end_sense"),
    rows("end_position", "end_field", shape=(3,)),
    [("families", "i8"), ("padding", "i8", (7,))],  # how many any lane has in use
)
