"""Choosing LP-update's horizon (tau) where the user has not given one."""

import numpy as np
from scipy.sparse import csgraph

from wcmdp._util.arrays import Floats, best_rows, evenly_spread
from wcmdp.control.improvement import FEW_ARMS
from wcmdp.layout import Moment, Population
from wcmdp.planning import DEFAULT_HORIZON, FluidOptimum, Method
from wcmdp.planning.replanning import RecedingHorizon
from wcmdp.solvers import FEASIBLE

# Steps that a plan looks beyond the most delayed effect on a budget. It needs a few in which to
# react, and each makes the program larger. Set by judgement.
_STEPS_PAST_DELAY = 5
# A longer delay is not planned for, which bounds the size of the program. Set by judgement.
_LONGEST_DELAY = 150
# The horizon where later steps of a plan are too optimistic; see `_pools_different_futures`, which
# also gives the measurement.
_STEPS_BEFORE_POOLING = 3
# Pooling matters if the signal changes the next state of more than this share of the arms. Under
# it, a long horizon is taken to gain more than pooling loses. Set by judgement.
_MIN_SPREAD = 0.05
# By how much a later price is assumed to differ from the relaxation's, in reward units per typical
# use. It is several times what random transitions cause, which errs towards longer plans.
_PRICE_CHANGE = 0.3
# `_useful_steps` estimates a mean over types from at most this many, to bound its time.
_SAMPLED_TYPES = 2000
# A plan is never shortened to one step, which would see no later budget at all.
_SHORTEST_HORIZON = 2


class _Unset(int):
    """An integer that equals the default horizon, but is not mistaken for a user's choice of it."""


UNSET = _Unset(DEFAULT_HORIZON)


def is_unset(horizon: int) -> bool:
    """Whether the horizon is left to `default_horizon`."""
    return isinstance(horizon, _Unset)


def default_horizon(default: RecedingHorizon, ends_on_storage: bool, method: Method) -> int:
    """The number of steps to plan, given the receding-horizon problem of the default length.

    The horizon is longer if an action's effect on a budget is delayed beyond the default. It is
    shorter if later steps would be too optimistic, or would be slow and hardly change the first.
    ``ends_on_storage`` says whether the terminal value is the relaxation's storage function.
    """
    population, optimum = default.population, default.optimum
    to_overuse = _steps_to_overuse(population)
    delay = max(to_overuse, _delay_of_use(population))
    if delay >= default.horizon:
        return delay + _STEPS_PAST_DELAY
    # Only the storage can stand in for steps that are left out.
    if to_overuse or not ends_on_storage or optimum is None or population.has_balance:
        return default.horizon
    # The plan treats the integer variables of user constraints as continuous, and so overrates its
    # later steps. A short horizon limits that error. Among few arms, the cut search corrects it.
    if population.arms > FEW_ARMS and any(
        user_rows.whole.any() for user_rows in optimum.problem.constraints
    ):
        return _STEPS_BEFORE_POOLING
    if len(population.layouts) > 1:
        return _STEPS_BEFORE_POOLING if _pools_different_futures(optimum) else default.horizon
    settings = default.decomposition(method)
    if settings is None:  # The flat route: with cached bases, a long plan is just as quick.
        return default.horizon
    return _useful_steps(optimum, default.horizon, settings.tolerance)


def _steps_to_overuse(population: Population) -> int:
    """The most steps that an idle arm needs to reach a state of overuse; 0 if there is none.

    In such a state, every action misses an arm's share of some hard budget. A plan must be long
    enough to see arms arrive there. From each state, the shortest path is counted.
    """
    signs, hard, longest = population.layout.signs, ~population.soft, 0
    # Each budget is spread over the arms that use it.
    users = population.layout.touches @ population.shares
    budgets = population.budget_table / np.where(users > 0, users, 1)
    most = np.where(hard & (signs >= 0), budgets.min(axis=(0, 1)), np.inf)
    least = np.where(hard & (signs <= 0), budgets.max(axis=(0, 1)), -np.inf)
    for layout in {(id(each.kernel), id(each.draws)): each for each in population.layouts}.values():
        lowest = layout.draws.min(axis=1, where=layout.allowed, initial=np.inf)
        highest = layout.draws.max(axis=1, where=layout.allowed, initial=-np.inf)
        overuses = (lowest > layout.of_owners(most)) | (highest < layout.of_owners(least))
        overuses = overuses.any(axis=0) & layout.present
        if overuses.any():
            idle_transitions = layout.kernel[layout.cheapest_pairs]
            steps = csgraph.dijkstra(
                idle_transitions.T, indices=np.flatnonzero(overuses), unweighted=True, min_only=True
            )
            longest = max(longest, int(steps[np.isfinite(steps)].max()))
    return min(longest, _LONGEST_DELAY)


