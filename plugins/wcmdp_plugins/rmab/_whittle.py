"""Whittle indices, with a test of indexability."""

import attrs
import numpy as np

import wcmdp
from wcmdp_plugins.rmab._bandit import dense, pull_of, worth_of

_ALMOST_ONE = 1 - 1e-10  # Stands for the average, and keeps a multichain policy solvable.
_MAX_WORK = 2 * 10**11
_ORDINARY = 1e3  # Rewards up to this many times the smallest difference count as ordinary.
_NO_EFFECT, _TIE = 1e-13, 1e-7  # Relative sizes that are noise: in the pulls, and in a subsidy.


@attrs.frozen
class Whittle(wcmdp.PriorityPolicy):
    """Pull in falling order of Whittle index. Under ``<=``, a negative index is never pulled."""

    def indices(self, model: wcmdp.Model) -> np.ndarray:
        """Return ``[state]``: the least subsidy for resting that makes resting optimal.

        The subsidy is per unit of resource, and the objective is the model's own, average or
        discounted. A state with only one allowed action gets NaN.

        Raises
        ------
        wcmdp.NotApplicableError
            If an arm is not indexable: the set of resting states does not grow with the subsidy.
        """
        pull, cost = pull_of(model, "the Whittle index")
        if isinstance(model.objective, wcmdp.Deadline):
            raise wcmdp.NotApplicableError("the Whittle index is not defined under a deadline")
        size = len(model.states)
        if model.allowed.size // 2 * size**3 > _MAX_WORK:
            raise wcmdp.TooLargeError(
                f"Whittle indices take types x states^4 steps, and the limit is {_MAX_WORK:.0e}"
            )
        order = [1 - pull, pull]
        factor = getattr(model.objective, "factor", _ALMOST_ONE)
        allowed = model.allowed.reshape(-1, 2, size)[:, order]
        moves = dense(model.transitions).reshape(-1, 2, size, size)[:, order] * allowed[..., None]
        rewards = np.where(allowed, model.rewards.reshape(-1, 2, size)[:, order], np.nan)
        found = _sweep(model, factor * moves, rewards, cost.reshape(-1, size), allowed)
        return found.reshape(cost.shape)

    def worth(self, model: wcmdp.Model) -> np.ndarray:
        """The index times the resource that a pull uses."""
        pull, cost = pull_of(model, "the Whittle index")
        return worth_of(pull, np.nan_to_num(self.indices(model)) * cost)


def _sweep(
    model: wcmdp.Model,
    moves: np.ndarray,
    rewards: np.ndarray,
    cost: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray:
    """Raise the subsidy from minus infinity, following the optimal policy of all types at once."""
    types, size = np.arange(len(cost)), cost.shape[1]
    choice, pulling = allowed.all(axis=1), allowed[:, 1].copy()
    indices = np.full(cost.shape, np.nan)
    # All counts from each type's most ordinary state, so that a huge penalty sets no units.
    best = np.fmax(rewards[:, 0], rewards[:, 1])
    home = np.nanargmin(np.abs(best), axis=1)
    rewards = np.nan_to_num(rewards - best[types, home, None, None])
    sizes = np.abs(rewards).reshape(len(cost), -1)
    smallest = np.where(sizes > 0, sizes, np.inf).min(axis=1)
    scale = np.minimum(sizes.max(axis=1), _ORDINARY * smallest) / cost.max(axis=1)
    # Adding a column takes a constant off all values, which keeps them small as the factor nears 1.
    present = allowed[:, 0] | allowed[:, 1]
    system = np.eye(size) + present[:, :, None] * np.eye(size)[home][:, None]
    for turn in range(size + 1):
        chain = np.where(pulling[..., None], moves[:, 1], moves[:, 0])
        earned = np.stack([np.where(pulling, rewards[:, 1], rewards[:, 0]), cost * pulling], axis=2)
        ahead = (moves[:, 1] - moves[:, 0]) @ np.linalg.solve(system - chain, earned)
        # At subsidy w, pulling is better than resting by gain - w * spend.
        gain, spend = rewards[:, 1] - rewards[:, 0] + ahead[..., 0], cost + ahead[..., 1]
        moving = choice & (np.abs(spend) > _NO_EFFECT * cost)
        even = gain / np.where(moving, spend, 1)
        stops = np.where(moving & pulling & (spend > 0), even, np.inf)
        # A resting state that would pull again, or a pulling one that would have rested before.
        wrong = moving & (spend < 0) & (~pulling | (turn == 0))
        returns = np.where(wrong, np.where(pulling, -np.inf, even), np.inf)
        subsidy, state = stops.min(axis=1), stops.argmin(axis=1)
        going = np.isfinite(subsidy)
        broken = returns.min(axis=1) < subsidy - _TIE * (
            scale + np.abs(np.where(going, subsidy, 0))
        )
        if broken.any():
            arm_type = int(broken.argmax())
            _refuse(model, arm_type, int(returns[arm_type].argmin()), "resting stops being optimal")
        indices[types[going], state[going]] = subsidy[going]
        pulling[types[going], state[going]] = False
    for arm_type, never in np.argwhere(choice & pulling):
        _refuse(model, arm_type, never, "resting never becomes optimal")
    return indices


def _refuse(model: wcmdp.Model, arm_type: int, state: int, why: str) -> None:
    arm = f"type {model.types[arm_type]!r}" if model.types else "the arm"
    raise wcmdp.NotApplicableError(
        f"{arm} is not indexable: as the subsidy grows, {why} in state {model.states[state]!r}; "
        "use LP-update or LP-priority"
    )
