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

# These constants are set by judgement.
# The most pseudo-counts that a learner's prior gets. With more, it would stop exploring.
_MAX_LEARNER_STRENGTH = 50
# Standard errors by which held-out arms must favour a feature: to keep it, and to report that it
# matters. The first is low, since a useless feature costs less than a lost one.
_KEEP_Z = 1.0
_MATTERS_Z = 2.5
_SAMPLE = 20_000  # Arms to fit the random effects to. More would take longer and change little.
_UNKNOWN_ARM_STRENGTH = 2  # Pseudo-counts for an arm without features: few, so it learns quickly.


@attrs.frozen(eq=False)
class FeatureFit:
    """All that was learned from the log's arms together."""

    features: list[Feature]
    scores: list[Score]  # As from `RegressionFitter.held_out`.
    is_used: list[bool]
    fitter: RegressionFitter
    regression: Regression
    steps: Floats  # As the regression expects them.
    effects: RandomEffects

    def design(self, values: Sequence[Floats] | None = None) -> Design:
        """The design matrix for these values of each feature, by default the log's."""
        both = zip(
            self.features, values or [feature.values for feature in self.features], strict=True
        )
        return [feature.encoded(column) for feature, column in compress(both, self.is_used)]

    def lines(self) -> list[str]:
        """For the report."""
        overall, rows = self.scores[0], []
        for feature, score, is_used in zip(
            self.features, self.scores[1:], self.is_used, strict=True
        ):
            verdict = "matters" if score.z_score > _MATTERS_Z else "may matter"
            read_as = (
                "number" if feature.categories is None else f"{len(feature.categories)} categories"
            )
            missing = f"{np.isnan(feature.values).mean():.0%}"
            rows.append(
                [
                    str(feature.name),
                    read_as,
                    verdict if is_used else "left out",
                    missing,
                    f"{score.per_transition:.4f}",
                ]
            )
        verdict = "beat" if overall.z_score > _MATTERS_Z else "do not clearly beat"
        history = "Arms also differ in hidden ways, so an arm's own history counts."
        if self.effects.is_none:
            history = (
                "No other difference between arms shows, so an arm's own history adds nothing."
            )
        return [
            table(["feature", "read as", "verdict", "missing", "loss if shuffled"], rows, left=3),
            "",
            textwrap.fill(
                f"On held-out arms, the features {verdict} one chain for all: a transition's "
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

    max_draws: ClassVar[int] = 80  # Fewer than usual, as each is a new regression.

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
        design = [feature.encoded(feature.values) for feature in features]
        regression, steps = fitter.fitted(design, steps, rng)
        on_all_features = regression
        held_out, scores = fitter.held_out(design, steps, rng)
        is_used = [score.z_score > _KEEP_Z for score in scores[1:]]
        if not all(is_used):
            design = list(compress(design, is_used))
            regression, steps = fitter.fitted(design, steps, rng)
            held_out, (scores[0], *_) = fitter.held_out(design, steps, rng)
        (regression if design else on_all_features).check_estimator_used()
        sample = np.sort(rng.permutation(len(steps))[:_SAMPLE])
        effects = fitted_random_effects(evidence.of_types(sample), held_out[sample])
        fit = FeatureFit(features, scores, is_used, fitter, regression, steps, effects)
        prior = Prior(regression.pooled[None] * _UNKNOWN_ARM_STRENGTH, np.ones(1))
        # A user's classifier may overfit, and an arm's history would then count twice.
        predicted = regression(design, len(steps)) if estimator is None else held_out
        blank = ByFeatures(
            evidence,
            possible,
            prior,
            steps,
            pooled.converged,
            fit=fit,
            design=design,
            predicted=predicted,
        )
        return blank._with_expected_steps()

    @property
    def is_learned(self) -> bool:
        return True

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
        """One Dirichlet for each row, whose strength matches the variance across classes."""
        means = self.fit.effects.means(self.predicted)
        apart = np.einsum(
            "tc,ct...->t...", self.memberships, (means - normalised(self.as_counts())) ** 2
        )
        spread = apart.sum(axis=3, keepdims=True) / (
            1 - (self.mean**2).sum(axis=3, keepdims=True)
        ).clip(1e-9)
        strength = 1 / (spread + 1 / self.fit.effects.strengths).clip(1 / _MAX_LEARNER_STRENGTH)
        counts = (
            self.mean * (strength + self.steps.sum(axis=3, keepdims=True)) * self.seen[..., None]
        )
        return np.concatenate([counts, self.prior.counts])

    def with_prior_redrawn(self, rng: Generator) -> "ByFeatures":
        """The regression again, by a Bayesian bootstrap over the log's arms."""
        fit, weights = self.fit, rng.exponential(size=len(self.fit.steps))
        with one_blas_thread():
            regression = fit.fitter.fitted(fit.design(), fit.steps, rng, weights)[0]
        return attrs.evolve(self, predicted=regression(self.design, len(self.steps)))

    def _draw_for_interval(self, rng: Generator, budget: float) -> Floats:
        return self.with_prior_redrawn(rng).draw(rng, budget)
