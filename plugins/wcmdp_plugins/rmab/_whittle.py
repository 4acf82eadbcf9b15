"""Whittle indices in cubic time, after Gast, Gaujal and Khun (2023), and indexability."""

import attrs
import numpy as np

import wcmdp
from wcmdp_plugins.rmab._bandit import dense, pull_of, q_values_of

# The discount factor that stands for the average reward. Under 1, it keeps the linear system of a
# multichain policy solvable.
_ALMOST_ONE = 1 - 1e-10
_MAX_WORK = 10**11  # Limits types x states^3, and so the time. Set by judgement.
# Rank-one updates that are applied as one matrix product. More make that product more efficient,
# and each step between two products slower. With no more states than this, each step solves afresh.
_BLOCK = 32
# An update that cancels by more than this factor is replaced by a fresh solve, which trades time
# for accuracy. The error that it lets through must stay under `_TIE`.
_LOST_DIGITS = 1e4
# The scale for ties is at most this many times the smallest difference in reward, so that a huge
# penalty does not make all other indices tie. Set by judgement.
_ORDINARY = 1e3
_NO_EFFECT = 1e-13  # Absorbs rounding in the marginal use of a pull, relative to its cost.
_TIE = 1e-7  # Absorbs rounding between two subsidies, relative to their size.


