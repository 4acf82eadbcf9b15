"""The user's own Pyomo constraints, as rows that every program can take."""

from wcmdp.constraints._compiling import OwnConstraints
from wcmdp.constraints._rows import OwnRows, constraints_named
from wcmdp.constraints._step import Step
from wcmdp.constraints._tightening import tightened

__all__ = [
    "OwnConstraints",
    "OwnRows",
    "Step",
    "constraints_named",
    "tightened",
]
