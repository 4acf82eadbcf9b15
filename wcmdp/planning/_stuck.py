"""Noticing arms that the relaxation leaves stuck, as at the cap of a truncated age or queue."""

import numpy as np

from wcmdp._util.errors import listed
from wcmdp.planning._fluid_optimum import FluidOptimum

# These trade missed caps against false alarms. They affect only the note, and no result.
_NOTABLE = 0.01  # Smaller shares of the arms, or of the reward unit, are not worth a note.
# The share of a state's arms that must be certain to stay in it. With fewer, the arms are only
# waiting their turn for the budget.
_MOSTLY = 0.9
_CERTAIN = 1 - 1e-9  # A probability of 1, up to rounding.
# A cap also shows as a pile: the last state holds over this multiple of the arms of the one before.
_PILE_RATIO = 2
_FEWEST_STATES_FOR_PILE = 8  # Fewer states are more likely grades than a truncated range.
_NAMED = 3  # The most states that the note lists.


def stuck_arms(optimum: FluidOptimum) -> str | None:
    """A sentence on the poor states that arms end up in and do not leave, if there are any."""
    layout, stages = optimum.layout, optimum.stages
    if layout.states < 3:  # With two states, the poor one is no cap.
        return None
    final = np.flatnonzero(stages.steps == stages.steps[-1]).tolist()
    mass, staying, earned = np.zeros((3, layout.cells))
    cells = np.tile(np.arange(layout.cells), layout.actions)
    for stage, weight in zip(
        final, stages.weights[final] / stages.weights[final].sum(), strict=True
    ):
        stage_layout = optimum.problem.layout_at(stage)
        occupancy = weight * optimum.solution.occupancy[stage]
        stays = (
            stage_layout.kernel[np.arange(len(cells)), cells].reshape(occupancy.shape) > _CERTAIN
        )
        mass += occupancy.sum(axis=0)
        staying += (occupancy * stays).sum(axis=0)
        earned += (occupancy * stage_layout.rewards).sum(axis=0)

    by_type, stuck = layout.by_type(mass), layout.by_type(staying)
    stuck[stuck < _MOSTLY * by_type] = 0
    if layout.states >= _FEWEST_STATES_FOR_PILE:
        piled = by_type[:, -1] > _PILE_RATIO * by_type[:, -2]
        stuck[piled, -1] = by_type[piled, -1]
    # Arms that stay where they earn the most are not stuck.
    best = layout.most_by_type(np.where(layout.allowed, layout.rewards, -np.inf).max(axis=0))
    is_poor = mass * layout.per_cell(best) - earned > _NOTABLE * mass * optimum.solution.scale.unit
    stuck[(stuck <= _NOTABLE * by_type.sum(axis=1, keepdims=True)) | ~layout.by_type(is_poor)] = 0
    by_state = stuck.sum(axis=0)
    if optimum.fluid.deadline is not None:
        by_state[:-1] = 0  # Near the end, leaving arms where they are is often best.
    if by_state.sum() <= _NOTABLE:
        return None
    states = [layout.labels.states[at] for at in np.argsort(-by_state) if by_state[at] > 0]
    return (
        f"{by_state.sum():.0%} of the arms end up stuck in state {listed(states, _NAMED)}. If that "
        "is the cap of an age or a queue, the result depends on the cap: raise it and compare."
    )
