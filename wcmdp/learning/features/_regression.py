"""Moves from features: a classifier for each action and state, judged on arms that it never saw."""

import warnings
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.errors import ModelError, warn
from wcmdp.learning.chains import Evidence, normalised, weak_prior

_SEEN = 0.5  # Expected steps from which a move gets a class of its own.
_ROUNDS, _OTHERS_ROUNDS = 40, 4  # Of EM, with the logit and with the user's classifier.
_SETTLED = 2e-4  # The mean change of a probability at which EM stops.
_FOLDS = 5
# Of a transition, for a user's classifier, which may split its rows into folds by class. Rarer ones
# keep their pooled chances.
_FEWEST_IN_CLASS = 10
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


def _logit(x: Floats, counts: Floats) -> tuple[Counts, Any]:
    """The classes, and a multinomial logit fitted to ``counts[arm, class]``."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    arms, classes = np.nonzero(counts)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        logit = LogisticRegression(tol=1e-5).fit(x[arms], classes, counts[arms, classes])
    return logit.classes_, logit


def _classifier(estimator: Any, x: Floats, counts: Floats, rng: Generator) -> tuple[Counts, Any]:
    """As `_logit`, for the classes that are common enough; no classifier if those are under two."""
    from sklearn.base import clone

    # Not all classifiers take weights, so each transition is a row.
    arms, classes = np.nonzero(counts)
    repeats = (counts[arms, classes] + rng.random(len(arms))).astype(int)
    is_common = np.bincount(classes, repeats) >= _FEWEST_IN_CLASS
    if is_common.sum() < 2:
        return np.flatnonzero(is_common), None
    rows = np.repeat(np.arange(len(arms)), repeats * is_common[classes])
    classifier = clone(estimator)
    unseeded = [
        key
        for key, value in classifier.get_params().items()
        if key.endswith("random_state") and value is None
    ]
    classifier.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
    classifier.fit(x[arms[rows]], (is_common.cumsum() - 1)[classes[rows]])
    classifier.predict_proba(x[:1])  # Some find only now that they have too few rows.
    return np.flatnonzero(is_common), classifier


class Regression:
    """Rare transitions, and all if there are no features, keep their pooled chances.

    ``refusals`` has the error of the user's classifier for each row that the logit took over.
    """

    def __init__(
        self, design: Design, steps: Floats, possible: Flags, estimator: Any, rng: Generator
    ) -> None:
        totals, self._estimator = steps.sum(axis=0), estimator
        self.pooled = normalised(totals + weak_prior(possible).counts[0])
        self.refusals: list[str] = []
        self._rows: dict[tuple[int, ...], tuple[Counts, Any]] = {}
        x = np.hstack(design) if design else np.zeros((len(steps), 0))
        for row in np.ndindex(totals.shape[:2]) if design else ():
            targets = np.flatnonzero(totals[row] >= _SEEN)
            if len(targets) > 1:
                classes, classifier = self._fitted(x, steps[:, *row][:, targets], rng)
                if classifier is not None:
                    self._rows[row] = targets[classes], classifier

    def _fitted(self, x: Floats, counts: Floats, rng: Generator) -> tuple[Counts, Any]:
        if self._estimator is not None:
            try:
                return _classifier(self._estimator, x, counts, rng)
            except (ValueError, np.linalg.LinAlgError) as error:
                self.refusals.append(" ".join(str(error).split()))
        return _logit(x, counts)

    def report_refusals(self) -> None:
        """Warn where the logit took over, and refuse a classifier that took no row at all."""
        if not self.refusals:
            return
        name, why = type(self._estimator).__name__, self.refusals[0].rstrip(".")
        if len(self.refusals) == len(self._rows):
            raise ModelError(
                f"the estimator {name} fits no action and state of this log ({why}); change its "
                "settings, or leave out estimator="
            )
        warn(
            f"the estimator {name} cannot fit {len(self.refusals):,} of {len(self._rows):,} pairs "
            f"of an action and a state ({why}), so those get the logit"
        )

    def __call__(self, design: Design, arms: int) -> Floats:
        """``[arm, action, state, next state]``."""
        found, x = np.tile(self.pooled, (arms, 1, 1, 1)), np.hstack(design) if design else None
        hedge = 0 if self._estimator is None else _HEDGE
        for (action, state), (targets, classifier) in self._rows.items():
            usual = self.pooled[action, state, targets]
            chances = hedge * usual + (1 - hedge) * usual.sum() * classifier.predict_proba(x)
            # A classifier may give NaN, as where the features do not vary within a class.
            is_known = np.isfinite(chances).all(axis=1, keepdims=True)
            found[:, action, state, targets] = np.where(is_known, chances, usual)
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