def _delay_of_use(population: Population) -> int:
    """The longest time before any choice of action shows in the use of a budget that carries over.

    A shorter plan cannot see what is already on its way, and so overshoots and undershoots in turn.
    """
    if not population.has_balance:
        return 0
    layout, longest = population.layout, 0
    carried = layout.of_owners(population.carries_over)
    for use in layout.draws * carried[:, None] / layout.of_owners(layout.use_units)[:, None]:
        for steps in range(_LONGEST_DELAY if use.any() else 0):
            idle_use = layout.at_cheapest(use)
            if (np.abs(use - idle_use)[layout.allowed] > FEASIBLE).any():
                longest = max(longest, steps)
                break
            use = layout.expect(idle_use)
    return longest


def _pools_different_futures(optimum: FluidOptimum) -> bool:
    """Whether the relaxation's next states depend much on a random signal.

    A plan has one occupancy for each step and signal value. So from its third step on it *pools*
    (averages) the populations of different histories of the signal, which is optimistic.
    On the ``inventory`` problem, 3 steps earn 2% more than 10.
    """
    stages, occupancy = optimum.stages, optimum.solution.occupancy
    if optimum.fluid.chain.is_clock or not occupancy.size:
        return False
    last = np.flatnonzero(stages.steps == stages.steps[-1])
    arriving = np.array(
        [optimum.problem.layout_at(at).advance(occupancy[at]) for at in last.tolist()]
    )
    weights = stages.weights[last] / stages.weights[last].sum()
    return bool(weights @ np.abs(arriving - weights @ arriving).sum(axis=1) / 2 > _MIN_SPREAD)


def _useful_steps(optimum: FluidOptimum, horizon: int, tolerance: float) -> int:
    """The shortest horizon whose first action is estimated to lose at most ``tolerance``.

    A plan that ends on the storage takes the relaxation's prices for all later steps. Planning one
    of those steps only changes its prices, and that changes a first action only through the use
    that the action still causes then.
    """
    layout, unit, storage = (
        optimum.layout,
        optimum.solution.scale.unit,
        optimum.next_values(Moment()),
    )
    mass = optimum.mean.sum(axis=0) if optimum.solution.occupancy.size else np.zeros(layout.cells)
    if layout.types > _SAMPLED_TYPES:
        types = np.unique((evenly_spread(_SAMPLED_TYPES) * layout.types).astype(int))
        storage, mass = (layout.by_type(values)[types].reshape(-1) for values in (storage, mass))
        layout = layout.of_types(types)
    # Weigh the cells by the relaxation's occupancy, plus as much again spread uniformly.
    mass = mass / (mass.sum() or 1) + layout.present / layout.present.sum()
    q_values = layout.priced(optimum.prices(Moment())) + optimum.fluid.discount * layout.expect(
        storage
    )
    policy, best = best_rows(q_values)
    cells, margins = np.arange(layout.cells), (np.where(layout.present, best, 0) - q_values) / unit

    # effects[t][action, cell]: the squared change in use t + 1 steps later, if an arm takes this
    # action now instead of the best one.
    later_use: Floats = layout.draws[:, policy, cells] / layout.of_owners(layout.use_units)
    effects = []
    for _ in range(1, horizon):
        by_action = np.reshape([layout.expect(use) for use in later_use], layout.draws.shape)
        later_use = by_action[:, policy, cells]
        effects.append(((by_action - later_use[:, None]) ** 2).sum(axis=0))
    # Wrong prices past the horizon shift each Q-value by about `errors`. That loses reward only
    # where it exceeds the action's margin to the best one.
    for steps in range(_SHORTEST_HORIZON, horizon):
        errors = _PRICE_CHANGE * np.sqrt(np.add.reduce(effects[steps - 1 :]))
        if mass @ (errors - margins).max(axis=0).clip(0) / mass.sum() <= tolerance:
            return steps
    return horizon
