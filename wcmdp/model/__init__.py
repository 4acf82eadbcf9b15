"""Frozen, validated descriptions of a problem. Nothing here knows of solvers."""

from wcmdp.model._combine import combine
from wcmdp.model._matching import OTHER_ARMS, on_axes_of, positions_in, with_other_arms
from wcmdp.model._model import Model, checked_model, labels_of
from wcmdp.model._objective import Average, Deadline, Discounted, Objective
from wcmdp.model._probabilities import Rows
from wcmdp.model._resource import SIGNS, WORDS, Resource, amounts
from wcmdp.model._signal import BySignal, Signal, each_variant, in_signal_order, under, variants
from wcmdp.model._transitions import ByNextState, Matrices, as_rows
from wcmdp.model.labels import (
    Axis,
    Labels,
    Table,
    arm_ids,
    axis_of,
    by_index_or_label,
    by_label,
    kept,
    look_up,
    ordered,
    table_of,
    unstacked,
)
from wcmdp.model.reading import by_action_and_state, by_cell, by_state, distribution, in_full

__all__ = [
    "OTHER_ARMS",
    "SIGNS",
    "WORDS",
    "Average",
    "Axis",
    "ByNextState",
    "BySignal",
    "Deadline",
    "Discounted",
    "Labels",
    "Matrices",
    "Model",
    "Objective",
    "Resource",
    "Rows",
    "Signal",
    "Table",
    "amounts",
    "arm_ids",
    "as_rows",
    "axis_of",
    "by_action_and_state",
    "by_cell",
    "by_index_or_label",
    "by_label",
    "by_state",
    "checked_model",
    "combine",
    "distribution",
    "each_variant",
    "in_full",
    "in_signal_order",
    "kept",
    "labels_of",
    "look_up",
    "on_axes_of",
    "ordered",
    "positions_in",
    "table_of",
    "under",
    "unstacked",
    "variants",
    "with_other_arms",
]
