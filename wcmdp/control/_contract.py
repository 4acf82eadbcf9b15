"""What a policy is."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Counts, Seed, generator, whole_number
from wcmdp._util.errors import PolicyError
from wcmdp.control._checked import CheckedEngine, read_allocation
from wcmdp.control._controller import Controller
from wcmdp.control._engine import Engine, Snapshot
from wcmdp.control._progress import Time
from wcmdp.control._roster import Roster
from wcmdp.layout import Moment, Population
from wcmdp.model import Model, checked_model


class Policy:
    """A frozen, picklable description of how to act.

    To write one, subclass this and define `decide`, or subclass `PriorityPolicy`. For speed, memory
    or arms' identities, define `start_engine`, as the built-in policies do. Any object whose
    ``controller(model, arms, seed)`` returns something with ``allocate(counts)`` or
    ``act(states)`` is a policy too.

    Examples
    --------
    >>> import numpy as np, wcmdp
    >>> class Idle(wcmdp.Policy):
    ...     def decide(self, counts, controller):
    ...         allocation = np.zeros(controller.model.rewards.shape, dtype=int)
    ...         allocation[0] = counts
    ...         return allocation
    >>> wcmdp.simulate(wcmdp.problem("random"), Idle(), arms=10, steps=10).use.tolist()
    [0.0, 0.0, 0.0]
    """

    @property
    def name(self) -> str:
        """The label in tables and figures."""
        return type(self).__name__

    def decide(self, counts: Counts, controller: Controller) -> ArrayLike:
        """Return whole arms per ``[action, state]``, given the arms per ``[state]``.

        ``controller`` has the ``model``, ``arms``, ``step``, ``budgets``, ``signal``,
        ``balance`` and ``rng``. Raise `NotApplicableError` for a model that it does not suit.
        """
        raise PolicyError(f"{self.name} must define decide(counts, controller)")

    def controller(
        self, model: Model, arms: int | None = None, seed: Seed = 0, types: object = None
    ) -> Controller:
        """Start the policy. Without ``arms``, the population is whoever has a state that day.

        ``types`` gives each arm's type by index or label, as a list or by the arms' ids. Without
        it, arms whose ids are types have those, and otherwise a fixed number of arms fill the types
        in order by their shares.
        """
        size = None if arms is None else whole_number(arms, "arms")
        return Controller(self, Roster.of(checked_model(model), size, types), generator(seed))

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """Return an `Engine` that decides for all ``replications`` at once.

        ``population`` has the ``model`` and the number of ``arms``; pass it on to the engine. The
        default one calls `decide` for each replication.
        """
        return _Deciding(self, population, rng)


class _Deciding(Engine):
    """The default engine: it calls `Policy.decide` for one replication after another."""

    def __init__(self, policy: Policy, population: Population, rng: Generator) -> None:
        super().__init__(population, rng)
        self._policy = policy
        self._view = Controller(
            policy, Roster.of(self.model, self.arms, None), rng, CheckedEngine(self)
        )

    def snapshot(self) -> Snapshot:
        return {}  # A policy is immutable, so there is nothing to save.

    def restore(self, snapshot: Snapshot) -> None:
        pass

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        allocations = []
        for row in counts:
            self._view._time = Time(moment.step, moment.signal, moment.balance)
            given = self._policy.decide(self.layout.public_states(row).copy(), self._view)
            allocations.append(read_allocation(self.layout, given, moment.step))
        return np.array(allocations)
