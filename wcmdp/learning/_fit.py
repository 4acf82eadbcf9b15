"""From a log to a model."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import attrs
import numpy as np

from wcmdp._arrays import Array, Counts, Flags, Floats, Seed, generator, read_only, seed_sequence
from wcmdp._display import Record, Tabular
from wcmdp._errors import ModelError, warn
from wcmdp._progress import progress_bar
from wcmdp.control import PolicyLike
from wcmdp.learning._assess import Assessment, assessment
from wcmdp.learning._assumptions import doubts
from wcmdp.learning._evidence import evidence_of
from wcmdp.learning._posterior import Posterior
from wcmdp.learning._report import report
from wcmdp.learning._rewards import mean_rewards
from wcmdp.learning._truths import Truths
from wcmdp.learning._unseen import guarded
from wcmdp.learning.logs import Name, log_columns, read_log
from wcmdp.model import (
    Axis,
    ByNextState,
    BySignal,
    Labels,
    Model,
    Resource,
    axis_of,
    by_state,
    in_full,
    labels_of,
    table_of,
    unstacked,
    variants,
)
from wcmdp.planning import labelled_records


@attrs.frozen(eq=False, repr=False)
class Fit(Tabular):
    """Transition probabilities fitted to a log. Print it to see what is known and what is not.

    Arrays have the axes of `Model`, with a leading one for types if ``by`` was given.

    Attributes
    ----------
    states, actions, types
        The labels, sorted unless they were given.
    counts
        ``[action, state, next state]``: moves between successive visits, however far apart.
    transitions
        The same axes: the probabilities of one step. A row that is not ``seen`` stays put.
    seen
        ``[action, state]``: whether the log has any data on the row, from any type.
    rewards
        ``[action, state]``: the means of the log's column, if one was named.
    doubts
        What the log speaks against: the Markov assumption, or that arms are the same.
    notes
        What was assumed in reading the log.
    """

    states: Axis
    actions: Axis
    types: Axis | None
    counts: Counts
    transitions: Floats
    seen: Flags
    rewards: Floats | None
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    _posterior: Posterior
    _shares: Floats
    _reward_errors: Floats | None
    _headline: str
    _seed: np.random.SeedSequence

    def _public(self, values: Array) -> Array:
        return read_only(values if self.types else values[0])

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return the low and the high end for each of ``transitions``; 0 and 1 where not seen."""
        if not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise ModelError(f"level must lie between 0 and 1, not {level!r}")
        low, high = self._posterior.interval(level, generator(self._seed))
        return self._public(low), self._public(high)

    def model(
        self, rewards: object = None, resources: Iterable[Resource] = (), **more: Any
    ) -> Model:
        """Return the `Model` with these transitions.

        An action that the log never shows in a state is forbidden there. Where the budgets cannot
        do without it, it leads to the worst state. An arm whose id is no type gets the types' mean.

        Parameters
        ----------
        rewards
            As in `Model`, or by state alone. By default, those of the log.
        resources, more
            Passed on to `Model`. Types have their shares of the log's arms by default.
        """
        if rewards is None and self.rewards is None:
            raise ModelError("give rewards=, or fit with reward= naming the log's column of them")
        labels = Labels(self.types, self.actions, self.states)
        if rewards is None:
            rewards = self.rewards
        elif not (callable(rewards) or isinstance(rewards, BySignal | ByNextState)):
            given = unstacked(table_of(rewards, "rewards"), 1, [self.actions, self.states])
            if given.values.ndim == 1:
                rewards = np.tile(by_state(given, "rewards", labels), (len(self.actions), 1))
        if self.types is not None:
            more = {"types": self.types, "shares": self._shares} | more
        model = Model(self.transitions, rewards, resources, self.states, self.actions, **more)
        self._doubt_gap_action(model)
        return guarded(model, self._posterior.seen, self._posterior.possible)

    def _doubt_gap_action(self, model: Model) -> None:
        evidence = self._posterior.evidence
        for entry in model.resources if len(evidence.gaps) else ():
            use = in_full(variants(entry.consumption)[0], labels_of(model)).sum(axis=(0, 2))
            if entry.sense == "<=" and use[evidence.between] > use.min():
                warn(
                    f"the fit took action {self.actions[evidence.between]!r} "
                    "between visits, but that "
                    f"uses {entry.name!r}; if nothing was done then, fit with gap_action="
                )

    def assess(
        self,
        model: Model,
        policy: PolicyLike,
        arms: int | None = None,
        seed: Seed = 0,
        *,
        draws: int = 20,
        steps: int | None = None,
        progress: bool = True,
    ) -> Assessment:
        """Estimate what ``policy`` earns when it plans on ``model`` and the truth is not known.

        Simulating ``model`` itself promises too much, as the policy favours the arms whose fit
        erred in their favour. This simulates on ``draws`` draws from the posterior instead.

        Parameters
        ----------
        model
            From `model`, or a fleet of that.
        policy, arms, seed, progress
            As in `simulate`.
        draws, steps
            Runs are 200 steps long by default, under the average objective.
        """
        return assessment(Truths(self, model), model, policy, arms, seed, draws, steps, progress)

    def records(self) -> list[Record]:
        """One dict for each move, with its ``count``, ``chance``, and 95% ``low`` and ``high``."""
        axes = {
            **Labels(self.types, self.actions, self.states).pair_axes(),
            "next_state": self.states,
        }
        low, high = self.interval()
        columns = {"count": self.counts, "chance": self.transitions, "low": low, "high": high}
        return labelled_records(axes, columns | {"seen": self.seen[..., None]})

    def __str__(self) -> str:
        labels = Labels(self.types, self.actions, self.states)
        return report(self._posterior, labels, self._headline, self.notes, self.doubts)


