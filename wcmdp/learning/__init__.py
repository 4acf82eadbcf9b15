"""Models from logs, and policies that learn as they act."""

from wcmdp.learning._assess import Assessment
from wcmdp.learning._fit import Fit
from wcmdp.learning._fitting import fit
from wcmdp.learning._learner import Learner
from wcmdp.learning._truths import Truths

__all__ = ["Assessment", "Fit", "Learner", "Truths", "fit"]
