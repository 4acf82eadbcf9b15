"""Checking a model against the theorems of Gast and Narasimha (2025).

Assumptions, lemmas, theorems and equations are numbered as in that paper.
"""

from wcmdp.theory._bias import bias, least_rotated_cost, settling
from wcmdp.theory._diagnosis import Diagnosis, diagnose
from wcmdp.theory._local import LocalRule
from wcmdp.theory._mixing import coupling_coefficient, ergodicity_coefficient
from wcmdp.theory._structure import Chain

__all__ = [
    "Chain",
    "Diagnosis",
    "LocalRule",
    "bias",
    "coupling_coefficient",
    "diagnose",
    "ergodicity_coefficient",
    "least_rotated_cost",
    "settling",
]
