"""Frozen, validated descriptions of a problem. Nothing here knows of solvers."""

from wcmdp.model._checks import by_action_and_state, by_state, consumption, distribution
from wcmdp.model._combine import combine
from wcmdp.model._labels import Labels, indices
from wcmdp.model._model import Model, checked_model
from wcmdp.model._objective import Average, Deadline, Discounted
from wcmdp.model._resource import SIGNS, WORDS, Resource, amounts

__all__ = [
    "SIGNS",
    "WORDS",
    "Average",
    "Deadline",
    "Discounted",
    "Labels",
    "Model",
    "Resource",
    "amounts",
    "by_action_and_state",
    "by_state",
    "checked_model",
    "combine",
    "consumption",
    "distribution",
    "indices",
]
