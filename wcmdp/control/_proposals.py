"""How a controller talks to an engine: it asks for a proposal, and later says what was done."""

from typing import NamedTuple

from wcmdp._util.arrays import Counts, Flags
from wcmdp._util.errors import NotApplicableError
from wcmdp.control._engine import Engine
from wcmdp.control.allocation import FirstStage
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment


class Outcome(NamedTuple):
    """What the pipeline made of a step.

    A martingale correction shifts the balance twice. So ``first.step`` has the one that the plan
    started from, and ``step`` has that with the rounding's noise credited as well.
    """

    step: StepProblem
    first: FirstStage
    allocations: Counts  # [row, action, cell]
    method: str  # The allocator's name.


class Proposal(NamedTuple):
    """An engine's answer for one replication."""

    actions: Counts  # [arm]
    method: str
    outcome: Outcome | None = None  # None from a policy that has no Q-values.


class ProposingEngine(Engine):
    """An engine whose answers are valid: a built-in one, or a user's behind its check.

    By default it proposes what `Engine.act` gives, and takes no facts.
    """

    trusted = True
    method = "custom"  # The name in those proposals.

    @property
    def methods(self) -> set[str]:
        """The names of all that have made its allocations so far."""
        return {self.method}

    def propose(self, cells: Counts, is_open: Flags | None, moment: Moment) -> Proposal:
        """Decide for arms in ``cells[arm]``. ``is_open[action, arm]`` is None if it is the mask."""
        if is_open is not None or moment.totals is not None:
            raise has_no_q_values("take totals, forced or forbidden actions")
        return Proposal(self.act(cells[None], moment)[0], self.method)

    def observe(self, moment: Moment, proposal: Proposal, cells: Counts, done: Counts) -> None:
        """Hear that the proposal was taken up, and that the arms took the actions ``done[arm]``."""


def has_no_q_values(what: str) -> NotApplicableError:
    """The error of a policy that is asked for more than actions."""
    return NotApplicableError(
        f"this policy puts no value on actions, so it cannot {what}; use LP-update or LP-priority"
    )
