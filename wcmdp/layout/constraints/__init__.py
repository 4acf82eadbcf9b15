"""User constraints, written in Pyomo, as rows that every program can take."""

from wcmdp.layout.constraints._compiling import UserConstraints
from wcmdp.layout.constraints._rows import UserRows, constraints_named
from wcmdp.layout.constraints._step import Step
from wcmdp.layout.constraints._tightening import tightened

__all__ = [
    "Step",
    "UserConstraints",
    "UserRows",
    "constraints_named",
    "tightened",
]
