"""Moves from features: a classifier for each action and state, judged on arms that it never saw."""

import warnings
from itertools import chain
from typing import Any, NamedTuple, TypeAlias, cast

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Flags, Floats
from wcmdp._errors import ModelError
from wcmdp.learning.chains import Evidence, normalised, weak_prior

_SEEN = 0.5  # Expected steps from which a move gets a class of its own.
_ROUNDS, _OTHERS_ROUNDS = 40, 4  # Of EM, with the logit and with the user's classifier.
_SETTLED = 2e-4  # The mean change of a probability at which EM stops.
_FOLDS = 5
_FEWEST_MOVES = 20  # Of a row, for a classifier that may not be regularised.
_HEDGE = 0.01  # The pooled chances' share beside a user's classifier, which may rule a move out.

Design: TypeAlias = list[Floats]  # For each feature, [arm, column].


class Score(NamedTuple):
    """A gain of log-likelihood on held-out arms."""

    per_move: float
    errors: float  # The gain in its own standard errors.


def checked_estimator(estimator: Any) -> Any:
    """Read an ``estimator=`` argument."""
    if estimator is not None and (
        isinstance(estimator, type) or not hasattr(estimator, "predict_proba")
    ):
        raise ModelError(f"estimator must be a classifier with predict_proba, not {estimator!r}")
    return estimator


def _classifier(estimator: Any, x: Floats, counts: Floats, rng: Generator) -> Any:
    """Fitted to ``counts[arm, class]``; None if only one class occurs."""
    from sklearn.base import clone
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    arms, classes = np.nonzero(counts)
    weights = counts[arms, classes]
    if estimator is None:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return LogisticRegression(tol=1e-5).fit(x[arms], classes, sample_weight=weights)
    # Not all classifiers take weights, so each move is a row.
    moves = np.repeat(np.arange(len(arms)), (weights + rng.random(len(arms))).astype(int))
    own = clone(estimator)
    unseeded = [
        key
        for key, value in own.get_params().items()
        if key.endswith("random_state") and value is None
    ]
    own.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
    return own.fit(x[arms[moves]], classes[moves]) if len(set(classes[moves])) > 1 else None


class Regression:
    """Rare moves, and all moves if there are no features, keep their pooled chances."""

    def __init__(
        self, design: Design, steps: Floats, possible: Flags, estimator: Any, rng: Generator
    ) -> None:
        totals, self._estimator = steps.sum(axis=0), estimator
        self.pooled = normalised(totals + weak_prior(possible).counts[0])
        self._rows: dict[tuple[int, ...], tuple[Counts, Any]] = {}
        x = np.hstack(design) if design else None
        for row in np.ndindex(totals.shape[:2]) if x is not None else ():
            targets = np.flatnonzero(totals[row] >= _SEEN)
            if len(targets) > 1 and (estimator is None or totals[row].sum() >= _FEWEST_MOVES):
                own = _classifier(estimator, cast(Floats, x), steps[:, *row][:, targets], rng)
                self._rows |= {} if own is None else {row: (targets[own.classes_], own)}

    def __call__(self, design: Design, arms: int) -> Floats:
        """``[arm, action, state, next state]``."""
        found, x = np.tile(self.pooled, (arms, 1, 1, 1)), np.hstack(design) if design else None
        for (action, state), (targets, own) in self._rows.items():
            usual = self.pooled[action, state, targets]
            hedge = 0 if self._estimator is None else _HEDGE
            found[:, action, state, targets] = hedge * usual + (
                1 - hedge
            ) * usual.sum() * own.predict_proba(x)
        return found


@attrs.frozen(eq=False)
class Regressing:
    """Fits regressions to one log."""

    evidence: Evidence
    possible: Flags
    estimator: Any

    def fitted(
        self, design: Design, steps: Floats, rng: Generator, weights: Floats | None = None
    ) -> tuple[Regression, Floats]:
        """By EM from these expected ``steps``, with ``weights[arm]``; and its own steps."""
        times, before = 1 if weights is None else weights[:, None, None, None], None
        for _ in range(_ROUNDS if self.estimator is None else _OTHERS_ROUNDS):
            regression = Regression(design, times * steps, self.possible, self.estimator, rng)
            if not len(self.evidence.gaps):
                break
            moves = regression(design, len(steps))
            steps = self.evidence.steps(moves)[0]
            if before is not None and np.abs(moves - before).mean() < _SETTLED:
                break
            before = moves
        return regression, steps

    def held_out(self, design: Design, steps: Floats, rng: Generator) -> tuple[Floats, list[Score]]:
        """Each arm's moves by a fit to other arms. Then what that gains over one chain for all,
        and over itself with each feature shuffled.
        """
        arms = len(steps)
        folds, shuffle = rng.permutation(arms) % _FOLDS, rng.permutation(arms)
        fits = [
            Regression(
                design,
                steps * (folds != fold)[:, None, None, None],
                self.possible,
                self.estimator,
                rng,
            )
            for fold in range(min(_FOLDS, arms))
        ]

        def predicted(own: Design | None) -> Floats:
            found = np.empty(steps.shape)
            for fold, regression in enumerate(fits):
                held = folds == fold
                found[held] = (
                    regression.pooled
                    if own is None
                    else regression([x[held] for x in own], held.sum())
                )
            return found

        moves, moves_seen = predicted(design), self.evidence.successive().sum()
        shuffled = ([x[shuffle] if x is one else x for x in design] for one in design)
        ours, scores = self.evidence.likelihoods(moves)[0], []
        for other in map(predicted, chain([None], shuffled)):
            gains = ours - self.evidence.likelihoods(other)[0]
            error = float(gains.std()) * arms**0.5
            scores.append(
                Score(gains.sum() / moves_seen, gains.sum() / error if error > 1e-9 else 0)
            )
        return moves, scores
