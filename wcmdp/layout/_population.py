"""A model with a given number of arms: their types, their total budgets, and feasibility."""

from collections.abc import Hashable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from wcmdp._util.arrays import Array, Counts, Floats, apportion, tally, whole_number
from wcmdp._util.errors import ModelError, NotApplicableError, TooLargeError, listed, warn
from wcmdp._util.sampling import Draws
from wcmdp.layout._building import laid_out
from wcmdp.layout._cells import use_range
from wcmdp.layout._fluid import Fluid
from wcmdp.layout.constraints import UserRows, tightened
from wcmdp.model import WORDS, Model, checked_model, shares_by_type

MAX_ARMS = 10**10  # Keeps `_TOLERANCE` far under one arm's use.
# Absorbs floating-point error and nothing else: 0.29 * 100 is 28.999999999999996.
_TOLERANCE = 1e-12
# Allocators use only this fraction of the tolerance. The rest is a margin, so that the order of a
# floating-point sum never decides whether their allocation passes `Population.fault`.
TOLERANCE_FRACTION = 0.5
_WHOLE = 1e-9  # Absorbs floating-point error in a whole number of arms, relative to that number.


class Moment(NamedTuple):
    """When a decision is taken, and for which replications.

    Attributes
    ----------
    step
        The number of the decision, from 0.
    signal
        The index of the signal's value; 0 without a signal.
    balance
        ``[resource]``: carried so far, for all arms; None if no budget carries over.
    rows
        The replications that are at this moment, as an index into all of them.
    totals
        ``[resource]``: today's budgets for all arms; None where they are the model's.
    """

    step: int = 0
    signal: int = 0
    balance: Floats | None = None
    rows: Counts | slice = slice(None)
    totals: Floats | None = None

    @property
    def has_usual_limits(self) -> bool:
        """Whether the step and the signal alone say what may be used."""
        return self.balance is None and self.totals is None


