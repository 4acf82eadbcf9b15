"""Whether a fit predicts the last steps of its log.

Time 0 is the last time that the refit sees, so the held-out times run from 1 to the horizon.
"""

import math
import textwrap
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.random import Generator
from scipy import sparse

from wcmdp._util.arrays import Counts, Flags, Floats, rank_within, read_only, whole_number
from wcmdp._util.display import Record, Tabular, notable, table
from wcmdp._util.errors import ModelError, TooLargeError
from wcmdp.learning._history import History
from wcmdp.learning.chains import MAX_ENTRIES, Posterior, gap_rows, normalised
from wcmdp.learning.logs import Log
from wcmdp.model import Axis
from wcmdp.planning import labelled_records

_ROUNDING = 1e-6  # Absorbs the floating-point error of a time in steps.
_STEPS_SHOWN = 12  # In print; the records have all.
_MANY_UNSEEN = 0.01  # The share of steps on rows without data from which the result says so.
_WIDTH = 88


@attrs.frozen(eq=False, repr=False)
class Backtest(Tabular):
    """What `Fit.backtest` finds: predicted beside observed shares, for the arms seen at each step.

    Attributes
    ----------
    steps
        The held-out steps at which any arm was seen, counted from 1.
    states
        The labels.
    arms
        ``[step]``: the number of arms that are compared.
    predicted, observed
        ``[step, state]``: their shares.
    notes
        What was assumed or left out.
    """

    steps: tuple[int, ...]
    states: Axis
    arms: Counts = attrs.field(converter=read_only)
    predicted: Floats = attrs.field(converter=read_only)
    observed: Floats = attrs.field(converter=read_only)
    notes: tuple[str, ...]
    _errors: Floats  # [step, state]: the standard error of an observed share, if the fit is true
    _horizon: int  # The number of steps held out.

    def records(self) -> list[Record]:
        """By ``step`` and ``state``, the ``predicted`` and ``observed`` shares of the ``arms``."""
        columns = {"predicted": self.predicted, "observed": self.observed}
        axes = {"step": self.steps, "state": self.states}
        return labelled_records(axes, columns | {"arms": self.arms[:, None]})

    def __str__(self) -> str:
        misses, rows = self.predicted - self.observed, []
        states = notable((self.predicted + self.observed).max(axis=0).tolist())
        shown = np.unique(np.linspace(0, len(self.steps) - 1, _STEPS_SHOWN).round().astype(int))
        for at in shown.tolist():
            start = [str(self.steps[at]), f"{self.arms[at]:,}"]
            for state in states:
                shares = (f"{part[at, state]:.1%}" for part in (self.predicted, self.observed))
                miss = f"{round(100 * misses[at, state], 1) + 0.0:+.1f}"
                rows.append([*start, self.states.names[state], *shares, miss])
                start = ["", ""]
        at, state = divmod(int(np.abs(misses).argmax()), len(self.states))
        notes = [
            f"The largest miss is {100 * abs(misses[at, state]):.1f} points, for state "
            f"{self.states[state]!r} at step {self.steps[at]}. Chance alone gives a standard "
            f"error of {100 * self._errors[at, state]:.1f} there.",
            *self.notes,
        ]
        if len(rows) < misses.size:
            notes.append(f"These are {len(rows):,} rows of {misses.size:,}; records() has all.")
        return "\n".join(
            [
                f"Backtest of a fit without the last {self._horizon:,} "
                + ("step" if self._horizon == 1 else "steps"),
                "",
                table(["step", "arms", "state", "predicted", "observed", "miss"], rows, left=3),
                "",
                *(textwrap.fill(f"- {text}", _WIDTH, subsequent_indent="  ") for text in notes),
            ]
        )


