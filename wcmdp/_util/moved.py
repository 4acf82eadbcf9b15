"""Keeps the import paths of released packages that now lie inside others."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_PATHS = {
    "wcmdp.constraints": "wcmdp.layout.constraints",
    "wcmdp.decomposition": "wcmdp.planning.decomposition",
    "wcmdp.tuning": "wcmdp.studies.tuning",
}


class _OldPaths(MetaPathFinder, Loader):
    """An old path imports as a module that has the exported names of the new one."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _NEW_PATHS else None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(_NEW_PATHS[module.__name__])
        vars(module).update({name: getattr(moved, name) for name in ["__all__", *moved.__all__]})


def keep_old_paths() -> None:
    """Nothing is loaded until an old path is imported."""
    sys.meta_path.append(_OldPaths())
