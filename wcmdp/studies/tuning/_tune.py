"""Searching for a better policy, and confirming it on fresh runs."""

import math
import numbers
import warnings
from collections.abc import Callable
from contextlib import suppress

import attrs
import numpy as np

from wcmdp._util.arrays import Floats, Seed, seed_sequence
from wcmdp._util.errors import (
    InfeasibleError,
    ModelError,
    NotApplicableError,
    SolverError,
    TooLargeError,
)
from wcmdp._util.progress import progress_bar
from wcmdp.control import Policy
from wcmdp.exact import count_states, evaluate, optimum
from wcmdp.layout import Population, population_of
from wcmdp.model import Model
from wcmdp.planning import FluidOptimum
from wcmdp.policies import LPUpdate
from wcmdp.simulation import Estimate, Run, simulate
from wcmdp.studies.tuning._tuned import Tuned
from wcmdp.studies.tuning._value import QuadraticValue, Samples

# The sizes below trade the time of tuning against the noise in its choices. They are set by
# judgement, and must keep a small model under a minute at an effort of 1.
_HORIZONS = (1, 2, 3, 5, 7, 10, 20)  # Each costs a run. They thin out where a step matters less.
_ROUNDS = 5  # Rounds of approximate policy iteration, at one run each.
_SAMPLES = 6000  # Decisions in a run, at an effort of 1. It must far exceed the weights fitted.
_SMALL_MODEL_CELLS = 60  # Past this, decisions are slower, and a run has fewer in proportion.
_FEWEST_REPLICATIONS = 8  # With fewer, a Student-t interval is too wide to confirm a lift.
_STEPS = 250  # Of a replication, for a long-run average. Shorter ones give more replications.
_BURN_IN = 50  # A fifth of those steps, as in `simulate`.
_EFFECTIVE_HORIZONS = 8  # A discounted replication counts as this times 1 / (1 - discount) samples.
_CONFIRMATION_FACTOR = 3  # The confirming runs have this many times the replications.
_EXACT_STATES = 1500  # Count states up to which the exact optimum takes seconds, at an effort of 1.
_EXACT_TIE = 1e-7  # The numerical error of two exact gains, in reward units.


class _Trials:
    """Simulates candidate policies with one number of samples, and scores the runs."""

    def __init__(
        self,
        population: Population,
        policy: LPUpdate,
        effort: float,
        update: Callable[[str, float], None],
    ) -> None:
        self.population, self._update = population, update
        self.optimum = FluidOptimum(population, policy.solver, policy.method)
        # The fitted value does not depend on a balance, and the hill climb on it does not check
        # user constraints.
        self.can_fit = not (population.has_balance or population.constraints)
        self._steps = _STEPS if population.average else None
        self._burn_in = _BURN_IN if population.average else None
        samples = effort * _SAMPLES / max(population.layout.cells / _SMALL_MODEL_CELLS, 1)
        length = population.deadline or (
            _STEPS if population.average else _EFFECTIVE_HORIZONS / (1 - population.discount)
        )
        self._replications = max(math.ceil(samples / length), _FEWEST_REPLICATIONS)

    def run(self, policy: Policy, seed: np.random.SeedSequence, label: str, times: int = 1) -> Run:
        self._update(label, 0)
        population = self.population
        run = simulate(
            population.model,
            policy,
            population.arms,
            self._steps,
            self._burn_in,
            times * self._replications,
            seed=seed,
            record=self.can_fit,
        )
        self._update(label, times)
        return run

    def first_value(self, run: Run) -> QuadraticValue:
        """Choose the features from a run, and fit the value of its policy."""
        samples = Samples.of(run, self.population)
        return QuadraticValue.blank(self.optimum, samples).fitted(
            self.optimum, self.population, samples
        )

    def scores(self, run: Run, value: QuadraticValue | None) -> Floats:
        """``[replication]``: the gain, up to a constant that paired runs share.

        With a fitted ``value``, it is estimated from the advantages, which have less variance.
        """
        if value is None:
            return run.gain.samples
        population = self.population
        advantages = value.advantages(self.optimum, population, Samples.of(run, population))
        by_step = advantages.reshape(-1, run.steps) / population.arms
        if population.average:
            return by_step[:, run.burn_in :].mean(axis=1)
        return by_step @ population.discount ** np.arange(run.steps)


def _exact_optimum(trials: _Trials, plain: Tuned, effort: float) -> Tuned | None:
    """The best policy, or ``plain`` if that is as good; None where that is out of reach."""
    population = trials.population
    try:
        if count_states(population) > effort * _EXACT_STATES:
            return None
        best = optimum(population.model, population.arms)
        ours = evaluate(population.model, plain, population.arms)
    except (TooLargeError, NotApplicableError, InfeasibleError, SolverError):
        return None
    if best.gain - ours.gain <= _EXACT_TIE * trials.optimum.solution.scale.unit:
        return plain
    return attrs.evolve(plain, found="exact optimum", refinement=best.policy)


