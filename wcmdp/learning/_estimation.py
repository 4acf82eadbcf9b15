"""From visits in order to a posterior."""

from collections.abc import Sequence

import attrs
from numpy.random import Generator

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.threads import one_blas_thread
from wcmdp.learning.chains import (
    Evidence,
    Posterior,
    Unrecorded,
    evidence_of,
    possible_as_logged,
    possible_with_unrecorded,
)
from wcmdp.learning.features import ByFeatures, Feature
from wcmdp.learning.logs import Log


@attrs.frozen(eq=False)
class Estimation:
    """The settings of one fit, so that a backtest can repeat it on a part of the log."""

    strength: float | None  # As in `Posterior.of`.
    possible: Flags  # [action, state, next state]
    unrecorded: int | None  # The action that an improvement with no recorded work counts as.
    features: Sequence[Feature]
    estimator: object

    def fitted(self, log: Log, rng: Generator) -> tuple[Posterior, Floats]:
        """The posterior, and ``[action, state, next state]`` single steps by action as logged.

        Where gaps may hide unrecorded works, a first fit to the actions as logged gives each
        type's rate of them.
        """
        if self.unrecorded is None:
            posterior = self._posterior(evidence_of(log, self.possible), self.possible, rng)
            return posterior, posterior.steps.sum(axis=0)
        roles = log.gap_action, self.unrecorded
        as_logged = possible_as_logged(self.possible, *roles)
        evidence = evidence_of(log, as_logged)
        counts = steps = evidence.single
        if len(evidence.gaps):
            first = self._posterior(evidence, as_logged, rng)
            counts, steps = first.as_counts(), first.steps
        evidence = evidence.with_unrecorded(Unrecorded.of(*roles, counts, steps))
        possible = possible_with_unrecorded(self.possible, log.gap_action)
        return self._posterior(evidence, possible, rng), steps.sum(axis=0)

    def _posterior(self, evidence: Evidence, possible: Flags, rng: Generator) -> Posterior:
        if not self.features:
            return Posterior.of(evidence, possible, self.strength, rng)
        with one_blas_thread():
            return ByFeatures.from_log(evidence, possible, list(self.features), self.estimator, rng)
