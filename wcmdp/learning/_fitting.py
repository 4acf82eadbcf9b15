"""From a log to a fit."""

import numbers
from collections.abc import Hashable, Iterable

import numpy as np

from wcmdp._util.arrays import Seed, generator, seed_sequence
from wcmdp._util.errors import ModelError, recorded_warnings, warn
from wcmdp._util.progress import progress_bar
from wcmdp.learning._assumptions import check_assumptions
from wcmdp.learning._estimation import Estimation
from wcmdp.learning._fit import Fit, without_folders
from wcmdp.learning._history import History
from wcmdp.learning._improvements import (
    check_can_stay,
    healing_remarks,
    passive_axis,
    rewarded_visits,
    unrecorded_remarks,
    with_action,
)
from wcmdp.learning._rewards import mean_rewards
from wcmdp.learning.chains import possible_transitions
from wcmdp.learning.features import Feature, check_estimator
from wcmdp.learning.logs import Name, Role, log_columns, read_log, without_codes
from wcmdp.model import axis_of
from wcmdp.tables import loose


def _strength(prior: object) -> float | None:
    if isinstance(prior, str) and prior == "auto":
        return None
    if prior is None:
        return 0.0
    if isinstance(prior, numbers.Real) and 0 <= float(prior) < np.inf:
        return float(prior)
    raise ModelError(
        f"prior must be 'auto', None or a count to add to each transition, not {prior!r}"
    )


