"""The fluid limit of a model, as the number of arms grows, and its linear programs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError, TooLargeError
from wcmdp.layout._building import laid_out
from wcmdp.layout._problems import FluidProblem, Start
from wcmdp.layout._stages import SignalChain, Stages, horizon_stages, steady_stages
from wcmdp.layout.constraints import UserRows
from wcmdp.model import (
    Average,
    Deadline,
    Discounted,
    Model,
    amounts,
    by_cell,
    groups_of,
    shares_by_type,
)

MAX_PLAN = 50_000_000  # Occupancy entries in one plan, which take 400 MB for each copy.
# A stage has a fixed overhead in time, of about this many entries. It limits the steps of a plan
# for a tiny model.
_LEAST_STAGE = 500


class Fluid:
    """A model in the fluid limit: the types' shares, the start and the budgets are all per arm."""

    def __init__(self, model: Model, arms: int | None = None, shares: Floats | None = None) -> None:
        self.model, self.layouts = model, laid_out(model).layouts
        self.layout = self.layouts[0]  # For what the signal does not change.
        objective = model.objective
        self.average = isinstance(objective, Average)  # Whether the objective is the long run's.
        self.discount = objective.factor if isinstance(objective, Discounted) else 1.0
        self.deadline = objective.steps if isinstance(objective, Deadline) else None
        self.terminal: Floats = np.zeros(self.layout.cells)
        if isinstance(objective, Deadline) and objective.terminal is not None:
            self.terminal = by_cell(objective.terminal, "terminal", self.layout.labels)
        self.shares = shares_by_type(model) if shares is None else shares
        # Per arm: [step or 1, signal or 1, resource], and [resource].
        self.budget_table, self.opening = _per_arm(model, arms, self.shares)

        resources = self.layout.resources
        # All by resource. First, which have hold="cumulative" and which have hold="average".
        self.cumulative = np.array([entry.hold == "cumulative" for entry in resources], bool)
        self.on_average = np.array([entry.hold == "average" for entry in resources], bool)
        self.penalties = np.array([np.inf if e.penalty is None else e.penalty for e in resources])
        # Which may be exceeded at one step, and which have a balance.
        self.soft = self.on_average | np.isfinite(self.penalties)
        self.carries_over = self.cumulative | self.on_average
        self.has_balance = bool(self.carries_over.any())
        self.constraints: Callable[[int, int], UserRows] | None = laid_out(model).constraints
        # Once budgets are per arm, only user constraints depend on the number of arms.
        self.size = arms if self.constraints else None
        # Whether any budget is soft or carries over, or there are user constraints.
        self.has_more_than_hard_budgets = self.has_balance or bool(
            self.soft.any() or self.constraints
        )

    @cached_property
    def chain(self) -> SignalChain:
        """The signal's Markov chain."""
        return SignalChain.of(self.model.signal)

    @cached_property
    def start(self) -> Start | None:
        """The expected initial population, or None if the model gives no ``initial``."""
        if self.model.initial is None:
            return None
        return self.starting_from((self.shares[:, None] * self.model.initial).reshape(-1))

    def starting_from(self, shares: Floats) -> Start:
        """A start from ``shares[cell]``, with the opening balances."""
        return Start(shares, self.opening)

    def budgets(self, steps: Counts | int, signals: Counts | int) -> Floats:
        """``[..., resource]``: the budgets per arm."""
        last_step, last_signal = np.subtract(self.budget_table.shape[:2], 1)
        return self.budget_table[np.minimum(steps, last_step), np.minimum(signals, last_signal)]

    def _problem(self, stages: Stages, first_step: int, terminal: Floats) -> FluidProblem:
        signs, user_rows = self.layout.signs, list[UserRows]()
        if self.constraints:
            steps = (first_step + stages.steps).tolist()
            user_rows += map(self.constraints, steps, stages.signals.tolist())
        if self.size is None and any(rows.needs_the_number_of_arms for rows in user_rows):
            raise ModelError("the model's constraints count arms; pass the number of arms")
        return FluidProblem(
            self.layouts,
            stages,
            self.budgets(first_step + stages.steps, stages.signals),
            self.shares,
            np.broadcast_to(terminal, (len(self.layouts), self.layout.cells)),
            np.where(signs > 0, 0, -self.penalties),
            np.where(signs < 0, 0, self.penalties),
            tuple(user_rows),
            self.size or 1,
        )

    def steady(self, chain: SignalChain | None = None) -> FluidProblem:
        """The steady-state relaxation, which is program (5) of Gast and Narasimha (2025)."""
        return self._problem(steady_stages(chain or self.chain), 0, self.terminal)

    def horizon(
        self,
        steps: int,
        terminal: Floats,
        first_step: int = 0,
        chain: SignalChain | None = None,
        tail: bool = False,
        limit: int = MAX_PLAN,
    ) -> FluidProblem:
        """The finite-horizon problem, which is program (8) of Gast and Narasimha (2025).

        ``terminal`` is ``[(signal value,) cell]``, and ``tail`` is as in `horizon_stages`. The
        occupancy may have at most ``limit`` entries, counted by stage, action and cell.
        """
        layout = self.layout
        most = min(limit // layout.allowed.size, MAX_PLAN // _LEAST_STAGE)
        if steps > most:
            raise TooLargeError(
                f"a plan over {steps:,} steps, {layout.actions} actions and "
                f"{layout.cells:,} states "
                f"passes the limit of {limit:,} entries or {MAX_PLAN // _LEAST_STAGE:,} steps; "
                "shorten the horizon"
            )
        stages = horizon_stages(chain or self.chain, steps, self.discount, most, tail)
        return self._problem(stages, first_step, terminal)


def _per_arm(model: Model, arms: int | None, shares: Floats) -> tuple[Floats, Floats]:
    """The budgets and the opening balances, for each arm of the whole population."""
    tables, openings = list[Floats]([np.zeros((1, 1, 0))]), [np.zeros(0)]
    for resource in model.resources:
        groups, members = groups_of(resource) if resource.per else ([""], None)
        given = resource.opening or 0.0
        opening = np.array(
            [given.get(group, 0) if type(given) is dict else given for group in groups]
        )
        if resource.total is None:
            part = 1.0 if members is None else np.bincount(members, shares, len(groups))
            table, opening = amounts(resource) * part, opening * part
        elif arms is not None:
            table, opening = amounts(resource) / np.full(len(groups), arms), opening / arms
        else:
            raise ModelError(
                f"resource {resource.name!r} gives a total for all arms; pass the number of arms"
            )
        tables.append(table)
        openings.append(opening)
    times = np.broadcast_shapes(*(table.shape[:2] for table in tables))
    tables = [np.broadcast_to(table, (*times, table.shape[2])) for table in tables]
    return np.concatenate(tables, axis=2), np.concatenate(openings)
