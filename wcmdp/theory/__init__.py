"""Judging a model by the theorems of Gast and Narasimha."""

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
