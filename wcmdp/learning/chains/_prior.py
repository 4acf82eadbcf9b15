"""A prior over a type's transitions, learned from all types: a mixture of Dirichlet distributions.

A component has one Dirichlet for each action and state, so a type's other rows tell which
component it is in. The number of components is chosen by the marginal likelihood.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.random import Generator
from scipy import sparse, special
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp.learning.chains._evidence import Evidence, normalised

# These constants are set by judgement; docs/benchmarks.md has the coverage that they give.
# More components follow the types more closely, but each takes time and needs types to learn from.
_MOST_COMPONENTS = 8
_TYPES_PER_COMPONENT = 30
_SAMPLE = 10_000  # Types to learn from. More would take longer and hardly change the prior.
_ITERATIONS = 200  # Of EM, at most.
_UPDATES = 3  # Fixed-point updates in each M-step, which need only raise the likelihood.
_EM_TOLERANCE = 1e-4  # The rise of the log-likelihood per type at which EM stops.
# A row's pseudo-counts sum to at most this, and to no more than there are types. A stronger prior
# would drown each type's history.
_STRONGEST = 50
# They sum to this at the start: so little that the first iterations let the types differ.
_FIRST_STRENGTH = 2
_SMOOTHING = 1e-3  # Added to both sides of an update's ratio, which is 0/0 for a row without data.
_TINY = _SMOOTHING**2  # Stands in for a count or a chance of 0, where a logarithm must be finite.
_FLOOR = 10  # A learned count stays above the weak prior's divided by this, so none dies out.
# Log-likelihood that each parameter must earn: half of Akaike's, as a spare component costs little.
_PENALTY = 0.5
# Stochastic EM chooses the components anew in each stage, and then sweeps. Fewer sweeps leave the
# prior too sure; many more let it drift where gaps cannot tell two priors apart.
_STAGES = 3
_SWEEPS = 10
_BURN_IN = 5  # Sweeps before the first stage, which take the types away from the pooled start.


@attrs.frozen(eq=False)
class Prior:
    """``counts[component, action, state, next state]``, and the components' ``weights``."""

    counts: Floats
    weights: Floats

    def memberships(self, steps: Floats) -> Floats:
        """``[type, component]``, given each type's single steps."""
        if len(self.weights) == 1:
            return np.ones((len(steps), 1))
        return special.softmax(_Tally(steps).log_likelihoods(self), axis=1)


def dirichlet(counts: Floats, rng: Generator) -> Floats:
    """One draw for each row. A row whose gamma draws all underflow gets its mean."""
    return normalised(rng.gamma(counts), normalised(counts))


def drawn_components(memberships: Floats, rng: Generator) -> Counts:
    """``[type]``: one draw from ``memberships[type, component]``."""
    return (memberships.cumsum(axis=1)[:, :-1] < rng.random((len(memberships), 1))).sum(axis=1)


def weak_prior(possible: Flags) -> Prior:
    """Jeffreys' half counts for two next states; less for more, as most are then never reached."""
    choices = possible.sum(axis=2, keepdims=True)
    return Prior((possible * np.minimum(0.5, 2 / choices**2))[None], np.ones(1))


