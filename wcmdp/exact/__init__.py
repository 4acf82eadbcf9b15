"""Exact values and optima for small populations, from the MDP whose state is their counts."""

from wcmdp.exact._evaluate import Evaluation, evaluate
from wcmdp.exact._optimum import optimum
from wcmdp.exact._space import count_states

__all__ = ["Evaluation", "count_states", "evaluate", "optimum"]
