"""Whether a log speaks against the model that is fitted to it.

Both checks use the transitions of one length, the most common, since those share one matrix.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from wcmdp._util.arrays import Counts, Flags
from wcmdp.learning.logs import Log

_SIGNIFICANT = 1e-3  # So that a warning is seldom raised by chance.
_FEWEST_EXPECTED = 5  # The usual rule: cells with fewer make the chi-square test unreliable.
# The other constants are set by judgement.
_FEWEST_ARMS = 10  # With fewer, a sum over arms is too far from normal.
_FEWEST_TRANSITIONS = 50  # Under this, a check that cannot run is put down to the log's length.
_MOST_GROUPS = 50  # Past this, each has too few steps to be tested.
_STATES_TESTED = 5  # The commonest next states. Each further test weakens the others.
_NEARLY_NORMAL = 100  # The variance from which a normal tail replaces the slower exact one.
_REACH = 150  # Counts this far from their mean, 15 standard deviations or more, are left out.
# Up to this many keys, counting all is affordable, and far quicker than sorting a long log.
_DENSE_KEYS = 1 << 20


class _Untestable(NamedTuple):
    """Why a check cannot run, and in which part of the log."""

    obstacle: str
    where: str = ""


_NO_RUNS = _Untestable("Too few arms have three visits in a row")
_TOO_RARE = "Transitions are too rare or too regular"


def _second_order_tables(log: Log, is_tested: Flags) -> Iterator[Counts]:
    """For each type, action and state: the counts by the state before and the state after."""
    size = len(log.labels.states)
    # Each key is a transition, and then the state before it.
    keys = (log.transitions[1:] * size + log.states[:-2])[is_tested]
    if keys.max(initial=0) < _DENSE_KEYS:
        counts = np.bincount(keys)
        keys, counts = np.flatnonzero(counts), counts[counts > 0]
    else:
        keys, counts = np.unique(keys, return_counts=True)
    for row in np.split(np.arange(len(keys)), np.flatnonzero(np.diff(keys // size**2)) + 1):
        after, before = np.divmod(keys[row] % size**2, size)
        if len(set(before)) > 1 and len(set(after)) > 1:
            places = [np.unique(part, return_inverse=True)[1] for part in (before, after)]
            yield sparse.coo_array((counts[row], places)).toarray()


def _chi_square_test(tables: list[Counts]) -> float:
    """The p-value of Anderson and Goodman's (1957) test, without rare rows and columns; or NaN."""
    statistic, freedom = 0.0, 0
    for table in tables:
        while min(table.shape) > 1:
            before, after = table.sum(axis=1), table.sum(axis=0)
            expected = np.outer(before, after) / max(table.sum(), 1)
            if expected.min() >= _FEWEST_EXPECTED:
                statistic += ((table - expected) ** 2 / expected).sum()
                freedom += (len(before) - 1) * (len(after) - 1)
                break
            if before.min() <= after.min():
                table = np.delete(table, before.argmin(), axis=0)
            else:
                table = np.delete(table, after.argmin(), axis=1)
    return float(special.chdtrc(freedom, statistic)) if freedom else np.nan


def _exact_test(tables: list[Counts]) -> float:
    """The p-value of the exact Cochran-Mantel-Haenszel test (Birch, 1964), or NaN without power.

    It asks whether an unusual state before goes with an unusual state after, and holds however
    rare those are: given a table's margins, the count of both is hypergeometric.
    """
    margins, both = [], 0
    for table in tables:
        before, after = table.sum(axis=1), table.sum(axis=0)
        margins.append((table.sum(), table.sum() - before.max(), table.sum() - after.max()))
        both += np.delete(np.delete(table, before.argmax(), 0), after.argmax(), 1).sum()
    totals, rows, columns = np.array(margins, dtype=float).reshape(-1, 3).T
    means = rows * columns / totals
    variance = (means * (totals - rows) * (totals - columns) / totals / (totals - 1)).sum()
    if variance > _NEARLY_NORMAL:
        excess = max(abs(both - means.sum()) - 0.5, 0)  # With the correction for continuity.
        return float(2 * special.ndtr(-excess / np.sqrt(variance)))
    chances, least = np.ones(1), 0
    for total, row, column, mean in zip(totals, rows, columns, means, strict=True):
        low = int(max(0, row + column - total, mean - _REACH))
        counts = np.arange(low, int(min(row, column, mean + _REACH)) + 1)
        cells = counts, row - counts, column - counts, total - row - column + counts
        chances = np.convolve(chances, special.softmax(-special.gammaln(np.add(cells, 1)).sum(0)))
        least += low
    if 2 * min(chances[0], chances[-1]) > _SIGNIFICANT:
        return np.nan
    values = least + np.arange(len(chances))
    return min(2 * float(min(chances[values <= both].sum(), chances[values >= both].sum())), 1.0)


