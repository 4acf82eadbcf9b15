"""Frozen, validated descriptions of a problem. Nothing here knows of solvers."""

from wcmdp.model._combine import combine
from wcmdp.model._groups import Budget, budgets_of, groups_of
from wcmdp.model._matching import OTHER_ARMS, on_axes_of, positions_in, with_other_arms
from wcmdp.model._model import Model, checked_model, labels_of
from wcmdp.model._objective import Average, Deadline, Discounted, Objective
from wcmdp.model._probabilities import FLOAT_NOISE, Rows
from wcmdp.model._register import fleet_in, ids_in, read_register, states_in, types_by_id, words_of
from wcmdp.model._resource import (
    SIGNS,
    WORDS,
    Resource,
    amount_of,
    amounts,
    by_group,
    columns_named,
    group_name,
)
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
    "FLOAT_NOISE",
    "OTHER_ARMS",
    "SIGNS",
    "WORDS",
    "Average",
    "Axis",
    "Budget",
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
    "amount_of",
    "amounts",
    "arm_ids",
    "as_rows",
    "axis_of",
    "budgets_of",
    "by_action_and_state",
    "by_cell",
    "by_group",
    "by_index_or_label",
    "by_label",
    "by_state",
    "checked_model",
    "columns_named",
    "combine",
    "distribution",
    "each_variant",
    "fleet_in",
    "group_name",
    "groups_of",
    "ids_in",
    "in_full",
    "in_signal_order",
    "kept",
    "labels_of",
    "look_up",
    "on_axes_of",
    "ordered",
    "positions_in",
    "read_register",
    "states_in",
    "table_of",
    "types_by_id",
    "under",
    "unstacked",
    "variants",
    "with_other_arms",
    "words_of",
]
