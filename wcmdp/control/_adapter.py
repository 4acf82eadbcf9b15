"""Running any policy as an engine, including one that defines ``controller`` itself."""

import inspect
import warnings
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError, NotApplicableError, PolicyError, WcmdpWarning
from wcmdp.control._checked import checked_engine, read_allocation
from wcmdp.control._contract import Policy
from wcmdp.control._controller import Controller
from wcmdp.control._engine import Engine
from wcmdp.control._proposals import ProposingEngine
from wcmdp.layout import Moment, Population
from wcmdp.model import by_index_or_label
from wcmdp.solvers import HIGHS, Solver

PolicyLike: TypeAlias = Any  # A `Policy`, or any object with ``controller(model, arms, seed)``.
# Calls on the same counts that must agree before a user's controller counts as deterministic. More
# calls catch rarer randomness, but slow every exact evaluation. Set by judgement.
_REPEATS = 8


class _UserController(Protocol):
    """What a user's ``controller(...)`` returns. It needs only one of the two methods."""

    allocate: Callable[..., object]
    act: Callable[..., object]


def name_of(policy: PolicyLike) -> str:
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


def solver_of_policy(policy: PolicyLike) -> Solver:
    """The solver that a policy names, which then also gives the bound that it is judged by."""
    solver = getattr(policy, "solver", None)
    return solver if isinstance(solver, Solver) else HIGHS


def engine_of(
    policy: PolicyLike, population: Population, rng: Generator, rows: int
) -> ProposingEngine:
    """Start a policy for ``rows`` replications, with a check on the answers of user code.

    A policy that overrides `Policy.controller` is run through the controllers that it returns.
    """
    name_of(policy)
    if getattr(policy.controller, "__func__", None) is Policy.controller:
        return checked_engine(policy.controller.__self__.start_engine(population, rng, rows))
    return checked_engine(_UserControllers(policy, population, rng, rows))


class _UserControllers(Engine):
    """An engine made of a user's controllers, one for each replication.

    A controller is given the signal if its method has an argument named ``signal``.
    """

    def __init__(
        self, policy: PolicyLike, population: Population, rng: Generator, rows: int
    ) -> None:
        super().__init__(population, rng)
        self._controllers = [
            policy.controller(self.model, self.arms, seed=int(rng.integers(2**32)))
            for _ in range(rows)
        ]
        first = self._controllers[0]
        self.by_arm = not callable(getattr(first, "allocate", None))
        if isinstance(first, Controller):
            self.by_arm, self.horizon = first._engine.by_arm, first.horizon
        method = getattr(first, "act" if self.by_arm else "allocate", None)
        if not callable(method):
            raise PolicyError("the controller needs allocate(counts) or act(states)")
        self._signals = None
        if self.model.signal is not None and "signal" in inspect.signature(method).parameters:
            self._signals = self.model.signal.values.labels

    def _controllers_at(self, moment: Moment) -> tuple[list[_UserController], dict[str, Hashable]]:
        """The controllers of the moment's replications, and the keyword arguments for them."""
        rows = np.arange(len(self._controllers))[moment.rows]
        signal_argument = {} if self._signals is None else {"signal": self._signals[moment.signal]}
        return [self._controllers[row] for row in rows], signal_argument

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        (controllers, signal_argument), allocations = self._controllers_at(moment), []
        for controller, row in zip(controllers, counts, strict=True):
            given = controller.allocate(self.layout.public_states(row).copy(), **signal_argument)
            allocations.append(read_allocation(self.layout, given, moment.step))
        return np.array(allocations)

    def act(self, cells: Counts, moment: Moment) -> Counts:
        (controllers, signal_argument), actions = self._controllers_at(moment), np.empty_like(cells)
        for row, controller in enumerate(controllers):
            with warnings.catch_warnings():  # These numbers are indices, whatever the labels are.
                warnings.filterwarnings("ignore", ".* is read as an index", WcmdpWarning)
                given = controller.act(cells[row] % self.layout.states, **signal_argument)
            try:
                found = by_index_or_label(given, self.model.actions, "action")
            except ModelError as error:
                raise PolicyError(f"at step {moment.step}, {error}") from None
            if len(found) != self.arms:
                raise PolicyError(
                    f"at step {moment.step} the policy gave {len(found)} actions "
                    f"to {self.arms} arms"
                )
            actions[row] = found
        return actions

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        first = self._controllers[0]
        if isinstance(first, Controller):
            return first._engine.law(counts, moment)
        if self.by_arm:
            raise NotApplicableError("it follows individual arms; simulate it instead")
        if self.population.deadline is not None:
            raise NotApplicableError("its controller cannot be set to a step; define decide()")
        answers = np.concatenate([self.allocate(counts[None], moment) for _ in range(_REPEATS)])
        if (answers != answers[0]).any():
            raise NotApplicableError("its answers vary by an unknown law; simulate it instead")
        return np.ones(1), answers[:1]
