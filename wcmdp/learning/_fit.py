"""A fit, and the models that come of it."""

import numbers
import os
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats, Seed, generator, read_only
from wcmdp._util.display import Record, Tabular
from wcmdp._util.errors import ModelError, recorded_warnings, warn
from wcmdp.control import PolicyLike
from wcmdp.learning._assess import Assessment, assessment
from wcmdp.learning._backtest import Backtest, backtest
from wcmdp.learning._history import History
from wcmdp.learning._model_sampler import ModelSampler, with_mean
from wcmdp.learning._report import report
from wcmdp.learning._unseen import with_unseen_pairs_avoided
from wcmdp.learning.chains import Posterior
from wcmdp.learning.features import ByFeatures
from wcmdp.model import (
    Axis,
    ByNextState,
    BySignal,
    Labels,
    Model,
    Resource,
    axis_of,
    by_state,
    found_in,
    ids_in,
    in_full,
    labels_of,
    read_register,
    table_of,
    unstacked,
    variants,
)
from wcmdp.planning import labelled_records


def without_folders(warnings: Iterable[str], *sources: object) -> tuple[str, ...]:
    """With each file named without its folder, since warnings travel in models and reports."""
    texts = tuple(warnings)
    for source in sources:
        if isinstance(source, str | os.PathLike):
            texts = tuple(text.replace(str(source), Path(source).name) for text in texts)
    return texts


