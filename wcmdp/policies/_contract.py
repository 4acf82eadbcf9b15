"""What a policy is."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, Seed, generator
from wcmdp._errors import ModelError, PolicyError
from wcmdp.layout import Population, layout_of
from wcmdp.model import Model, indices
from wcmdp.policies._controller import Controller, checked_allocation
from wcmdp.policies._engine import Engine


class Policy:
    """A frozen, picklable description of how to act.

    To write one, subclass this and define `decide`, or subclass `PriorityPolicy`. A policy
    that needs memory or arms' identities defines ``controller(model, arms, seed)`` instead, and
    returns any object with ``allocate(counts)`` or ``act(states)``; it need not subclass this.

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

    def decide(self, counts: Array, controller: Controller) -> ArrayLike:
        """Return whole arms per ``[action, state]``, given the arms per ``[state]``.

        ``controller`` has the ``model``, ``arms``, ``step``, ``budgets`` and ``rng``. Raise
        `NotApplicableError` for a model that the policy does not suit.
        """
        raise PolicyError(f"{self.name} must define decide(counts, controller)")

    def controller(self, model: Model, arms: int, seed: Seed = 0, types: Any = None) -> Controller:
        """Start the policy on ``arms`` arms.

        ``types`` gives each arm's type by index or name. Without it, arms fill the types in
        order by their shares.
        """
        names = layout_of(model).labels.types
        if types is None:
            return Controller(self.start_engine(Population(model, arms), generator(seed)))
        if names is None:
            raise ModelError("types= was given, but the model's arms are all alike")
        kinds = indices(types, names, "type")
        if len(kinds) != arms:
            raise ModelError(f"got {len(kinds)} types for {arms} arms; give one per arm")
        population = Population(model, arms, np.bincount(kinds, minlength=len(names)))
        return Controller(self.start_engine(population, generator(seed)), kinds)

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        return _Deciding(self, population, rng)


class _Deciding(Engine):
    def __init__(self, policy: Policy, population: Population, rng: np.random.Generator) -> None:
        super().__init__(population, rng)
        self._policy, self._view = policy, Controller(self)

    def allocate(self, counts: Array, step: int) -> Array:
        self._view.step, allocations = step, []
        for row in counts:
            given = self._policy.decide(self.layout.public_states(row).copy(), self._view)
            allocations.append(checked_allocation(self.population, given, row, step))
        return np.array(allocations)
