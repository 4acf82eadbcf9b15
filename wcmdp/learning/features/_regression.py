"""Transitions from features: a classifier for each action and state, cross-validated by arm."""

import warnings
from itertools import chain
from typing import NamedTuple, Protocol, TypeAlias

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.errors import ModelError, warn
from wcmdp.learning.chains import SEEN_FROM, Evidence, normalised, weak_prior

# These constants are set by judgement.
# The most iterations of EM: with the logit, and with the user's classifier, which may be slow.
_ROUNDS = 40
_USERS_ROUNDS = 4
_EM_TOLERANCE = 2e-4  # The mean change of a probability at which EM stops.
_FOLDS = 5  # More folds fit on more of the arms, and take longer.
# A user's classifier gets only transitions seen this often, since it may split each class into
# folds. Rarer ones are left to the logit.
_FEWEST_IN_CLASS = 10
# A user's classifier may predict a chance of 0, which would give a log no likelihood. So this share
# of its prediction is replaced by the pooled or the logit's one.
_HEDGE = 0.01

Design: TypeAlias = list[Floats]  # For each feature, [arm, column].


class Score(NamedTuple):
    """A gain of log-likelihood on held-out arms."""

    per_transition: float
    z_score: float  # The gain divided by its standard error.


class _Classifier(Protocol):
    """What is used of a fitted scikit-learn classifier."""

    def predict_proba(self, x: Floats, /) -> Floats: ...


class _Predictor(NamedTuple):
    """A classifier that divides the chance of some next states among them."""

    targets: Counts
    classifier: _Classifier
    is_users: bool


def check_estimator(estimator: object) -> None:
    """Refuse an ``estimator=`` argument that is no classifier."""
    if estimator is not None and (
        isinstance(estimator, type) or not hasattr(estimator, "predict_proba")
    ):
        raise ModelError(f"estimator must be a classifier with predict_proba, not {estimator!r}")


def _logit(x: Floats, counts: Floats, targets: Counts) -> _Predictor:
    """A multinomial logit fitted to ``counts[arm, target]``."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    arms, classes = np.nonzero(counts)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        logit = LogisticRegression(tol=1e-5).fit(x[arms], classes, counts[arms, classes])
    return _Predictor(targets[logit.classes_], logit, is_users=False)


def _users_classifier(
    estimator: object, x: Floats, counts: Floats, targets: Counts, rng: Generator
) -> _Predictor | None:
    """As `_logit`, for the targets that are common enough; None if those are under two."""
    from sklearn.base import clone

    # Not all classifiers take weights, so each transition is a row, with counts rounded at random.
    arms, classes = np.nonzero(counts)
    repeats = (counts[arms, classes] + rng.random(len(arms))).astype(int)
    is_common = np.bincount(classes, repeats) >= _FEWEST_IN_CLASS
    if is_common.sum() < 2:
        return None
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
    return _Predictor(targets[is_common], classifier, is_users=True)


class Regression:
    """Each arm's transitions from its features; the ``pooled`` ones where there are none.

    The logit predicts whatever the user's classifier does not: a transition that is too rare for
    it, and a row on which it raises an error.
    """

    def __init__(
        self, design: Design, steps: Floats, possible: Flags, estimator: object, rng: Generator
    ) -> None:
        totals, self._estimator = steps.sum(axis=0), estimator
        self.pooled = normalised(totals + weak_prior(possible).counts[0])
        self._errors: list[str] = []
        self._rows: dict[tuple[int, ...], list[_Predictor]] = {}
        x = np.hstack(design) if design else np.zeros((len(steps), 0))
        for row in np.ndindex(totals.shape[:2]) if design else ():
            targets = np.flatnonzero(totals[row] >= SEEN_FROM)
            if len(targets) > 1:
                self._rows[row] = self._fitted(x, steps[:, *row][:, targets], targets, rng)

    def _fitted(
        self, x: Floats, counts: Floats, targets: Counts, rng: Generator
    ) -> list[_Predictor]:
        """One row's predictors, to be applied in turn."""
        users = None
        if self._estimator is not None:
            try:
                users = _users_classifier(self._estimator, x, counts, targets, rng)
            except (ValueError, np.linalg.LinAlgError) as error:
                self._errors.append(" ".join(str(error).split()).rstrip("."))
        if users is None:
            return [_logit(x, counts, targets)]
        return (
            [users] if len(users.targets) == len(targets) else [_logit(x, counts, targets), users]
        )

    def check_estimator_used(self) -> None:
        """Refuse a classifier that only raised errors; warn if it raised any, or is unused."""
        if self._estimator is None or not self._rows:
            return
        name = type(self._estimator).__name__
        is_used = any(predictors[-1].is_users for predictors in self._rows.values())
        if self._errors and not is_used:
            raise ModelError(
                f"the estimator {name} fits no action and state of this log ({self._errors[0]}); "
                "change its settings, or leave out estimator="
            )
        if self._errors:
            warn(
                f"the estimator {name} cannot fit {len(self._errors):,} of {len(self._rows):,} "
                f"pairs of an action and a state ({self._errors[0]}), so those get the logit"
            )
        elif not is_used:
            warn(
                f"the estimator {name} is not used, as no action and state has two next states "
                f"that are each seen {_FEWEST_IN_CLASS} times; the logit takes its place"
            )

    def __call__(self, design: Design, arms: int) -> Floats:
        """``[arm, action, state, next state]``."""
        found = np.tile(self.pooled, (arms, 1, 1, 1))
        x = np.hstack(design) if design else np.zeros((arms, 0))
        for (action, state), predictors in self._rows.items():
            row = found[:, action, state]
            for targets, classifier, is_users in predictors:
                before, hedge = row[:, targets], _HEDGE * is_users
                total = before.sum(axis=1, keepdims=True)
                chances = hedge * before + (1 - hedge) * total * classifier.predict_proba(x)
                # A classifier may give NaN, as where the features do not vary within a class.
                is_known = np.isfinite(chances).all(axis=1, keepdims=True)
                row[:, targets] = np.where(is_known, chances, before)
        return found


