"""The sums that both programs are written in."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp.layout import Layout
from wcmdp.solvers import relation, sums


class Terms:
    """A model's coefficients over its allowed (action, cell) pairs, and their names."""

    def __init__(self, layout: Layout) -> None:
        labels, pairs = layout.labels, np.flatnonzero(layout.allowed)
        actions, cells = np.divmod(pairs, layout.cells)
        names = list(product(*filter(None, (labels.types, labels.states))))
        self.cell_names = [names[cell] for cell in np.flatnonzero(layout.present)]
        self.pair_names = [
            (*names[cell][:-1], labels.actions[action], names[cell][-1])
            for action, cell in zip(actions.tolist(), cells.tolist(), strict=True)
        ]
        self.rewards = layout.rewards.reshape(-1)[pairs]
        self.use = sparse.csr_array(layout.use.reshape(-1, layout.allowed.size)[:, pairs])
        self.members = _indicator(cells // layout.states, layout.types)
        self.present = _indicator(cells, layout.cells)[layout.present]
        self.arriving = layout.kernel[pairs].T.tocsr()[layout.present]


def _indicator(groups: Array, count: int) -> Any:
    columns = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (groups, columns)), shape=(count, len(groups)))


def constraints(index: Sequence[Any], relations: Sequence[Any]) -> Any:
    keys = [key[0] if isinstance(key, tuple) and len(key) == 1 else key for key in index]
    return pyo.Constraint(keys, rule=dict(zip(keys, relations, strict=True)) or None)


def budget_rows(layout: Layout, terms: Terms, y: Sequence[Any], budgets: Array) -> list[Any]:
    return list(map(relation, sums(terms.use, y), layout.signs.tolist(), budgets.tolist()))
