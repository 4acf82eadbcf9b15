"""The commands that look ahead: forecast, sweep and report."""

from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Annotated, TypedDict

import typer

import wcmdp
from wcmdp._util.display import Tabular
from wcmdp._util.errors import warn
from wcmdp._util.files import check_not_an_input
from wcmdp.cli._arguments import (
    ColumnNames,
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
    files_of,
    fleet_of,
    policy_of,
    solver_of,
)
from wcmdp.cli._output import chatter_to_stderr, print_json

# Both are set by judgement. Each level of a sweep costs a simulation.
_DEFAULT_FACTORS = (0.5, 0.75, 1, 1.25, 1.5)  # Enough to show the curvature around today's budget.
# A mean on common random numbers needs far fewer replications than a forecast's quantiles do.
_CURVE_REPLICATIONS = 4

Arms = Annotated[int | None, typer.Option(help="The number of arms; a fleet's size by default.")]
Steps = Annotated[int | None, typer.Option(help="How far ahead; all up to a deadline by default.")]
Futures = Annotated[int, typer.Option(help="Simulated futures.")]
PolicyName = Annotated[str, typer.Option(help="A name from `wcmdp list`.")]
TablePath = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the table: CSV or .xlsx."),
]


def _check_outputs(outputs: Iterable[Path | None], problem: str, register: Path | None) -> None:
    for path in filter(None, outputs):
        check_not_an_input(path, [*files_of(problem), *filter(None, [register])])


def _levels(text: str | None, model: "wcmdp.Model", resource: str, arms: int | None) -> list[float]:
    from wcmdp.studies import VariedBudget

    if not text:
        return [VariedBudget(model, resource, arms).level * factor for factor in _DEFAULT_FACTORS]
    try:
        return list(map(float, text.split(",")))
    except ValueError:
        raise wcmdp.ModelError(
            f"totals are numbers between commas, as in 2,4,6, not {text!r}"
        ) from None


class _SharedSettings(TypedDict):
    """The keyword arguments that all studies share."""

    policy: object
    seed: int
    jobs: int
    executor: Executor | None
    progress: bool


class _RunLength(TypedDict):
    steps: int | None
    replications: int


def _shared_settings(
    policy: str,
    solver: str,
    options: list[str] | None,
    seed: int,
    jobs: int,
    executor: Executor | None,
) -> _SharedSettings:
    chosen = policy_of(policy, {"solver": solver_of(solver, options)})
    return {"policy": chosen, "seed": seed, "jobs": jobs, "executor": executor, "progress": True}


def _show(found: Tabular, output: Path | None, as_json: bool) -> None:
    from wcmdp.io import write_table

    if output is not None:
        write_table(output, found.records(), type(found).__name__)
    if as_json:
        print_json(found.records())
    else:
        print(found)


def forecast(
    problem: Problem,
    register: Register = None,
    columns: ColumnNames = None,
    arms: Arms = None,
    steps: Steps = None,
    replications: Futures = 100,
    policy: PolicyName = "lp-update",
    output: TablePath = None,
    programme: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each arm's chance of each action.")
    ] = None,
    as_json: Json = False,
    settings: Settings = None,
    seed: Seed = 0,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Simulate futures from today's states, and print where they end."""
    from wcmdp.io import write_table

    _check_outputs([output, programme], problem, register)
    with chatter_to_stderr(), cluster(scheduler) as executor:
        model = fleet_of(problem, settings, register, columns)
        shared = _shared_settings(policy, solver, options, seed, jobs, executor)
        future = wcmdp.forecast(model, arms=arms, steps=steps, replications=replications, **shared)
    if programme is not None:
        write_table(programme, future.programme(), "Programme")
    if as_json:  # The records have no place for warnings.
        for text in future.warnings:
            warn(text)
    _show(future, output, as_json)


def sweep(
    problem: Problem,
    resource: Annotated[str, typer.Argument(metavar="RESOURCE", help="The budget's name.")],
    totals: Annotated[
        str | None,
        typer.Argument(
            metavar="[TOTALS]",
            help="Between commas; factors for a budget by group. Left out, from half to 1.5 times.",
        ),
    ] = None,
    register: Register = None,
    columns: ColumnNames = None,
    arms: Arms = None,
    gain: Annotated[
        float | None, typer.Option(help="Find the least total that earns this, instead.")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Per replication; 1000 for an average.")] = None,
    replications: Futures = 10,
    policy: PolicyName = "lp-update",
    output: TablePath = None,
    as_json: Json = False,
    settings: Settings = None,
    seed: Seed = 0,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Print what each total of one budget earns, or the least that meets a target."""
    _check_outputs([output], problem, register)
    if gain is not None and totals:
        raise wcmdp.ModelError("give totals to try or --gain to reach, not both")
    with chatter_to_stderr(), cluster(scheduler) as executor:
        model = fleet_of(problem, settings, register, columns)
        shared = _shared_settings(policy, solver, options, seed, jobs, executor)
        length: _RunLength = {"steps": steps, "replications": replications}
        found = (
            wcmdp.sweep(
                model, resource, _levels(totals, model, resource, arms), arms, **shared, **length
            )
            if gain is None
            else wcmdp.least_total(model, resource, gain, arms, **shared, **length)
        )
    _show(found, output, as_json)


def report(
    problem: Problem,
    register: Register = None,
    columns: ColumnNames = None,
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help=".html or .xlsx; repeatable. Else report.html."
        ),
    ] = None,
    curve: Annotated[
        str | None,
        typer.Option(
            "--sweep", metavar="NAME[=TOTALS]", help="Add a budget curve, as `sweep` does."
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The heading.")] = None,
    period: Annotated[str, typer.Option(help="What a step is called, such as year.")] = "step",
    arms: Arms = None,
    steps: Steps = None,
    replications: Futures = 20,
    policy: PolicyName = "lp-update",
    settings: Settings = None,
    seed: Seed = 0,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Write a forecast, today's work list and the programme as one page or workbook."""
    from wcmdp.reporting import check_report_path

    paths, swept = output or [Path("report.html")], None
    _check_outputs(paths, problem, register)
    for path in paths:
        check_report_path(path)
    with chatter_to_stderr(), cluster(scheduler) as executor:
        model = fleet_of(problem, settings, register, columns)
        shared = _shared_settings(policy, solver, options, seed, jobs, executor)
        if curve is not None:
            name, _, totals = curve.partition("=")
            levels, few = _levels(totals, model, name, arms), min(replications, _CURVE_REPLICATIONS)
            swept = wcmdp.sweep(model, name, levels, arms, replications=few, **shared)
        future = wcmdp.forecast(model, arms=arms, steps=steps, replications=replications, **shared)
        for path in paths:
            wcmdp.report(future, path, swept, title=title, period=period)
    print(future, "", *(f"Wrote {path}" for path in paths), sep="\n")
