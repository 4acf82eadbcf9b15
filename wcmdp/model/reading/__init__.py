"""From the arguments of a model to validated arrays. Errors name places by the user's labels."""

from wcmdp.model.reading._checks import (
    by_action_and_state,
    by_cell,
    by_state,
    check_budget,
    check_every_state_acts,
    checked_objective,
    distribution,
    in_full,
    mask,
    resource_list,
    type_shares,
)
from wcmdp.model.reading._from_rule import MAX_STATES, StepRule, explore
from wcmdp.model.reading._pairs import PairReader, for_each_signal, known_axes, settle_labels
from wcmdp.model.reading._warnings import (
    warn_if_budget_is_a_total,
    warn_of_next_state_axis,
    warn_of_type_axis,
)

__all__ = [
    "MAX_STATES",
    "PairReader",
    "StepRule",
    "by_action_and_state",
    "by_cell",
    "by_state",
    "check_budget",
    "check_every_state_acts",
    "checked_objective",
    "distribution",
    "explore",
    "for_each_signal",
    "in_full",
    "known_axes",
    "mask",
    "resource_list",
    "settle_labels",
    "type_shares",
    "warn_if_budget_is_a_total",
    "warn_of_next_state_axis",
    "warn_of_type_axis",
]
