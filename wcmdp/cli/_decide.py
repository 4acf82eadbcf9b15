"""The decide command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import wcmdp
from wcmdp._files import check_writable
from wcmdp.cli._arguments import (
    Horizon,
    Problem,
    Seed,
    Settings,
    SolverName,
    SolverOptions,
    model_of,
    solver_of,
)


def decide(
    problem: Problem,
    states: Annotated[
        Path,
        typer.Argument(
            metavar="STATES", help="CSV or .xlsx with id, state, and type if arms differ."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="CSV or .xlsx; else standard output."),
    ] = None,
    seed: Seed = 0,
    step: Annotated[
        int | None, typer.Option(help="Under a deadline: which decision this is, from 0.")
    ] = None,
    horizon: Horizon = 10,
    settings: Settings = None,
    solver: SolverName = "highs",
    options: SolverOptions = None,
) -> None:
    """Read each arm's state, and write the action that LP-update gives it."""
    from wcmdp._display import number, table
    from wcmdp.io import read_arms, write_actions

    if output is not None:
        check_writable(output)
        for source in (states, Path(problem), Path(problem.rpartition(":")[0])):
            if output.is_file() and source.exists() and output.samefile(source):
                raise wcmdp.ModelError(
                    f"the output {output} would overwrite an input; name another"
                )
    model = model_of(problem, settings)
    arms = read_arms(states, model)
    policy = wcmdp.LPUpdate(horizon, solver=solver_of(solver, options))
    controller = policy.controller(model, len(arms.ids), seed, arms.types)
    controller.step = step or 0
    budgets, actions = controller.budgets, controller.act(arms.states)
    write_actions(output, model, arms, actions)

    rows = [
        [entry.name, number(used, 12), f"{entry.sense} {number(budget, 12)}"]
        for entry, used, budget in zip(model.resources, controller.used, budgets, strict=True)
    ]
    taken = ", ".join(f"{name} {(actions == at).sum():,}" for at, name in enumerate(model.actions))
    summary = [f"{len(actions):,} arms: {taken}"]
    if isinstance(model.objective, wcmdp.Deadline):
        summary += [f"Step {step or 0} of 0 to {model.objective.steps - 1} (set it with --step)"]
    summary += [table(["resource", "use", "budget"], rows)] * bool(rows)
    print(*summary, sep="\n", file=sys.stderr)
