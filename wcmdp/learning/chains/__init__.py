"""What a log says of each type's chain: counts, priors and posteriors."""

from wcmdp.learning.chains._evidence import MAX_ENTRIES, Evidence, evidence_of, normalised
from wcmdp.learning.chains._posterior import Posterior, dirichlet
from wcmdp.learning.chains._prior import Prior, learned_prior, weak_prior

__all__ = [
    "MAX_ENTRIES",
    "Evidence",
    "Posterior",
    "Prior",
    "dirichlet",
    "evidence_of",
    "learned_prior",
    "normalised",
    "weak_prior",
]
