"""Describes the public surface of the installed wcmdp.

``python -m tests.released.surface > tests/released/COMMIT.json`` records a release.
"""

import importlib
import inspect
import json

import typer

import wcmdp.cli

MODULES = [
    "wcmdp",
    *(f"wcmdp.{name}" for name in ("cli", "exact", "io", "lp", "model", "plotting", "policies")),
    *(f"wcmdp.{name}" for name in ("registry", "rounding", "simulation", "testing", "theory")),
    *(f"wcmdp_plugins.{name}" for name in ("charging", "maintenance", "outreach", "random")),
    *(f"wcmdp_plugins.{name}" for name in ("rmab", "screening", "bridges", "inventory")),
    *(f"wcmdp_plugins.{name}" for name in ("deadline_charging", "pavement")),
]
# These also export names for the library's own use. Only their top-level names are public.
PARTLY_PRIVATE = {
    f"wcmdp.{name}" for name in ("io", "model", "policies", "registry", "rounding", "simulation")
}
# The library builds these from its own private objects, so users have no constructor to call.
NOT_BUILT_BY_USERS = {"Controller", "Decision", "Relaxation"}


def arguments(function):
    """Each argument's name, kind and default; a default that is no plain value is "given"."""
    described = []
    for entry in inspect.signature(function).parameters.values():
        plain = isinstance(entry.default, int | float | str | tuple | range | None)
        default = repr(entry.default) if plain else "given"
        described.append(
            [entry.name, entry.kind.name, "required" if entry.default is entry.empty else default]
        )
    return described


def _members(kind):
    """Public attributes and methods, apart from those that Python's own classes give."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("wcmdp")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_") or name == "__call__")


def names():
    """By full name: the arguments of a function, class or method, and None for all else."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if module.__name__ in PARTLY_PRIVATE and name not in wcmdp.__all__:
                continue
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            found[full] = arguments(value) if inspect.isfunction(value) else None
            if not inspect.isclass(value):
                continue
            if name not in NOT_BUILT_BY_USERS and not issubclass(value, Exception):
                found[full] = arguments(value)
            for member in _members(value):
                method = getattr(value, member, None)
                found[f"{full}.{member}"] = (
                    arguments(method) if inspect.isfunction(method) else None
                )
    return found


def commands():
    """By command: its positional arguments in order, and its flags with their defaults."""
    root = typer.main.get_command(wcmdp.cli._app)
    return {
        name: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "flags": {
                flag: repr(p.default)
                for p in command.params
                if p.param_type_name == "option"
                for flag in p.opts
            },
        }
        for name, command in {"": root, **root.commands}.items()
    }


if __name__ == "__main__":
    surface = {"names": names(), "commands": commands(), "problems": wcmdp.problems()}
    print(json.dumps(surface).replace(', "wcmdp', ',\n"wcmdp'))
