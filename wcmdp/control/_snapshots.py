"""Reindexing an engine's snapshot when arms or types join or leave."""

import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp.control._engine import Snapshot
from wcmdp.control._state_file import type_names
from wcmdp.model import Model


def reindexed(snapshot: Snapshot, key: str, sources: Counts) -> Snapshot:
    """The snapshot with each array under ``key`` taken from the earlier rows ``sources``.

    A source of -1 is a newcomer, whose row holds -1. Nested snapshots are changed too.
    """
    found = {
        name: reindexed(value, key, sources) if isinstance(value, dict) else value
        for name, value in snapshot.items()
    }
    if isinstance(rows := snapshot.get(key), np.ndarray):
        found[key] = np.concatenate([rows, np.full((1, *rows.shape[1:]), -1, rows.dtype)])[sources]
    return found


def for_types_of(model: Model, snapshot: Snapshot, names: list[str]) -> Snapshot:
    """Reindex a snapshot that was taken with the types ``names`` to the types of the model."""
    if names == type_names(model):
        return snapshot
    indices = {name: at for at, name in enumerate(names)}
    return reindexed(
        snapshot, "types", np.array([indices.get(name, -1) for name in type_names(model)])
    )
