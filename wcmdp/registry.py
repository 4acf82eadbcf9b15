"""Finding problems and policies by name, in any installed package."""

import inspect
from collections import defaultdict
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from wcmdp._util.errors import ModelError, WcmdpError, suggestion

if TYPE_CHECKING:
    from wcmdp.model import Model

__all__ = ["problem", "problems"]

_GROUPS = {"problem": "wcmdp.problems", "policy": "wcmdp.policies"}


def entries_of(kind: str) -> dict[str, list[EntryPoint]]:
    """The installed entry points by name, where ``kind`` is "problem" or "policy"."""
    found: dict[str, list[EntryPoint]] = defaultdict(list)
    for entry in entry_points(group=_GROUPS[kind]):
        if all(entry.value != other.value for other in found[entry.name]):
            found[entry.name].append(entry)
    return dict(sorted(found.items()))


def load_entry(kind: str, name: str) -> object:
    """Import the problem or policy of this name."""
    entries = entries_of(kind)
    if not isinstance(name, str) or name not in entries:
        raise ModelError(f"unknown {kind} {name!r}; {suggestion(name, entries)}")
    entry, *others = entries[name]
    if others:
        sources = " and ".join(entry.value for entry in entries[name])
        raise ModelError(f"the {kind} name {name!r} is claimed by both {sources}; uninstall one")
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"the {kind} {name!r} ({entry.value}) failed to load: {type(error).__name__}: {error}"
        ) from error


def call_factory(factory: object, what: str, parameters: dict[str, object]) -> object:
    """Call a plugin's function, naming a wrong parameter or whatever else went wrong."""
    if not callable(factory):
        if parameters:
            raise ModelError(f"{what} takes no parameters, but got {', '.join(parameters)}")
        return factory
    known = inspect.signature(factory).parameters
    if all(entry.kind != entry.VAR_KEYWORD for entry in known.values()):
        for key in parameters.keys() - known.keys():
            raise ModelError(f"{what} has no parameter {key!r}; {suggestion(key, known)}")
    try:
        return factory(**parameters)
    except WcmdpError:
        raise
    except Exception as error:
        given = ", ".join(f"{key}={value!r}" for key, value in parameters.items())
        failed = f"{what} failed with {given}" if given else f"{what} failed"
        raise ModelError(f"{failed}: {type(error).__name__}: {error}") from error


def built_model(factory: object, name: str, parameters: dict[str, object]) -> "Model":
    """Call a problem's factory, and check that it returns a model."""
    from wcmdp.model import Model

    model = call_factory(factory, f"problem {name!r}", parameters)
    if not isinstance(model, Model):
        raise ModelError(f"problem {name!r} gave a {type(model).__name__}, not a wcmdp.Model")
    return model


def problems() -> list[str]:
    """Return the names of the installed problems, without importing any."""
    return list(entries_of("problem"))


def problem(name: str, /, **parameters: object) -> "Model":
    """Build a problem of the entry-point group ``wcmdp.problems``.

    Examples
    --------
    >>> import wcmdp
    >>> len(wcmdp.problem("rmab/random", states=5, seed=1).states)
    5
    """
    return built_model(load_entry("problem", name), name, parameters)
