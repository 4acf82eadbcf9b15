"""A log's sufficient statistics: counts of single steps, and gaps of several steps.

The steps inside gaps are missing data, fitted by EM (Dempster, Laird and Rubin, 1977).
"""

import math
from collections.abc import Iterable
from typing import cast

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Flags, Floats, rank_within
from wcmdp._util.errors import ModelError, TooLargeError
from wcmdp.learning.chains._unrecorded import Unrecorded
from wcmdp.learning.logs import Log
from wcmdp.model import Labels

MAX_ENTRIES = 100_000_000  # Numbers in one array of transitions, which then takes 800 MB.
_EM_TOLERANCE = 1e-8  # The largest change of a probability at which EM stops.
# Bounds on the iterations that a budget of operations buys: a large log still gets a few, and a
# small one that never converges does not run on. Set by judgement.
_MIN_ITERATIONS = 3
_MAX_ITERATIONS = 20_000
_TINY_LIKELIHOOD = 1e-300  # Keeps a logarithm finite.


@attrs.frozen(eq=False)
class Evidence:
    """Arrays of counts and of transitions are ``[type, action, state, next state]``."""

    single: Floats  # Counts of transitions between visits one step apart.
    # [gap, 6], each distinct one once: type, first action, first state, last state, length, and
    # its schedule in ``works``.
    gaps: Counts
    occurrences: Floats  # [gap]
    gap_action: int  # The action inside gaps, apart from works.
    works: Counts  # [schedule, work, 2]: its steps into the gap, or 0 for no work; and its action
    is_absorbing: Flags  # [state]: never seen to be left, and so not left inside gaps either
    unrecorded: Unrecorded | None = None

    @property
    def operations(self) -> int:
        """Roughly the arithmetic operations of one iteration of EM."""
        return int(self.single.size + 2 * self.gaps[:, 4].sum() * self.single.shape[3] ** 2)

    def successive(self) -> Floats:
        """Counts of transitions between successive visits, however far apart."""
        counts = self.single.copy()
        arm_type, action, first, last, _, schedule = self.gaps.T
        if self.unrecorded is not None:
            # An improvement across a gap counts for the gap's first recorded work, or else as an
            # unrecorded one. This is only for display and a first guess: EM uses `steps`.
            since, work = self.works[schedule, 0].T
            work = np.where(since > 0, work, self.unrecorded.action)
            action = np.where((action == self.gap_action) & (last < first), work, action)
        np.add.at(counts, (arm_type, action, first, last), self.occurrences)
        return counts

    def with_unrecorded(self, unrecorded: Unrecorded) -> "Evidence":
        """With each improvement under the passive action counted as an unrecorded work."""
        single = unrecorded.relabelled(self.single)
        return attrs.evolve(self, single=single, unrecorded=unrecorded)

    def pooled(self) -> "Evidence":
        """As if all types were one."""
        gaps, places = _distinct(np.column_stack([0 * self.gaps[:, 0], self.gaps[:, 1:]]))
        occurrences = np.bincount(places, self.occurrences, len(gaps)).astype(float)
        single, unrecorded = self.single.sum(axis=0)[None], self.unrecorded
        return attrs.evolve(
            self,
            single=single,
            gaps=gaps,
            occurrences=occurrences,
            unrecorded=unrecorded and unrecorded.pooled(),
        )

    def of_types(self, sources: Counts) -> "Evidence":
        """For some of the types, each at most once; -1 stands for a new one, which has no data."""
        places = np.full(len(self.single) + 1, -1)
        places[sources] = np.arange(len(sources))
        gaps = np.column_stack([places[self.gaps[:, 0]], self.gaps[:, 1:]])
        single = self.single[sources] * (sources >= 0)[:, None, None, None]
        kept = gaps[:, 0] >= 0
        unrecorded = self.unrecorded and self.unrecorded.of_types(sources)
        return attrs.evolve(
            self,
            single=single,
            gaps=gaps[kept],
            occurrences=self.occurrences[kept],
            unrecorded=unrecorded,
        )

    def likelihoods(self, transitions: Floats) -> tuple[Floats, Floats]:
        """``[type]``: the log-likelihood of what was seen; and the `steps`."""
        steps, chances = self.steps(transitions)
        in_gaps = np.bincount(
            self.gaps[:, 0], self.occurrences * np.log(chances + _TINY_LIKELIHOOD), len(steps)
        )
        return in_gaps + (self.single * np.log(transitions + _TINY_LIKELIHOOD)).sum(
            axis=(1, 2, 3)
        ), steps

    def steps(self, transitions: Floats, rng: Generator | None = None) -> tuple[Floats, Floats]:
        """All single steps, and ``[gap]`` likelihoods.

        Those inside gaps are as expected or, with ``rng``, drawn at random.
        """
        if not len(self.gaps):
            return self.single.copy(), np.zeros(0)
        return self._with_gaps_added(self.single.copy(), transitions, rng)

    def steps_by_time(self, transitions: Floats, starts: Counts) -> Floats:
        """``[time, action, state, next state]``: the expected steps of gaps with these starts."""
        steps = np.zeros(((starts + self.gaps[:, 4]).max(), *self.single.shape[1:]))
        return self._with_gaps_added(steps, transitions, None, starts)[0]

    def _with_gaps_added(
        self,
        steps: Floats,
        transitions: Floats,
        rng: Generator | None,
        starts: Counts | None = None,
    ) -> tuple[Floats, Floats]:
        """``steps`` plus the steps inside the gaps, and the gaps' likelihoods.

        The first axis of ``steps`` is the type or, if the gaps' ``starts`` are given, the time.
        """
        from wcmdp.learning.chains._gap_loops import fill_gaps

        unrecorded, chances = self.unrecorded, np.zeros(len(self.gaps))
        logged = np.array(transitions, order="C")
        if unrecorded is not None:
            logged[:, self.gap_action] = unrecorded.as_logged(transitions)
        logged[:, :, self.is_absorbing] = np.eye(len(self.is_absorbing))[self.is_absorbing]
        # All steps of a gap go to its type, but each goes to the time after the last one's.
        slots, stride = (self.gaps[:, 0], 0) if starts is None else (starts, 1)
        gaps = self.gaps, self.occurrences, self.gap_action, self.works
        fill_gaps(logged, *gaps, np.ascontiguousarray(slots), stride, rng, steps, chances)
        return steps if unrecorded is None else unrecorded.relabelled(steps), chances

    def first_guess(self, possible: Flags) -> Floats:
        """A start for EM: each gap is one transition among stays, and none has chance 0."""
        counts = self.successive() + 1 / self.single.shape[3]
        arm_type, _, state, _, length, _ = self.gaps.T
        np.add.at(
            counts, (arm_type, self.gap_action, state, state), self.occurrences * (length - 1)
        )
        return normalised(counts * possible)

    def fitted(
        self, prior: Floats, start: Floats, budget: float, tolerance: float = _EM_TOLERANCE
    ) -> tuple[Floats, bool]:
        """All single steps by EM, and whether it converged within the ``budget`` of operations.

        ``prior`` holds pseudo-counts, and ``start`` the first transitions.
        """
        steps, transitions = self.single, start
        for _ in range(
            int(np.clip(budget / self.operations, _MIN_ITERATIONS, _MAX_ITERATIONS))
            if len(self.gaps)
            else 0
        ):
            steps = self.steps(transitions)[0]
            before, transitions = transitions, normalised(steps + prior, transitions)
            if np.abs(transitions - before).max() < tolerance:
                return steps, True
        return steps, not len(self.gaps)


