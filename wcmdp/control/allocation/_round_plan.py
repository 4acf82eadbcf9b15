"""Rounding a plan that the user gives."""

from collections.abc import Hashable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Counts, Floats, Seed, generator, whole_number
from wcmdp._util.errors import ModelError
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import FirstStage, Preferences, normalised_plan
from wcmdp.control.allocation._table import ALLOCATORS, choose_allocator
from wcmdp.control.one_step import OneStepProgram, StepProblem
from wcmdp.layout import Moment, Population, laid_out
from wcmdp.model import Model, ordered, under
from wcmdp.planning import balance_of, signal_index

_NOISE = 1e-6  # As a share of the arms: what a solver may leave in a plan.


def round_plan(
    model: Model,
    plan: ArrayLike,
    *,
    seed: Seed = 0,
    worth: ArrayLike | None = None,
    step: int = 0,
    signal: Hashable | None = None,
    balance: object = None,
) -> Counts:
    """Turn fractions of arms into whole arms that keep every budget.

    Two actions with one unit-cost resource get Algorithm 2, whose mean is the plan cut to the
    budget. Other models get a rounding that stays near the plan, and is random only where a
    budget carries over.

    Parameters
    ----------
    model
        Gives the budgets and the allowed actions.
    plan
        ``[action, state]`` in arms, such as ``arms * occupancy``. Each state's sum is whole.
    seed
        For Algorithm 2's draw.
    worth
        ``[action, state]``: Q-values, which rank the actions of leftover arms. By default, the
        rewards.
    step
        Picks the budgets, where they vary.
    signal, balance
        As a `Controller` has them, where the model has a signal or budgets that carry over.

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
    if signal is None and len(laid_out(model).layouts) > 1:
        raise ModelError("the model has a signal; give its present value as signal=")
    value = 0 if signal is None else signal_index(model, signal)
    layout = laid_out(model).layouts[value]
    axes = layout.labels.pair_axes()
    arrays = {
        "plan": ordered(plan, axes, "plan", missing=0),
        "worth": ordered(under(model.rewards, value) if worth is None else worth, axes, "worth"),
    }
    if arrays["worth"].shape == layout.pair_shape:
        arrays["worth"][~model.allowed] = 0
    for what, values in arrays.items():
        if values.shape != layout.pair_shape or not np.isfinite(values).all():
            raise ModelError(
                f"{what} must be finite numbers of shape {layout.pair_shape}, not {values.shape}"
            )
    wanted, values = map(layout.private_pairs, arrays.values())
    counts = np.rint(wanted.sum(axis=0)).astype(np.int64)
    noise = _NOISE * max(counts.sum(), 1)
    wrong = np.abs(wanted.sum(axis=0) - counts) > noise
    wrong |= ((wanted < -noise) | ((wanted > noise) & ~layout.allowed)).any(axis=0)
    if wrong.any():
        raise ModelError(
            f"the plan for {layout.labels.cell(int(wrong.argmax()))} must spread a whole number of "
            f"arms over allowed actions, but is {wanted[:, wrong.argmax()].tolist()}"
        )
    population = Population(model, counts.sum(), layout.by_type(counts).sum(axis=1))
    saved = population.opening_balance() if balance is None else balance_of(population, balance)
    moment = Moment(whole_number(step, "step", 0), value, saved)
    problem = StepProblem(population, moment, counts[None])
    preferences = Preferences(values, exact=False, unbiased=population.has_balance)
    first = _GivenPlan(problem, preferences, normalised_plan(layout, wanted[None], counts[None]))
    allocator = choose_allocator(problem, preferences, (_Nearest, *ALLOCATORS))
    return layout.public_pairs(allocator.allocate(problem, first, generator(seed))[0])


class _GivenPlan(FirstStage):
    def __init__(self, step: StepProblem, preferences: Preferences, occupancy: Floats) -> None:
        super().__init__(step, preferences)
        self._given = occupancy

    def _solve(self) -> Floats:
        return self._given


class _Nearest(Allocator):
    """Under the user's constraints, a plan without duals is followed as closely as they allow."""

    name = "nearest allocation"

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        return step.population.constraints is not None

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        program = OneStepProgram(step.population, step.moment, step.classes(0))
        return program.nearest(first.occupancy[0], first.preferences.q_values)[None]
