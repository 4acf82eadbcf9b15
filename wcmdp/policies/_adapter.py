"""Running any policy, including one that brings its own controller."""

from typing import Any

import numpy as np

from wcmdp._arrays import Array
from wcmdp._errors import ModelError, NotApplicableError, PolicyError
from wcmdp.layout import Population
from wcmdp.model import indices
from wcmdp.policies._contract import Policy
from wcmdp.policies._controller import Controller, checked_allocation
from wcmdp.policies._engine import Engine


def name_of(policy: Any) -> str:
    """A policy's label; raises for something that is no policy."""
    if isinstance(policy, type):
        raise ModelError(f"pass a policy and not its class: {policy.__name__}()")
    if not callable(getattr(policy, "controller", None)):
        raise ModelError(
            f"{policy!r} is not a policy: it lacks controller(model, arms, seed); "
            "use one such as wcmdp.LPUpdate()"
        )
    name = getattr(policy, "name", None)
    return name if isinstance(name, str) else type(policy).__name__


def engine_of(policy: Any, population: Population, rng: np.random.Generator, rows: int) -> Engine:
    """Start a policy for ``rows`` replications."""
    name_of(policy)
    if getattr(policy.controller, "__func__", None) is Policy.controller:
        return policy.controller.__self__.start_engine(population, rng)
    return _Foreign(policy, population, rng, rows)


class _Foreign(Engine):
    """One controller per replication, each answer checked as it comes."""

    def __init__(
        self, policy: Any, population: Population, rng: np.random.Generator, rows: int
    ) -> None:
        super().__init__(population, rng)
        self._policy = policy
        self._controllers = [self._start() for _ in range(rows)]
        first = self._controllers[0]
        self.by_arm = not callable(getattr(first, "allocate", None))
        if isinstance(first, Controller):
            self.by_arm = first._engine.by_arm
        elif self.by_arm and not callable(getattr(first, "act", None)):
            raise PolicyError("the controller needs allocate(counts) or act(states)")

    def _start(self) -> Any:
        population, seed = self.population, int(self.rng.integers(2**32))
        return self._policy.controller(population.model, population.arms, seed=seed)

    def _ask(self, controller: Any, counts: Array, step: int) -> Array:
        given = controller.allocate(self.layout.public_states(counts).copy())
        return checked_allocation(self.population, given, counts, step)

    def allocate(self, counts: Array, step: int) -> Array:
        asked = zip(self._controllers, counts, strict=True)
        return np.array([self._ask(controller, row, step) for controller, row in asked])

    def act(self, cells: Array, step: int) -> Array:
        if not self.by_arm:
            return super().act(cells, step)
        actions = np.empty_like(cells)
        for row, controller in enumerate(self._controllers):
            given = controller.act(cells[row] % self.layout.states)
            try:
                found = indices(given, self.layout.labels.actions, "action")
            except ModelError as error:
                raise PolicyError(f"at step {step}, {error}") from None
            if len(found) != cells.shape[1]:
                raise PolicyError(
                    f"at step {step} the policy gave {len(found)} actions to {cells.shape[1]} arms"
                )
            actions[row] = found
        return actions

    def law(self, counts: Array, step: int) -> tuple[Array, Array]:
        first = self._controllers[0]
        if isinstance(first, Controller):
            return first._engine.law(counts, step)
        if self.by_arm:
            raise NotApplicableError("it follows individual arms; simulate it instead")
        if self.population.deadline is not None:
            raise NotApplicableError("its controller cannot be set to a step; define decide()")
        # Nothing is known of its inside, so it must at least answer alike when asked again.
        answers = np.array([self._ask(first, counts, step) for _ in range(8)])
        if (answers != answers[0]).any():
            raise NotApplicableError("its answers vary by an unknown law; simulate it instead")
        return np.ones(1), answers[:1]
