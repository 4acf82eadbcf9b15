"""Frozen, validated descriptions of a problem. Nothing here knows of solvers."""

from wcmdp.model._combine import combine
from wcmdp.model._model import Model
from wcmdp.model._objective import Average, Deadline, Discounted
from wcmdp.model._resource import Resource

__all__ = ["Average", "Deadline", "Discounted", "Model", "Resource", "combine"]
