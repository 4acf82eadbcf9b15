"""A posterior in which each arm's prior follows from its features."""

import textwrap
from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.display import table
from wcmdp._util.threads import one_blas_thread
from wcmdp.learning.chains import Evidence, Posterior, Prior, normalised
from wcmdp.learning.features._columns import Feature
from wcmdp.learning.features._random_effects import RandomEffects, fitted_random_effects
from wcmdp.learning.features._regression import Design, Regression, RegressionFitter, Score

_MOST_LEARNED = 50  # Steps that a prior is worth at most to a learner, which must stay curious.
_KEPT, _MATTERS = 1.0, 2.5  # Standard errors by which held-out arms must favour a feature.
_SAMPLE = 20_000  # Arms that are plenty to learn how they stray.


@attrs.frozen(eq=False)
class FeatureFit:
    """All that was learned from the log's arms together."""

    features: list[Feature]
    scores: list[Score]  # Over one chain, and then of each feature.
    is_used: list[bool]
    fitter: RegressionFitter
    regression: Regression
    steps: Floats  # As the regression expects them.
    effects: RandomEffects

    def design(self, values: Sequence[Floats] | None = None) -> Design:
        """For these values of each feature, by default the log's."""
        both = zip(self.features, values or [own.values for own in self.features], strict=True)
        return [feature.encoded(own) for feature, own in compress(both, self.is_used)]

    def lines(self) -> list[str]:
        """For the report."""
        overall, rows = self.scores[0], []
        for feature, score, is_used in zip(
            self.features, self.scores[1:], self.is_used, strict=True
        ):
            verdict = "matters" if score.errors > _MATTERS else "may matter"
            kind = (
                "number" if feature.categories is None else f"{len(feature.categories)} categories"
            )
            missing = f"{np.isnan(feature.values).mean():.0%}"
            rows.append(
                [
                    str(feature.name),
                    kind,
                    verdict if is_used else "left out",
                    missing,
                    f"{score.per_transition:.4f}",
                ]
            )
        verdict = "beat" if overall.errors > _MATTERS else "do not clearly beat"
        history = "Arms also differ in hidden ways, so an arm's own history counts."
        if self.effects.is_none:
            history = (
                "No other difference between arms shows, so an arm's own history adds nothing."
            )
        return [
            table(["feature", "read as", "verdict", "missing", "loss if shuffled"], rows, left=3),
            "",
            textwrap.fill(
                f"On held-out arms, the features {verdict} one chain for all: a move's "
                f"log-likelihood changes by {overall.per_transition:+.4f}. {history}",
                88,
            ),
        ]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ByFeatures(Posterior):
    """Its ``prior`` is that of an arm whose features are not known."""

    fit: FeatureFit
    design: Design
    predicted: Floats

    max_draws: ClassVar[int] = 80  # Each is a new regression.

    @staticmethod
    def from_log(
        evidence: Evidence,
        possible: Flags,
        features: list[Feature],
        estimator: object,
        rng: Generator,
    ) -> "ByFeatures":
        """Features that do not help on held-out arms are left out."""
        pooled = Posterior.of(evidence.pooled(), possible, None, rng)
        steps = evidence.steps(
            np.broadcast_to(normalised(pooled.as_counts()), evidence.single.shape)
        )[0]
        fitter = RegressionFitter(evidence, possible, estimator)
        design = [own.encoded(own.values) for own in features]
        regression, steps = fitter.fitted(design, steps, rng)
        on_all_features = regression
        unseen, scores = fitter.held_out(design, steps, rng)
        is_used = [own.errors > _KEPT for own in scores[1:]]
        if not all(is_used):
            design = list(compress(design, is_used))
            regression, steps = fitter.fitted(design, steps, rng)
            unseen, (scores[0], *_) = fitter.held_out(design, steps, rng)
        (regression if design else on_all_features).check_estimator_used()
        some = np.sort(rng.permutation(len(steps))[:_SAMPLE])
        effects = fitted_random_effects(evidence.of_types(some), unseen[some])
        fit = FeatureFit(features, scores, is_used, fitter, regression, steps, effects)
        prior = Prior(regression.pooled[None] * 2, np.ones(1))
        # A classifier of the user's may know its own arms by heart, and would count them twice.
        predicted = regression(design, len(steps)) if estimator is None else unseen
        blank = ByFeatures(
            evidence,
            possible,
            prior,
            steps,
            pooled.converged,
            is_learned=True,
            fit=fit,
            design=design,
            predicted=predicted,
        )
        return blank._with_expected_steps()

    def _with_expected_steps(self) -> "ByFeatures":
        shares, steps, _ = self.fit.effects.e_step(self.evidence, self.predicted)
        return attrs.evolve(self, steps=np.einsum("tc,ct...->t...", shares, steps))

    def of_arms(self, sources: Counts, values: Sequence[Floats]) -> "ByFeatures":
        """As `of_types`, for arms with these values of each feature."""
        design = self.fit.design(values)
        predicted = self.fit.regression(design, len(sources))
        if design:  # An arm whose features are as before keeps its prediction.
            is_same = (np.hstack(design) == np.hstack(self.design)[sources]).all(axis=1)
            is_same &= sources >= 0
            predicted[is_same] = self.predicted[sources[is_same]]
        return attrs.evolve(
            self.of_types(sources), design=design, predicted=predicted
        )._with_expected_steps()

    @cached_property
    def memberships(self) -> Floats:
        return self.fit.effects.e_step(self.evidence, self.predicted)[0]

    @property
    def priors(self) -> Floats:
        return self.fit.effects.strengths * self.fit.effects.means(self.predicted)

    def for_learning(self) -> Floats:
        means = self.fit.effects.means(self.predicted)
        apart = np.einsum(
            "tc,ct...->t...", self.memberships, (means - normalised(self.as_counts())) ** 2
        )
        spread = apart.sum(axis=3, keepdims=True) / (
            1 - (self.mean**2).sum(axis=3, keepdims=True)
        ).clip(1e-9)
        strength = 1 / (spread + 1 / self.fit.effects.strengths).clip(1 / _MOST_LEARNED)
        own = self.mean * (strength + self.steps.sum(axis=3, keepdims=True)) * self.seen[..., None]
        return np.concatenate([own, self.prior.counts])

    def with_prior_redrawn(self, rng: Generator) -> "ByFeatures":
        """The regression again, by a Bayesian bootstrap over the log's arms."""
        fit, weights = self.fit, rng.exponential(size=len(self.fit.steps))
        with one_blas_thread():
            regression = fit.fitter.fitted(fit.design(), fit.steps, rng, weights)[0]
        return attrs.evolve(self, predicted=regression(self.design, len(self.steps)))

    def _draw_for_interval(self, rng: Generator, work: float) -> Floats:
        return self.with_prior_redrawn(rng).draw(rng, work)
