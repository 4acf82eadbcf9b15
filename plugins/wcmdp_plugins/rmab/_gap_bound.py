"""The bound on LP-update's optimality gap in Theorem 4.1 of Gast and Narasimha (2025)."""

import math

import attrs
import numpy as np

import wcmdp
from wcmdp_plugins._parameters import count
from wcmdp_plugins.rmab._bandit import pull_of

# The largest k that is tried, which trades time for a tighter bound. The bound grows with the
# square of k, so larger ones seldom win.
_LARGEST_K = 12


@attrs.frozen
class GapBound:
    """How far LP-update can fall short of the relaxation's bound, at a long enough horizon.

    Attributes
    ----------
    value
        In the model's units of reward; infinite where the theorem does not apply.
    vacuous
        True if it says nothing, since no policy can lose more than the span of the rewards.
    k, rho
        The k and the coefficient rho_k that were used.
    """

    value: float
    vacuous: bool
    k: int | None
    rho: float | None

    def __str__(self) -> str:
        if self.k is None:
            return "Theorem 4.1 is vacuous here: arms were not shown to mix"
        verdict = "; this is vacuous, as it passes the span of the rewards" if self.vacuous else ""
        return f"Theorem 4.1 bounds the gap by {self.value:.4g} (k = {self.k}){verdict}"


def gap_bound(model: wcmdp.Model, arms: int, epsilon: float = 0.0) -> GapBound:
    """Evaluate Theorem 4.1, scaled by the span of the rewards.

    ``epsilon`` is the allowance for a finite horizon, as a share of that span; see
    `wcmdp.theory.settling`. The coefficient is `wcmdp.theory.coupling_coefficient`, since the
    paper's does not support the theorem for k > 1 or under ``==``. For k = 1 under ``<=``,
    it is the paper's or larger.
    """
    pull, cost = pull_of(model, "Theorem 4.1")
    (resource,), arms = model.resources, count(arms, "arms")
    idle = np.take(resource.consumption, 1 - pull, axis=0)
    if model.types or idle.any() or np.ptp(cost) or not isinstance(model.objective, wcmdp.Average):
        raise wcmdp.NotApplicableError(
            "Theorem 4.1 needs identical arms, the average objective, a free action, "
            "and pulls of equal cost"
        )
    if model.signal or resource.hold != "step" or resource.penalty is not None:
        raise wcmdp.NotApplicableError(
            "Theorem 4.1 needs a hard budget at every step, and no signal"
        )
    if not epsilon >= 0:
        raise wcmdp.ModelError(f"epsilon must be at least 0, not {epsilon!r}")
    amount = np.asarray(resource.total if resource.budget is None else resource.budget)
    pulls = min(float(amount) * (arms if resource.total is None else 1) / cost[0], arms)
    share, lost = pulls / arms, max(pulls - math.floor(pulls + 1e-9), 0) / arms
    span = float(np.ptp(model.rewards[model.allowed]))
    best = GapBound(math.inf, True, None, None)
    for k in range(1, _LARGEST_K + 1):
        if rho := wcmdp.theory.coupling_coefficient(model, k):
            factor = k / rho * (3 + 2 * k * share / rho)
            gap = 2 * epsilon + (2 * factor + 1) * lost + factor * (len(cost) / arms) ** 0.5
            if span * gap < best.value:
                best = GapBound(float(span * gap), bool(gap >= 1), k, rho)
    return best
