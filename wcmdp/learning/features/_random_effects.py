"""How arms stray from what their features predict, which says how much their own history counts.

Hidden *classes* tilt the odds of all of an arm's rows together. Around those, each row strays by
itself, as a Dirichlet distribution of some *strength*.
"""

from functools import partial

import attrs
import numpy as np
from scipy import special

from wcmdp._util.arrays import Flags, Floats
from wcmdp.learning.chains import Evidence, normalised

_MOST_CLASSES, _ARMS_PER_CLASS = 4, 30
_ROUNDS, _EM_TOLERANCE = (
    100,
    1e-5,
)  # Of EM, and the rise of the log-likelihood per arm that ends it.
_FIRST_LOG_ODDS = 0.5
_NO_VARIATION = 1e6
_STRENGTHS = np.append(1.5 ** np.arange(14), _NO_VARIATION)
# The greatest strength beside classes, as a few only sketch how arms differ: with no step in a gap,
# and with all, where a row's variation cannot show. Less widens intervals, and trusts history more.
_AMONG_CLASSES = 25, 6
_TIED = 0.5  # A difference of log-likelihood that is within one standard error.
_SURE, _LIKELY = 4.0, 2.0  # Log-likelihood that straying must earn, and a row's own strength.


@attrs.frozen(eq=False)
class RandomEffects:
    """``tilts[class, action, state, next state]`` multiply the predicted chances."""

    odds_factors: Floats
    weights: Floats  # [class]
    strengths: Floats  # [action, state, 1]

    @property
    def is_none(self) -> bool:
        """Whether the features say all that the log can."""
        return len(self.weights) == 1 and bool((self.strengths == _NO_VARIATION).all())

    def means(self, predicted: Floats) -> Floats:
        """``[class, arm, action, state, next state]``."""
        return normalised(self.odds_factors[:, None] * predicted)

    def e_step(self, evidence: Evidence, predicted: Floats) -> tuple[Floats, Floats, float]:
        """``[arm, class]`` memberships, ``[class, arm, ...]`` steps, and the log-likelihood."""
        means = self.means(predicted)
        logs, steps = map(np.array, zip(*map(evidence.likelihoods, means), strict=True))
        if (self.strengths < _NO_VARIATION).any():
            logs += _dirichlet_gain(evidence.single, means, self.strengths).sum(axis=(2, 3))
        joint = logs.T + np.log(self.weights)
        return special.softmax(joint, axis=1), steps, float(special.logsumexp(joint, axis=1).sum())


def _dirichlet_gain(steps: Floats, means: Floats, strengths: Floats | float) -> Floats:
    """For each row: the log-likelihood of its steps under a Dirichlet, less that under its mean."""

    def rising(counts: Floats, own: Floats) -> Floats:
        return (special.gammaln(counts + own) - special.gammaln(counts) - own * np.log(counts)).sum(
            -1
        )

    whole = np.asarray(strengths, dtype=float)
    return rising(whole * means.clip(1e-12), steps) - rising(whole, steps.sum(-1, keepdims=True))


def _with_odds_factors(
    found: RandomEffects, evidence: Evidence, predicted: Floats
) -> RandomEffects:
    """By EM. A row counts for less, the more it strays by itself."""
    score = -np.inf
    for _ in range(_ROUNDS):
        before, (shares, steps, score) = score, found.e_step(evidence, predicted)
        if score - before < _EM_TOLERANCE * len(shares):
            break
        visits = steps.sum(axis=4, keepdims=True)
        worth = (found.strengths + 1) / (found.strengths + visits.clip(1))
        both = worth * steps, worth * visits * found.means(predicted)
        seen, hoped = (np.einsum("tc,ct...->c...", shares, own) for own in both)
        # One more move of each kind, as predicted, keeps a small class from extremes.
        odds_factors = found.odds_factors * (seen + 1) / (hoped + found.odds_factors)
        weights = (shares.sum(axis=0) + 1) / sum(shares.shape)
        found = attrs.evolve(found, odds_factors=odds_factors, weights=weights)
    return found