@attrs.frozen(eq=False, repr=False)
class Fit(Tabular):
    """Transition probabilities fitted to a log. Print it to see what is known and what is not.

    Arrays have the axes of `Model`, with a leading one for types under ``by`` or ``features``.

    Attributes
    ----------
    states, actions, types
        The labels, sorted unless they were given.
    counts
        ``[action, state, next state]``: transitions between successive visits, however far apart.
    transitions
        The same axes: the probabilities of one step. A row that is not ``seen`` stays put.
    seen
        ``[action, state]``: whether the log has any data on the row, from any type.
    rewards
        ``[action, state]``: the means of the log's column, if one was named.
    doubts
        Warnings of what the log speaks against: the Markov assumption, that arms are the same,
        or that all works are recorded. They become the model's ``warnings``.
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
    _id_column: Hashable = "id"
    _history: History | None = None
    _issued: tuple[str, ...] = ()  # The texts of the `WcmdpWarning`s from reading and fitting.

    @property
    def _warnings(self) -> tuple[str, ...]:
        """All that is printed as a warning, and passed on to models and forecasts."""
        return (*self.doubts, *self._issued)

    @property
    def _labels(self) -> Labels:
        return Labels(self.types, self.actions, self.states)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return the low and the high end for each of ``transitions``; 0 and 1 where not seen."""
        if not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise ModelError(f"level must lie between 0 and 1, not {level!r}")
        low, high = self._posterior.interval(level, generator(self._seed))
        return self._labels.public(low), self._labels.public(high)

    def model(
        self, rewards: object = None, resources: Iterable[Resource] = (), **more: Any
    ) -> Model:
        """Return the `Model` with these transitions.

        An action that the log never shows in a state is forbidden there. Where the budgets cannot
        do without it, it leads to the worst state. An arm whose id is no type gets the types' mean.
        The model's ``warnings`` have the fit's ``doubts``, and what was warned of in making it.

        Parameters
        ----------
        rewards
            As in `Model`, or by state alone. By default, those of the log.
        resources, more
            Passed on to `Model`. Types have their shares of the log's arms by default.
        """
        if rewards is None and self.rewards is None:
            raise ModelError("give rewards=, or fit with reward= naming the log's column of them")
        if rewards is None:
            rewards = self.rewards
        elif not (callable(rewards) or isinstance(rewards, BySignal | ByNextState)):
            given = unstacked(table_of(rewards, "rewards"), 1, [self.actions, self.states])
            if given.values.ndim == 1:
                rewards = np.tile(by_state(given, "rewards", self._labels), (len(self.actions), 1))
        if self.types is not None:
            more = {"types": self.types, "shares": self._shares} | more
        model = Model(self.transitions, rewards, resources, self.states, self.actions, **more)
        with recorded_warnings() as warned:
            self._check_gap_action(model)
        if added := (*self._warnings, *warned):
            model = model.replace(warnings=(*added, *model.warnings))
        return with_unseen_pairs_avoided(model, self._posterior.seen, self._posterior.possible)

    def for_arms(self, register: object, id: Hashable | None = None) -> "Fit":
        """Return the fit for a register's rows, which become its types.

        A row's transitions follow from its features, and its history if the log has its id.

        Parameters
        ----------
        register, id
            As in `Model.for_arms`. The features' columns are called as in the log, and so by
            default is that of the ids.
        """
        if self.types is None or not self.types.takes_others:
            raise ModelError(
                "this fit has no type for each arm; fit with features= or by the id, or use "
                "fit.model(...).for_arms(register)"
            )
        posterior, id = self._posterior, self._id_column if id is None else id
        features = posterior.fit.features if isinstance(posterior, ByFeatures) else []
        with recorded_warnings() as warned:
            table = read_register(register, id, [feature.name for feature in features])
            ids = ids_in(table, id)
            sources = found_in(self.types, ids)
            if isinstance(posterior, ByFeatures):
                in_log = sources if posterior.source is None else np.full(len(ids), -1)
                values = [feature.read(table, ids, in_log) for feature in features]
                posterior = posterior.of_arms(sources, values)
            else:
                posterior = posterior.of_types(sources)
        types = axis_of(ids, None, "id", as_text=False)
        types.takes_others = True

        def for_register(values: Floats | None) -> Floats | None:
            return None if values is None else read_only(with_mean(values, self._shares)[sources])

        known = np.count_nonzero(sources >= 0)
        return attrs.evolve(
            self,
            types=types,
            counts=read_only(posterior.evidence.successive().astype(np.int64)),
            transitions=read_only(posterior.mean),
            seen=read_only(posterior.seen),
            rewards=for_register(self.rewards),
            notes=(*self.notes, f"It is for {len(ids):,} arms, of which the log has {known:,}."),
            posterior=posterior,
            shares=np.full(len(ids), 1 / len(ids)),
            reward_errors=for_register(self._reward_errors),
            issued=(*self._issued, *without_folders(warned, register)),
        )

    def _model_sampler(self, model: Model) -> ModelSampler:
        return ModelSampler(
            model, self._posterior, self._labels, self._shares, self.rewards, self._reward_errors
        )

    def _check_gap_action(self, model: Model) -> None:
        """Warn if the action assumed between visits uses more of a budget than another does."""
        evidence = (self._posterior.source or self._posterior).evidence
        for entry in model.resources if len(evidence.gaps) else ():
            use = in_full(variants(entry.consumption)[0], labels_of(model)).sum(axis=(0, 2))
            if entry.sense == "<=" and use[evidence.gap_action] > use.min():
                warn(
                    f"the fit took action {self.actions[evidence.gap_action]!r} "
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
        return assessment(
            self._model_sampler(model), model, policy, arms, seed, draws, steps, progress
        )

    def backtest(self, steps: int) -> Backtest:
        """Fit again without the log's last ``steps``, and predict those with the logged actions.

        Each arm runs forward from its last visit before them. At each step, the arms that were
        seen then are compared. Each state gets the shares of actions that the held-out log shows
        in it at that step, and within those shares arms keep their logged actions where they can.
        Under ``unrecorded=``, improvements count among the logged actions. After `for_arms`, it
        still tests the whole log.

        Examples
        --------
        >>> import wcmdp
        >>> log = {"state": ["up", "up", "down", "up", "up", "up"]}
        >>> found = wcmdp.fit(log, id=None, time=None, action=None, prior=None).backtest(1)
        >>> [(row["state"], round(row["predicted"], 2), row["observed"]) for row in found.records()]
        [('down', 0.33, 0.0), ('up', 0.67, 1.0)]
        """
        if self._history is None:
            raise ModelError("a backtest needs the log; use the fit that wcmdp.fit returns")
        whole = self._posterior.source or self._posterior
        tested = backtest(self._history, whole, steps, generator(self._seed))
        if whole is self._posterior:
            return tested
        note = "This tests all arms of the log, and not only those of the register."
        return attrs.evolve(tested, notes=(note, *tested.notes))

    def records(self) -> list[Record]:
        """A dict for each transition: its ``count``, ``chance``, and 95% ``low`` and ``high``."""
        axes = {**self._labels.pair_axes(), "next_state": self.states}
        low, high = self.interval()
        columns = {"count": self.counts, "chance": self.transitions, "low": low, "high": high}
        return labelled_records(axes, columns | {"seen": self.seen[..., None]})

    def __str__(self) -> str:
        return report(self._posterior, self._labels, self._headline, self.notes, self._warnings)
