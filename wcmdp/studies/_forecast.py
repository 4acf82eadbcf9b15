"""Forecasts: the distribution of a policy's trajectories from the current states."""

from concurrent.futures import Executor
from contextlib import suppress
from operator import itemgetter
from typing import cast

import attrs
import numpy as np

from wcmdp._util.arrays import Floats, Seed, read_only, seed_sequence, whole_number
from wcmdp._util.display import Record, Tabular, number, short_table
from wcmdp._util.errors import (
    ModelError,
    NotApplicableError,
    TooLargeError,
    listed,
    recorded_warnings,
)
from wcmdp.control import Decision, Policy, PolicyLike, name_of
from wcmdp.layout import Population
from wcmdp.learning import Fit
from wcmdp.model import Axis, Model
from wcmdp.planning import labelled_records
from wcmdp.policies import LPUpdate
from wcmdp.simulation import MAX_RECORDED, Study, Task, Trajectories, missed_budgets, run_tasks

# For a long-run average, which sets no length. By judgement: shows a trend, and fits in a table.
_DEFAULT_STEPS = 20
QUANTILES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}


def spread_of(samples: Floats) -> dict[str, Floats]:
    """The mean and the `QUANTILES` over the first axis."""
    points = np.quantile(samples, list(QUANTILES.values()), axis=0)
    return {"mean": samples.mean(axis=0), **dict(zip(QUANTILES, points, strict=True))}


@attrs.frozen(eq=False, repr=False)
class Forecast(Tabular):
    """Simulated futures of a policy. Their spread is that of outcomes, not a standard error.

    Attributes
    ----------
    model, policy, arms, steps
        What was simulated.
    shares
        ``[replication, step, state]``: the share of all arms, as each step begins.
    final
        ``[replication, state]``: the same after the last step.
    use
        ``[replication, step, resource]``: per arm.
    budgets
        ``[step, resource]``: per arm; with a signal, their mean.
    outcomes
        ``[replication]``: what was really earned per arm in these steps, by the model's objective.
    today
        For a fleet whose states are known, the `Decision.records` of the first step; else None.
    notes
        What was assumed.
    warnings
        The warnings of the simulation, the model and the fit.
    """

    model: Model
    policy: PolicyLike
    arms: int
    steps: int
    shares: Floats = attrs.field(converter=read_only)
    final: Floats = attrs.field(converter=read_only)
    use: Floats = attrs.field(converter=read_only)
    budgets: Floats = attrs.field(converter=read_only)
    outcomes: Floats = attrs.field(converter=read_only)
    today: list[Record] | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _taken: Floats  # [step, action, type]: the mean number of arms
    _is_fleet: bool

    def records(self) -> list[Record]:
        """By ``step``, the ``mean`` and the quantiles ``p10``, ``p50`` and ``p90``.

        ``kind`` is ``"share"`` or ``"use"``, and ``name`` the state or the resource.
        """
        found = []
        for kind, names, samples in (
            ("share", self.model.states, self.shares),
            ("use", self.model.resource_names, self.use),
        ):
            axes = {"step": range(self.steps), "kind": [kind], "name": names}
            found += labelled_records(axes, spread_of(samples[:, :, None]))
        return sorted(found, key=itemgetter("step"))

    def programme(self) -> list[Record]:
        """For a fleet: each ``id``, ``step`` and ``action`` that has some ``chance``."""
        if not self._is_fleet:
            raise ModelError("a programme is for a fleet; make one with model.for_arms(register)")
        axes = {"id": self.model.types, "step": range(self.steps), "action": self.model.actions}
        chances = np.moveaxis(self._taken, 2, 0)
        return labelled_records(cast(dict[str, Axis], axes), {"chance": chances}, chances > 0)

    def __str__(self) -> str:
        outcome = {key: number(value.item(), 4) for key, value in spread_of(self.outcomes).items()}
        end, now = spread_of(self.final), self.shares[:, 0].mean(axis=0)
        rows = [
            [name, *(f"{shares[at]:.1%}" for shares in (now, end["mean"], end["p10"], end["p90"]))]
            for at, name in enumerate(self.model.states.names)
        ]
        lines = [
            f"{name_of(self.policy)}, {self.arms:,} arms, {len(self.outcomes):,} futures of "
            f"{self.steps:,} steps",
            "Earned per arm: {mean}; in 8 futures of 10, from {p10} to {p90}".format(**outcome),
            "",
            short_table(
                ["state", "now", "at the end", "10%", "90%"], rows, list(now + end["mean"])
            ),
        ]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def _is_fleet(population: Population) -> bool:
    return population.model.types is not None and bool((population.sizes == 1).all())


