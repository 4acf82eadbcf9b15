"""From a log to a fit."""

import numbers
from collections.abc import Hashable, Iterable

import numpy as np

from wcmdp._arrays import Seed, generator, seed_sequence
from wcmdp._errors import ModelError, warn
from wcmdp._progress import progress_bar
from wcmdp._threads import one_blas_thread
from wcmdp.learning._assumptions import doubts
from wcmdp.learning._fit import Fit
from wcmdp.learning._rewards import mean_rewards
from wcmdp.learning.chains import Posterior, evidence_of
from wcmdp.learning.features import ByFeatures, Feature, checked_estimator
from wcmdp.learning.logs import Name, Role, log_columns, read_log, without_codes
from wcmdp.model import axis_of
from wcmdp.tables import loose

_MANY_IN_GAPS = 0.25  # From about here, 95% intervals for single arms may cover under 90%.


def _strength(prior: object) -> float | None:
    if isinstance(prior, str) and prior == "auto":
        return None
    if prior is None:
        return 0.0
    if isinstance(prior, numbers.Real) and 0 <= float(prior) < np.inf:
        return float(prior)
    raise ModelError(f"prior must be 'auto', None or a count to add to each move, not {prior!r}")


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
        The labels in the order wanted, with any that the log lacks.
    step
        The length of a step: a number, or for dates one such as ``"7D"``, ``"month"`` or
        ``"year"``. By default the shortest time between visits, if the others are multiples of it.
    prior
        ``"auto"`` is weak for arms that are alike, and learned from all types otherwise. None
        gives maximum likelihood, and a number is added to the count of each move.
    seed
        For the draws behind some intervals.
    features
        Columns of numbers or categories that do not change in time. Each arm is then a type, whose
        moves follow from those and from its own history; see `Fit.for_arms` for new arms.
    estimator
        A scikit-learn classifier, in place of the regularised logit.
    works
        A second table, of ids, times and actions, where the log has only the inspections.
    missing
        Your own codes for a missing state, action, reward or feature, such as ``[99, "unknown"]``.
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
    groups, columns, notes = _names(by), _names(features), list[str]()
    if columns and strength is not None:
        raise ModelError("with features=, the prior is learned; leave out prior=")
    if checked_estimator(estimator) is not None and not columns:
        raise ModelError("an estimator needs features= to predict from")
    is_by_arm = bool(columns) or (id is not None and loose(str(id)) in map(loose, map(str, groups)))
    groups = [own for own in groups if columns and own != id] if is_by_arm else groups
    names: dict[Role, Name] = {
        "id": id,
        "time": time,
        "state": state,
        "action": action,
        "reward": reward,
    }
    names |= {("by", own): own for own in groups} | {("feature", own): own for own in columns}
    with progress_bar(4, show=progress, after=1) as update:
        table = log_columns(log, works, names, words, notes, dayfirst)
        table = without_codes(table, _names(missing))
        update("putting the visits in order", 1)
        roles = None if is_by_arm else [("by", own) for own in groups]
        visits = read_log(table, roles, state_axis, action_axis, step, dayfirst, gap_action, notes)
        update("fitting", 1)
        labels, (evidence, possible) = visits.labels, evidence_of(visits, impossible)
        if columns and labels.types is not None:
            found = [
                Feature.of(table, own, visits.arms_of_rows, labels.types, own in groups)
                for own in dict.fromkeys([*columns, *groups])
            ]
            with one_blas_thread():
                posterior: Posterior = ByFeatures.from_log(
                    evidence, possible, found, estimator, generator(fitting)
                )
        else:
            posterior = Posterior.of(evidence, possible, strength, generator(fitting))
        update("checking the assumptions", 1)
        against, checked = doubts(visits, evidence.single)
    if not posterior.settled:
        warn(
            "EM stopped before it settled: the gaps say little about single "
            "steps; try a longer step="
        )
    in_gaps = 1 - evidence.single.sum() / max(posterior.steps.sum(), 1)
    if posterior.is_learned and in_gaps > _MANY_IN_GAPS:
        notes.append(
            f"{in_gaps:.0%} of the steps lie in gaps, which hide how much arms differ, so the "
            "intervals may be far too narrow."
        )
    if labels.types is not None and is_by_arm:
        labels.types.takes_others = True
    last_visits = np.flatnonzero(np.append(np.diff(visits.arms) != 0, True))
    arms = np.bincount(visits.types[last_visits], minlength=labels.shape[0])

    rewards, errors = (
        (None, None) if visits.rewards is None else map(labels.public, mean_rewards(visits))
    )
    return Fit(
        labels.states,
        labels.actions,
        labels.types,
        labels.public(evidence.successive().astype(np.int64)),
        labels.public(posterior.mean),
        labels.public(posterior.seen),
        rewards,
        tuple(against),
        (*notes, *checked),
        posterior,
        arms / arms.sum(),
        errors,
        f"Fit to {np.count_nonzero(visits.gaps):,} moves of {arms.sum():,} arms, "
        f"in steps of {visits.step}",
        later,
        id or "id",
    )
