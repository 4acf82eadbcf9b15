"""The commands that describe: bound, diagnose, export and list."""

import inspect
from pathlib import Path
from typing import Annotated, TypedDict

import typer

import wcmdp
from wcmdp.cli._arguments import (
    ArmsOption,
    ColumnNames,
    Json,
    Problem,
    Register,
    Settings,
    SolverName,
    SolverOptions,
    fleet_of,
    model_of,
    solver_of,
)
from wcmdp.cli._output import chatter_to_stderr, print_json


def _check_arms(model: "wcmdp.Model", arms: int | None) -> None:
    from wcmdp.model import columns_named

    for resource in model.resources if model.arms is None else ():
        if resource.total is not None and arms is None and not columns_named(model.resources):
            raise wcmdp.ModelError(
                f"resource {resource.name!r} gives a total for all arms; pass --arms"
            )


def bound(
    problem: Problem,
    settings: Settings = None,
    arms: ArmsOption = None,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    as_json: Json = False,
    memory: Annotated[
        int, typer.Option(help="With a signal: its last values to condition on.")
    ] = 1,
    register: Register = None,
    columns: ColumnNames = None,
) -> None:
    """Print the upper bound, the resources' use and prices, and what to do in each state."""
    from wcmdp.simulation import tighter_bound

    with chatter_to_stderr():
        model = fleet_of(problem, settings, register, columns)
        arms = model.arms if arms is None else arms
        _check_arms(model, arms)
        found = wcmdp.relax(model, solver_of(solver, options), arms=arms, memory=memory)
        whole = None if arms is None else tighter_bound(model, arms, found.gain)
        report = _figures(problem, found) | {"whole_bound": whole} if as_json else str(found)
    if not isinstance(report, str):
        print_json(report)
        return
    headline, _, rest = report.partition("\n")
    if whole is not None:
        headline += f"\nFor {arms:,} whole arms: {whole:.8g}"
    print(headline, rest, sep="\n")


def _figures(problem: str, found: "wcmdp.Relaxation") -> dict[str, object]:
    from wcmdp.model import budgets_of

    model = found.model
    resources = [
        {
            "name": entry.name,
            "sense": entry.sense,
            "hold": entry.hold,
            "penalty": entry.penalty,
            "budget": found.budgets[k],
            "use": found.use[k],
            "price": found.prices[k],
        }
        for k, entry in enumerate(budgets_of(model.resources))
    ]
    # Price ranges take further solves, so they are left out where those are slow.
    if found.route == "flat" and not found._rates.are_slow:
        for k, entry in enumerate(resources):
            entry["price_range"] = found.price_range[k]
            if isinstance(model.objective, wcmdp.Deadline):
                entry["prices_by_step"] = found.prices_by_step[..., k]
    return {
        "problem": problem,
        "objective": str(model.objective),
        "bound": found.gain,
        "gap": found.gap,
        "route": found.route,
        "solver": found.solver,
        "resources": resources,
        "signal": model.signal and model.signal.values,
        "types": model.types,
        "actions": model.actions,
        "states": model.states,
        "occupancy": found.occupancy,
        "storage": found.storage,
    }


def diagnose(
    problem: Problem,
    settings: Settings = None,
    arms: ArmsOption = None,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    as_json: Json = False,
) -> None:
    """Say which guarantee applies, and what to do about each failed assumption."""
    import attrs

    with chatter_to_stderr():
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
    register: Register = None,
    columns: ColumnNames = None,
) -> None:
    """Write a problem to a model file, to edit or to keep."""
    wcmdp.save(fleet_of(problem, settings, register, columns), file)


class _Description(TypedDict):
    """An installed problem or policy, with the error if it does not load."""

    name: str
    summary: str
    parameters: list[str]
    error: str | None


def _described(kind: str) -> list[_Description]:
    from wcmdp.registry import entries_of, load_entry

    found = []
    for name in entries_of(kind):
        entry: _Description = {"name": name, "summary": "", "parameters": [], "error": None}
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
    with chatter_to_stderr():
        solvers = wcmdp.Solver.installed()
    if as_json:
        print_json({**groups, "solvers": solvers})
        return
    for heading, entries in groups.items():
        print(f"{heading.capitalize()}:")
        for entry in entries:
            about = f"BROKEN: {entry['error']}" if entry["error"] else entry["summary"]
            print(f"  {entry['name']:17} {about}")
            if entry["parameters"] and heading == "problems":
                print(f"  {'':17}   {' '.join(entry['parameters'])}")
        print()
    print("Solvers:", ", ".join(solvers))
