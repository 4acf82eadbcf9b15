"""Bounds, near-optimal policies and evidence for weakly coupled Markov decision processes."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING
from typing import Any as _Any

if TYPE_CHECKING:
    from wcmdp import exact, lp, plotting, testing, theory
    from wcmdp._errors import (
        InfeasibleError,
        ModelError,
        NotApplicableError,
        PolicyError,
        SolverError,
        TooLargeError,
        WcmdpError,
        WcmdpWarning,
    )
    from wcmdp.io import load, save
    from wcmdp.lp._decomposition import Decomposition
    from wcmdp.lp._plan import Plan, plan
    from wcmdp.lp._relaxation import Relaxation, relax
    from wcmdp.lp._solver import Solver
    from wcmdp.model import Average, Deadline, Discounted, Model, Resource, combine
    from wcmdp.policies import (
        FTVA,
        Controller,
        IDPolicy,
        LPPriority,
        LPUpdate,
        Myopic,
        Policy,
        PriorityPolicy,
        RandomPolicy,
    )
    from wcmdp.registry import problem, problems
    from wcmdp.rounding import round_plan
    from wcmdp.simulation import (
        Comparison,
        Estimate,
        HorizonChoice,
        Run,
        Skipped,
        Trace,
        choose_horizon,
        compare,
        simulate,
    )
    from wcmdp.theory import Diagnosis, diagnose

__version__ = "0.1.0"

# Names load on first use, so that `wcmdp --help` pays for neither SciPy nor Pyomo.
_HOMES = {
    "_errors": "InfeasibleError ModelError NotApplicableError PolicyError SolverError "
    "TooLargeError WcmdpError WcmdpWarning",
    "io": "load save",
    "lp._decomposition": "Decomposition",
    "lp._plan": "Plan plan",
    "lp._relaxation": "Relaxation relax",
    "lp._solver": "Solver",
    "model": "Average Deadline Discounted Model Resource combine",
    "policies": "Controller FTVA IDPolicy LPPriority LPUpdate Myopic Policy PriorityPolicy "
    "RandomPolicy",
    "registry": "problem problems",
    "rounding": "round_plan",
    "simulation": "Comparison Estimate HorizonChoice Run Skipped Trace choose_horizon compare "
    "simulate",
    "theory": "Diagnosis diagnose",
}

__all__ = [
    "FTVA",
    "Average",
    "Comparison",
    "Controller",
    "Deadline",
    "Decomposition",
    "Diagnosis",
    "Discounted",
    "Estimate",
    "HorizonChoice",
    "IDPolicy",
    "InfeasibleError",
    "LPPriority",
    "LPUpdate",
    "Model",
    "ModelError",
    "Myopic",
    "NotApplicableError",
    "Plan",
    "Policy",
    "PolicyError",
    "PriorityPolicy",
    "RandomPolicy",
    "Relaxation",
    "Resource",
    "Run",
    "Skipped",
    "Solver",
    "SolverError",
    "TooLargeError",
    "Trace",
    "WcmdpError",
    "WcmdpWarning",
    "choose_horizon",
    "combine",
    "compare",
    "diagnose",
    "exact",
    "load",
    "lp",
    "plan",
    "plotting",
    "problem",
    "problems",
    "relax",
    "round_plan",
    "save",
    "simulate",
    "testing",
    "theory",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> _Any:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(_import_module(f"wcmdp.{home}"), name)
                return globals()[name]
        if name in __all__:
            return _import_module(f"wcmdp.{name}")
        raise AttributeError(f"module 'wcmdp' has no attribute {name!r}")
