"""Model files."""

from wcmdp.io._model_file import load, save

__all__ = ["load", "save"]
