"""LP-update (Algorithm 1)."""

import attrs
from numpy.random import Generator

from wcmdp._util.arrays import whole_number
from wcmdp._util.errors import ModelError
from wcmdp.control import Engine, Policy
from wcmdp.control.pipeline import Pipeline
from wcmdp.layout import Population
from wcmdp.model import Table, kept
from wcmdp.planning import (
    DEFAULT_HORIZON,
    Method,
    Terminal,
    checked_method,
)
from wcmdp.policies.lp_update._horizon import UNSET, is_unset
from wcmdp.policies.lp_update._planner import LookaheadPlanner
from wcmdp.solvers import HIGHS, Solver, as_solver


def _horizon(value: int | None) -> int:
    return UNSET if value is None or is_unset(value) else whole_number(value, "horizon")


def _terminal(value: object) -> str | tuple[object, ...] | Table | None:
    if value is None or (isinstance(value, str) and value == "storage"):
        return value
    values = None if isinstance(value, str) else kept(value, "terminal")
    if isinstance(values, Table):
        return values
    if values is None or values.ndim not in (1, 2):
        raise ModelError(f"terminal must be 'storage', None or values by state, not {value!r}")
    return tuple(values.tolist() if values.ndim == 1 else map(tuple, values.tolist()))


@attrs.frozen
class LPUpdate(Policy):
    """Plan ahead from the observed states, round the first step to whole arms, and act.

    Under a `Deadline` it plans over all the time that is left and ends on the model's
    terminal reward, whatever ``horizon`` and ``terminal`` say.

    Attributes
    ----------
    horizon
        The steps to look ahead (tau). Longer is not always better: see `choose_horizon`. If it
        is left out, it is chosen for the model, and is usually 10. This attribute then shows 10,
        and `Run.horizon` and `Controller.horizon` show the choice.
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

    horizon: int = attrs.field(
        default=UNSET, converter=_horizon, eq=lambda horizon: (horizon, is_unset(horizon))
    )
    terminal: Terminal = attrs.field(default="storage", converter=_terminal)
    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)
    method: Method = attrs.field(default="auto", converter=checked_method, kw_only=True)

    @property
    def name(self) -> str:
        """``LP-update``, with any settings that change what it does."""
        notes = []
        if self.horizon != DEFAULT_HORIZON:
            notes.append(f"horizon {self.horizon}")
        if self.terminal != "storage":
            notes.append("no terminal value" if self.terminal is None else "own terminal value")
        return f"LP-update ({', '.join(notes)})" if notes else "LP-update"

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        return Pipeline(planner_of(self, population), rng, replications)


def planner_of(policy: LPUpdate, population: Population) -> LookaheadPlanner:
    """The planner with this policy's settings."""
    return LookaheadPlanner(
        population, policy.horizon, policy.terminal, policy.solver, policy.method
    )
