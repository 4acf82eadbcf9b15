"""Bounds, near-optimal policies and evidence for weakly coupled Markov decision processes."""

import lazy_loader as _lazy_loader

from wcmdp._util.moved import keep_old_paths as _keep_old_paths

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. They load on first use, so that `wcmdp --help`
# pays for neither SciPy nor Pyomo.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_keep_old_paths()
