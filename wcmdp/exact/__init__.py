"""Exact answers for small populations, on the chain of counts."""

from wcmdp.exact._evaluate import Evaluation, evaluate
from wcmdp.exact._optimum import optimum

__all__ = ["Evaluation", "evaluate", "optimum"]
