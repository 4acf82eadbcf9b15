"""Exact whole-arm allocations, by integer programming."""

import attrs
import numpy as np
from scipy import sparse

from wcmdp._arrays import Counts, Flags, Floats, typical, without_gulfs
from wcmdp._errors import DEAD_END, InfeasibleError, SolverError
from wcmdp.layout import Layout, Moment, Population, UnmetBudgets
from wcmdp.solvers import FEASIBLE, LARGEST_ENTRY, Program, solve_whole

_NOISE = 1e-13  # A relative regret that is rounding alone.
_CAUTION = 1e-7  # The solver's tolerance, which is wider than the budgets'.
_NEAR_ENOUGH = 0.05  # Arms, in the distance from a plan.
_TIE_BREAK = 0.2  # What worth counts for beside that distance.


def regrets(layout: Layout, worth: Floats) -> Floats:
    """``[action, cell]``: the worth less the best of its cell; minus infinity if forbidden."""
    regret = np.where(layout.allowed, worth, -np.inf)
    regret -= np.where(layout.present, regret.max(axis=0), 0)
    regret[-regret < _NOISE * np.abs(worth)] = 0
    return regret


def best_allocation(
    population: Population,
    counts: Counts,
    moment: Moment,
    worth: Floats,
    near: Floats | None = None,
) -> Counts:
    """The ``[action, cell]`` within the hard budgets of greatest ``worth``, or nearest ``near``."""
    layout, hard = population.layouts[moment.signal], np.flatnonzero(~population.soft)
    actions, cells = np.nonzero(layout.allowed & (counts > 0))
    size, occupied, units = len(cells), np.flatnonzero(counts), layout.use_units[hard]
    # Variables count from a reference, so that they stay small however many arms there are.
    base = np.zeros(size) if near is None else np.floor(near[actions, cells])
    members = sparse.csr_array((np.ones(size), (np.searchsorted(occupied, cells), np.arange(size))))
    use = (layout.use[:, actions, cells][hard] / units[:, None]).clip(-LARGEST_ENTRY, LARGEST_ENTRY)
    gain = without_gulfs(regrets(layout, worth)[actions, cells])
    gain /= max(typical(gain), np.abs(gain).max() / LARGEST_ENTRY)
    reach = (np.abs(use).max(axis=1) + 1) * 2 * population.arms
    room = (population.available(moment)[hard] / units - use @ base).clip(-reach, reach)
    program = Program(
        gain,
        sparse.vstack([use, members]),
        np.append(room, counts[occupied] - members @ base),
        np.append(layout.signs[hard], np.zeros(len(occupied), dtype=int)),
        -base,
    )
    if near is not None:
        program = _penalise_moves(program, near[actions, cells] - base)
    whole = np.arange(len(program.cost)) < size
    for caution in (0, _CAUTION):
        tighter = attrs.evolve(program, rhs=program.rhs.copy())
        tighter.rhs[: len(hard)] -= caution * layout.signs[hard]
        solution = solve_whole(tighter, whole, gap=FEASIBLE if near is None else _NEAR_ENOUGH)
        if solution is None:
            raise _infeasible(population, counts, moment, tighter, whole)
        allocation = np.zeros(layout.allowed.shape, dtype=np.int64)
        allocation[actions, cells] = base + np.rint(solution[:size])
        fault = population.fault(allocation[None], counts[None], moment)
        if fault is None:
            return allocation
        _, reason = fault
    raise SolverError(f"the nearest whole-arm action {reason}; try '<=' or '>=' for '=='")


def _penalise_moves(program: Program, target: Floats) -> Program:
    """Add a variable for each pair's excess over the target, and minimise their sum first."""
    size = len(target)
    each = sparse.eye_array(size)
    return Program(
        np.append(_TIE_BREAK * program.cost / max(np.abs(program.cost).max(), 1), -np.ones(size)),
        sparse.block_array([[program.matrix, None], [each, -each]]),
        np.append(program.rhs, target),
        np.append(program.signs, np.ones(size, dtype=int)),
        np.append(program.lower, np.zeros(size)),
    )


def _infeasible(
    population: Population, counts: Counts, moment: Moment, program: Program, whole: Flags
) -> InfeasibleError:
    layout, (least, most) = population.layouts[moment.signal], population.limits(moment)
    hard, start = np.flatnonzero(~population.soft), "no whole-arm action meets"
    usable = layout.allowed | ~layout.present
    lowest = np.where(usable, layout.use, np.inf).min(axis=1) @ counts
    highest = np.where(usable, layout.use, -np.inf).max(axis=1) @ counts
    for k in np.flatnonzero((lowest > most) | (highest < least)).tolist():
        reach = f"in these states they use between {lowest[k]:.12g} and {highest[k]:.12g}"
        return InfeasibleError(f"{start} {population.demand(k, moment)}: {reach}. {DEAD_END}")
    rows, needed = np.arange(len(program.rhs)), np.arange(len(hard))
    search = attrs.evolve(program, cost=np.zeros(len(program.cost)))
    for row in range(len(hard)):
        others = needed[needed != row]
        if solve_whole(search.rows((rows >= len(hard)) | np.isin(rows, others)), whole, 1) is None:
            needed = others
    if len(needed) == 1:
        return InfeasibleError(
            f"{start} {population.demand(hard[needed[0]], moment)}: no choice of "
            "actions adds up to "
            "that; change the number of arms or the budget, or use '<='"
        )
    return InfeasibleError(
        f"{start} the {UnmetBudgets(hard[needed]).named(layout)} for {population.arms} arms in "
        f"these states. {DEAD_END}"
    )
