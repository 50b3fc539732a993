"""The engine: one loop, which advances a block of packets a step at a time, whatever the scheme."""

import numba

from cosmito.core.arrays import Record
from cosmito.engine import background, reversal, splitting, step_size, streaming, survey
from cosmito.engine import block as rows
from cosmito.engine.block import RUNNING, Batch, Models, Physics
from cosmito.engine.energy import adiabatic, collisions, grammage, momentum, pitch_terms, production, weights
from cosmito.engine.lanes import HELD, refill
from cosmito.engine.motion import commit, magnetic_drifts, velocity_jumps, velocity_kinks, walls
from cosmito.engine.path_samples import sample_paths
from cosmito.engine.schemes import coefficient_jumps
from cosmito.engine.schemes import interface as scheme
from cosmito.numerics.compiler import LANES, outer_kernel, routine

SIGNATURE = numba.int64(
    rows.BLOCK_TYPE, rows.BATCH_TYPE, rows.PHYSICS_TYPE, rows.MODELS_TYPE, numba.int64, numba.int64
)


@outer_kernel
def advance(
    block: Record, batch: Batch, physics: Physics, models: Models, rounds: int, extras_per_round: int
) -> int:
    """Step until the batch is done, for at most `rounds`, or until `batch.extras` or `batch.copies` might overflow.

    All state is in the block, so a further call goes on where this one stopped. A stage that the run does not
    need does nothing: see engine.stages.
    """
    if block.settings.uniform_gas:
        background.find_field_shape(block)
    for _ in range(rounds):
        refill(block, batch)
        splitting.load_copies(block, batch)
        if block.count == 0:
            return rows.FINISHED
        if block.extras + extras_per_round > len(batch.extras):
            break
        if block.settings.splits and block.stacked + LANES > len(batch.copies):
            break

        # Evaluate the place that was committed. It is the end of the last step and the start of the next.
        status = background.evaluate_here(block, models)
        if status != rows.PAUSED:
            return status
        streaming.choose_headings(block, models, physics)
        adiabatic.find_expansion(block)
        velocity_jumps.look_for_jumps(block, models, physics)
        velocity_kinks.look_at_next_cells(block, models)
        reversal.find_backward_weight_rate(block, physics)

        # Finish the last step, from the records of its two ends.
        adiabatic.integrate_streaming_losses(block, batch)
        momentum.correct_momenta(block, physics, batch)
        weights.change_weights(block, batch)
        grammage.add_grammage(block)
        sample_paths(block, physics, batch)
        reversal.sample_backward(block, physics, batch)
        production.produce(block, physics, batch)
        collisions.collide(block, physics, batch)
        splitting.split_packets(block, batch, models)
        if block.bad_importance:
            break
        splitting.limit_by_importance(block)

        # Choose the next step, before any of its random numbers is drawn.
        survey.look_up_survey(block, physics)
        step_size.limit_by_length(block)
        step_size.note_steep_scales(block)
        step_size.limit_by_flow(block)
        step_size.limit_by_cosmic_rays(block)
        step_size.limit_by_momentum(block)
        step_size.limit_by_time(block)
        magnetic_drifts.limit_by_drifts(block)
        scheme.limit(block, physics, models)
        step_size.choose_steps(block)
        commit.record_start(block)
        background.centre_coefficients(block)

        # Propose a move, evaluate its end, and accept or reject it.
        block.trial.count = 0
        scheme.propose(block, models)
        background.evaluate_trial(block, models)
        scheme.accept(block, models, physics)

        # Commit the motion that needs no test.
        scheme.drift(block)
        scheme.noise(block)
        coefficient_jumps.accept_kicks_at_jumps(block, models)
        if not commit.move(block, models):
            return rows.BAD_STEP
        magnetic_drifts.follow_magnetic_drifts(block, models, physics)
        walls.meet_walls(block, physics)
        pitch_terms.finish_flights(block, physics, batch)
        momentum.diffuse_momenta(block, batch)
        momentum.predict_momenta(block)
        _advance_clocks(block)
    return rows.PAUSED


@routine
def _advance_clocks(block: Record) -> None:
    for lane in range(block.count):
        elapsed, deadline = block.elapsed[lane], block.deadline[lane]
        elapsed = deadline if block.dt[lane] >= deadline - elapsed else elapsed + block.dt[lane]
        ended = (block.fate[lane] == RUNNING) & (elapsed >= block.duration[lane])
        block.elapsed[lane], block.fate[lane] = elapsed, HELD if ended else block.fate[lane]
        block.step[lane] += 1
    block.steps += block.count
