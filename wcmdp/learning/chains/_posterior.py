"""What is known of the transitions after a log: their mean, draws of them, and intervals."""

from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp.learning.chains._evidence import Evidence, normalised
from wcmdp.learning.chains._prior import (
    Prior,
    dirichlet,
    drawn_components,
    imputed_prior,
    redrawn_prior,
    weak_prior,
)

# Budgets of operations for EM, which takes about a second for each billion: for the fit, and for
# all draws of an interval together. They trade convergence on long gaps against waiting.
_FITTING_BUDGET = 3e9
_DRAWING_BUDGET = 3e9
_CALL_OVERHEAD = 30_000  # The fixed cost of one iteration, in operations.
_MEMBERSHIP_ROUNDS = 2  # A type's component and the steps inside its gaps are fitted in turn.
# Draws behind an interval: fewer are quicker, and make its width noisier. A large fit gets as many
# as keep the numbers drawn within the last constant. Set by judgement.
_DRAWS = 400
_FEWEST_DRAWS = 40
_DRAWN_ENTRIES = 50_000_000
# The change of a probability at which EM stops: for each type's fit, and for a draw.
_TYPES_TOLERANCE = 1e-4
_DRAW_TOLERANCE = 1e-5
_NEGLIGIBLE = 0.02  # A change in standard errors. More makes draws quicker, and too narrow.
SEEN_FROM = 0.5  # Expected steps from which a row or a transition counts as seen: it rounds to 1.