def _with_strengths(found: RandomEffects, evidence: Evidence, predicted: Floats) -> RandomEffects:
    """One for all rows, if the log calls for any; and another for a row that calls for that."""
    means = found.means(predicted)
    logs = np.array([evidence.likelihoods(own)[0] for own in means])
    logs = (logs + np.log(found.weights)[:, None])[..., None, None]
    # Steps inside gaps are expectations, which vary less than real ones.
    gains = partial(_dirichlet_gain, evidence.single, means)

    def score(by_class: Floats) -> Floats:
        return special.logsumexp(logs + by_class, axis=0).sum(axis=0)

    scores = np.array([score(gains(own).sum(axis=(2, 3), keepdims=True)) for own in _STRENGTHS])
    is_sure = len(found.weights) > 1 or scores.max() > scores[-1] + _SURE
    # Rows stray no more than the log shows, and one without single steps shows nothing.
    shared = np.flatnonzero(scores >= scores.max() - _TIED)[-1] if is_sure else -1
    usual = gains(_STRENGTHS[shared])
    others = usual.sum(axis=(2, 3), keepdims=True) - usual
    scores = np.array([score(others + gains(own)) for own in _STRENGTHS])
    is_own = scores.max(axis=0) > scores[shared] + (_LIKELY if is_sure else _SURE)
    strengths = _STRENGTHS[np.where(is_own, scores.argmax(axis=0), shared)]
    if len(found.weights) > 1:
        in_gaps = evidence.times @ evidence.gaps[:, 4]
        share = in_gaps / max(in_gaps + evidence.single.sum(), 1)
        strengths = np.minimum(strengths, np.interp(share, (0, 1), _AMONG_CLASSES))
    return attrs.evolve(found, strengths=strengths[..., None])


def _split(
    found: RandomEffects, evidence: Evidence, predicted: Floats, is_common: Flags
) -> RandomEffects:
    """The largest class in two, along the direction in which its arms' surprises differ most."""
    at, (shares, steps, _) = int(found.weights.argmax()), found.e_step(evidence, predicted)
    surprises = steps[at] - steps[at].sum(axis=3, keepdims=True) * found.means(predicted)[at]
    surprises = shares[:, [at]] * surprises[:, is_common]
    change = np.zeros(is_common.shape)
    change[is_common] = np.linalg.svd(surprises, full_matrices=False)[2][0]
    change = np.exp(_FIRST_LOG_ODDS * change / np.abs(change).max())
    halves = [found.odds_factors[at] * change, found.odds_factors[at] / change]
    weights = np.append(np.delete(found.weights, at), [found.weights[at] / 2] * 2)
    return RandomEffects(
        np.concatenate([np.delete(found.odds_factors, at, 0), halves]), weights, found.strengths
    )


def fitted_random_effects(evidence: Evidence, predicted: Floats) -> RandomEffects:
    """``predicted`` must be by fits to other arms. Classes are added while they earn their keep."""
    shape = predicted.shape[1:]
    best = RandomEffects(np.ones((1, *shape)), np.ones(1), np.full((*shape[:2], 1), _NO_VARIATION))
    best = _with_strengths(best, evidence, predicted)
    _, (steps,), record = best.e_step(evidence, predicted)
    is_common = steps.sum(axis=0) >= 1
    parameters = is_common.sum() - is_common.any(axis=2).sum()
    for _ in range(1, min(_MOST_CLASSES, len(predicted) // _ARMS_PER_CLASS)):
        found = _split(best, evidence, predicted, is_common)
        for improve in (_with_odds_factors, _with_strengths) * 2:
            found = improve(found, evidence, predicted)
        # That arms differ at all must be sure. After that, a spare class costs little.
        cost = parameters + _SURE if len(best.weights) == 1 else parameters / 2
        if (score := found.e_step(evidence, predicted)[2]) < record + cost:
            break
        best, record = found, score
    return best
