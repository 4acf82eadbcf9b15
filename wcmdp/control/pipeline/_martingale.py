"""The martingale correction, which keeps an average budget in expectation.

It applies under a deadline or a discount. A plan that saw the true balance would spend any random
surplus, but could not always make up a random deficit, so it would overspend on average. It is
therefore shown the balance plus a martingale that cancels the noise of transitions and roundings.
The martingale has mean 0, so on average the true balance ends where the plans aim.
"""

from functools import partial
from typing import TypedDict

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp.control.allocation import FirstStage
from wcmdp.control.one_step import StepProblem
from wcmdp.control.pipeline._future_use import FutureUse
from wcmdp.layout import Moment, Population
from wcmdp.planning import FluidOptimum

_TIGHT = 1e-6  # A slack, in typical uses per arm and step, that is only the solver's tolerance.
# A snapshot has an entry for each arm up to this many, to detect arms that were replaced. Larger
# populations are run by counts, where the entries would only swell the state file.
_MOST_LISTED = 10**6


def holds_in_expectation(population: Population) -> bool:
    """Whether some budget is an average under a deadline or a discount."""
    return not population.average and bool(population.on_average.any())


def needs_unbiased_rounding(population: Population, optimum: FluidOptimum | None) -> bool:
    """Whether such a budget may bind by the relaxation. A slack one has room for any rounding."""
    if not holds_in_expectation(population):
        return False
    if optimum is None or not optimum.solution.occupancy.size:
        return True
    problem, weights = optimum.problem, optimum.stages.weights
    slack = population.opening + weights @ (
        problem.budgets - problem.use(optimum.solution.occupancy)
    )
    is_tight = np.abs(slack) <= _TIGHT * weights.sum() * population.layout.use_units
    return bool((population.on_average & (is_tight | (optimum.mean_prices != 0))).any())


class MartingaleState(TypedDict, total=False):
    """The keys are those of the state file. The first three are ``[replication, resource]``."""

    luck: Floats  # The martingale, before the last transitions.
    expected: Floats  # The mean of the future use after those transitions; NaN if it is not known.
    affordable: Floats  # The share of the optional future use that was counted in it.
    step: Floats  # [replication]: the step that all this is for; NaN if it is not known.
    # The arms that ``expected`` is for: by type, and a 0 for each, which a newcomer makes -1.
    types: Counts
    arms: Counts


class BalanceCorrection:
    """Changes the balance that a policy sees. This base class changes nothing."""

    def for_transitions(self, step: StepProblem) -> StepProblem:
        """The step as a plan should see it, with the noise of all earlier steps cancelled."""
        return step

    def for_rounding(self, step: StepProblem, first: FirstStage, rng: Generator) -> StepProblem:
        """Draw the first stage's sample, and credit the balance with what it adds to the use."""
        return step

    def observe(self, moment: Moment, corrected: StepProblem, done: Counts) -> None:
        """Record that the arms did ``done[row, action, cell]`` at the uncorrected ``moment``."""

    def snapshot(self) -> MartingaleState:
        """See `Engine.snapshot`."""
        return {}

    def restore(self, saved: MartingaleState) -> None:
        """See `Engine.restore`."""


class Martingale(BalanceCorrection):
    """Sums the noise of the roundings, and of the transitions where a ``future`` use is known.

    A population with a balance decides for one replication at a time, so each step has one row.
    """

    def __init__(self, population: Population, future: FutureUse | None, replications: int) -> None:
        self._population, self._future = population, future
        shape = replications, len(population.layout.resources)
        self._sums, self._expected = np.zeros(shape), np.full(shape, np.nan)
        self._affordable, self._steps = np.ones(shape), np.full(replications, np.nan)

    def _credited(self, step: StepProblem, amounts: Floats) -> StepProblem:
        assert step.moment.balance is not None
        balance = step.moment.balance + np.where(self._population.on_average, amounts, 0)
        return step._replace(moment=step.moment._replace(balance=balance))

    def _knows_future_after(self, moment: Moment) -> bool:
        return self._future is not None and moment.step + 1 != self._population.deadline

    def for_transitions(self, step: StepProblem) -> StepProblem:
        moment, rows = step.moment, step.moment.rows
        if abs(self._steps[rows][0] - moment.step) > 0:
            return step  # The user has set another step, so this is a new run.
        noise = self._sums[rows][0]
        if self._future is not None and moment.step > 0:
            arrived = self._future.of_counts(moment, step.counts[0], self._affordable[rows][0])
            noise = noise + np.nan_to_num(arrived - self._expected[rows][0])
        return self._credited(step, noise)

    def for_rounding(self, step: StepProblem, first: FirstStage, rng: Generator) -> StepProblem:
        if not first.preferences.tracks_noise:
            return step
        plan, sample = first.occupancy[0], first.sample(rng)[0]
        noise = step.layout.used(sample - plan)
        if self._future is not None and self._knows_future_after(step.moment):
            share = self._affordable_after(step, plan)
            planned, drawn = (self._future.after(step.moment, y, share) for y in (plan, sample))
            noise += drawn - planned
        return self._credited(step, noise)

    def _affordable_after(self, step: StepProblem, allocation: Array) -> Floats:
        assert self._future is not None
        balance = self._population.balance_left_by(allocation, step.moment)
        assert balance is not None
        return self._future.affordable_share(step.moment, allocation, balance)

    def observe(self, moment: Moment, corrected: StepProblem, done: Counts) -> None:
        # Both balances bear interest under a discount, and both are capped.
        rows, left = moment.rows, partial(self._population.balance_left_by, done[0])
        seen, true = left(corrected.moment), left(moment)
        assert seen is not None
        assert true is not None
        self._sums[rows], self._expected[rows] = seen - true, np.nan
        self._steps[rows] = moment.step + 1
        if self._future is not None and self._knows_future_after(moment):
            self._affordable[rows] = share = self._affordable_after(corrected, done[0])
            self._expected[rows] = self._future.after(moment, done[0], share)

    def snapshot(self) -> MartingaleState:
        saved: MartingaleState = {
            "luck": self._sums.copy(),
            "expected": self._expected.copy(),
            "affordable": self._affordable.copy(),
            "step": self._steps.copy(),
            "types": self._population.sizes.copy(),
        }
        if self._population.arms <= _MOST_LISTED:
            saved["arms"] = np.zeros(self._population.arms, dtype=np.int64)
        return saved

    def restore(self, saved: MartingaleState) -> None:
        self._sums[:] = saved.get("luck", 0.0)
        self._steps[:] = saved.get("step", np.nan)
        # Arms that have come or gone change the future use, but that change is not noise.
        sizes = self._population.sizes
        has_same_arms = np.array_equal(saved.get("types", sizes), sizes)
        has_same_arms &= not np.any(saved.get("arms", 0))
        self._expected[:] = saved.get("expected", np.nan) if has_same_arms else np.nan
        self._affordable[:] = saved.get("affordable", 1.0)
