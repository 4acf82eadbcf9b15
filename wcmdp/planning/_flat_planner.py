"""Re-planning with the flat program, which is solved only where no kept basis applies."""

import math
from functools import cached_property

import numpy as np

from wcmdp._arrays import Array, Counts, Floats
from wcmdp.decomposition import values_at
from wcmdp.layout import Moment, UnmetBudgets
from wcmdp.planning._flat_program import FlatProgram
from wcmdp.planning._kept_bases import MAX_BYTES, Rule, RuleBook, RuleMaker
from wcmdp.planning._outlook import Outlook
from wcmdp.solvers import Solver

# A rule costs a credit. A hit earns one and a solve a little, so rules that are not reused die out.
_FIRST_CREDIT, _MOST_CREDIT, _CREDIT_PER_SOLVE = 100.0, 1000.0, 0.02
_FEWEST_RULES = 32  # A book that could not hold this many is not kept.
_ANSWERS_SHARE = 0.25  # Of `MAX_BYTES`, for answers remembered by their inputs.
_ENTRY_BYTES = 300  # What Python takes for one of those, apart from its numbers.
_LIKELY = 1e-3  # A stage of less weight is solved too loosely to start a plan from.


class FlatPlanner:
    """Keeps one program for each value of the signal, or one for all the time before a deadline."""

    def __init__(self, outlook: Outlook, solver: Solver) -> None:
        self._outlook, self._solver = outlook, solver
        self._entries: dict[tuple[int, int], _Entry] = {}
        self._whole: list[tuple[int, FlatProgram]] = []  # Up to the deadline, from these steps.

    def _program(self, moment: Moment) -> FlatProgram:
        outlook, (step, signal) = self._outlook, self._outlook.key(moment)
        in_use = [entry.program for entry in self._entries.values()]
        for first, program in self._whole:
            stages = program.problem.stages
            stage = stages.find(step - first, signal)
            if stage is not None and stages.weights[stage] >= _LIKELY and program not in in_use:
                program.enter(np.array([stage]))
                return program
        problem = outlook.problem(moment)
        scale, potentials = outlook.scale(problem), None
        if scale.is_wide:
            potentials = values_at(problem, outlook.first_prices(problem, step))
        program = FlatProgram(problem, self._solver, scale.unit, potentials, break_ties=True)
        if outlook.reaches_deadline(step) and outlook.worth is None:
            self._whole = [*self._whole[-len(problem.layouts) :], (step, program)]
        return program

    def _entry(self, moment: Moment) -> "_Entry":
        key = self._outlook.key(moment)
        if key not in self._entries:
            self._entries = {old: entry for old, entry in self._entries.items() if old[0] == key[0]}
            population = self._outlook.population
            self._entries[key] = _Entry(
                self._program(moment), population.arms, 1 / len(population.layouts)
            )
        return self._entries[key]

    def first(self, counts: Array, moment: Moment) -> Floats:
        """As `Lookahead.first`, but raises `UnmetBudgets`."""
        return self._entry(moment).first(_inputs(counts, moment))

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
    """A program that arms enter at one stage, with the rules and answers found so far."""

    def __init__(self, program: FlatProgram, arms: int, share: float) -> None:
        self.program, self._arms, self._share = program, arms, share
        self._shape, inputs = program.problem.layout.allowed.shape, len(program.input_units)
        pairs = math.prod(self._shape)
        rule_bytes = 8 * (pairs + len(program.fixed)) * inputs
        self.book = (
            RuleBook(pairs, inputs, share) if _FEWEST_RULES * rule_bytes < MAX_BYTES else None
        )
        self._answers: dict[bytes, Floats] = {}
        self._credit = _FIRST_CREDIT

    @cached_property
    def _maker(self) -> RuleMaker:
        return RuleMaker(self.program)

    def first(self, inputs: Floats) -> Floats:
        if self.book is None:
            found = np.array([self._first_step(row)[0] for row in inputs])
        elif len(inputs) == 1 and (one := self.book.look_up_one(inputs[0])) is not None:
            found, self._credit = one, self._credit + 1
        else:
            found, missed = self.book.look_up(inputs)
            self._credit += len(inputs)
            if missed.any():
                self._fill(found, np.flatnonzero(missed), inputs)
        return found.reshape(-1, *self._shape)

    def _fill(self, found: Floats, missing: Counts, inputs: Floats) -> None:
        self._credit = min(self._credit - len(missing), _MOST_CREDIT)
        while len(missing):
            row, missing = missing[0], missing[1:]
            found[row], solution = self._first_step(inputs[row])
            rule = None if solution is None else self._new_rule(solution)
            if rule is not None and len(missing):
                inside = (inputs[missing] @ rule.region.T >= 0).all(axis=1)
                found[missing[inside]] = inputs[missing[inside]] @ rule.first.T
                missing = missing[~inside]

    def _new_rule(self, solution: Floats) -> Rule | None:
        self._credit += _CREDIT_PER_SOLVE
        if self.book is None or self._credit < 1:
            return None
        self._credit -= 1
        rule = self._maker.rule(solution)
        if rule is not None:
            self.book.add(rule)
        return rule

    def _solve(self, inputs: Floats) -> Floats:
        solution = self.program.solve(inputs / self._arms)
        if solution is None:
            is_one_step = self.program.problem.stages.is_last[self.program.first[0]]
            # A longer plan is tried again with fewer steps, so its cause is not needed.
            raise self.program.unmet() if is_one_step else UnmetBudgets(np.zeros(0, dtype=int))
        return solution

    def _first_step(self, inputs: Floats) -> tuple[Floats, Floats | None]:
        """Arms by pair, and the solver's solution unless the answer was remembered."""
        key, pairs = inputs.tobytes(), self.program.pairs
        if key in self._answers:
            return self._answers[key], None
        solution, first = self._solve(inputs), np.zeros(math.prod(self._shape))
        first[pairs] = self._arms * solution[self.program.first[0] * len(pairs) :][: len(pairs)]
        held = len(self._answers) * (first.nbytes + len(key) + _ENTRY_BYTES)
        if held > _ANSWERS_SHARE * self._share * MAX_BYTES:
            self._answers.clear()
        self._answers[key] = first
        return first, solution

    def cut(self, inputs: Floats) -> Floats:
        program = self.program
        if self.book is not None and self.book.look_up_one(inputs) is not None:
            self._credit = min(self._credit + 1, _MOST_CREDIT)
            return program.slopes(self.book.least_value(inputs))
        solution = self._solve(inputs)
        duals = program.session.duals()
        if program.session.basis() is not None:
            self._new_rule(solution)
        slopes = np.zeros(len(inputs))
        slopes[: self._shape[1]] = duals @ program.fixed
        slopes[program.inputs] += duals[program.input_rows] * program.input_sizes
        return program.slopes(slopes)
