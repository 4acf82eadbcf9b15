"""From arrays by stage and cell to arrays and records under the user's labels."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from wcmdp._util.arrays import Array, Flags, Floats
from wcmdp._util.display import Record
from wcmdp.layout import Fluid, Stages
from wcmdp.model import Axis, Model, labels_of


def by_step(fluid: Fluid, stages: Stages, table: Floats, weighted: bool) -> Floats:
    """``[stage, ...]`` to ``[step, (signal,) ...]``.

    If ``weighted``, each stage counts by its probability, so that occupancies still sum to 1.
    """
    if fluid.model.signal is None:
        return table
    chances = stages.chances if weighted else np.ones(len(stages))
    result = np.zeros((stages.steps[-1] + 1, len(fluid.layouts), *table.shape[1:]))
    np.add.at(result, (stages.steps, stages.signals), (table.T * chances).T)
    return result


def occupancy_axes(model: Model) -> dict[str, Sequence[Hashable]]:
    """The axes of a public occupancy, by name."""
    signal = {} if model.signal is None else {"signal": model.signal.values}
    return {**signal, **labels_of(model).pair_axes()}


def labelled_records(
    axes: Mapping[str, Sequence[Hashable]], columns: Mapping[str, Array], keep: Flags | bool = True
) -> list[Record]:
    """One record for each entry where ``keep`` holds, with its labels and each column's value."""
    shape = tuple(map(len, axes.values()))
    places = np.nonzero(np.broadcast_to(keep, shape))
    table: dict[str, list[object]] = {}
    for (name, axis), place in zip(axes.items(), places, strict=True):
        labels = axis.labels if isinstance(axis, Axis) else axis
        table[name] = [labels[at] for at in place.tolist()]
    for name, values in columns.items():
        table[name] = np.broadcast_to(values, shape)[places].tolist()
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