def _search(
    trials: _Trials, plain: Tuned, seed: np.random.SeedSequence
) -> tuple[Tuned, QuadraticValue | None]:
    """The best policy that was tried, and its value function if one was fitted.

    Horizons are compared on common random numbers. Approximate policy iteration follows: each round
    acts on the last fitted value, and fits a new one to that run. The winner's score has selection
    bias, so `tune` confirms it on fresh runs.
    """
    population, (common, *seeds) = trials.population, seed.spawn(1 + _ROUNDS)
    runs = [trials.run(plain, common, "the default")]
    for horizon in () if population.deadline else sorted(set(_HORIZONS) - {runs[0].horizon}):
        with suppress(InfeasibleError):  # A short plan may walk into a dead end.
            runs.append(
                trials.run(
                    attrs.evolve(plain, horizon=horizon, found="horizon"),
                    common,
                    f"horizon {horizon}",
                )
            )
    if not trials.can_fit:
        return max(runs, key=lambda run: run.gain.mean).policy, None

    value = trials.first_value(runs[0])
    latest = max(runs, key=lambda run: trials.scores(run, value).mean())
    candidates = [(latest, value)]
    for number, round_seed in enumerate(seeds, 1):
        policy = attrs.evolve(latest.policy, found="fitted value", refinement=value)
        try:
            latest = trials.run(policy, round_seed, f"fitting a value, round {number}")
        except InfeasibleError:
            break
        value = value.fitted(trials.optimum, population, Samples.of(latest, population))
        candidates.append((latest, value))
    if not population.average:
        # A score then leaves out the fitted value of the start, so all must use the same fit.
        candidates = [(run, value) for run, _ in candidates]
    best, value = max(candidates, key=lambda candidate: trials.scores(*candidate).mean())
    return best.policy, value


def tune(
    model: Model,
    arms: int | None = None,
    seed: Seed = 0,
    *,
    effort: float = 1.0,
    policy: LPUpdate | None = None,
    exact: bool = True,
    progress: bool = True,
) -> Tuned:
    """Return LP-update improved for this model and number of arms; print it for the report.

    It chooses the horizon, then fits a quadratic value function that accounts for the noise of the
    transitions, and keeps the result only if fresh paired runs favour it. With budgets that carry
    over, or user constraints, only the horizon is chosen.

    Parameters
    ----------
    model, arms, seed
        As in `simulate`.
    effort
        The length of all runs is in proportion to this. At 1, a small model takes under a minute.
    policy
        The default to improve on, with its solver and other settings.
    exact
        Take the exact optimum instead, where that is as quick.
    progress
        Draw a progress bar, if standard error is a terminal.

    Examples
    --------
    >>> import wcmdp
    >>> wcmdp.tune(wcmdp.problem("rmab/yan"), arms=10, effort=0.1).lift.mean > 0
    True
    """
    if not isinstance(effort, numbers.Real) or not 0 < effort < np.inf:
        raise ModelError(f"effort must be a positive number, not {effort!r}")
    if not isinstance(policy, LPUpdate | None):
        raise ModelError(f"policy must be an LPUpdate, not {policy!r}")
    given, population = policy or LPUpdate(), population_of(model, arms)
    plain = Tuned(
        given.horizon, given.terminal, given.solver, method=given.method, arms=population.arms
    )
    searching, fresh = seed_sequence(seed).spawn(2)
    total = len(_HORIZONS) + _ROUNDS + 2 * _CONFIRMATION_FACTOR
    with progress_bar(total, show=progress) as update, warnings.catch_warnings():
        # `population_of` has already issued this warning once.
        warnings.filterwarnings("ignore", ".* do not divide by the types' shares")
        trials = _Trials(population, plain, effort, update)
        best, value = _exact_optimum(trials, plain, effort) if exact else None, None
        if best is None:
            best, value = _search(trials, plain, searching)
        before = trials.run(plain, fresh, "confirming on fresh runs", _CONFIRMATION_FACTOR)
        after = (
            before
            if best is plain
            else trials.run(best, fresh, "confirming on fresh runs", _CONFIRMATION_FACTOR)
        )
        if value is None and trials.can_fit:
            value = trials.first_value(trials.run(best, searching, "confirming on fresh runs"))
    lift = Estimate(trials.scores(after, value) - trials.scores(before, value))
    if best.found == "exact optimum" or lift.mean > lift.half_width:
        return attrs.evolve(best, gain=after.gain, lift=lift)
    return attrs.evolve(plain, gain=before.gain, lift=Estimate(0 * lift.samples))