@attrs.frozen(eq=False)
class _HeldOut:
    """The transitions between visits that are run forward, by arm and then by time."""

    log: Log
    visits: Counts  # [transition]: its first visit
    arms: Counts  # [transition]: its arm, numbered from 0 among those that are run forward
    starts: Counts  # [transition]: its first time, which may lie before 0

    @property
    def ends(self) -> Counts:
        return self.starts + self.log.gaps[self.visits]

    @property
    def firsts(self) -> Counts:
        """``[arm]``: its first transition."""
        return np.flatnonzero(np.diff(self.arms, prepend=-1))

    def each_step(self) -> Iterator[tuple[int, Counts, Counts]]:
        """Each time, the transitions that are under way then, and their logged actions."""
        log, ends = self.log, self.ends
        works = log.works[np.isin(log.works[:, 0], self.visits)]
        hosts = np.searchsorted(self.visits, works[:, 0])
        work_times = self.starts[hosts] + works[:, 1]
        for time in range(self.starts.min(), ends.max()):
            now = np.flatnonzero((self.starts <= time) & (time < ends))
            actions = np.where(
                self.starts[now] == time, log.actions[self.visits[now]], log.gap_action
            )
            actions[np.searchsorted(now, hosts[work_times == time])] = works[work_times == time, 2]
            yield time, now, actions


def _held_out(log: Log, times: Counts, horizon: int) -> _HeldOut:
    """Each arm's run of transitions, from its last visit up to time 0 until its record breaks."""
    origins = np.flatnonzero((log.gaps[:-1] > 0) & (times[:-1] <= 0) & (times[1:] > 0))
    breaks = np.flatnonzero(log.gaps == 0)
    lengths = breaks[np.searchsorted(breaks, origins)] - origins
    runs = np.repeat(np.arange(len(origins)), lengths)  # [transition]
    visits = origins[runs] + rank_within(runs)
    # Within a run, time passes by the gaps as the fit rounded them.
    elapsed = log.gaps.cumsum() - log.gaps
    starts = times[origins][runs] + elapsed[visits] - elapsed[origins][runs]
    kept = starts + log.gaps[visits] <= horizon
    arms = np.unique(runs[kept], return_inverse=True)[1]
    return _HeldOut(log, visits[kept], arms, starts[kept])


def _actions_by_state(held: _HeldOut, whole: Posterior) -> Floats:
    """``[time, action, state]``, from the earliest start: the arms that took each action.

    The fit to the ``whole`` log fills in the states between visits, and any unrecorded works.
    """
    starts = held.starts - held.starts.min()
    size = int(held.ends.max() - held.starts.min()) * math.prod(whole.steps.shape[1:])
    if size > MAX_ENTRIES:
        raise TooLargeError(
            f"the backtest would pass the limit of {MAX_ENTRIES:,} numbers; take fewer steps"
        )
    gaps, works = gap_rows(held.log, held.visits)
    evidence = attrs.evolve(whole.evidence, gaps=gaps, occurrences=np.ones(len(gaps)), works=works)
    return evidence.steps_by_time(normalised(whole.as_counts()), starts).sum(axis=3)


def _flows(chances: Floats, actions: Counts, taken: Floats) -> Floats:
    """``[arm, action, state]``, from ``chances[arm, state]`` and each arm's logged action.

    Actions depend on states, so replaying them blindly repairs arms that are predicted to be sound
    and leaves the others broken, even under the true model. Instead, each state gets the shares of
    actions that the log has ``taken[action, state]``, as in Robins' (1986) g-formula. Within that,
    arms keep their logged actions as far as they can: a maximal coupling.

    For example, the log repairs all broken arms and no sound ones. A repaired arm and an idle one
    are each predicted to be broken with chance 0.5. The first keeps its repair if broken, and is
    switched to idle if sound. The second stays idle if sound, and is switched to repair if broken.
    """
    # Expected numbers of arms by [action, state]: as replayed, and as the log's shares want them.
    replayed = np.eye(len(taken))[actions].T @ chances
    logged = taken.sum(axis=0)
    wanted = np.where(logged > 0, taken / logged.clip(1e-300) * replayed.sum(axis=0), replayed)
    unchanged = np.minimum(replayed, wanted)
    shortfall = wanted - unchanged
    # [arm, state]: the chance that it keeps its action. Otherwise it goes to fill the shortfall.
    keeps = (unchanged / replayed.clip(1e-300))[actions]
    flows = (chances * (1 - keeps))[:, None] * (shortfall / shortfall.sum(axis=0).clip(1e-300))
    flows[np.arange(len(actions)), actions] += chances * keeps
    return flows


def _ends_records(log: Log) -> Flags:
    """``[state]``: whether no visit ever follows one in it, as after a death."""
    return np.bincount(log.states[log.gaps > 0], minlength=len(log.labels.states)) == 0


