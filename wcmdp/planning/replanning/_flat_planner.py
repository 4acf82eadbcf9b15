"""Re-planning with the flat program, which is solved only where no cached basis applies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp.layout import AnswerCache, Moment, UnmetBudgets
from wcmdp.planning.flat import FlatProgram
from wcmdp.planning.replanning._basis_cache import MAX_BYTES, LinearRule, RuleCache, RuleMaker
from wcmdp.planning.replanning._priced_plan import PricedPlan
from wcmdp.planning.replanning._receding_horizon import RecedingHorizon
from wcmdp.planning.single_arm import values_at
from wcmdp.solvers import Solver

# Making a rule takes time, which is repaid only if it is reused. So rules are rationed by a token
# bucket: a new rule costs one credit, and a cache hit earns one.
_FIRST_CREDIT = 100.0  # The rules made on trial, before any hit.
_MOST_CREDIT = 1000.0  # Limits the waste if the hits stop.
_CREDIT_PER_SOLVE = 0.02  # Without hits, one solve in 50 still makes a rule, in case they resume.
_FEWEST_RULES = 32  # A cache that could not hold this many would seldom hit, and is not kept.

# A stage's rewards are scaled by its weight. Under this one, the solver's tolerance is too coarse
# for a plan to start there, and a new program is built.
_LEAST_WEIGHT = 1e-3


class FlatPlanner:
    """Keeps one program for each value of the signal, or one for all the time before a deadline."""

    def __init__(self, receding: RecedingHorizon, solver: Solver) -> None:
        self._receding, self._solver = receding, solver
        self._entries: dict[tuple[int, int], _Entry] = {}
        # The programs that reach the deadline, each with its first step.
        self._to_deadline: list[tuple[int, FlatProgram]] = []
        self._solved = AnswerCache(receding.population)

    def _program(self, moment: Moment) -> FlatProgram:
        receding, (step, signal) = self._receding, self._receding.key(moment)
        in_use = [entry.program for entry in self._entries.values()]
        for first, program in self._to_deadline:
            stages = program.problem.stages
            stage = stages.find(step - first, signal)
            if (
                stage is not None
                and stages.weights[stage] >= _LEAST_WEIGHT
                and program not in in_use
            ):
                program.enter(np.array([stage]))
                return program
        problem = receding.problem(moment)
        scale, potentials = receding.scale(problem), None
        if scale.is_wide:
            potentials = values_at(problem, receding.first_prices(problem, step))
        program = FlatProgram(problem, self._solver, scale.unit, potentials, break_ties=True)
        if receding.reaches_deadline(step) and receding.q_values is None:
            self._to_deadline = [*self._to_deadline[-len(problem.layouts) :], (step, program)]
        return program

    def _entry(self, moment: Moment) -> "_Entry":
        key = self._receding.key(moment)
        if key not in self._entries:
            self._entries = {old: entry for old, entry in self._entries.items() if old[0] == key[0]}
            population = self._receding.population
            self._entries[key] = _Entry(
                self._program(moment), population.arms, 1 / len(population.layouts)
            )
        return self._entries[key]

    @contextmanager
    def _with_given_totals(self, moment: Moment) -> Iterator["_Entry"]:
        """The entry for a moment, with any ``moment.totals`` as its first step's budgets.

        Cached bases hold only for the model's budgets, so the caller must not use them.
        """
        entry = self._entry(moment)
        if moment.totals is None:
            yield entry
            return
        program = entry.program
        program.enter(program.first, moment.totals / self._receding.population.arms)
        try:
            yield entry
        finally:
            program.enter(program.first)

    def first(self, counts: Array, moment: Moment) -> Floats:
        """As `Lookahead.first`, but raises `UnmetBudgets`."""
        if moment.totals is not None:
            return np.array([self.priced(row, moment, None).occupancy for row in counts])
        entry = self._entry(moment)
        found, missed = entry.look_up(_inputs(counts, moment))
        if len(missed):
            found[missed] = self._solved.answers(
                counts[missed], moment, lambda new: entry.first_steps(_inputs(new, moment))
            )
        return found.reshape(-1, *self._receding.population.layout.allowed.shape)

    def priced(self, counts: Array, moment: Moment, replication: int | None) -> PricedPlan:
        """As `Lookahead.priced`, but raises `UnmetBudgets`."""
        with self._with_given_totals(moment) as entry:
            program = entry.program
            program.session.forget()  # Or else earlier solves would choose among tied duals.
            occupancy = program.occupancy(entry.solve(_inputs(counts[None], moment)[0]))
            duals = program.session.duals()
        (stage,) = program.first.tolist()
        if (charges := program.charges(duals)) is not None:
            charges[stage] = 0  # The one-step program has the user's constraints themselves.
        first = self._receding.population.arms * occupancy[stage]
        return PricedPlan(first, program.problem.charged(charges), stage, program.prices(duals))

    def integer_first_step(self, counts: Counts, moment: Moment) -> Counts | None:
        """As `Lookahead.integer_first_step`."""
        with self._with_given_totals(moment) as entry:
            program, arms = entry.program, self._receding.population.arms
            found = program.solve_in_whole_arms(_inputs(counts[None], moment)[0], arms)
        return None if found is None else np.rint(found[program.first[0]]).astype(np.int64)

    def cut(self, counts: Floats, moment: Moment) -> Floats:
        """As `Lookahead.cut`, but raises `UnmetBudgets`."""
        return self._entry(moment).cut(_inputs(counts[None], moment)[0])


def _inputs(counts: Array, moment: Moment) -> Floats:
    if moment.balance is None:
        return counts.astype(float)
    return np.concatenate(
        [counts, np.broadcast_to(moment.balance, (len(counts), len(moment.balance)))], axis=1
    )


class _Entry:
    """A program that arms enter at one stage, with the rules found so far."""

    def __init__(self, program: FlatProgram, arms: int, share: float) -> None:
        self.program, self._arms, layout = program, arms, program.problem.layout
        self._pairs, inputs = layout.allowed.size, len(program.input_units)
        fits = _FEWEST_RULES * 8 * (self._pairs + len(program.fixed)) * inputs < MAX_BYTES
        self.cache = RuleCache(self._pairs, inputs, share) if fits else None
        self._credit = _FIRST_CREDIT

    @cached_property
    def _maker(self) -> RuleMaker:
        return RuleMaker(self.program)

    def look_up(self, inputs: Floats) -> tuple[Floats, Sequence[int] | Counts]:
        """``[row, pair]``: arms by the rules, and the rows that none covers."""
        if self.cache is None:
            return np.empty((len(inputs), self._pairs)), np.arange(len(inputs))
        if len(inputs) == 1 and (one := self.cache.look_up_one(inputs[0])) is not None:
            self._credit += 1
            return one, ()
        found, missed = self.cache.look_up(inputs)
        self._credit = min(self._credit + len(inputs) - len(missed), _MOST_CREDIT)
        return found, missed

    def first_steps(self, inputs: Floats) -> Floats:
        """``[row, pair]``: arms by the solver, or by a rule that it gave for an earlier row."""
        found, missing = np.zeros((len(inputs), self._pairs)), np.arange(len(inputs))
        pairs = self.program.pairs
        while len(missing):
            row, missing = missing[0], missing[1:]
            solution = self.solve(inputs[row])
            first = solution[self.program.first[0] * len(pairs) :][: len(pairs)]
            found[row, pairs] = self._arms * first
            rule = self._new_rule(solution)
            if rule is not None and len(missing):
                inside = (inputs[missing] @ rule.region.T >= 0).all(axis=1)
                found[missing[inside]] = inputs[missing[inside]] @ rule.first.T
                missing = missing[~inside]
        return found

    def _new_rule(self, solution: Floats) -> LinearRule | None:
        self._credit += _CREDIT_PER_SOLVE
        if self.cache is None or self._credit < 1:
            return None
        self._credit -= 1
        rule = self._maker.rule(solution)
        if rule is not None:
            self.cache.add(rule)
        return rule

    def solve(self, inputs: Floats) -> Floats:
        solution = self.program.solve(inputs / self._arms)
        if solution is None:
            is_one_step = self.program.problem.stages.is_last[self.program.first[0]]
            # A longer plan is tried again with fewer steps, so its cause is not needed.
            raise self.program.unmet() if is_one_step else UnmetBudgets(np.zeros(0, dtype=int))
        return solution

    def cut(self, inputs: Floats) -> Floats:
        program = self.program
        if self.cache is not None and self.cache.look_up_one(inputs) is not None:
            self._credit = min(self._credit + 1, _MOST_CREDIT)
            return program.slopes(self.cache.least_value(inputs))
        solution = self.solve(inputs)
        duals = program.session.duals()
        if program.session.basis() is not None:
            self._new_rule(solution)
        slopes = np.zeros(len(inputs))
        slopes[: program.problem.layout.cells] = duals @ program.fixed
        slopes[program.inputs] += duals[program.input_rows] * program.input_sizes
        return program.slopes(slopes)
