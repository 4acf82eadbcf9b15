"""The arguments that several commands share."""

import ast
import importlib.util
import inspect
import json
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import wcmdp
from wcmdp._util.errors import suggestion

Problem = Annotated[
    str,
    typer.Argument(
        metavar="PROBLEM", help="A name from `wcmdp list`, a .json or .npz file, or file.py:name."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter of the problem; repeatable."),
]
SolverName = Annotated[str, typer.Option("--solver", help="Any Pyomo solver's name.")]
SolverOptions = Annotated[
    list[str] | None,
    typer.Option("--solver-option", metavar="NAME=VALUE", help="A solver's option; repeatable."),
]
ArmsOption = Annotated[
    int | None, typer.Option(help="Needed where a budget is a total for all arms.")
]
Register = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table with a row for each arm, which makes a fleet."),
]
ColumnNames = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="The table's column for id, state, type, weight, must or cannot; repeatable.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]
Jobs = Annotated[int, typer.Option(help="Local processes; -1 for all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]

# Seconds to reach a Dask scheduler. By judgement: a wrong address should fail soon.
_CONNECT_TIMEOUT = 10


def if_given(context: typer.Context, option: typer.CallbackParam, value: object) -> object:
    """A callback for an option whose help shows a default, but which is None unless passed."""
    source = context.get_parameter_source(str(option.name))
    return None if source is not None and source.name == "DEFAULT" else value


Horizon = Annotated[
    int,
    typer.Option(
        help="The steps that LP-update looks ahead; left out, they are fitted to the model.",
        callback=if_given,
        show_default=False,
    ),
]


def _value(text: str) -> object:
    """Read a Python or JSON literal, or else keep the text."""
    for read in (ast.literal_eval, json.loads):
        try:
            return read(text)
        except (ValueError, SyntaxError, TypeError):
            continue
    return text


def named_values(
    entries: list[str] | None, flag: str, read: Callable[[str], object] = _value
) -> dict[str, Any]:
    """Read a repeatable NAME=VALUE."""
    found = {}
    for entry in entries or ():
        name, equals, text = entry.partition("=")
        if not (equals and name.strip()):
            raise wcmdp.ModelError(f"{flag} takes NAME=VALUE, not {entry!r}")
        found[name.strip()] = read(text.strip())
    return found


def solver_of(name: str, options: list[str] | None) -> "wcmdp.Solver":
    """Read ``--solver``, and fail at once if it is not installed."""
    from wcmdp.solvers import backend

    solver = wcmdp.Solver(name, named_values(options, "--solver-option"))
    backend(solver)
    return solver


def _from_script(path: Path, name: str) -> object:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise wcmdp.ModelError(f"cannot read {path}: no such file")
    module = importlib.util.module_from_spec(spec)
    if sys.modules.setdefault(path.stem, module) is module:
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)  # A worker need not have the file.
    sys.path.append(str(path.resolve().parent))  # For the modules beside it.
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == spec.origin]
        raise wcmdp.ModelError(
            f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}"
        ) from error
    if not hasattr(module, name):
        known = [
            key
            for key, value in vars(module).items()
            if isinstance(value, wcmdp.Model) or inspect.isfunction(value)
        ]
        what = f"{path} has no {name!r}" if name else f"name the model, as in {path}:NAME"
        raise wcmdp.ModelError(f"{what}; {suggestion(name, known)}")
    return getattr(module, name)


def files_of(problem: str) -> list[Path]:
    """The files that PROBLEM may name."""
    return [Path(problem), Path(problem.rpartition(":")[0])]


def model_of(problem: str, settings: list[str] | None) -> "wcmdp.Model":
    """Read PROBLEM and ``--set``."""
    from wcmdp.registry import built_model

    parameters = named_values(settings, "--set")
    script, _, name = (f"{problem}:" if problem.endswith(".py") else problem).rpartition(":")
    if script.endswith(".py"):
        return built_model(_from_script(Path(script), name), problem, parameters)
    is_file = Path(problem).suffix.lower() in (".json", ".npz") or Path(problem).is_file()
    if is_file and problem not in wcmdp.problems():
        return built_model(wcmdp.load(problem), problem, parameters)
    return wcmdp.problem(problem, **parameters)


def fleet_of(
    problem: str, settings: list[str] | None, register: Path | None, columns: list[str] | None
) -> "wcmdp.Model":
    """Read PROBLEM, ``--set``, ``--register`` and ``--column``."""
    from wcmdp.io import read_fleet

    if register is None and columns:
        raise wcmdp.ModelError("--column names a column of the register; pass --register")
    model = model_of(problem, settings)
    if register is None:
        return model
    return read_fleet(register, model, named_values(columns, "--column", str))


def policy_of(name: str, offered: dict[str, object]) -> object:
    """Build a policy with those of the command's settings that it takes."""
    from wcmdp.registry import call_factory, load_entry

    factory = load_entry("policy", name)
    takes = inspect.signature(factory).parameters if callable(factory) else ()
    return call_factory(
        factory,
        f"policy {name!r}",
        {k: v for k, v in offered.items() if k in takes and v is not None},
    )


@contextmanager
def cluster(address: str | None) -> Iterator["Executor | None"]:
    """Read ``--scheduler``."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise wcmdp.ModelError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call, unused-ignore]
    except (OSError, ValueError) as error:
        raise wcmdp.ModelError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call, unused-ignore]