def _first_decision(study: Study, policy: PolicyLike, seed: Seed) -> Decision | None:
    """The first decision of a controller with this seed, for a fleet whose states are known."""
    population, model = study.population, study.population.model
    if not _is_fleet(population) or model.initial is None or model.types is None:
        return None
    if model.initial.max(axis=1).min() < 1 or np.count_nonzero(population.chain.start) > 1:
        return None
    states = [model.states[at] for at in model.initial.argmax(axis=1)]
    signal = model.signal and model.signal.values.labels[int(population.chain.start.argmax())]
    with suppress(NotApplicableError):
        if isinstance(policy, Policy) and type(policy).controller is Policy.controller:
            ids = model.types.labels
            controller = policy.controller(model, seed=seed, types=dict(zip(ids, ids, strict=True)))
            return controller.propose(dict(zip(ids, states, strict=True)), signal)
    return None


def _work_list(decision: Decision) -> list[Record]:
    """The decision's records, or only ids and actions if the policy cannot explain it."""
    try:
        return decision.records()
    except NotApplicableError:
        return [{"id": name, "action": action} for name, action in decision.actions.items()]


def _notes(study: Study, fit: Fit | None) -> list[str]:
    model = study.population.model
    start = "Arms start in the states that the model gives."
    if model.initial is None:
        start = "The model gives no present states, so arms start in their long-run mix."
    if fit is None:
        return [start, "The model is taken as true: the bands show chance, and not its errors."]
    drawn = "Each future draws its true model from the fit"
    return [start, f"{drawn}, so the bands include what the log leaves unknown.", *fit.notes]


def forecast(
    model: Model,
    policy: PolicyLike = None,
    arms: int | None = None,
    steps: int | None = None,
    replications: int = 100,
    seed: Seed = 0,
    *,
    initial: object = None,
    fit: Fit | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Forecast:
    """Simulate futures from today's states, with no burn-in.

    Parameters
    ----------
    model, policy, arms
        As in `simulate`; LP-update by default.
    steps
        By default all up to a deadline, until a discount's weight is under 1e-7, or else 20.
    fit
        The `Fit` that the model came from. Each future then follows a model drawn from its
        posterior, while the policy plans on ``model``.
    replications, seed, initial, jobs, executor, progress
        As in `simulate`.

    Examples
    --------
    >>> import wcmdp
    >>> future = wcmdp.forecast(wcmdp.problem("maintenance"), arms=20, steps=5, initial="new")
    >>> future.shares.shape
    (100, 5, 6)
    """
    policy = LPUpdate() if policy is None else policy
    if not isinstance(fit, Fit | None):
        raise ModelError(f"fit must be what wcmdp.fit returns, not {type(fit).__name__}")
    name, entropy = name_of(policy), seed_sequence(seed)
    with recorded_warnings() as warned:
        study = Study.of(model, arms, None, 0, replications, initial, entropy, record=False)
        population, deadline = study.population, study.population.deadline
        default_steps = _DEFAULT_STEPS if population.average else study.steps
        steps = default_steps if steps is None else whole_number(steps, "steps")
        if deadline is not None and steps > deadline:
            raise ModelError(f"steps={steps} passes the deadline of {deadline}")
        _check_size(population, steps, study.replications)
        decision = _first_decision(study, policy, entropy)
        study = attrs.evolve(
            study,
            steps=steps,
            keeps_trajectories=True,
            first_allocation=None if decision is None else decision._allocation,
            draw_true_model=None if fit is None else fit._model_sampler(population.model),
        )
        (outcomes,) = run_tasks([Task(study, policy, name)], jobs, executor, progress)
        if isinstance(outcomes, BaseException):
            raise outcomes
        today = None if decision is None else _work_list(decision)
    if missed := missed_budgets(population, outcomes):
        warned.append(f"in these steps, the average budget of {listed(missed, 4)} is not kept")
    blocks, size = (
        [cast(Trajectories, outcome.trajectories) for outcome in outcomes],
        population.arms,
    )
    shares = np.concatenate([block.counts for block in blocks]) / size
    return Forecast(
        population.model,
        policy,
        size,
        steps,
        shares[:, :-1],
        shares[:, -1],
        np.concatenate([block.used for block in blocks]) / size,
        sum(block.budgets for block in blocks) / np.float64(size * study.replications),
        np.concatenate([outcome.raw for outcome in outcomes]),
        today,
        tuple(_notes(study, fit)),
        tuple(dict.fromkeys([*warned, *model.warnings, *(fit._warnings if fit else ())])),
        next(block.taken for block in blocks if block.taken is not None) / study.replications,
        _is_fleet(population),
    )


def _check_size(population: Population, steps: int, replications: int) -> None:
    layout = population.layout
    each_step = (
        replications * (layout.states + len(layout.resources)) + layout.actions * layout.types
    )
    if steps * each_step > MAX_RECORDED:
        raise TooLargeError(
            f"the forecast would pass the limit of {MAX_RECORDED:,} numbers; "
            "take fewer steps or replications"
        )
