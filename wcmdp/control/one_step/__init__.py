"""The problem of one decision: its data, its integer program, and the repair of an allocation."""

from wcmdp.control.one_step._classes import Classes
from wcmdp.control.one_step._problem import StepProblem
from wcmdp.control.one_step._program import Deviation, OneStepProgram, best_allocation, regrets
from wcmdp.control.one_step._repair import repaired, single_changes

__all__ = [
    "Classes",
    "Deviation",
    "OneStepProgram",
    "StepProblem",
    "best_allocation",
    "regrets",
    "repaired",
    "single_changes",
]
