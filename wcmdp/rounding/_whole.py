"""Exact whole-arm allocations, by integer programming."""

import attrs
import numpy as np
from scipy import sparse

from wcmdp._arrays import Array, typical
from wcmdp._errors import InfeasibleError, SolverError, listed
from wcmdp.layout import Population
from wcmdp.solvers import Program, solve_whole


def best_allocation(
    population: Population, counts: Array, step: int, worth: Array, near: Array | None = None
) -> Array:
    """The ``[action, cell]`` within all budgets of greatest ``worth``, or nearest to ``near``."""
    layout = population.layout
    actions, cells = np.nonzero(layout.allowed & (counts > 0))
    size, occupied = len(cells), np.flatnonzero(counts)
    # Variables count from a reference, so that they stay small however many arms there are.
    base = np.zeros(size) if near is None else np.floor(near[actions, cells])
    members = sparse.csr_array((np.ones(size), (np.searchsorted(occupied, cells), np.arange(size))))
    use = layout.use[:, actions, cells] / layout.use_units[:, None]
    gain = (worth - np.where(layout.allowed, worth, -np.inf).max(axis=0))[actions, cells]
    gain /= typical(gain)
    reach = (np.abs(use).max(axis=1) + 1) * 2 * population.arms
    room = (population.totals(step) / layout.use_units - use @ base).clip(-reach, reach)
    program = Program(
        gain,
        sparse.vstack([use, members]),
        np.append(room, counts[occupied] - members @ base),
        np.append(layout.signs, np.zeros(len(occupied), dtype=int)),
        -base,
    )
    if near is not None:
        program = _penalise_moves(program, near[actions, cells] - base)
    whole, budgets = np.arange(len(program.cost)) < size, len(use)
    for caution in (0, 1e-7):  # The solver's tolerance is wider than the budgets'.
        tighter = attrs.evolve(program, rhs=program.rhs.copy())
        tighter.rhs[:budgets] -= caution * layout.signs
        solution = solve_whole(tighter, whole, gap=1e-9 if near is None else 0.05)
        if solution is None:
            raise _infeasible(population, counts, step, tighter, whole)
        allocation = np.zeros(layout.allowed.shape, dtype=np.int64)
        allocation[actions, cells] = base + np.rint(solution[:size])
        fault = population.fault(allocation[None], counts[None], step)
        if fault is None:
            return allocation
        _, reason = fault
    raise SolverError(f"the nearest whole-arm action {reason}; try '<=' or '>=' for '=='")


def _penalise_moves(program: Program, target: Array) -> Program:
    """Add a variable for each pair's excess over the target, and minimise their sum first."""
    size = len(target)
    each = sparse.eye_array(size)
    return Program(
        np.append(0.2 * program.cost / max(np.abs(program.cost).max(), 1), -np.ones(size)),
        sparse.block_array([[program.matrix, None], [each, -each]]),
        np.append(program.rhs, target),
        np.append(program.signs, np.ones(size, dtype=int)),
        np.append(program.lower, np.zeros(size)),
    )


def _infeasible(
    population: Population, counts: Array, step: int, program: Program, whole: Array
) -> InfeasibleError:
    layout, (least, most) = population.layout, population.limits(step)
    budgets, start = len(layout.resources), "no whole-arm action meets"
    usable = layout.allowed | ~layout.present
    lowest = np.where(usable, layout.use, np.inf).min(axis=1) @ counts
    highest = np.where(usable, layout.use, -np.inf).max(axis=1) @ counts
    for k in np.flatnonzero((lowest > most) | (highest < least)).tolist():
        reach = f"in these states they use between {lowest[k]:.12g} and {highest[k]:.12g}"
        return InfeasibleError(f"{start} {population.demand(k, step)}: {reach}")
    rows, needed = np.arange(len(program.rhs)), np.arange(budgets)
    search = attrs.evolve(program, cost=np.zeros(len(program.cost)))
    for k in range(budgets):
        others = needed[needed != k]
        if solve_whole(search.rows((rows >= budgets) | np.isin(rows, others)), whole, 1) is None:
            needed = others
    if len(needed) == 1:
        return InfeasibleError(
            f"{start} {population.demand(needed[0], step)}: no choice of actions adds up to that; "
            "change the number of arms or the budget, or use '<='"
        )
    names = listed(layout.resources[k] for k in needed)
    return InfeasibleError(
        f"{start} the budgets of {names} together for {population.arms} arms in these states; "
        "loosen one of them"
    )
