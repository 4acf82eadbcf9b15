"""The compare command."""

from pathlib import Path
from typing import Annotated

import typer

import wcmdp
from wcmdp._util.files import check_writable
from wcmdp.cli._arguments import (
    ColumnNames,
    Horizon,
    Jobs,
    Json,
    Problem,
    Register,
    Scheduler,
    Seed,
    Settings,
    SolverName,
    SolverOptions,
    cluster,
    fleet_of,
    if_given,
    policy_of,
    solver_of,
)
from wcmdp.cli._figures import FigurePath, check_figure, save_figure
from wcmdp.cli._output import chatter_to_stderr, print_json


def _sizes(text: str) -> list[int]:
    from wcmdp._util.arrays import whole_number

    try:
        return list(dict.fromkeys(whole_number(float(part), "arms") for part in text.split(",")))
    except ValueError:
        raise wcmdp.ModelError(
            f"--arms takes whole numbers of at least 1, as in 10,100, not {text!r}"
        ) from None


def _optima(model: "wcmdp.Model", sizes: list[int]) -> tuple[dict[int, float], list[str]]:
    gains, notes = {}, []
    for size in sizes:
        try:
            gains[size] = wcmdp.exact.optimum(model, size).gain
        except (wcmdp.TooLargeError, wcmdp.InfeasibleError, wcmdp.NotApplicableError) as error:
            notes.append(f"No exact optimum at {size:,} arms: {error}")
    return gains, notes


def compare(
    problem: Problem,
    arms: Annotated[
        str,
        typer.Option(
            help="Numbers of arms, between commas; a fleet's size by default.", callback=if_given
        ),
    ] = "10,100",
    policies: Annotated[
        str, typer.Option(help="Names from `wcmdp list`, between commas.")
    ] = "lp-update,lp-priority,ftva,id",
    settings: Settings = None,
    horizon: Horizon = 10,
    steps: Annotated[int | None, typer.Option(help="Per replication; 1000 for an average.")] = None,
    burn_in: Annotated[int | None, typer.Option(help="Steps left out; a fifth by default.")] = None,
    replications: Annotated[int, typer.Option(help="Independent runs of each.")] = 10,
    seed: Seed = 0,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    exact: Annotated[bool, typer.Option("--exact", help="Add the optimum where in reach.")] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    plot: FigurePath = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the runs as CSV.")] = None,
    as_json: Json = False,
    register: Register = None,
    columns: ColumnNames = None,
) -> None:
    """Simulate policies, and print each one's gain and its share of the upper bound."""
    import attrs

    from wcmdp.simulation import render, whole_bounds

    check_figure(plot)
    if csv is not None:
        check_writable(csv)
    with chatter_to_stderr():
        model = fleet_of(problem, settings, register, columns)
        sizes = _sizes(str(model.arms or "10,100") if arms is None else arms)
        offered = {"solver": solver_of(solver, options), "horizon": horizon}
        chosen = [policy_of(name.strip(), offered) for name in policies.split(",")]
        with cluster(scheduler) as executor:
            found = wcmdp.compare(
                model,
                chosen,
                sizes,
                seed,
                jobs,
                executor,
                steps=steps,
                burn_in=burn_in,
                replications=replications,
                progress=True,
            )
        optima, notes = _optima(model, sizes if exact else [])
        whole_arm_bounds = whole_bounds(found)
    if as_json:
        print_json(
            {
                "problem": problem,
                "objective": str(model.objective),
                "runs": [
                    record | {"whole_bound": whole}
                    for record, whole in zip(found.records(), whole_arm_bounds, strict=True)
                ],
                "skipped": [attrs.asdict(entry) for entry in found.skipped],
                "exact": [{"arms": size, "gain": gain} for size, gain in optima.items()],
                "notes": notes,
            }
        )
    else:
        print(f"{problem}: {model.objective}", "", render(found, optima), *notes, sep="\n")
    if csv is not None:
        found.to_csv(csv)
    if plot is not None:
        save_figure(
            lambda ax: wcmdp.plotting.gain(found, ax, optimum=optima), model.name or problem, plot
        )
    if any(entry.failed for entry in found.skipped):
        raise typer.Exit(1)