@attrs.frozen(eq=False, slots=False)
class Posterior:
    """Arrays are ``[type, action, state, next state]``."""

    evidence: Evidence
    possible: Flags
    prior: Prior
    steps: Floats  # Single steps, with those inside gaps as expected.
    converged: bool
    # After `of_types`: the posterior of the whole log.
    source: "Posterior | None" = None
    # The steps that a prior was learned from: of a sample of types, with gaps filled at random.
    imputed: Floats | None = None

    max_draws: ClassVar[int] = _DRAWS  # For an interval.

    @staticmethod
    def of(
        evidence: Evidence, possible: Flags, strength: float | None, rng: Generator
    ) -> "Posterior":
        """``strength`` is added to the count of each transition; None learns the prior."""
        prior = (
            weak_prior(possible)
            if strength is None
            else Prior(strength * possible[None], np.ones(1))
        )
        pooled = evidence.pooled()
        steps, converged = pooled.fitted(
            prior.counts, pooled.first_guess(possible), _FITTING_BUDGET
        )
        if len(evidence.single) == 1:
            return Posterior(evidence, possible, prior, steps, converged)
        start = np.broadcast_to(
            normalised(steps + weak_prior(possible).counts), evidence.single.shape
        )
        if strength is not None:
            return Posterior(
                evidence, possible, prior, *evidence.fitted(prior.counts, start, _FITTING_BUDGET)
            )
        prior, imputed = imputed_prior(evidence, start[0], possible, rng)
        steps, budget = evidence.steps(start)[0], _FITTING_BUDGET / _MEMBERSHIP_ROUNDS
        for _ in range(_MEMBERSHIP_ROUNDS if len(evidence.gaps) else 0):
            counts = np.tensordot(prior.memberships(steps), prior.counts, axes=1)
            steps = evidence.fitted(counts, normalised(steps + counts), budget, _TYPES_TOLERANCE)[0]
        return Posterior(evidence, possible, prior, steps, converged, imputed=imputed)

    @property
    def is_learned(self) -> bool:
        """Whether the prior comes from the types themselves."""
        return self.imputed is not None

    @cached_property
    def memberships(self) -> Floats:
        """``[type, component]``: the posterior chance of each component of the prior."""
        return self.prior.memberships(self.steps)

    @property
    def priors(self) -> Floats:
        """``[component, type, action, state, next state]``: the prior's counts."""
        counts = self.prior.counts
        return np.broadcast_to(counts[:, None], (len(counts), *self.steps.shape))

    def of_types(self, sources: Counts) -> Self:
        """As `Evidence.of_types`."""
        steps = self.steps[sources] * (sources >= 0)[:, None, None, None]
        evidence = self.evidence.of_types(sources)
        return attrs.evolve(self, evidence=evidence, steps=steps, source=self.source or self)

    @cached_property
    def seen(self) -> Flags:
        """``[type, action, state]``: whether the row has data, directly or through the prior."""
        visits = self.steps.sum(axis=3)
        if self.source is not None and self.prior.counts.any():
            return np.broadcast_to(self.source.seen[0], visits.shape)
        if self.prior.counts.any():
            visits = np.broadcast_to(visits.sum(axis=0), visits.shape)
        # A state that no arm was ever seen to leave or keep, such as death, has only guessed steps.
        was_followed = self.evidence.successive().any(axis=(0, 1, 3))
        return (visits >= SEEN_FROM) & was_followed

    def _where_seen(self, transitions: Floats) -> Floats:
        """A row that was never seen stays put if it can, so as not to pass for an estimate."""
        stays = np.eye(self.possible.shape[2]) * self.possible
        return np.where(
            self.seen[..., None], transitions, normalised(stays, normalised(1.0 * self.possible))
        )

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean."""
        mean = np.zeros(self.steps.shape)
        for shares, counts in zip(self.memberships.T, self.priors, strict=True):
            mean += shares[:, None, None, None] * normalised(self.steps + counts)
        return self._where_seen(mean)

    def as_counts(self) -> Floats:
        """One Dirichlet for each row, near the posterior."""
        return self.steps + np.einsum("tc,ct...->t...", self.memberships, self.priors)

    def for_learning(self) -> Floats:
        """A `Learner`'s first counts: `as_counts`, with a last row for an unknown type."""
        prior = np.tensordot(self.prior.weights, self.prior.counts, axes=1)
        return np.concatenate([self.as_counts(), prior[None]])

    def _draw_for_interval(self, rng: Generator, budget: float) -> Floats:
        return self.draw(rng, budget)

    def with_prior_redrawn(self, rng: Generator) -> "Posterior":
        """With a learned prior drawn again, as its error is shared by all types."""
        if self.imputed is None:
            return self
        return attrs.evolve(self, prior=redrawn_prior(self.prior, self.imputed, self.possible, rng))

    @cached_property
    def _draw_tolerance(self) -> float:
        """Looser for many types, since EM stops on the largest change of any of them."""
        standard_error = self.as_counts().sum(axis=3).max().clip(1) ** -0.5
        loosest = min(len(self.steps) * _DRAW_TOLERANCE, _NEGLIGIBLE * standard_error)
        return float(max(loosest, _DRAW_TOLERANCE))

    def draw(self, rng: Generator, budget: float = _DRAWING_BUDGET / _DRAWS) -> Floats:
        """One draw. With gaps, EM runs again on randomly weighted data: a Bayesian bootstrap."""
        components = drawn_components(self.memberships, rng)
        prior, evidence = self.priors[components, np.arange(len(components))], self.evidence
        if not len(evidence.gaps):
            return self._where_seen(dirichlet(self.steps + prior, rng))
        weighted = attrs.evolve(
            evidence,
            single=rng.gamma(evidence.single + prior),
            occurrences=rng.gamma(evidence.occurrences),
        )
        budget *= weighted.operations / (weighted.operations + _CALL_OVERHEAD)
        steps = weighted.fitted(np.zeros(1), self.mean, budget, self._draw_tolerance)[0]
        return self._where_seen(normalised(steps, self.mean))

    def interval(self, level: float, rng: Generator) -> tuple[Floats, Floats]:
        """An equal-tailed credible interval for each probability, from a beta distribution."""
        tails = np.array([1 - level, 1 + level]) / 2
        if type(self) is Posterior and len(self.prior.weights) == 1 and not len(self.evidence.gaps):
            alpha = self.steps + self.prior.counts
            beta = alpha.sum(axis=3, keepdims=True) - alpha
        else:  # A beta distribution with the mean and the variance of the draws.
            count = int(
                np.clip(
                    _DRAWN_ENTRIES // max(self.steps.size, self.evidence.operations),
                    _FEWEST_DRAWS,
                    self.max_draws,
                )
            )
            squares = sum(
                (self._draw_for_interval(rng, _DRAWING_BUDGET / count) - self.mean) ** 2
                for _ in range(count)
            )
            visits = self.as_counts().sum(axis=3, keepdims=True)
            size = self.mean * (1 - self.mean) / np.maximum(squares / count, 1e-300) - 1
            size = size.clip(0, visits)
            alpha, beta = size * self.mean, size * (1 - self.mean)
            if self.is_learned:
                # However sure such a prior is, a transition never seen may have chance 0.
                happened = (self.source or self).steps.sum(axis=0) >= SEEN_FROM
                alpha = np.where(happened, alpha, np.minimum(alpha, 0.5))
                beta = np.where(happened.sum(2, keepdims=True) > happened, beta, 0.5)
        # At least half a count on each side, as in Jeffreys' interval: the unseen may happen.
        low, high = (
            special.betaincinv(np.maximum(alpha, 0.5), np.maximum(beta, 0.5), tail)
            for tail in tails
        )
        seen, is_sure = self.seen[..., None], self.possible.sum(axis=2, keepdims=True) == 1
        low = np.where(seen & (alpha > 0.5), np.minimum(low, self.mean), 0)
        high = np.where(seen & (beta > 0.5), np.maximum(high, self.mean), 1)
        return np.where(is_sure, self.possible, low * self.possible), high * self.possible
