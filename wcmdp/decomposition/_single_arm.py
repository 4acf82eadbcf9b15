"""The MDP of a single arm, solved for all types at once by policy iteration."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wcmdp._arrays import Array, best_rows
from wcmdp.layout import Layout

# Discounting this lightly orders policies as the average does, on multichain arms too.
ALMOST_ONE = 1 - 1e-8
STOP = -1


def priced(layout: Layout, prices: Array) -> Array:
    """``[action, cell]``: the rewards less the resources' cost; minus infinity if forbidden."""
    return np.where(
        layout.allowed, layout.rewards - np.tensordot(prices, layout.use, axes=1), -np.inf
    )


def resolve(
    layout: Layout,
    policy: Array,
    discount: float,
    rhs: Array,
    forward: bool = False,
    known: tuple[Array, Array] | None = None,
) -> Array:
    """Solve ``(I - discount P) v = rhs`` for a policy's chain P, transposed if ``forward``.

    ``known`` is another policy and its v, which stands for the types where the two agree.
    """
    cells, going = np.arange(layout.cells), discount * (policy != STOP)
    pairs = policy.clip(0) * layout.cells + cells
    if layout.states <= 64 and layout.allowed.size * layout.states <= 5e7:
        values, at = np.empty(layout.cells), layout.by_type(cells)
        if known is not None:
            values, at = known[1].copy(), at[np.unique(cells[policy != known[0]] // layout.states)]
        systems = layout.blocks.reshape(-1, layout.states).take(pairs[at], axis=0)
        systems *= -going[at][..., None]
        systems += np.eye(layout.states)
        systems = systems.swapaxes(1, 2) if forward else systems
        values[at] = np.linalg.solve(systems, rhs[at][..., None])[..., 0]
        return values
    chain = layout.kernel[pairs] * going[:, None]
    system = sparse.csc_array(sparse.eye_array(layout.cells) - chain)
    return splu(system, permc_spec="MMD_AT_PLUS_A").solve(rhs, "T" if forward else "N")


def best_values(
    layout: Layout,
    rewards: Array,
    discount: float,
    policy: Array | None = None,
    stop: Array | None = None,
) -> tuple[Array, Array]:
    """Return the optimal values and policy, starting from ``policy``.

    ``stop[cell]`` is a sum that the arm may take instead of going on. It must be finite
    wherever all of ``rewards`` are minus infinity.
    """
    cells = np.arange(layout.cells)
    stop = np.where(layout.present, -np.inf if stop is None else stop, 0)
    if policy is None:
        policy = best_rows(rewards)[0]
    policy = np.where(np.isfinite(rewards[policy, cells]), policy, STOP)
    size = np.abs(rewards[np.isfinite(rewards)]).max(initial=0)
    known = None
    for _ in range(100 + 2 * layout.states):
        earned = np.where(policy == STOP, stop, rewards[policy, cells])
        values = resolve(layout, policy, discount, earned, known=known)
        action, best = best_rows(rewards + discount * layout.expect(values))
        action, best = np.where(stop > best, STOP, action), np.maximum(stop, best)
        better = best > values + 1e-11 * size + 1e-14 * np.abs(values)
        better &= action != policy
        if not better.any():
            break
        known, policy = (policy, values), np.where(better, action, policy)
    return values, policy


def backward(layout: Layout, prices: Array, last: Array, discount: float) -> tuple[Array, Array]:
    """Backward induction at ``prices[step]``: ``[step + 1, cell]`` values, and the actions."""
    values = np.empty((len(prices) + 1, layout.cells))
    actions = np.empty((len(prices), layout.cells), dtype=np.min_scalar_type(layout.actions))
    values[-1] = last
    rewards = np.where(layout.allowed | ~layout.present, layout.rewards, -np.inf)
    use = layout.use.reshape(len(layout.use), rewards.size)
    for step in reversed(range(len(prices))):
        worth = layout.expect(discount * values[step + 1])
        worth += rewards
        worth -= (prices[step] @ use).reshape(worth.shape)
        actions[step], values[step] = best_rows(worth)
    return values, actions
