"""Random effects: how arms differ from what their features predict.

They decide how much an arm's history counts. A latent *class* multiplies the odds in all of an
arm's rows together. Around that, each row varies independently, as a Dirichlet distribution whose
pseudo-counts sum to its *strength*.
"""

from functools import partial

import attrs
import numpy as np
from scipy import special

from wcmdp._util.arrays import Flags, Floats
from wcmdp.learning.chains import Evidence, normalised

# These constants are set by judgement; docs/benchmarks.md has the coverage that they give.
# More classes follow the arms more closely, but each takes time and needs arms to learn from.
_MOST_CLASSES = 4
_ARMS_PER_CLASS = 30
_ROUNDS = 100  # Of EM, at most.
_EM_TOLERANCE = 1e-5  # The rise of the log-likelihood per arm at which EM stops.
_FIRST_LOG_ODDS = 0.5  # How far the halves of a split class start from it; 0 would never part them.
_NO_VARIATION = 1e6  # A strength that stands for infinity.
_STRENGTHS = np.append(1.5 ** np.arange(14), _NO_VARIATION)  # The grid that is searched.
# A few classes only approximate how arms differ, so with classes the strength is capped. A lower
# cap widens intervals and trusts history more. Gaps hide the variation of a row, so the cap falls
# linearly with the share of steps that lie in gaps.
_MAX_STRENGTH_WITHOUT_GAPS = 25
_MAX_STRENGTH_ALL_GAPS = 6
_TIED = 0.5  # A difference of log-likelihood that is within one standard error.
# The gain of log-likelihood needed to accept that arms differ at all; and, once that is accepted,
# to give one row a strength apart from the others. Lower values would fit noise.
_SURE = 4.0
_LIKELY = 2.0


@attrs.frozen(eq=False)
class RandomEffects:
    """``odds_factors[class, action, state, next state]`` multiply the predicted chances."""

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

    def rising(counts: Floats, seen: Floats) -> Floats:
        return (
            special.gammaln(counts + seen) - special.gammaln(counts) - seen * np.log(counts)
        ).sum(-1)

    whole = np.asarray(strengths, dtype=float)
    return rising(whole * means.clip(1e-12), steps) - rising(whole, steps.sum(-1, keepdims=True))


def _with_odds_factors(
    found: RandomEffects, evidence: Evidence, predicted: Floats
) -> RandomEffects:
    """Fit the classes by EM. A row's steps are discounted for their overdispersion."""
    score = -np.inf
    for _ in range(_ROUNDS):
        before, (shares, steps, score) = score, found.e_step(evidence, predicted)
        if score - before < _EM_TOLERANCE * len(shares):
            break
        visits = steps.sum(axis=4, keepdims=True)
        discount = (found.strengths + 1) / (found.strengths + visits.clip(1))
        both = discount * steps, discount * visits * found.means(predicted)
        seen, expected = (np.einsum("tc,ct...->c...", shares, part) for part in both)
        # One pseudo-count on each transition keeps a small class from extremes.
        odds_factors = found.odds_factors * (seen + 1) / (expected + found.odds_factors)
        weights = (shares.sum(axis=0) + 1) / sum(shares.shape)
        found = attrs.evolve(found, odds_factors=odds_factors, weights=weights)
    return found


def _with_strengths(found: RandomEffects, evidence: Evidence, predicted: Floats) -> RandomEffects:
    """Choose one strength for all rows by likelihood, then change it where a row gains enough."""
    means = found.means(predicted)
    logs = np.array([evidence.likelihoods(mean)[0] for mean in means])
    logs = (logs + np.log(found.weights)[:, None])[..., None, None]
    # Steps inside gaps are expectations, which vary less than real ones.
    gains = partial(_dirichlet_gain, evidence.single, means)

    def score(by_class: Floats) -> Floats:
        return special.logsumexp(logs + by_class, axis=0).sum(axis=0)

    scores = np.array(
        [score(gains(strength).sum(axis=(2, 3), keepdims=True)) for strength in _STRENGTHS]
    )
    is_sure = len(found.weights) > 1 or scores.max() > scores[-1] + _SURE
    # Of the strengths that tie, take the greatest: the least variation that explains the log.
    shared = np.flatnonzero(scores >= scores.max() - _TIED)[-1] if is_sure else -1
    usual = gains(_STRENGTHS[shared])
    others = usual.sum(axis=(2, 3), keepdims=True) - usual
    scores = np.array([score(others + gains(strength)) for strength in _STRENGTHS])
    differs = scores.max(axis=0) > scores[shared] + (_LIKELY if is_sure else _SURE)
    strengths = _STRENGTHS[np.where(differs, scores.argmax(axis=0), shared)]
    if len(found.weights) > 1:
        in_gaps = evidence.occurrences @ evidence.gaps[:, 4]
        share = in_gaps / max(in_gaps + evidence.single.sum(), 1)
        cap = np.interp(share, (0, 1), (_MAX_STRENGTH_WITHOUT_GAPS, _MAX_STRENGTH_ALL_GAPS))
        strengths = np.minimum(strengths, cap)
    return attrs.evolve(found, strengths=strengths[..., None])


def _split(
    found: RandomEffects, evidence: Evidence, predicted: Floats, is_common: Flags
) -> RandomEffects:
    """The largest class in two, along the first principal component of its arms' residuals."""
    at, (shares, steps, _) = int(found.weights.argmax()), found.e_step(evidence, predicted)
    residuals = steps[at] - steps[at].sum(axis=3, keepdims=True) * found.means(predicted)[at]
    residuals = shares[:, [at]] * residuals[:, is_common]
    change = np.zeros(is_common.shape)
    change[is_common] = np.linalg.svd(residuals, full_matrices=False)[2][0]
    change = np.exp(_FIRST_LOG_ODDS * change / np.abs(change).max())
    halves = [found.odds_factors[at] * change, found.odds_factors[at] / change]
    weights = np.append(np.delete(found.weights, at), [found.weights[at] / 2] * 2)
    return RandomEffects(
        np.concatenate([np.delete(found.odds_factors, at, 0), halves]), weights, found.strengths
    )


def fitted_random_effects(evidence: Evidence, predicted: Floats) -> RandomEffects:
    """Add classes while the penalised likelihood rises. ``predicted`` must be out of sample."""
    shape = predicted.shape[1:]
    best = RandomEffects(np.ones((1, *shape)), np.ones(1), np.full((*shape[:2], 1), _NO_VARIATION))
    best = _with_strengths(best, evidence, predicted)
    _, (steps,), best_score = best.e_step(evidence, predicted)
    is_common = steps.sum(axis=0) >= 1
    parameters = is_common.sum() - is_common.any(axis=2).sum()
    for _ in range(1, min(_MOST_CLASSES, len(predicted) // _ARMS_PER_CLASS)):
        found = _split(best, evidence, predicted, is_common)
        for improve in (_with_odds_factors, _with_strengths) * 2:
            found = improve(found, evidence, predicted)
        # That arms differ at all must be sure. After that, a spare class costs little.
        cost = parameters + _SURE if len(best.weights) == 1 else parameters / 2
        if (score := found.e_step(evidence, predicted)[2]) < best_score + cost:
            break
        best, best_score = found, score
    return best
