"""Building a model's layouts, which are cached for as long as the model exists."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar, cast

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Flags, Floats, sample_of, typical
from wcmdp._util.errors import ModelError
from wcmdp.layout._cells import Layout, compact, to_cells
from wcmdp.layout.constraints import UserConstraints
from wcmdp.model import (
    SIGNS,
    BySignal,
    Model,
    Resource,
    Rows,
    amounts,
    as_rows,
    budgets_of,
    by_group,
    checked_model,
    columns_named,
    each_variant,
    groups_of,
    in_full,
    labels_of,
    under,
    variants,
)

# A consumption over this many times the budget only serves to forbid an action, so it is left out
# of the resource's typical size. Set by judgement, far above any use that a budget could pay for.
_OUT_OF_REACH = 1e6
# Solutions cached for each model, which trades memory for solving again. Set by judgement.
_KEPT_RESULTS = 8
_Result = TypeVar("_Result")


@attrs.frozen(eq=False)
class LaidOut:
    """A model's layout for each value of its signal, and a cache of solutions for the model."""

    layouts: tuple[Layout, ...]
    constraints: UserConstraints | None
    results: dict[Hashable, object] = attrs.Factory(dict)

    def result(self, key: Hashable, solve: Callable[[], _Result]) -> _Result:
        """The cached result for ``key``, or else ``solve()``, which may evict the oldest."""
        found = self.results.get(key)
        if found is None:
            for old in list(self.results)[: -_KEPT_RESULTS + 1]:
                self.results.pop(old, None)
            found = self.results[key] = solve()
        return cast(_Result, found)


_LAID_OUT: dict[int, LaidOut] = {}  # By the model's id.


def laid_out(model: Model) -> LaidOut:
    """The model's numbers in the algorithms' layout."""
    if id(checked_model(model)) not in _LAID_OUT:
        layouts = _layouts(model)
        constraints = (
            None if model.constraints is None else UserConstraints(model, layouts[0].allowed)
        )
        _LAID_OUT[id(model)] = LaidOut(layouts, constraints)
        weakref.finalize(model, _LAID_OUT.pop, id(model), None)
    return _LAID_OUT[id(model)]


def layout_of(model: Model) -> Layout:
    """The layout under the signal's first value, which is the only one without a signal."""
    return laid_out(model).layouts[0]


def _layouts(model: Model) -> tuple[Layout, ...]:
    """One layout for each signal value. They share the arrays that do not depend on the signal."""
    for column in columns_named(model.resources):
        raise ModelError(
            f"the model's resources go by the column {column!r} of a register; call "
            "model.for_arms(register), or pass --register"
        )
    labels = labels_of(model)
    usable = model.allowed.reshape(labels.shape)
    allowed, values = to_cells(usable).copy(), len(model.signal.values) if model.signal else 1

    def masked(arrays: Sequence[Floats]) -> Floats:
        cells = np.zeros((len(arrays), *allowed.shape))
        for target, array in zip(cells, arrays, strict=True):
            by_type = target.reshape(-1, *labels.shape[::2]).swapaxes(0, 1)
            np.copyto(by_type, in_full(array, labels), where=usable)
        return cells

    kernels = each_variant(model.transitions, lambda variant: _kernel(as_rows(variant), usable))
    rewards = each_variant(model.rewards, lambda variant: masked([variant])[0])
    given = [entry.consumption for entry in model.resources]
    use: Floats | BySignal = masked([under(variant, 0) for variant in given])
    if any(isinstance(variant, BySignal) for variant in given):
        use = BySignal(masked([under(variant, at) for variant in given]) for at in range(values))
    budgets = budgets_of(model.resources)
    signs = np.array([SIGNS[entry.sense] for entry in budgets], dtype=np.int64)
    is_grouped = len(budgets) > len(given)
    owners, units = np.zeros((len(given), labels.shape[0] if is_grouped else 1), int), list[float]()
    for k, entry in enumerate(model.resources):
        groups, members = groups_of(entry) if entry.per and is_grouped else ([""], np.zeros(1, int))
        owners[k] = len(units) + members
        units += [_use_unit([variant[k] for variant in variants(use)], entry)] * len(groups)
    return tuple(
        Layout(
            labels,
            under(kernels, at),
            under(rewards, at),
            under(use, at),
            owners,
            allowed,
            signs,
            np.array(units),
            budgets,
        )
        for at in range(values)
    )


def _use_unit(uses: list[Floats], resource: Resource) -> float:
    """A typical nonzero consumption of the resource, by which its rows are scaled."""
    sizes = np.concatenate([np.abs(sample_of(use[use != 0])) for use in uses])
    most = np.abs([np.abs(amounts(resource)).max(), *by_group(resource.opening or 0)]).max()
    within = sizes[sizes <= _OUT_OF_REACH * most]
    return typical(within if len(within) else sizes)


def _kernel(rows: Rows, allowed: Flags) -> csr_array:
    """Turn ``[(type, action, state), next state]`` into ``[(action, cell), next cell]``."""
    types, actions, states = allowed.shape
    if isinstance(rows, np.ndarray):
        dense = rows.reshape(types, actions, states, states).swapaxes(0, 1)
        real = (dense != 0) & allowed.swapaxes(0, 1)[..., None]
        every = np.arange(types * states, dtype=np.int32).reshape(types, 1, states)
        probabilities, targets = dense[real], np.broadcast_to(every, dense.shape)[real]
        lengths = real.sum(axis=3, dtype=np.int32).reshape(-1)
    else:
        order = to_cells(np.arange(allowed.size).reshape(allowed.shape)).reshape(-1)
        moved = sparse.csr_array(rows[order] * allowed.reshape(-1, 1)[order])
        moved.eliminate_zeros()
        moved.sort_indices()
        probabilities, lengths = moved.data, np.diff(moved.indptr)
        targets = moved.indices + np.repeat(order // (actions * states) * states, lengths)
    return compact(probabilities, targets, np.append(0, lengths.cumsum()), types * states)
