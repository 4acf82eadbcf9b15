"""Finding the states that a rule can reach, and its transitions among them."""

import math
from array import array
from collections.abc import Callable, Hashable, Iterable
from typing import TypeAlias

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.errors import ModelError, TooLargeError, listed
from wcmdp._util.progress import progress_bar
from wcmdp.model._probabilities import ANY_ROW_SLACK, FLOAT_NOISE
from wcmdp.model._signal import BySignal, Signal, variants
from wcmdp.model.labels import Axis, axis_of, is_hashable

# Limits that stop a rule with an unbounded state space before it fills the memory. They are set
# by judgement, far above the sizes of the built-in problems.
MAX_STATES = 200_000
_MAX_TRANSITIONS = 10_000_000
_REPORT_EVERY = 1000  # States between updates of the progress bar, so that updates cost little.

Yielded: TypeAlias = tuple[float, Hashable, float]  # The probability, next state and reward.
StepRule: TypeAlias = Callable[..., Iterable[Yielded] | None]


@attrs.frozen(eq=False)
class Explored:
    """The states, transitions and rewards that a rule defines, as arguments for `Model`."""

    start: list[Hashable]
    states: Axis
    actions: Axis
    transitions: list[csr_array] | BySignal
    rewards: Floats | BySignal
    allowed: Flags


class _Search:
    """A breadth-first search. States are numbered as they are found."""

    def __init__(self, start: list[Hashable], max_states: int) -> None:
        self.states, self._max_states = list(start), max_states
        self._numbers = {state: at for at, state in enumerate(start)}
        # Flat records, one for each transition. `places` has its signal value, action, state and
        # next state; `outcomes` has its probability and reward.
        self.places, self.outcomes = array("q"), array("d")

    def follow(
        self, rule: StepRule, place: tuple[int, int, int], action: Hashable, when: str
    ) -> None:
        """Record the transitions from one ``(signal, action, state)``."""
        state, total, count = self.states[place[2]], 0.0, 0
        try:
            for outcome in rule(state, action) or ():
                probability, target, reward = _checked(outcome)
                total, count = total + probability, count + 1
                if probability > 0:
                    self.places.extend((*place, self._number(target)))
                    self.outcomes.extend((probability, reward))
                if max(count, len(self.outcomes) // 2) > _MAX_TRANSITIONS:
                    raise TooLargeError(
                        f"the rule passes the limit of {_MAX_TRANSITIONS:,} transitions"
                    )
            if count and abs(total - 1) > ANY_ROW_SLACK:
                raise ModelError(f"its probabilities sum to {total:.6g}, not 1")
        except TooLargeError:
            raise
        except Exception as error:
            why = error if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
            raise ModelError(
                f"the rule failed in state {state!r} for action {action!r}{when}: {why}"
            ) from error

    def _number(self, state: Hashable) -> int:
        number = self._numbers.setdefault(state, len(self.states))
        if number == len(self.states):
            self.states.append(state)
            if number >= self._max_states:
                raise TooLargeError(
                    f"the rule reaches more than {self._max_states:,} states, lately "
                    f"{listed(self.states[-3:])}; cap whatever keeps growing, round any floats, "
                    "or raise max_states="
                )
        return number


def _checked(outcome: Yielded) -> Yielded:
    try:
        probability, target, reward = outcome
        probability, reward = float(probability), float(reward)
    except (TypeError, ValueError):
        raise ModelError(
            f"it must yield (probability, next state, reward), not {outcome!r}"
        ) from None
    if not probability > -FLOAT_NOISE:
        raise ModelError(f"it gave the probability {probability}")
    if probability > 0 and not math.isfinite(reward):
        raise ModelError(f"it gave the reward {reward}; to forbid an action, yield nothing")
    if not is_hashable(target):
        raise ModelError(f"the next state {target!r} is not hashable; use a tuple for a list")
    return max(probability, 0), target, reward


def _start_states(start: Iterable[Hashable]) -> list[Hashable]:
    if isinstance(start, str | tuple) or not isinstance(start, Iterable):
        raise ModelError(f"start must be a list of states, as in start=[{start!r}]")
    states = list(start)
    if not states or not all(map(is_hashable, states)):
        raise ModelError(f"start must list one or more hashable states, not {states!r}")
    return list(dict.fromkeys(states))


def _sorted_if_possible(states: list[Hashable]) -> Counts:
    try:
        return np.array([at for _, at in sorted(zip(states, range(len(states)), strict=True))])
    except TypeError:
        return np.arange(len(states))


def explore(
    rules: StepRule | BySignal,
    start: Iterable[Hashable],
    actions: Iterable[Hashable],
    signal: Signal | None,
    max_states: int,
) -> Explored:
    """Follow a rule, or one for each signal value, from ``start``."""
    first, choices = _start_states(start), axis_of(actions, None, "action", as_text=False)
    each = variants(rules)
    if not choices or not all(map(callable, each)):
        raise ModelError("from_rule needs a function step(state, action), and one or more actions")
    whens = [""]
    if signal is not None and isinstance(rules, BySignal):
        whens = [f" under signal {value!r}" for value in signal.values]
    search = _Search(first, max_states)
    with progress_bar(None, after=1) as update:
        for state, _ in enumerate(search.states):  # The list grows meanwhile.
            if state % _REPORT_EVERY == 0:
                update(f"following the rule: {len(search.states):,} states", _REPORT_EVERY)
            for value, (rule, when) in enumerate(zip(each, whens, strict=True)):
                for action, label in enumerate(choices.labels):
                    search.follow(rule, (value, action, state), label, when)

    order = _sorted_if_possible(search.states)
    states = axis_of([search.states[at] for at in order], None, "state", as_text=False)
    values, taken, now, then = np.array(search.places, dtype=np.int64).reshape(-1, 4).T
    probabilities, earned = np.array(search.outcomes).reshape(-1, 2).T
    rank, shape = np.argsort(order), (len(each), len(choices), len(states))
    pairs, size = np.ravel_multi_index((values, taken, rank[now]), shape), math.prod(shape)
    totals = np.bincount(pairs, probabilities, size).reshape(shape)
    allowed = totals > 0
    rewards = np.bincount(pairs, probabilities * earned, size).reshape(shape) / np.where(
        allowed, totals, 1
    )
    for _, action, state in np.argwhere(allowed != allowed[0])[:1]:
        raise ModelError(
            f"action {choices[action]!r} exists in state {states[state]!r} under some "
            "signal values only; let it exist under all, and bar it by a budget given BySignal"
        )
    for stuck in np.flatnonzero(~allowed[0].any(axis=0))[:1]:
        raise ModelError(
            f"the rule yields nothing in state {states[stuck]!r} for any action; for a state "
            "that arms never leave, yield (1, state, 0)"
        )
    rows = sparse.csr_array((probabilities, (pairs, rank[then])), (size, len(states)))
    matrices = [rows[at : at + len(states)] for at in range(0, size, len(states))]
    by_signal = [matrices[at : at + len(choices)] for at in range(0, len(matrices), len(choices))]
    same_transitions = not any(
        (m != matrices[at % len(choices)]).nnz for at, m in enumerate(matrices)
    )
    return Explored(
        first,
        states,
        choices,
        by_signal[0] if same_transitions else BySignal(by_signal),
        rewards[0] if (rewards == rewards[0]).all() else BySignal(rewards),
        allowed[0],
    )