def normalised(counts: Floats, otherwise: Floats | None = None) -> Floats:
    """Rows that sum to 1. An empty row stays put, or is that of ``otherwise``."""
    sums = counts.sum(axis=-1, keepdims=True)
    fallback = np.eye(counts.shape[-1]) if otherwise is None else otherwise
    return np.where(sums > 0, counts / np.where(sums > 0, sums, 1), fallback)


def _distinct(rows: Counts) -> tuple[Counts, Counts]:
    """As `numpy.unique` along rows, but on one integer key per row, which is far quicker."""
    sizes = rows.max(axis=0, initial=0) + 1
    keys, places = np.unique(np.ravel_multi_index(tuple(rows.T), tuple(sizes)), return_inverse=True)
    return np.column_stack(np.unravel_index(keys, tuple(sizes))), places


def possible_transitions(impossible: object, labels: Labels) -> Flags:
    """``[action, state, next state]``, from pairs or triples of labels, or from a mask."""
    types, actions, states = labels.shape
    if types * actions * states**2 > MAX_ENTRIES:
        raise TooLargeError(
            f"{types:,} types, {actions:,} actions and {states:,} states pass the limit of "
            f"{MAX_ENTRIES:,} probabilities; put the states into fewer classes"
        )
    possible = np.ones((actions, states, states), dtype=bool)
    if isinstance(impossible, np.ndarray) and impossible.dtype == bool:
        if impossible.shape not in (possible.shape, possible.shape[1:]):
            raise ModelError(f"impossible: got shape {impossible.shape}, expected {possible.shape}")
        possible &= ~impossible
    else:
        for entry in cast(Iterable[object], () if impossible is None else impossible):
            if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
                raise ModelError(
                    "impossible must list (state, next state) or (action, state, "
                    f"next state), not {entry!r}"
                )
            action = labels.actions.position(entry[0], "action") if len(entry) == 3 else slice(None)
            now, then = (labels.states.position(label, "state") for label in entry[-2:])
            possible[action, now, then] = False
    for action, state in np.argwhere(~possible.any(axis=2))[:1]:
        raise ModelError(
            f"impossible leaves action {labels.actions[action]!r} no transition from "
            f"state {labels.states[state]!r}"
        )
    return possible


