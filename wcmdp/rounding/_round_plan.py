"""Rounding a plan of the user's own."""

import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, Seed, floats, generator, whole_number
from wcmdp._errors import ModelError
from wcmdp.layout import Population, layout_of
from wcmdp.model import Model
from wcmdp.rounding._general import fitted
from wcmdp.rounding._rounder import Rounder


def round_plan(
    model: Model,
    plan: ArrayLike,
    *,
    seed: Seed = 0,
    worth: ArrayLike | None = None,
    step: int = 0,
) -> Array:
    """Turn fractions of arms into whole arms that keep every budget.

    Two actions with one unit-cost resource get Algorithm 2, whose mean is the plan cut to the
    budget. Other models get a deterministic rounding that stays near the plan.

    Parameters
    ----------
    model
        Gives the budgets and the allowed actions.
    plan
        ``[action, state]`` in arms, such as ``arms * occupancy``. Each state's sum is whole.
    seed
        For Algorithm 2's draw.
    worth
        ``[action, state]``: ranks the actions of leftover arms. By default, the rewards.
    step
        Picks the budgets, where they vary.

    Raises
    ------
    InfeasibleError
        If no whole-arm action meets the budgets.

    Examples
    --------
    >>> import wcmdp
    >>> model = wcmdp.problem("rmab/yan")
    >>> wcmdp.round_plan(model, [[0, 2.5, 3.5], [3, 0.5, 0.5]]).sum(axis=1).tolist()
    [6, 4]
    """
    layout = layout_of(model)
    arrays = {
        "plan": floats(plan, "plan"),
        "worth": floats(model.rewards if worth is None else worth, "worth"),
    }
    for what, values in arrays.items():
        if values.shape != layout.pair_shape or not np.isfinite(values).all():
            raise ModelError(
                f"{what} must be finite numbers of shape {layout.pair_shape}, not {values.shape}"
            )
    wanted, values = map(layout.private_pairs, arrays.values())
    counts = np.rint(wanted.sum(axis=0)).astype(np.int64)
    noise = 1e-6 * max(counts.sum(), 1)
    wrong = np.abs(wanted.sum(axis=0) - counts) > noise
    wrong |= ((wanted < -noise) | (wanted * ~layout.allowed > noise)).any(axis=0)
    if wrong.any():
        raise ModelError(
            f"the plan for {layout.labels.cell(int(wrong.argmax()))} must spread a whole number of "
            f"arms over allowed actions, but is {wanted[:, wrong.argmax()].tolist()}"
        )
    population = Population(model, counts.sum(), layout.by_type(counts).sum(axis=1))
    target, step = fitted(population, wanted[None], counts[None]), whole_number(step, "step", 0)
    rounded = Rounder(population, values).round(target, counts[None], step, generator(seed))
    return layout.public_pairs(rounded[0])