@attrs.frozen(eq=False)
class RegressionFitter:
    """Fits regressions to one log."""

    evidence: Evidence
    possible: Flags
    estimator: object

    def fitted(
        self, design: Design, steps: Floats, rng: Generator, weights: Floats | None = None
    ) -> tuple[Regression, Floats]:
        """By EM from these ``steps``, with ``weights[arm]``; and the steps it expects."""
        times, before = 1 if weights is None else weights[:, None, None, None], None
        for _ in range(_ROUNDS if self.estimator is None else _USERS_ROUNDS):
            regression = Regression(design, times * steps, self.possible, self.estimator, rng)
            if not len(self.evidence.gaps):
                break
            transitions = regression(design, len(steps))
            steps = self.evidence.steps(transitions)[0]
            if before is not None and np.abs(transitions - before).mean() < _EM_TOLERANCE:
                break
            before = transitions
        return regression, steps

    def held_out(self, design: Design, steps: Floats, rng: Generator) -> tuple[Floats, list[Score]]:
        """Each arm's transitions by a fit to other arms, and the scores of those.

        The first score is the gain over one chain for all. The others are permutation importances:
        the gain over the same fit with one feature shuffled.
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

        def predicted(features: Design | None) -> Floats:
            found = np.empty(steps.shape)
            for fold, regression in enumerate(fits):
                held = folds == fold
                found[held] = (
                    regression.pooled
                    if features is None
                    else regression([x[held] for x in features], held.sum())
                )
            return found

        transitions, observed = predicted(design), self.evidence.successive().sum()
        shuffled = ([x[shuffle] if x is one else x for x in design] for one in design)
        log_likelihoods, scores = self.evidence.likelihoods(transitions)[0], []
        for other in map(predicted, chain([None], shuffled)):
            gains = log_likelihoods - self.evidence.likelihoods(other)[0]
            error = float(gains.std()) * arms**0.5
            scores.append(Score(gains.sum() / observed, gains.sum() / error if error > 1e-9 else 0))
        return transitions, scores
