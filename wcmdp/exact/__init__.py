"""Exact answers for small populations, on the chain of counts."""

from wcmdp.exact._evaluate import Evaluation, evaluate
from wcmdp.exact._optimum import optimum
from wcmdp.exact._space import count_states

__all__ = ["Evaluation", "count_states", "evaluate", "optimum"]
