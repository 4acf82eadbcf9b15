"""Policy iteration for one arm over an infinite horizon, for all types at once."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from wcmdp._util.arrays import Counts, Floats, best_rows, unsigned
from wcmdp._util.threads import in_parts
from wcmdp.layout import Layout

# Stands in for the average reward: a discount close enough to 1 ranks policies by their gain first
# (Blackwell, 1962), on multichain arms too. This one leaves half of a float's digits for the bias.
ALMOST_ONE = 1 - 1e-8
STOP = -1  # The action of taking a final payment, in an optimal stopping problem.
# From this many types, of up to this many states, dense elimination for each type in a compiled
# loop is quicker than one sparse factorisation. Its time is cubic in the states.
_MANY_TYPES = 50
_FEW_STATES = 32
# From here, factorising a chain that mixes well costs more than iterating it. It makes the bound
# for 2,000 sparse states take 50 times as long (docs/architecture.md).
_MANY_STATES = 250
_SWEEPS = 400  # The most iterations. A chain that mixes more slowly is factorised after all.
_SWEEPS_PER_CHECK = 10  # A test of convergence costs time, and a late one costs idle sweeps.
_CONVERGED = 1e-12  # Relative change at which iterating stops.
# An improvement under these shares of the reward and of the value may be rounding alone.
_REWARD_NOISE = 1e-11
_VALUE_NOISE = 1e-14
# Policy iteration takes far fewer than this many steps plus two for each state. The limit only ends
# cycling by rounding errors.
_SPARE_ITERATIONS = 100


def evaluate_policy(
    layout: Layout,
    policy: Counts,
    discount: float,
    rhs: Floats,
    forward: bool = False,
    known: tuple[Counts, Floats] | None = None,
) -> Floats:
    """Solve ``(I - discount P) v = rhs``, where P is the transition matrix under ``policy``.

    For rewards as ``rhs``, v is the policy's value. With ``forward``, P is transposed, so that a
    start distribution gives the discounted visits. ``known`` is another policy with its v, which
    may be reused for the types where the two policies agree.
    """
    discounts = np.where(policy == STOP, 0, discount)
    pairs = policy.clip(0) * layout.cells + np.arange(layout.cells)
    if layout.types >= _MANY_TYPES and layout.states <= _FEW_STATES:
        changed = np.ones(layout.types, dtype=bool)
        if known is not None:
            changed = np.logical_or.reduce(layout.by_type(policy != known[0]), axis=1)
            rhs = np.where(layout.per_cell(changed), rhs, known[1])
        return _type_by_type(layout, pairs, discounts, rhs, forward, np.flatnonzero(changed))
    chain = layout.kernel[pairs]
    if layout.states >= _MANY_STATES and (policy != STOP)[layout.present].all():
        values = _by_iterating(layout, chain, discount, rhs, forward)
        if values is not None:
            return values
    chain.data *= np.repeat(discounts, np.diff(chain.indptr))
    # SuperLU takes columns. The transpose of a matrix stored by rows is that, without a copy.
    system = (sparse.eye_array(layout.cells, format="csr") - chain).T
    return splu(system, permc_spec="MMD_AT_PLUS_A").solve(rhs, "N" if forward else "T")


def _type_by_type(
    layout: Layout, pairs: Counts, discounts: Floats, rhs: Floats, forward: bool, types: Counts
) -> Floats:
    from wcmdp.planning.single_arm._type_loops import solve_types

    kernel, values = layout.kernel, layout.by_type(np.array(rhs, dtype=float))
    transitions = unsigned(kernel.indptr), unsigned(kernel.indices), kernel.data

    def run(first: int, last: int) -> None:
        solve_types(*transitions, pairs, discounts, forward, types[first:last], values)

    in_parts(run, len(types), len(types) * layout.states**3)
    return values.reshape(-1)


def _by_iterating(
    layout: Layout, chain: csr_array, discount: float, rhs: Floats, forward: bool
) -> Floats | None:
    """Sum the Neumann series of `evaluate_policy`; None if the chain mixes too slowly.

    Once ``P^t rhs`` stops changing, the rest is a geometric series in the discount.
    """
    step = chain.T if forward else chain
    total, term, last_change = np.zeros(layout.cells), rhs, np.inf
    for sweep in range(0, _SWEEPS, _SWEEPS_PER_CHECK):
        for at in range(sweep, sweep + _SWEEPS_PER_CHECK):
            total += discount**at * term
            before, term = term, step @ term
        change = np.abs(term - before).max()
        if change <= _CONVERGED * np.abs(term).max():
            return total + discount ** (at + 1) / (1 - discount) * term
        checks_left = (_SWEEPS - sweep) / _SWEEPS_PER_CHECK
        rate = min(change / last_change, 1)
        if (
            sweep > 2 * _SWEEPS_PER_CHECK
            and change * rate**checks_left > _CONVERGED * np.abs(term).max()
        ):
            return None
        last_change = change
    return None


def best_values(
    layout: Layout,
    rewards: Floats,
    discount: float,
    policy: Counts | None = None,
    stop: Floats | None = None,
) -> tuple[Floats, Counts]:
    """Return the optimal values and policy, by policy iteration (Howard, 1960) from ``policy``.

    With ``stop[cell]``, the arm may take that final payment instead of going on. It must be finite
    wherever all of ``rewards`` are minus infinity.
    """
    cells = np.arange(layout.cells)
    stop = np.where(layout.present, -np.inf if stop is None else stop, 0)
    if policy is None:
        policy = best_rows(rewards)[0]
    policy = np.where(np.isfinite(rewards[policy, cells]), policy, STOP)
    known = None
    for _ in range(_SPARE_ITERATIONS + 2 * layout.states):
        earned = np.where(policy == STOP, stop, rewards[policy, cells])
        values = evaluate_policy(layout, policy, discount, earned, known=known)
        q_values = layout.expect(discount * values)
        q_values += rewards
        action, best = best_rows(q_values)
        action, best = np.where(stop > best, STOP, action), np.maximum(stop, best)
        better = best > values + _REWARD_NOISE * np.abs(earned) + _VALUE_NOISE * np.abs(values)
        better &= action != policy
        if not better.any():
            break
        known, policy = (policy, values), np.where(better, action, policy)
    return values, policy
