"""What a log says of each type's chain: counts, priors and posteriors."""

from wcmdp.learning.chains._evidence import (
    MAX_ENTRIES,
    Evidence,
    evidence_of,
    gap_rows,
    normalised,
    possible_transitions,
)
from wcmdp.learning.chains._posterior import SEEN_FROM, Posterior
from wcmdp.learning.chains._prior import Prior, dirichlet, learned_prior, weak_prior
from wcmdp.learning.chains._unrecorded import (
    Unrecorded,
    possible_as_logged,
    possible_with_unrecorded,
)

__all__ = [
    "MAX_ENTRIES",
    "SEEN_FROM",
    "Evidence",
    "Posterior",
    "Prior",
    "Unrecorded",
    "dirichlet",
    "evidence_of",
    "gap_rows",
    "learned_prior",
    "normalised",
    "possible_as_logged",
    "possible_transitions",
    "possible_with_unrecorded",
    "weak_prior",
]
