"""How a controller uses an engine: it asks for a proposal, and later reports what was done."""

from typing import NamedTuple

from wcmdp._util.arrays import Counts, Flags
from wcmdp._util.errors import NotApplicableError
from wcmdp.control._engine import Engine
from wcmdp.control.allocation import FirstStage
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment


class Outcome(NamedTuple):
    """The result of the pipeline for one step.

    A martingale correction shifts the balance twice: for the noise of past transitions, and then
    for the noise of this rounding. ``first.step`` has only the first shift, and ``step`` has both.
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

    By default it proposes what `Engine.act` gives, and refuses changed totals and forced or
    forbidden actions.
    """

    trusted = True
    method = "custom"  # What `Decision.method` says for those proposals.

    @property
    def methods(self) -> set[str]:
        """The names of the allocators that have made its allocations so far."""
        return {self.method}

    def propose(self, cells: Counts, is_open: Flags | None, moment: Moment) -> Proposal:
        """Choose an action for each arm, given ``cells[arm]``.

        ``is_open[action, arm]`` says which actions each arm may take. It is None if the user has
        forced or forbidden nothing.
        """
        if is_open is not None or moment.totals is not None:
            raise has_no_q_values("take totals, forced or forbidden actions")
        return Proposal(self.act(cells[None], moment)[0], self.method)

    def observe(self, moment: Moment, proposal: Proposal, cells: Counts, done: Counts) -> None:
        """Record that the proposal was committed, and that the arms took ``done[arm]``."""


def has_no_q_values(what: str) -> NotApplicableError:
    """The error of a policy that is asked for more than actions."""
    return NotApplicableError(
        f"this policy puts no value on actions, so it cannot {what}; use LP-update or LP-priority"
    )