def _names(given: Name) -> list[Hashable]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def fit(
    log: object,
    id: Hashable | None = "id",
    time: Name = "time",
    state: Name = "state",
    action: Name = "action",
    reward: Name = None,
    by: Name = None,
    states: Iterable[Hashable] | None = None,
    actions: Iterable[Hashable] | None = None,
    step: object = None,
    prior: str | float | None = "auto",
    seed: Seed = 0,
    *,
    features: Name = None,
    estimator: object = None,
    works: object = None,
    missing: Name = None,
    impossible: object = None,
    gap_action: Hashable | None = None,
    dayfirst: bool | None = None,
    unrecorded: Hashable | None = None,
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
        ``id=None`` is a single series, and ``time=None`` takes rows as successive steps.
    by
        None if arms are alike, one or more columns for a type per group, or the id column for a
        type per arm. Beside ``features``, groups are further features.
    states, actions
        The labels in the order wanted, with any that the log lacks. List states that have an order
        from best to worst. The fit says if ordered states often improve with no recorded work.
    step
        The length of a step: a number, or for dates one such as ``"7D"``, ``"month"`` or
        ``"year"``. By default the shortest time between visits, if the others are multiples of it.
    prior
        ``"auto"`` is weak for arms that are alike, and learned from all types otherwise. None
        gives maximum likelihood, and a number is added to the count of each transition.
    seed
        For the draws behind some intervals, and behind a prior that is learned across gaps.
    features
        Columns of numbers or categories that do not change in time. Each arm is then a type, whose
        transitions follow from those and its history; see `Fit.for_arms` for new arms.
    estimator
        A scikit-learn classifier, in place of the regularised logit.
    works
        A second table, of ids, times and actions, where the log has only the inspections.
    missing
        Your own codes for a missing state, action, reward or feature, such as ``[99, "unknown"]``.
    impossible
        Ruled-out transitions, as ``(state, next state)`` or ``(action, state, next state)``.
    gap_action
        What was done between visits. By default the action that is called like doing nothing,
        or else the most common one.
    dayfirst
        Whether 01/02/2024 is in February. It is needed only if no date in the log tells.
    unrecorded
        The action that an improvement with no recorded work counts as, also between visits. It
        needs ``states``. The passive action then never improves a state.
    progress
        Draw a progress bar for a long log, if standard error is a terminal.

    Examples
    --------
    >>> import wcmdp
    >>> log = {"id": [7, 7, 7, 7], "time": [0, 1, 2, 3], "state": ["up", "up", "down", "down"]}
    >>> wcmdp.fit(log, action=None, prior=None).transitions.tolist()
    [[[1.0, 0.0], [0.5, 0.5]]]
    """
    strength, (fitting_seed, later_seed) = _strength(prior), seed_sequence(seed).spawn(2)
    state_axis, action_axis = (
        None if given is None else axis_of(given, None, what, as_text=False)
        for given, what in ((states, "state"), (actions, "action"))
    )
    words = [name for axis in (state_axis, action_axis) if axis for name in axis.names]
    groups, columns, notes = _names(by), _names(features), list[str]()
    if columns and strength is not None:
        raise ModelError("with features=, the prior is learned; leave out prior=")
    check_estimator(estimator)
    if estimator is not None and not columns:
        raise ModelError("an estimator needs features= to predict from")
    if unrecorded is not None and state_axis is None:
        raise ModelError(
            "unrecorded= needs to know what an improvement is; list the states from best to worst "
            "with states= (--states)"
        )
    is_by_arm = bool(columns) or (id is not None and loose(str(id)) in map(loose, map(str, groups)))
    groups = [name for name in groups if columns and name != id] if is_by_arm else groups
    names: dict[Role, Name] = {
        "id": id,
        "time": time,
        "state": state,
        "action": action,
        "reward": reward,
    }
    names |= {("by", name): name for name in groups} | {("feature", name): name for name in columns}
    with progress_bar(4, show=progress, after=1) as update, recorded_warnings() as issued:
        table = log_columns(log, works, names, words, notes, dayfirst)
        table = without_codes(table, _names(missing))
        update("putting the visits in order", 1)
        roles = None if is_by_arm else [("by", name) for name in groups]
        logged, work = action_axis, None
        if unrecorded is not None and action_axis is not None and "action" not in table.columns:
            logged = passive_axis(action_axis, unrecorded, gap_action)
        visits = read_log(table, roles, state_axis, logged, step, dayfirst, gap_action, notes)
        if unrecorded is not None:
            visits, work = with_action(visits, action_axis, unrecorded)
        update("fitting", 1)
        labels, possible = visits.labels, possible_transitions(impossible, visits.labels)
        if work is not None:
            check_can_stay(possible, labels, visits.gap_action)
        predictors = [
            Feature.of(table, name, visits.arms_of_rows, labels.types, name in groups)
            for name in dict.fromkeys([*columns, *groups])
            if columns and labels.types is not None
        ]
        estimation = Estimation(strength, possible, work, predictors, estimator)
        posterior, steps = estimation.fitted(visits, generator(fitting_seed))
        if not posterior.converged:
            warn(
                "EM stopped before it converged: the gaps say little about single "
                "steps; try a longer step="
            )
        update("checking the assumptions", 1)
        doubts, check_notes = check_assumptions(visits)
    if work is not None:
        more_doubts, more_notes = unrecorded_remarks(steps, labels, visits.gap_action, work)
    else:
        more_doubts, more_notes = healing_remarks(
            steps, labels, visits.gap_action, state_axis is not None
        )
    doubts, notes = more_doubts + doubts, notes + more_notes
    if labels.types is not None and is_by_arm:
        labels.types.takes_others = True
    last_visits = np.flatnonzero(np.append(np.diff(visits.arms) != 0, True))
    arms = np.bincount(visits.types[last_visits], minlength=labels.shape[0])

    rewards = errors = None
    if visits.rewards is not None:
        rewarded, more_doubts = (
            (visits, []) if work is None else rewarded_visits(visits, steps, work)
        )
        rewards, errors = map(labels.public, mean_rewards(rewarded))
        doubts += more_doubts
    return Fit(
        labels.states,
        labels.actions,
        labels.types,
        labels.public(posterior.evidence.successive().astype(np.int64)),
        labels.public(posterior.mean),
        labels.public(posterior.seen),
        rewards,
        tuple(doubts),
        (*notes, *check_notes),
        posterior,
        arms / arms.sum(),
        errors,
        f"Fit to {np.count_nonzero(visits.gaps):,} transitions of {arms.sum():,} arms, "
        f"in steps of {visits.step}",
        later_seed,
        id or "id",
        History.of(visits, estimation),
        without_folders(issued, log, works),
    )