def _bonferroni(p_values: list[float]) -> float:
    """One p-value for the tests that could run, or NaN if none could."""
    known = [value for value in p_values if not np.isnan(value)]
    return min(min(known) * len(known), 1.0) if known else np.nan


def _test_markov(log: Log, is_usual: Flags) -> float | _Untestable:
    """The p-value for the next state's being independent of the previous one, given the present."""
    is_tested = (log.gaps[:-2] > 0) & is_usual[1:]
    tables = list(_second_order_tables(log, is_tested))
    if not np.isnan(found := _bonferroni([_chi_square_test(tables), _exact_test(tables)])):
        return found
    if (count := np.count_nonzero(is_tested)) < _FEWEST_TRANSITIONS:
        is_short = np.count_nonzero(log.gaps) < 2 * _FEWEST_TRANSITIONS
        return _Untestable("The log is too short") if is_short else _NO_RUNS
    return _Untestable(_TOO_RARE, f"{count:,} runs of three visits")


def _test_homogeneity(log: Log, is_usual: Flags) -> float | _Untestable:
    """The p-value for an arm's residuals being uncorrelated, as they are if all arms are alike.

    A residual is whether a step stayed put, or reached a given state, less the chance of that.
    """
    size, transitions = len(log.labels.states), log.transitions[is_usual]
    starts = np.flatnonzero(np.diff(log.arms[:-1][is_usual], prepend=-1, append=-1))
    if np.count_nonzero(np.diff(starts) > 1) < _FEWEST_ARMS:
        return _NO_RUNS
    counts = np.bincount(transitions, minlength=np.prod(log.labels.shape) * size).reshape(-1, size)
    # A row for each arm, and a column for each transition that was ever made.
    made, columns = np.flatnonzero(counts), (counts.reshape(-1) > 0).cumsum() - 1
    arrays = np.ones(starts[-1]), columns[transitions], starts
    by_arm = sparse.csr_array(arrays, shape=(len(starts) - 1, len(made)))
    (rows, then), chances = np.divmod(made, size), counts / counts.sum(axis=1)[:, None].clip(1)
    common = np.argsort(-counts.sum(axis=0))[:_STATES_TESTED]
    p_values = []
    for target in [rows % size, *common]:
        residuals = (then == target) - chances[rows, target]
        # The products of different steps have mean 0 if all arms follow one chain.
        products = (by_arm @ residuals) ** 2 - by_arm @ residuals**2
        if np.count_nonzero(products.round(12)) >= _FEWEST_ARMS:
            p_values.append(float(special.ndtr(-products.sum() / np.linalg.norm(products))))
    return _bonferroni(p_values) if p_values else _Untestable(_TOO_RARE)


def check_assumptions(log: Log) -> tuple[list[str], list[str]]:
    """A warning for each assumption that the log rejects, and a note for each other one."""
    types = log.labels.shape[0]
    if types > _MOST_GROUPS:
        return [], [
            "With this many types, the Markov assumption is not checked; fit one chain for that."
        ]
    usual = 1 if log.gaps.max() <= 1 else 1 + np.bincount(log.gaps)[1:].argmax()
    is_usual = log.gaps[:-1] == usual
    is_usual[log.works[:, 0]] = False  # A work inside a gap changes its matrix.
    within = "arms of one type" if types > 1 else "all arms"
    checks = [
        (
            _test_markov(log, is_usual),
            "the Markov assumption",
            "the next state depends on the one before the present too. Put more "
            "of the past into the state",
        ),
        (
            _test_homogeneity(log, is_usual),
            f"the assumption that {within} are the same",
            "arms differ by more than chance. Fit a type for each group or each arm, with by=",
        ),
    ]
    warnings, notes = [], []
    for found, what, meaning in checks:
        if isinstance(found, _Untestable):
            where = f", in {found.where}," if found.where else ""
            notes.append(f"{found.obstacle}{where} to check {what}.")
        elif found < _SIGNIFICANT:
            warnings.append(f"The log speaks against {what} (p < {_SIGNIFICANT}): {meaning}.")
        else:
            notes.append(f"A check found nothing against {what} (p = {found:.2g}).")
    return warnings, notes
