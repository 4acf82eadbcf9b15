"""LP-update (Algorithm 1)."""

from typing import Any

import attrs
import numpy as np

from wcmdp._arrays import Array, floats, whole_number
from wcmdp._errors import InfeasibleError, ModelError
from wcmdp.layout import Population
from wcmdp.planning import Lookahead, Method, checked_method, lookahead, relaxed
from wcmdp.policies._contract import Policy
from wcmdp.policies._engine import ByStage, Engine, Remembered
from wcmdp.rounding import Rounder
from wcmdp.solvers import HIGHS, Solver, as_solver


def _horizon(value: int) -> int:
    return whole_number(value, "horizon")


def _terminal(value: Any) -> str | tuple[Any, ...] | None:
    if value is None or (isinstance(value, str) and value == "storage"):
        return value
    values = None if isinstance(value, str) else floats(value, "terminal")
    if values is None or values.ndim not in (1, 2):
        raise ModelError(f"terminal must be 'storage', None or values by state, not {value!r}")
    return tuple(values.tolist() if values.ndim == 1 else map(tuple, values.tolist()))


@attrs.frozen
class LPUpdate(Policy):
    """Plan ahead from the observed states, round the first step to whole arms, and act.

    Under a `Deadline` it plans over all the time that is left and ends on the model's own
    terminal reward, whatever ``horizon`` and ``terminal`` say.

    Attributes
    ----------
    horizon
        The steps to look ahead (tau). Longer is not always better: see `choose_horizon`.
    terminal
        The value of the state a plan ends in: ``"storage"`` for `Relaxation.storage`, None for
        no value (the paper's practice), or ``[state]``.
    solver, method
        As in `relax`.

    Examples
    --------
    >>> import wcmdp
    >>> controller = wcmdp.LPUpdate().controller(wcmdp.problem("rmab/yan"), arms=5)
    >>> controller.act([0, 0, 2, 2, 2]).tolist()
    [1, 1, 0, 0, 0]
    """

    horizon: int = attrs.field(default=10, converter=_horizon)
    terminal: Any = attrs.field(default="storage", converter=_terminal)
    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)
    method: Method = attrs.field(default="auto", converter=checked_method, kw_only=True)

    @property
    def name(self) -> str:
        """``LP-update``, with any settings that change what it does."""
        notes = [f"horizon {self.horizon}"] * (self.horizon != 10)
        if self.terminal != "storage":
            notes.append("no terminal value" if self.terminal is None else "own terminal value")
        return "LP-update" + f" ({', '.join(notes)})" * bool(notes)

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        return _Updating(self, population, rng)


class _Updating(Engine):
    def __init__(self, policy: LPUpdate, population: Population, rng: np.random.Generator) -> None:
        super().__init__(population, rng)
        solver, method, deadline = policy.solver, policy.method, population.deadline
        terminal = None if deadline else policy.terminal
        problem = lookahead(population, deadline or policy.horizon, terminal, solver, method)
        self._timed, prices = deadline is not None, None
        try:
            solved = relaxed(population, solver, method)
        except InfeasibleError:
            # No steady state keeps the budgets, but the steps asked for may.
            worth = self.layout.rewards + population.discount * self.layout.expect(problem.terminal)
            self._rounder = ByStage(None, lambda _: Rounder(population, worth))
        else:
            prices = solved.path.prices if deadline else solved.path.prices[-1]
            self._rounder = ByStage(deadline, lambda step: Rounder(population, solved.worth(step)))
        self._planner = Lookahead(problem, population.arms, solver, method, prices)
        self._decide = (
            self._fresh if self._rounder.at(0).draws else Remembered(self._fresh, population)
        )

    def _fresh(self, counts: Array, step: int) -> Array:
        plan = self._planner.first(counts, step * self._timed)
        return self._rounder.at(step).round(plan, counts, step, self.rng)

    def allocate(self, counts: Array, step: int) -> Array:
        return self._decide(counts, step)

    def law(self, counts: Array, step: int) -> tuple[Array, Array]:
        plan = self._planner.first(counts[None], step * self._timed)[0]
        return self._rounder.at(step).law(plan, counts, step)
