"""Discretising arms that are continuous-time Markov chains, observed once a step."""

import numbers
from collections.abc import Hashable, Iterable

import numpy as np
from scipy.linalg import expm

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import ModelError
from wcmdp.model._signal import BySignal, Signal, each_variant, in_signal_order, under, variants
from wcmdp.model._transitions import ByNextState, GivenTransitions
from wcmdp.model.labels import Labels
from wcmdp.model.reading import PairReader, in_full, known_axes, mask, settle_labels

_BALANCED = 1e-6  # Absorbs rounding in a generator's row sum, relative to the row's total rate.


def _generators(given: GivenTransitions, labels: Labels) -> Floats:
    """The generator matrices ``[type, action, state, next state]``, whose rows sum to 0."""
    rows, is_diagonal = given.rows(labels), np.eye(len(labels.states), dtype=bool)
    rates = (rows if isinstance(rows, np.ndarray) else rows.toarray()).reshape(*labels.shape, -1)
    for *pair, target in np.argwhere(~np.isfinite(rates) | ((rates < 0) & ~is_diagonal))[:1]:
        raise ModelError(
            f"rates: {rates[(*pair, target)]:g} for {labels.pair(*pair)} to state "
            f"{labels.states[target]!r}; give a finite rate of 0 or more"
        )
    staying, leaving = rates[..., is_diagonal], np.where(is_diagonal, 0, rates).sum(axis=-1)
    for pair in np.argwhere((staying != 0) & (np.abs(staying + leaving) > _BALANCED * leaving))[:1]:
        raise ModelError(
            f"rates: the diagonal has {staying[tuple(pair)]:g} for {labels.pair(*pair)}; it must "
            f"be 0, or minus the row's other rates, which is {0 - leaving[tuple(pair)]:g}"
        )
    return np.where(is_diagonal, -leaving[..., None], rates)


def _over_one_step(generators: Floats, rewards: Floats, step: float) -> tuple[Floats, Floats]:
    """The transition matrices and the expected rewards over one step.

    For a generator Q and reward rates r, both are blocks of the matrix exponential of
    ``step * [[Q, r], [0, 0]]`` (Van Loan 1978).
    """
    size, unit = generators.shape[-1], np.abs(rewards).max() or 1.0
    joint = np.zeros((*generators.shape[:-2], size + 1, size + 1))
    joint[..., :size, :size], joint[..., :size, size] = generators, rewards / unit
    found = expm(step * joint)[..., :size, :]
    return found[..., :size].clip(0), unit * found[..., size]


def discretised(
    rates: object,
    rewards: object,
    step: float,
    states: Iterable[Hashable] | None,
    actions: Iterable[Hashable] | None,
    allowed: object,
    *,
    types: Iterable[Hashable] | None,
    shares: object,
    signal: Signal | None,
) -> tuple[Floats | BySignal, Floats | BySignal, Labels]:
    """The transitions and the rewards over one step, and the labels, for `Model.from_rates`."""
    if not isinstance(step, numbers.Real) or not 0 < step < np.inf:
        raise ModelError(f"step must be a positive time, not {step!r}")
    if any(isinstance(variant, ByNextState) for variant in variants(rewards)):
        raise ModelError(
            "rewards are rates here; for a sum paid at a transition, add it times its rate"
        )
    known = known_axes(types, actions, states)
    rates = in_signal_order(rates, signal, "rates")
    given_rates = each_variant(rates, lambda variant: GivenTransitions(variant, "rates", known))
    labels = settle_labels(
        under(given_rates, 0), known, variants(rewards)[0], [allowed], [], shares
    )
    generators = each_variant(given_rates, lambda variant: _generators(variant, labels))
    # An arm may pass through any state under any action, so none of the rewards is masked.
    earning = PairReader(labels, mask(None, labels), np.zeros(0), signal).read(rewards, "rewards")

    def under_signal(at: int) -> list[Floats]:
        found = _over_one_step(under(generators, at), in_full(under(earning, at), labels), step)
        return list(map(labels.public, found))

    count = max(len(variants(generators)), len(variants(earning)))
    transitions, earned = zip(*map(under_signal, range(count)), strict=True)
    return (
        BySignal(transitions) if isinstance(generators, BySignal) else transitions[0],
        BySignal(earned) if count > 1 else earned[0],
        labels,
    )