def gap_rows(log: Log, firsts: Counts) -> tuple[Counts, Counts]:
    """`Evidence.gaps` for the gap after each of the visits ``firsts``, and `Evidence.works`."""
    visits, places = np.unique(log.works[:, 0], return_inverse=True)
    turns = rank_within(places)
    table = np.zeros((len(visits) + 1, turns.max(initial=0) + 1, 2), dtype=np.int64)
    table[places + 1, turns] = log.works[:, 1:]
    numbers: Counts = np.zeros(len(table), dtype=np.int64)
    for turn in range(table.shape[1]):  # One at a time, so that the keys cannot overflow.
        numbers = _distinct(np.column_stack([numbers, table[:, turn]]))[1]
    works = table[np.unique(numbers, return_index=True)[1]]
    schedules = np.zeros(len(log.gaps), dtype=np.int64)
    schedules[visits] = numbers[1:]
    transitions = log.types[firsts], log.actions[firsts], log.states[firsts], log.states[firsts + 1]
    return np.column_stack([*transitions, log.gaps[firsts], schedules[firsts]]), works


def evidence_of(log: Log, possible: Flags) -> Evidence:
    """Count the log's transitions, and refuse one that is not ``possible``."""
    labels = log.labels
    shape = (*labels.shape, len(labels.states))
    one, several = np.flatnonzero(log.gaps == 1), np.flatnonzero(log.gaps > 1)
    single = np.bincount(log.transitions[one], minlength=math.prod(shape))
    rows, works = gap_rows(log, several)
    gaps, places = _distinct(rows)
    occurrences, is_absorbing = (
        np.bincount(places, minlength=len(gaps)).astype(float),
        np.zeros(shape[2], bool),
    )
    evidence = Evidence(
        single.reshape(shape).astype(float), gaps, occurrences, log.gap_action, works, is_absorbing
    )
    counts = evidence.successive().sum(axis=(0, 1))
    is_absorbing[:] = (counts.sum(axis=1) == counts.diagonal()) & possible.diagonal(0, 1, 2).all(
        axis=0
    )
    if not possible.all():
        if not evidence.steps(evidence.first_guess(possible))[1].all():
            is_absorbing[:] = (
                False  # The only way from one visit to the next may lead through them.
            )
        chances = evidence.steps(evidence.first_guess(possible))[1]
        is_possible = possible[log.actions[one], log.states[one], log.states[one + 1]]
        for visit in np.append(one[~is_possible], several[chances[places] == 0])[:1]:
            now, then = (labels.states[log.states[at]] for at in (visit, visit + 1))
            why = f"the arm came from state {now!r} to {then!r}, which impossible= rules out"
            raise log.table.error(log.rows[visit + 1], why)
    return evidence