class Population(Fluid):
    """A model with a whole number of arms of each type."""

    def __init__(self, model: Model, arms: int, sizes: Counts | None = None) -> None:
        self.arms = whole_number(arms, "arms")
        if self.arms > MAX_ARMS:
            raise TooLargeError(f"{self.arms:,} arms pass the limit of {MAX_ARMS:,}")
        if sizes is None:
            sizes = apportion(shares_by_type(checked_model(model))[None], np.array([self.arms]))[0]
        self.sizes = sizes
        super().__init__(model, self.arms, sizes / self.arms)
        least, most = use_range(self.layouts)
        self.largest_use = np.maximum(most, -least)
        # Terms of both signs cancel in a sum, so its rounding error scales with the terms and not
        # with the result.
        self._cancelling = self.arms * np.minimum(most.clip(0), (-least).clip(0))
        self._reach = self.arms * (self.largest_use + np.abs(self.budget_table).max((0, 1)))
        self._forbidden = np.flatnonzero(~self.layout.allowed)
        self._limits: dict[tuple[int, int, float], tuple[Floats, Floats]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (self.model, self.arms, self.sizes, dict(laid_out(self.model).results))

    @cached_property
    def arm_types(self) -> Counts:
        """``[arm]``: each arm's type, where arms fill the types in order."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def whole_and_leftover(self, weights: Floats) -> tuple[Counts, Floats]:
        """Spread each type's arms by ``weights[cell]``: whole arms, and the fractions left over.

        Both are ``[type, state]``. Each leftover arm is to be drawn by its type's fractions, which
        keeps the mean and does not depend on the order of the states.
        """
        weights = self.layout.by_type(weights.reshape(-1))
        mass = weights.sum(axis=1, keepdims=True)
        exact = weights / np.where(mass > 0, mass, 1) * self.sizes[:, None]
        whole = np.floor(exact + np.minimum(_WHOLE * exact, 1 / (2 * self.layout.states)))
        return whole.astype(np.int64), (exact - whole).clip(0)

    def draw_counts(self, weights: Floats, rows: int, rng: Generator) -> Counts:
        """``[row, cell]``: whole arms whose mean is in proportion to ``weights[cell]``."""
        whole, fractions = self.whole_and_leftover(weights)
        counts = np.tile(whole.reshape(-1), (rows, 1))
        types = np.repeat(np.arange(len(whole)), self.sizes - whole.sum(axis=1))
        if len(types):
            probabilities = sparse.csr_array(
                fractions / np.maximum(fractions.sum(axis=1), _WHOLE)[:, None]
            )
            states = Draws(probabilities)(np.tile(types, (rows, 1)), rng)
            counts += tally(types * self.layout.states + states, self.layout.cells)
        return counts

    def opening_balance(self) -> Floats | None:
        """``[resource]``: the balance at step 0, for all arms; None if no budget carries over."""
        return self._snapped_to_whole(self.arms * self.opening) if self.has_balance else None

    def budget_row(self, step: int) -> int:
        """The step's row of ``budget_table``. Steps with the same row have the same budgets."""
        return min(step, len(self.budget_table) - 1)

    def totals(self, moment: Moment) -> Floats:
        """``[resource]``: the step's budgets for all arms, with near-integers made exact."""
        if moment.totals is not None:
            return moment.totals
        return self._snapped_to_whole(self.arms * self.budgets(moment.step, moment.signal))

    def with_totals(self, moment: Moment, given: dict[int, float]) -> Moment:
        """The moment with the ``given`` totals, by resource. Unchanged totals are ignored."""
        usual = self.totals(moment)
        totals = usual.copy()
        totals[list(given)] = list(given.values())
        is_restated = np.abs(totals - usual) <= TOLERANCE_FRACTION * self._slack(usual)
        if is_restated.all():
            return moment
        return moment._replace(totals=np.where(is_restated, usual, totals))

    def for_planning(self) -> "Population":
        """A copy with the user constraints `tightened`, which cuts off no integer allocation."""
        if not (stated := self.constraints):
            return self
        types = np.arange(self.layout.allowed.size) % self.layout.cells // self.layout.states
        tight, changed = (
            cache(lambda rows: tightened(rows, types, self.sizes)),
            object.__new__(Population),
        )
        vars(changed).update(vars(self))
        changed.constraints = lambda step, signal: tight(stated(step, signal))
        return changed

    def _snapped_to_whole(self, totals: Floats) -> Floats:
        """Round the totals that miss an integer only by floating-point error."""
        is_whole = np.abs(np.rint(totals) - totals) <= TOLERANCE_FRACTION * self._slack(totals)
        return np.where(is_whole, np.rint(totals), totals)

    def available(self, moment: Moment) -> Floats:
        """``[resource]``: `totals`, with what a cumulative budget has saved."""
        if moment.balance is None:
            return self.totals(moment)
        return self.totals(moment) + np.where(self.cumulative, moment.balance, 0)

    def _slack(self, totals: Floats) -> Floats:
        return _TOLERANCE * (np.abs(totals) + self._cancelling)

    def within(self, totals: Floats, margin: float = 1.0) -> tuple[Floats, Floats]:
        """The least and the most use that meet ``totals[..., resource]``, within the tolerance.

        ``margin`` is the fraction of the tolerance to allow.
        """
        slack, signs = margin * self._slack(totals), self.layout.signs
        return np.where(signs <= 0, totals - slack, -np.inf), np.where(
            signs >= 0, totals + slack, np.inf
        )

    def limits(self, moment: Moment, margin: float = 1.0) -> tuple[Floats, Floats]:
        """The least and the most of each resource that all arms may use. Soft budgets set none."""
        key = self.budget_row(moment.step), moment.signal, margin
        is_usual = moment.totals is None and not self.cumulative.any()
        if is_usual and key in self._limits:
            return self._limits[key]
        least, most = self.within(self.available(moment), margin)
        limits = np.where(self.soft, -np.inf, least), np.where(self.soft, np.inf, most)
        if is_usual:
            self._limits[key] = limits
        return limits

    def penalty_costs(self, used: Floats, totals: Floats) -> Floats:
        """``[...]``: the penalties that ``used[..., resource]`` incurs."""
        is_penalised = np.isfinite(self.penalties)
        least, most = self.within(totals)
        broken = np.where((used < least) | (used > most), np.abs(used - totals), 0)
        return broken[..., is_penalised] @ self.penalties[is_penalised]

    def user_rows(self, moment: Moment) -> UserRows | None:
        """The user's constraints at a moment."""
        return self.constraints(moment.step, moment.signal) if self.constraints else None

    def user_costs(self, allocations: Counts, moment: Moment) -> Floats | float:
        """``[...]``: the user constraints' cost of ``[..., action, cell]``; inf if infeasible."""
        rows = self.user_rows(moment)
        return 0.0 if rows is None else rows.costs(allocations)

    def refuse_constraints(self) -> None:
        """Raise if there are user constraints. Policies that cannot obey them call this."""
        if self.constraints:
            raise NotApplicableError(
                "this policy cannot obey user constraints; use LP-update or LP-priority"
            )

    def next_balance(self, balance: Floats, totals: Floats, used: Floats) -> Floats:
        """``[..., resource]``: the balance after a step."""
        left, signs = balance + totals - used, self.layout.signs
        # A feasible action overdraws only by floating-point error, which is cut off here.
        saved = signs * np.maximum(signs * left, 0)
        if self.discount < 1:
            # The average is discounted as the rewards are, so the balance bears interest. It is
            # capped at all that could ever be spent or repaid, beyond which it changes nothing.
            ever = self._reach / (1 - self.discount)
            left = (left / self.discount).clip(-ever, ever)
        return np.where(self.cumulative, saved, np.where(self.on_average, left, 0))

    def balance_left_by(self, allocation: Array, moment: Moment) -> Floats | None:
        """The balance after ``allocation`` is taken at ``moment``; None if that has none."""
        if moment.balance is None:
            return None
        used = self.layouts[moment.signal].used(allocation)
        return self.next_balance(moment.balance, self.totals(moment), used)

    def fault(self, allocations: Counts, counts: Counts, moment: Moment) -> tuple[int, str] | None:
        """The first infeasible row of ``[row, action, cell]`` and the reason; None if none is."""
        labels = self.layout.labels
        if allocations.min() < 0:
            row, action, cell = np.argwhere(allocations < 0)[0]
            what = f"a negative number of arms action {labels.actions[action]!r}"
            return row, f"gave {what} in {labels.cell(cell)}"
        placed = np.einsum("rac->rc", allocations)
        if (placed != counts).any():
            row, cell = np.argwhere(placed != counts)[0]
            where = f"{labels.cell(cell)}, which holds {counts[row, cell]}"
            return row, f"gave actions to {placed[row, cell]} arms in {where}"
        barred = allocations.reshape(len(allocations), -1)[:, self._forbidden]
        if barred.any():
            row, at = np.argwhere(barred)[0]
            action, cell = divmod(self._forbidden[at], self.layout.cells)
            what = f"action {labels.actions[action]!r} in {labels.cell(cell)}"
            return row, f"took {what}, which is not allowed"
        used, (least, most) = self.layouts[moment.signal].used(allocations), self.limits(moment)
        broken = (used < least) | (used > most)
        if broken.any():
            row, k = np.argwhere(broken)[0]
            return row, f"used {used[row, k]:.12g} of {self.demand(k, moment)}"
        if (user_rows := self.user_rows(moment)) is not None:
            for row in np.flatnonzero(np.isinf(user_rows.costs(allocations))).tolist():
                return row, f"broke the {user_rows.broken_by(allocations[row])}"
        return None

    def demand(self, resource: int, moment: Moment) -> str:
        """For example ``resource 'crew', whose budget is at most 3 for 10 arms``."""
        entry = self.layout.resources[resource]
        amount = f"{WORDS[entry.sense]} {self.available(moment)[resource]:.12g}"
        saved = ", its balance included" if self.cumulative[resource] else ""
        return f"resource {entry.name!r}, whose budget is {amount} for {self.arms} arms{saved}"


def _unpickled(
    model: Model, arms: int, sizes: Counts, results: dict[Hashable, object]
) -> Population:
    """Restore the model's cached solutions too, so that worker processes need not solve again."""
    laid_out(model).results.update(results)
    return Population(model, arms, sizes)


def fluid_of(model: Model, arms: int | None) -> Fluid:
    """The model's population of ``arms``, or its limit of many arms."""
    is_unsized = arms is None and checked_model(model).arms is None
    return Fluid(model) if is_unsized else population_of(model, arms)


def arms_of(model: Model, arms: int | None) -> int:
    """Read an ``arms=`` argument, which a fleet does not need."""
    fleet_size = checked_model(model).arms
    if arms is None and fleet_size is None:
        laid_out(model)  # Raises a better error if the model still needs `for_arms`.
        raise ModelError("pass the number of arms; only a fleet, from for_arms, knows its own")
    found = whole_number(fleet_size if arms is None else arms, "arms")
    if fleet_size is not None and found % fleet_size:
        raise ModelError(f"the fleet has {fleet_size:,} arms, and not {found:,}; leave out arms=")
    return found


def population_of(model: Model, arms: int | None, initial: object = None) -> Population:
    """The population of ``arms``, which starts from ``initial`` or else from the model's."""
    if initial is not None:
        model = checked_model(model).replace(initial=initial)
    population = Population(model, arms_of(model, arms))
    _warn_of_tied_sizes(population)
    return population


def _warn_of_tied_sizes(population: Population) -> None:
    """Warn where only the order of the types decides which of them get the leftover arms."""
    model = population.model
    if model.types is None or model.shares is None or model.types[0] == "0":
        return
    backwards = apportion(model.shares[None, ::-1], np.array([population.arms]))[0, ::-1]
    favoured = np.flatnonzero(population.sizes > backwards)
    if len(favoured):
        warn(
            f"{population.arms:,} arms do not divide by the types' shares, and the tie goes to "
            f"those listed first ({listed((model.types[at] for at in favoured), 3)}); give "
            "shares or arms that make whole numbers"
        )
