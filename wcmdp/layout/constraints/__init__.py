"""The user's own Pyomo constraints, as rows that every program can take."""

from wcmdp.layout.constraints._compiling import OwnConstraints
from wcmdp.layout.constraints._rows import OwnRows, constraints_named
from wcmdp.layout.constraints._step import Step
from wcmdp.layout.constraints._tightening import tightened

__all__ = [
    "OwnConstraints",
    "OwnRows",
    "Step",
    "constraints_named",
    "tightened",
]
