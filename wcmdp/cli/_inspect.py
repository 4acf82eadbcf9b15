"""The commands that describe: bound, diagnose, export and list."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

import wcmdp
from wcmdp.cli._arguments import (
    Arms,
    Json,
    Problem,
    Settings,
    SolverName,
    SolverOptions,
    model_of,
    print_json,
    solver_of,
)


def _check_arms(model: "wcmdp.Model", arms: int | None) -> None:
    for resource in model.resources:
        if resource.total is not None and arms is None:
            raise wcmdp.ModelError(
                f"resource {resource.name!r} gives a total for all arms; pass --arms"
            )


def bound(
    problem: Problem,
    settings: Settings = None,
    arms: Arms = None,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    as_json: Json = False,
) -> None:
    """Print the upper bound, the resources' use and prices, and what to do in each state."""
    model = model_of(problem, settings)
    _check_arms(model, arms)
    found = wcmdp.relax(model, solver_of(solver, options), arms=arms)
    if not as_json:
        print(found)
        return
    figures = zip(model.resources, found.use, found.budgets, found.prices, strict=True)
    resources = [
        {"name": entry.name, "sense": entry.sense, "budget": budget, "use": use, "price": price}
        for entry, use, budget, price in figures
    ]
    print_json(
        {
            "problem": problem,
            "objective": str(model.objective),
            "bound": found.gain,
            "gap": found.gap,
        }
        | {"resources": resources, "types": model.types, "actions": model.actions}
        | {"states": model.states, "occupancy": found.occupancy, "storage": found.storage}
    )


def diagnose(
    problem: Problem,
    settings: Settings = None,
    arms: Arms = None,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    as_json: Json = False,
) -> None:
    """Say which guarantee applies, and what to do about each failed assumption."""
    import attrs

    model = model_of(problem, settings)
    _check_arms(model, arms)
    found = wcmdp.diagnose(model, solver_of(solver, options), arms=arms)
    if as_json:
        print_json(attrs.asdict(found, filter=attrs.filters.exclude("local_rule")))
    else:
        print(found)


def export(
    problem: Problem,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A name ending in .json or .npz.")],
    settings: Settings = None,
) -> None:
    """Write a problem to a model file, to edit or to keep."""
    wcmdp.save(model_of(problem, settings), file)


def _described(kind: str) -> list[dict[str, Any]]:
    from wcmdp.registry import entries_of, load_entry

    found = []
    for name in entries_of(kind):
        entry: dict[str, Any] = {"name": name, "summary": "", "parameters": [], "error": None}
        try:
            factory = load_entry(kind, name)
        except wcmdp.WcmdpError as error:
            entry["error"] = str(error)
        else:
            entry["summary"] = (inspect.getdoc(factory) or "").partition("\n")[0].replace("``", "")
            for given in (
                inspect.signature(factory).parameters.values() if callable(factory) else ()
            ):
                entry["parameters"].append(str(given.replace(annotation=given.empty)))
        found.append(entry)
    return found


def list_all(as_json: Json = False) -> None:
    """List the problems, policies and solvers installed."""
    groups = {"problems": _described("problem"), "policies": _described("policy")}
    solvers = wcmdp.Solver.installed()
    if as_json:
        print_json({**groups, "solvers": solvers})
        return
    for heading, entries in groups.items():
        print(f"{heading.capitalize()}:")
        for entry in entries:
            about = f"BROKEN: {entry['error']}" if entry["error"] else entry["summary"]
            print(f"  {entry['name']:13} {about}")
            if entry["parameters"] and heading == "problems":
                print(f"  {'':13}   {' '.join(entry['parameters'])}")
        print()
    print("Solvers:", ", ".join(solvers))
