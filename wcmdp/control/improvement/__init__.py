"""Making an allocation better, or safer, by looking at where it leads."""

from wcmdp.control.improvement._cut_search import CutSearch
from wcmdp.control.improvement._improver import Improver
from wcmdp.control.improvement._masters import FEW_ARMS
from wcmdp.control.improvement._neighbours import neighbours
from wcmdp.control.improvement._viability_guard import ViabilityGuard, starting_counts

__all__ = ["FEW_ARMS", "CutSearch", "Improver", "ViabilityGuard", "neighbours", "starting_counts"]