def _run_forward(
    held: _HeldOut, refit: Posterior, taken: Floats, horizon: int
) -> tuple[Floats, Floats, float]:
    """``[time, state]``: the mean and variance of the counts of the arms that are seen then.

    Last comes the share of all steps that fall on rows which the refit has no data for.
    """
    log, ends, earliest = held.log, held.ends, held.starts.min()
    size, pairs = len(log.labels.states), refit.seen[0].size
    chances, types = np.eye(size)[log.states[held.visits[held.firsts]]], log.types[held.visits]
    counts, variances = np.zeros((2, horizon + 1, size))
    transitions, is_followed, unseen = refit.mean.reshape(-1, size), ~_ends_records(log), 0.0
    for time, now, actions in held.each_step():
        arms = held.arms[now]
        flows = _flows(chances[arms], actions, taken[time - earliest])
        unseen += flows[~refit.seen[types[now]] & is_followed].sum()
        rows = (types[now, None] * pairs + np.arange(pairs)).ravel()
        by_row = flows.ravel(), rows, pairs * np.arange(len(now) + 1)
        chances[arms] = sparse.csr_array(by_row, (len(now), len(transitions))) @ transitions
        seen = arms[ends[now] == time + 1]
        if time >= 0:
            counts[time + 1] = chances[seen].sum(axis=0)
            variances[time + 1] = (chances[seen] * (1 - chances[seen])).sum(axis=0)
        # If an arm that is seen now has another transition, its record did not end here. So its
        # chances are conditioned on that, which affects only that next transition.
        survivors = seen[chances[seen] @ is_followed > 0]
        chances[survivors] *= is_followed / (chances[survivors] @ is_followed)[:, None]
    return counts, variances.clip(0), unseen / (ends - held.starts).sum()


def backtest(history: History, whole: Posterior, steps: int, rng: Generator) -> Backtest:
    """Fit again without the last ``steps``; ``whole`` is the posterior from all of the log."""
    log, horizon = history.log(), whole_number(steps, "steps")
    from_end = np.ceil(log.times - log.times.max() - _ROUNDING).astype(np.int64)  # At most 0.
    most = -int(from_end[1:][log.gaps[:-1] > 0].min())
    if horizon > most:
        remedy = f"take at most {most:,}" if most else "the log is too short for a backtest"
        raise ModelError(f"steps={horizon} leaves no transition to fit; {remedy}")
    times = from_end + horizon
    held = _held_out(log, times, horizon)
    compared = held.ends > 0
    if not compared.any():
        raise ModelError(
            f"no arm is seen both before and in the last {horizon:,} steps, so there is nothing to "
            "compare; take more steps"
        )
    earlier = attrs.evolve(log, gaps=np.where(np.append(times[1:], 0) > 0, 0, log.gaps))
    refit = history.estimation.fitted(earlier, rng)[0]
    predicted, variances, unseen = _run_forward(
        held, refit, _actions_by_state(held, whole), horizon
    )
    observed = np.zeros(predicted.shape)
    np.add.at(observed, (held.ends[compared], log.states[held.visits[compared] + 1]), 1)

    notes = []
    if history.estimation.unrecorded is not None:
        name = log.labels.actions[history.estimation.unrecorded]
        notes.append(
            f"Improvements in these steps count as action {name!r}, so this checks the wear and "
            "the effect of works, and not how many works were done."
        )
    if not refit.converged:
        notes.append("EM stopped before it converged on the earlier log.")
    if unseen > _MANY_UNSEEN:
        notes.append(
            f"{unseen:.0%} of the steps take an action in a state where the earlier log never "
            "shows it; those arms are predicted to stay put."
        )
    if left_out := np.count_nonzero(times > 0) - np.count_nonzero(compared):
        notes.append(
            f"{left_out:,} visits are left out, as they cannot be reached from an earlier one "
            "within these steps."
        )
    at = np.flatnonzero(observed.any(axis=1))
    arms = observed[at].sum(axis=1, keepdims=True)
    return Backtest(
        tuple(at.tolist()),
        log.labels.states,
        arms[:, 0].astype(np.int64),
        predicted[at] / arms,
        observed[at] / arms,
        tuple(notes),
        np.sqrt(variances[at]) / arms,
        horizon,
    )