@attrs.frozen
class Whittle(wcmdp.PriorityPolicy):
    """Pull in falling order of Whittle index. Under ``<=``, a negative index is never pulled."""

    def indices(self, model: wcmdp.Model) -> np.ndarray:
        """Return ``[state]``: the least subsidy for resting that makes resting optimal.

        The subsidy is per unit of resource, and the objective is the model's, average or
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
        if model.allowed.size // 2 * size**2 > _MAX_WORK:
            raise wcmdp.TooLargeError(
                f"Whittle indices take types x states^3 steps, and the limit is {_MAX_WORK:.0e}"
            )
        order = [1 - pull, pull]
        factor = getattr(model.objective, "factor", _ALMOST_ONE)
        allowed = model.allowed.reshape(-1, 2, size)[:, order]
        transitions = (
            dense(model.transitions).reshape(-1, 2, size, size)[:, order] * allowed[..., None]
        )
        rewards = np.where(allowed, model.rewards.reshape(-1, 2, size)[:, order], np.nan)
        found = _sweep(model, factor * transitions, rewards, cost.reshape(-1, size), allowed)
        return found.reshape(cost.shape)

    def worth(self, model: wcmdp.Model) -> np.ndarray:
        """The index times the resource that a pull uses."""
        pull, cost = pull_of(model, "the Whittle index")
        return q_values_of(pull, np.nan_to_num(self.indices(model)) * cost)


class _Advantages:
    """The marginal reward and marginal use of a pull in each state, under the present policy.

    They are updated by the Sherman-Morrison formula as states switch to resting one by one.
    """

    def __init__(self, system: np.ndarray, transitions: np.ndarray, earned: np.ndarray) -> None:
        """``earned[type, action, state]`` holds a reward and a use."""
        self._system, self._transitions, self._earned = system, transitions, earned
        self._types, self._size = np.arange(len(transitions)), transitions.shape[-1]

    def solve(self, pulling: np.ndarray) -> np.ndarray:
        """``[type, state, 2]``, for the policy that pulls in these states."""
        transitions, earned, pulls = self._transitions, self._earned, pulling[..., None]
        system = self._system - np.where(pulls, transitions[:, 1], transitions[:, 0])
        change, by_policy = (
            transitions[:, 1] - transitions[:, 0],
            np.where(pulls, earned[:, 1], earned[:, 0]),
        )
        if self._size <= _BLOCK:
            return earned[:, 1] - earned[:, 0] + change @ np.linalg.solve(system, by_policy)
        self._effects = np.linalg.solve(system.mT, change.mT).mT
        self._columns, self._rows = np.zeros((2, len(transitions), _BLOCK, self._size))
        found = earned[:, 1] - earned[:, 0] + self._effects @ by_policy
        self._waiting, self._peak = 0, np.abs(found).max(axis=1)
        return found

    def rest(
        self, old: np.ndarray, pulling: np.ndarray, state: np.ndarray, switching: np.ndarray
    ) -> np.ndarray:
        """As `solve`, by a rank-one update, after the ``switching`` types rest in ``state`` too."""
        if self._size <= _BLOCK:
            return self.solve(pulling)
        types, columns, rows = self._types, self._columns, self._rows
        column = self._effects[types, :, state] - (rows[types, None, :, state] @ columns)[:, 0]
        row = self._effects[types, state] - (columns[types, None, :, state] @ rows)[:, 0]
        pivot = np.where(switching, 1 + row[types, state], 1)
        if not 1 / _LOST_DIGITS < np.abs(pivot).min() <= np.abs(pivot).max() < _LOST_DIGITS:
            return self.solve(pulling)
        column *= (switching / pivot)[:, None]
        found = old - column[..., None] * old[types, state][:, None]
        sizes = np.abs(found).max(axis=1)
        if (self._peak > _LOST_DIGITS * sizes).any():
            return self.solve(pulling)
        columns[:, self._waiting], rows[:, self._waiting] = column, row
        self._waiting, self._peak = (self._waiting + 1) % _BLOCK, np.maximum(self._peak, sizes)
        if not self._waiting:
            self._effects -= columns.mT @ rows
            columns[:] = 0
        return found


def _sweep(
    model: wcmdp.Model,
    transitions: np.ndarray,
    rewards: np.ndarray,
    cost: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray:
    """Raise the subsidy from minus infinity, following the optimal policy of all types at once."""
    types, size = np.arange(len(cost)), cost.shape[1]
    choice, pulling = allowed.all(axis=1), allowed[:, 1].copy()
    indices = np.full(cost.shape, np.nan)
    # Measure rewards from each type's state of smallest best reward, in absolute value, so that a
    # huge penalty elsewhere costs no precision.
    best = np.fmax(rewards[:, 0], rewards[:, 1])
    reference = np.nanargmin(np.abs(best), axis=1)
    rewards = np.nan_to_num(rewards - best[types, reference, None, None])
    sizes = np.abs(rewards).reshape(len(cost), -1)
    smallest = np.where(sizes > 0, sizes, np.inf).min(axis=1)
    scale = np.minimum(sizes.max(axis=1), _ORDINARY * smallest) / cost.max(axis=1)
    # Adding a column takes a constant off all values, which keeps them small as the factor nears 1.
    present = allowed[:, 0] | allowed[:, 1]
    system = np.eye(size) + present[:, :, None] * np.eye(size)[reference][:, None]
    advantages = _Advantages(
        system, transitions, np.stack([rewards, cost[:, None] * [[0], [1]]], axis=3)
    )
    found = advantages.solve(pulling)
    for turn in range(size + 1):
        # At subsidy w, pulling is better than resting by gain - w * spend.
        gain, spend = found[..., 0], found[..., 1]
        moving = choice & (np.abs(spend) > _NO_EFFECT * cost)
        break_even = gain / np.where(moving, spend, 1)
        stops = np.where(moving & pulling & (spend > 0), break_even, np.inf)
        # A resting state that would pull again, or a pulling one that would have rested before.
        wrong = moving & (spend < 0) & (~pulling | (turn == 0))
        returns = np.where(wrong, np.where(pulling, -np.inf, break_even), np.inf)
        subsidy, state = stops.min(axis=1), stops.argmin(axis=1)
        switching = np.isfinite(subsidy)
        broken = returns.min(axis=1) < subsidy - _TIE * (
            scale + np.abs(np.where(switching, subsidy, 0))
        )
        if broken.any():
            arm_type = int(broken.argmax())
            _refuse(model, arm_type, int(returns[arm_type].argmin()), "resting stops being optimal")
        indices[types[switching], state[switching]] = subsidy[switching]
        pulling[types[switching], state[switching]] = False
        found = advantages.rest(found, pulling, state, switching)
    for arm_type, never in np.argwhere(choice & pulling):
        _refuse(model, arm_type, never, "resting never becomes optimal")
    return indices


def _refuse(model: wcmdp.Model, arm_type: int, state: int, why: str) -> None:
    arm = f"type {model.types[arm_type]!r}" if model.types else "the arm"
    raise wcmdp.NotApplicableError(
        f"{arm} is not indexable: as the subsidy grows, {why} in state {model.states[state]!r}; "
        "use LP-update or LP-priority"
    )
