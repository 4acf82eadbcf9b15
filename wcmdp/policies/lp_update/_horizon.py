"""How far LP-update plans where the user has not said."""

import numpy as np
from scipy.sparse import csgraph

from wcmdp._util.arrays import Floats, best_rows, evenly_spread
from wcmdp.control.improvement import FEW_ARMS
from wcmdp.layout import Moment, Population
from wcmdp.planning import DEFAULT_HORIZON, FluidOptimum, Method
from wcmdp.planning.replanning import RecedingHorizon
from wcmdp.solvers import FEASIBLE

_STEPS_PAST_DELAY = 5  # Steps that a plan looks beyond the latest effect on a budget.
_LONGEST_DELAY = 150  # A later effect is not planned for.
_STEPS_BEFORE_POOLING = 3  # Steps.
_MIN_SPREAD = 0.05  # The share of arms that the signal must move elsewhere for pooling to matter.
_PRICE_CHANGE = 0.3  # In reward units per typical use: several times what chance causes.
_SAMPLED_TYPES = 2000  # A sample that is plenty.
_SHORTEST_HORIZON = 2


class _Unset(int):
    """Reads as the usual horizon, but is told from a user's own choice of that number."""


UNSET = _Unset(DEFAULT_HORIZON)


def is_unset(horizon: int) -> bool:
    """Whether the horizon is left to `default_horizon`."""
    return isinstance(horizon, _Unset)


def default_horizon(default: RecedingHorizon, ends_on_storage: bool, method: Method) -> int:
    """The steps to plan, given the outlook of the usual length."""
    population, optimum = default.population, default.optimum
    to_overuse = _steps_to_overuse(population)
    delay = max(to_overuse, _delay_of_use(population))
    if delay >= default.horizon:
        return delay + _STEPS_PAST_DELAY
    # Only the storage can stand in for steps that are left out.
    if to_overuse or not ends_on_storage or optimum is None or population.has_balance:
        return default.horizon
    # A fraction of an integer pools futures too, which only the search among few arms corrects.
    if population.arms > FEW_ARMS and any(
        user_rows.whole.any() for user_rows in optimum.problem.constraints
    ):
        return _STEPS_BEFORE_POOLING
    if len(population.layouts) > 1:
        return _STEPS_BEFORE_POOLING if _pools_different_futures(optimum) else default.horizon
    settings = default.route(method)
    if settings is None:  # Kept bases make a long flat plan as quick as a short one.
        return default.horizon
    return _useful_steps(optimum, default.horizon, settings.tolerance)


def _steps_to_overuse(population: Population) -> int:
    """The longest time for which arms left alone may drift before they need too much.

    A *trap* is a state in which every action needs more than a hard budget gives an arm. The
    result is 0 if there is none.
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
    """Whether a random signal decides where the relaxation's arms go.

    A plan has one population for each step and signal value, so from its third step on it pools
    futures that differ. On the ``inventory`` problem, 3 steps earn 2% more than 10.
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
    """The fewest steps for which the first is expected to lose less than ``tolerance`` a step.

    A plan that ends on the storage takes the relaxation's prices for all later steps. Planning one
    of those steps only changes its prices, and that changes a first action only through the use
    that the action still causes then.
    """
    layout, unit, storage = optimum.layout, optimum.solution.scale.unit, optimum.storage(Moment())
    mass = optimum.mean.sum(axis=0) if optimum.solution.occupancy.size else np.zeros(layout.cells)
    if layout.types > _SAMPLED_TYPES:
        types = np.unique((evenly_spread(_SAMPLED_TYPES) * layout.types).astype(int))
        storage, mass = (layout.by_type(values)[types].reshape(-1) for values in (storage, mass))
        layout = layout.of_types(types)
    # Arms count where the relaxation has them, and as much wherever else they may be.
    mass = mass / (mass.sum() or 1) + layout.present / layout.present.sum()
    q_values = layout.priced(optimum.prices(Moment())) + optimum.fluid.discount * layout.expect(
        storage
    )
    policy, best = best_rows(q_values)
    cells, margins = np.arange(layout.cells), (np.where(layout.present, best, 0) - q_values) / unit

    later_use: Floats = layout.draws[:, policy, cells] / layout.of_owners(layout.use_units)
    effects = []
    for _ in range(1, horizon):
        by_action = np.reshape([layout.expect(use) for use in later_use], layout.draws.shape)
        later_use = by_action[:, policy, cells]
        effects.append(((by_action - later_use[:, None]) ** 2).sum(axis=0))
    for steps in range(_SHORTEST_HORIZON, horizon):
        errors = _PRICE_CHANGE * np.sqrt(np.add.reduce(effects[steps - 1 :]))
        if mass @ (errors - margins).max(axis=0).clip(0) / mass.sum() <= tolerance:
            return steps
    return horizon