def _strength(prior: object) -> float | None:
    if isinstance(prior, str) and prior == "auto":
        return None
    if prior is None:
        return 0.0
    if isinstance(prior, numbers.Real) and 0 <= float(prior) < np.inf:
        return float(prior)
    raise ModelError(f"prior must be 'auto', None or a count to add to each move, not {prior!r}")


def fit(
    log: object,
    id: Hashable = "id",
    time: Name = "time",
    state: Name = "state",
    action: Name = "action",
    reward: Name = None,
    by: Hashable | None = None,
    states: Iterable[Hashable] | None = None,
    actions: Iterable[Hashable] | None = None,
    step: object = None,
    prior: str | float | None = "auto",
    seed: Seed = 0,
    *,
    impossible: object = None,
    gap_action: Hashable | None = None,
    dayfirst: bool | None = None,
    progress: bool = True,
) -> Fit:
    """Fit transition probabilities to a log of which arm was in which state, and what was done.

    A row's action is the one taken in that row's state. Actions that were chosen for reasons
    outside the logged state bias the fit, and no check can tell.

    Parameters
    ----------
    log
        A path to a CSV or .xlsx file, a data frame, or a dict of columns. Rows may come in any
        order, and visits may be missing.
    id, time, state, action, reward
        The columns' names. ``action=None`` is a log with no actions. A wide table has a column for
        each time: list those as ``state`` and ``action``, unless they are numbered or dated.
    by
        None if arms are alike, a column for a type per group, or the id column for a type per arm.
    states, actions
        The labels in the order wanted, with any that the log lacks.
    step
        The length of a step: a number, or for dates one such as ``"7D"``, ``"month"`` or
        ``"year"``. By default the shortest time between visits, if the others are multiples of it.
    prior
        ``"auto"`` is weak for arms that are alike, and learned from all types otherwise. None
        gives maximum likelihood, and a number is added to the count of each move.
    seed
        For the draws behind some intervals.
    impossible
        Moves that cannot happen, as ``(state, next state)`` or ``(action, state, next state)``.
    gap_action
        What was done between visits. By default the action that is called like doing nothing,
        or else the most common one.
    dayfirst
        Whether 01/02/2024 is in February. It is needed only if no date in the log tells.
    progress
        Draw a progress bar for a long log, if standard error is a terminal.

    Examples
    --------
    >>> import wcmdp
    >>> log = {"id": [7, 7, 7, 7], "time": [0, 1, 2, 3], "state": ["up", "up", "down", "down"]}
    >>> wcmdp.fit(log, action=None, prior=None).transitions.tolist()
    [[[1.0, 0.0], [0.5, 0.5]]]
    """
    strength, (fitting, later) = _strength(prior), seed_sequence(seed).spawn(2)
    state_axis, action_axis = (
        None if given is None else axis_of(given, None, what, as_text=False)
        for given, what in ((states, "state"), (actions, "action"))
    )
    words = [name for axis in (state_axis, action_axis) if axis for name in axis.names]
    names = {"id": id, "time": time, "state": state, "action": action, "reward": reward, "by": by}
    with progress_bar(4, show=progress, after=1) as update:
        table = log_columns(log, names, words)
        update("putting the visits in order", 1)
        visits = read_log(table, state_axis, action_axis, step, dayfirst, gap_action)
        update("fitting", 1)
        evidence, possible = evidence_of(visits, impossible)
        posterior = Posterior.of(evidence, possible, strength, generator(fitting))
        update("checking the assumptions", 1)
        against, checked = doubts(visits, evidence.single)

    labels, notes = visits.labels, [*visits.notes, *checked]
    if not posterior.settled:
        warn(
            "EM stopped before it settled: the gaps say little about single "
            "steps; try a longer step="
        )
    if labels.types is not None and by == id:
        labels.types.takes_others = True
    last_visits = np.flatnonzero(np.append(np.diff(visits.arms) != 0, True))
    arms = np.bincount(visits.types[last_visits], minlength=labels.shape[0])

    def public(values: Array) -> Array:
        return read_only(values if labels.types else values[0])

    rewards, errors = (None, None) if visits.rewards is None else map(public, mean_rewards(visits))
    return Fit(
        labels.states,
        labels.actions,
        labels.types,
        public(evidence.successive().astype(np.int64)),
        public(posterior.mean),
        public(posterior.seen),
        rewards,
        tuple(against),
        tuple(notes),
        posterior,
        arms / arms.sum(),
        errors,
        f"Fit to {np.count_nonzero(visits.gaps):,} moves of {arms.sum():,} arms, "
        f"in steps of {visits.step}",
        later,
    )
