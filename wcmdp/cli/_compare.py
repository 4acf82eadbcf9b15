"""The compare command."""

import inspect
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import wcmdp
from wcmdp._files import check_writable
from wcmdp.cli._arguments import (
    ColumnNames,
    Horizon,
    Json,
    Problem,
    Register,
    Seed,
    Settings,
    SolverName,
    SolverOptions,
    fleet_of,
    if_given,
    solver_of,
)
from wcmdp.cli._figures import FigurePath, check_figure, save_figure
from wcmdp.cli._output import chatter_to_stderr, print_json


def _sizes(text: str) -> list[int]:
    from wcmdp._arrays import whole_number

    try:
        return list(dict.fromkeys(whole_number(float(part), "arms") for part in text.split(",")))
    except ValueError:
        raise wcmdp.ModelError(
            f"--arms takes whole numbers of at least 1, as in 10,100, not {text!r}"
        ) from None


def _policy(name: str, offered: dict[str, object]) -> object:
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
def _cluster(address: str | None) -> Iterator["Executor | None"]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise wcmdp.ModelError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call, unused-ignore]
    except (OSError, ValueError) as error:
        raise wcmdp.ModelError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call, unused-ignore]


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
            help="Numbers of arms, between commas; a fleet has its own.", callback=if_given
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
    jobs: Annotated[int, typer.Option(help="Local processes; -1 for all cores.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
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
        chosen = [_policy(name.strip(), offered) for name in policies.split(",")]
        with _cluster(scheduler) as executor:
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
        wholes = whole_bounds(found)
    if as_json:
        print_json(
            {
                "problem": problem,
                "objective": str(model.objective),
                "runs": [
                    record | {"whole_bound": whole}
                    for record, whole in zip(found.records(), wholes, strict=True)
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
