"""Laws that the controller of any policy must keep."""

import copy
import tempfile
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

import numpy as np

from wcmdp._util.arrays import Counts, cells_of
from wcmdp._util.errors import NotApplicableError
from wcmdp._util.sampling import Draws
from wcmdp.control import Controller, Policy, PolicyLike
from wcmdp.control.improvement import starting_counts
from wcmdp.layout import Population
from wcmdp.model import Model
from wcmdp.solvers import HIGHS
from wcmdp.testing._strategies import Facts
from wcmdp.testing._support import require

_DAYS = 4  # Enough for a first day's mistake to show in later ones.


class World:
    """A simulator of arms with ids, for a controller to decide on."""

    def __init__(self, model: Model, arms: int, seed: int) -> None:
        self._population, self._rng = Population(model, arms), np.random.default_rng(seed)
        population, chain = self._population, self._population.chain
        self._signal = int(self._rng.choice(len(chain.start), p=chain.start))
        counts = starting_counts(population, HIGHS, np.array([self._signal]), self._rng)
        self._cells = cells_of(counts)[0]
        is_fleet = model.types is not None and model.arms == len(model.types)
        self.ids = list(model.types or ()) if is_fleet else [f"arm {at}" for at in range(arms)]
        self.days = min(population.deadline or _DAYS, _DAYS)

    def controller(self, policy: Policy, seed: int) -> Controller:
        """The policy's controller for these arms."""
        population, types = self._population, None
        if population.model.types is not None:
            types = dict(zip(self.ids, population.arm_types.tolist(), strict=True))
        return policy.controller(population.model, population.arms, seed, types)

    @property
    def states(self) -> dict[Hashable, Hashable]:
        """By id."""
        labels = self._population.model.states.labels
        states = (self._cells % len(labels)).tolist()
        return {arm: labels[state] for arm, state in zip(self.ids, states, strict=True)}

    @property
    def signal(self) -> Hashable | None:
        """The signal's value, if there is a signal."""
        signal = self._population.model.signal
        return None if signal is None else signal.values.labels[self._signal]

    def restated(self, totals: dict[str, float]) -> Facts:
        """Facts that say only what the model says: these totals, and the mask."""
        labels, facts = self._population.model.actions, Facts(totals=totals, force={}, forbid={})
        for arm, allowed in zip(
            self.ids, self._population.layout.allowed.T[self._cells], strict=True
        ):
            facts["forbid"][arm] = [labels[at] for at in np.flatnonzero(~allowed)]
            if allowed.sum() == 1:
                facts["force"][arm] = labels[int(allowed.argmax())]
        return facts

    def _pairs(self, actions: dict[Hashable, Hashable]) -> Counts:
        labels = self._population.model.actions
        taken = np.array([labels.position(actions[arm], "action") for arm in self.ids])
        return taken * self._population.layout.cells + self._cells

    def use(self, actions: dict[Hashable, Hashable]) -> list[float]:
        """``[resource]``: what these actions by id use."""
        use = self._population.layouts[self._signal].sparse_use
        return use[:, self._pairs(actions)].sum(axis=1).tolist()

    def move(self, actions: dict[Hashable, Hashable]) -> None:
        """Go to the next day."""
        population = self._population
        self._cells = Draws(population.layouts[self._signal].kernel)(
            self._pairs(actions), self._rng
        )
        self._signal = int(
            Draws(population.chain.transitions)(np.array([self._signal]), self._rng)[0]
        )


def check_restated_facts(policy: Policy, world: World, seed: int) -> None:
    """Totals and restrictions that only restate the model change no decision, now or later."""
    plain, with_facts = world.controller(policy, seed), world.controller(policy, seed)
    for day in range(world.days):
        usual = plain.propose(world.states, world.signal)
        facts = (
            world.restated(usual.totals) if day % 2 == 0 else Facts(totals={}, force={}, forbid={})
        )
        restated = with_facts.propose(world.states, world.signal, **facts)
        require(
            restated.actions == usual.actions,
            f"facts that restate the usual changed the decision of step {day}",
        )
        plain.commit(usual)
        with_facts.commit(restated)
        world.move(usual.actions)


def _restored(controller: Controller, fresh: Controller) -> Controller:
    with tempfile.TemporaryDirectory() as folder:
        controller.save(Path(folder, "state.json"))
        fresh.restore(Path(folder, "state.json"))
    return fresh


def check_contract(policy: Policy, world: World, seed: int) -> None:
    """Extra proposals, saving and restoring, and copying change no decision."""
    untouched, exercised = world.controller(policy, seed), world.controller(policy, seed)
    for day in range(world.days):
        states, signal = world.states, world.signal
        with suppress(NotApplicableError):  # Not every policy gives reasons.
            exercised.propose(states, signal).records()
        decision, actions = exercised.propose(states, signal), untouched.assign(states, signal)
        require(
            decision.actions == actions,
            f"at step {day}, proposing, restoring or copying had changed the decision; keep all "
            "that changes in the engine's snapshot()",
        )
        exercised.commit(decision)
        require(exercised.step == day + 1, f"after {day + 1} commits, the step is {exercised.step}")
        require(
            np.allclose(exercised.used, world.use(actions), atol=0)
            and np.array_equal(exercised.balance, untouched.balance),
            f"the commit of step {day} did not record what the arms used",
        )
        world.move(actions)
        is_restart = day % 2 == 0
        exercised = (
            _restored(exercised, world.controller(policy, seed + 1))
            if is_restart
            else copy.copy(exercised)
        )


def check_controller_laws(policy: PolicyLike, model: Model, arms: int, seed: int) -> None:
    """Both laws, unless the policy overrides ``controller`` or says that it cannot propose."""
    if getattr(policy.controller, "__func__", None) is Policy.controller:
        with suppress(NotApplicableError):
            check_restated_facts(policy, World(model, arms, seed), seed)
            check_contract(policy, World(model, arms, seed), seed)
