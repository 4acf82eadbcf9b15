"""Models from logs, and policies that learn as they act."""

from wcmdp.learning._assess import Assessment
from wcmdp.learning._backtest import Backtest
from wcmdp.learning._fit import Fit
from wcmdp.learning._fitting import fit
from wcmdp.learning._learner import Learner

__all__ = ["Assessment", "Backtest", "Fit", "Learner", "fit"]