class _Tally:
    """The types' counts, for Dirichlet-multinomial likelihoods.

    Each distinct pair of a place and a count is held once, so few gamma functions are evaluated.
    """

    def __init__(self, steps: Floats) -> None:
        self.entries = _distinct_counts(steps.reshape(len(steps), -1))
        self.rows = _distinct_counts(steps.sum(axis=-1).reshape(len(steps), -1))

    def _parts(self, counts: Floats) -> Iterator[tuple[csr_array, Counts, Floats, Floats]]:
        """For entries, then row totals: the types with each count, and its place.

        Last come the prior's pseudo-counts there, without and with that count.
        """
        for (holders, places, amounts), prior in (
            (self.entries, counts),
            (self.rows, counts.sum(axis=-1)),
        ):
            before = np.maximum(prior.reshape(len(prior), -1)[:, places].T, _TINY)
            yield holders, places, before, before + amounts[:, None]

    def log_likelihoods(self, prior: Prior) -> Floats:
        """``[type, component]``, with the components' weights."""
        entries, rows = (
            holders @ (special.gammaln(after) - special.gammaln(before))
            for holders, _, before, after in self._parts(prior.counts)
        )
        return entries - rows + np.log(prior.weights)

    def improved(
        self, counts: Floats, memberships: Floats, floor: Floats, strongest: float
    ) -> Floats:
        """Minka's (2000) fixed-point updates, kept above ``floor`` and under ``strongest``."""
        held = [holders.T @ memberships for holders, *_ in (self.entries, self.rows)]
        for _ in range(_UPDATES):
            gradients = []
            for weights, (_, places, before, after), size in zip(
                held, self._parts(counts), (counts[0].size, counts[0, ..., 0].size), strict=True
            ):
                gradient = np.zeros((size, len(counts)))
                np.add.at(
                    gradient, places, weights * (special.digamma(after) - special.digamma(before))
                )
                gradients.append(gradient.T.reshape(*counts.shape[:-1], -1))
            counts = np.maximum(
                counts * (gradients[0] + _SMOOTHING) / (gradients[1] + _SMOOTHING), floor
            )
            counts *= np.minimum(strongest / counts.sum(axis=-1, keepdims=True), 1)
        return counts


def _distinct_counts(table: Floats) -> tuple[csr_array, Counts, Floats]:
    """``[type, distinct]`` flags, and each distinct one's place and count, to one decimal."""
    tenths = np.rint(10 * table).astype(np.int64)
    types, places = np.nonzero(tenths)
    keys, numbers = np.unique(tenths[types, places] * table.shape[1] + places, return_inverse=True)
    holders = sparse.csr_array((np.ones(len(types)), (types, numbers)), (len(table), len(keys)))
    return holders, keys % table.shape[1], keys // table.shape[1] / 10


def _fitted_by_em(
    tally: _Tally,
    prior: Prior,
    floor: Floats,
    strongest: float,
    type_weights: Floats | float = 1.0,
    iterations: int = _ITERATIONS,
) -> tuple[Prior, float]:
    """EM from ``prior``, with ``type_weights[type, 1]``; also returns the log-likelihood."""
    score = -np.inf
    for _ in range(iterations):
        logs = np.asfortranarray(tally.log_likelihoods(prior))  # Quicker to reduce by row.
        top = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - top)
        totals = shares.sum(axis=1, keepdims=True)
        before, score = score, float((type_weights * (top + np.log(totals))).sum())
        if abs(score - before) < _EM_TOLERANCE * len(logs):
            break
        shares *= type_weights / totals
        weights = (shares.sum(axis=0) + 1) / (len(shares) + shares.shape[1])
        prior = Prior(tally.improved(prior.counts, shares, floor, strongest), weights)
    return prior, score


def _sample(types: int, rng: Generator) -> Counts:
    if types <= _SAMPLE:
        return np.arange(types)
    return np.sort(rng.choice(types, _SAMPLE, replace=False))


def learned_prior(
    steps: Floats, possible: Flags, rng: Generator, most: int = _MOST_COMPONENTS
) -> Prior:
    """The empirical Bayes prior for ``steps[type, action, state, next state]``."""
    steps = steps[_sample(len(steps), rng)]
    weak, strongest = weak_prior(possible).counts, _strongest(steps)
    floor, tally = weak / _FLOOR, _Tally(steps)
    best, best_score = _fitted_by_em(
        tally,
        Prior(_FIRST_STRENGTH * normalised(steps.sum(axis=0) + weak), np.ones(1)),
        floor,
        strongest,
    )
    parameters = np.count_nonzero(steps.sum(axis=0)) + 1
    for _ in range(1, min(most, len(steps) // _TYPES_PER_COMPONENT)):
        # The widest component is split in two, along the direction in which its types differ most.
        trials = [
            _fitted_by_em(tally, _split(best, at, steps, tally), floor, strongest)
            for at in _widest(best)
        ]
        prior, score = max(trials, key=lambda trial: trial[1])
        if score - best_score < _PENALTY * parameters:
            break
        best, best_score = prior, score
    return best


def imputed_prior(
    evidence: Evidence, pooled: Floats, possible: Flags, rng: Generator
) -> tuple[Prior, Floats]:
    """The prior across gaps, by stochastic EM (Celeux and Diebolt, 1985); and its last steps.

    Expected steps vary less than real ones, so a prior learned from them takes all types to be
    alike. Here each sweep draws the types' transitions, and from those a path through each gap.
    It starts from the ``pooled`` transitions.
    """
    evidence = evidence.of_types(_sample(len(evidence.single), rng))
    if not len(evidence.gaps):
        return learned_prior(evidence.single, possible, rng), evidence.single
    floor, strongest = weak_prior(possible).counts / _FLOOR, _strongest(evidence.single)

    def swept(steps: Floats, prior: Prior, memberships: Floats) -> Floats:
        counts = steps + prior.counts[drawn_components(memberships, rng)]
        # A trace of the pooled chances keeps every gap's likelihood from underflowing.
        return evidence.steps(dirichlet(counts, rng) + _TINY * pooled, rng)[0]

    steps = evidence.steps(np.broadcast_to(pooled, evidence.single.shape), rng)[0]
    prior = Prior(_FIRST_STRENGTH * pooled[None], np.ones(1))
    for _ in range(_BURN_IN):
        steps = swept(steps, prior, prior.memberships(steps))
    for stage in range(_STAGES):
        prior = learned_prior(steps, possible, rng, _MOST_COMPONENTS if stage else 1)
        memberships = prior.memberships(steps)
        for _ in range(_SWEEPS):
            steps = swept(steps, prior, memberships)
            tally = _Tally(steps)
            prior = _fitted_by_em(tally, prior, floor, strongest, iterations=_UPDATES)[0]
            memberships = special.softmax(tally.log_likelihoods(prior), axis=1)
    return prior, steps


def redrawn_prior(prior: Prior, steps: Floats, possible: Flags, rng: Generator) -> Prior:
    """Another prior that the types might have given, by a Bayesian bootstrap (Rubin, 1981)."""
    if len(steps) >= _SAMPLE:
        return prior  # From this many types, its error is negligible.
    type_weights, floor = (
        rng.dirichlet(np.ones(len(steps)))[:, None],
        weak_prior(possible).counts / _FLOOR,
    )
    return _fitted_by_em(_Tally(steps), prior, floor, _strongest(steps), len(steps) * type_weights)[
        0
    ]


def _strongest(steps: Floats) -> float:
    return min(max(len(steps), 2), _STRONGEST)


def _widest(prior: Prior) -> list[int]:
    """The two components that hold the most variance between types."""
    spread = prior.weights * (1 / (1 + prior.counts.sum(axis=-1))).mean(axis=(1, 2))
    return np.argsort(-spread, kind="stable")[:2].tolist()


def _split(prior: Prior, at: int, steps: Floats, tally: _Tally) -> Prior:
    """With component ``at`` in two, by the sign of its types' first principal component."""
    counts, shares = prior.counts[at], special.softmax(tally.log_likelihoods(prior), axis=1)[:, at]
    seen = steps.sum(axis=0) > 0
    differences = (normalised(steps + counts) - normalised(counts))[:, seen]
    direction = np.linalg.svd(np.sqrt(shares)[:, None] * differences, full_matrices=False)[2][0]
    side = differences @ direction > 0
    halves = [
        2
        * counts.sum(axis=-1, keepdims=True)
        * normalised(np.tensordot(shares * half, steps, axes=1) + counts)
        for half in (side, ~side)
    ]
    weights = np.append(np.delete(prior.weights, at), [prior.weights[at] / 2] * 2)
    return Prior(np.concatenate([np.delete(prior.counts, at, axis=0), halves]), weights)
