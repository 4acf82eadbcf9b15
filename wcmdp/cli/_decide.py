"""The decide command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wcmdp
from wcmdp._files import check_not_an_input
from wcmdp.cli._arguments import (
    Horizon,
    Problem,
    Seed,
    Settings,
    SolverName,
    SolverOptions,
    model_of,
    named_values,
    solver_of,
)
from wcmdp.cli._output import chatter_to_stderr

if TYPE_CHECKING:
    from wcmdp._arrays import Floats
    from wcmdp.io import Arms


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
        int | None,
        typer.Option(help="Under a deadline or a clock: which decision this is, from 0."),
    ] = None,
    horizon: Horizon = 10,
    settings: Settings = None,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    signal: Annotated[
        str | None, typer.Option(metavar="VALUE", help="The signal's present value.")
    ] = None,
    balance: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="What a resource has carried over; repeatable."),
    ] = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="Tune the policy for these arms first.")
    ] = False,
) -> None:
    """Read each arm's state, and write the action that LP-update gives it."""
    from wcmdp.io import read_arms, write_actions

    if output is not None:
        check_not_an_input(output, [states, Path(problem), Path(problem.rpartition(":")[0])])
    with chatter_to_stderr():
        arms = read_arms(states, model_of(problem, settings))
        model = arms.model
        _check_told(model, signal, step, balance)
        policy = wcmdp.LPUpdate(horizon, solver=solver_of(solver, options))
        if tune:
            policy = _tuned(model, arms, policy, seed)
        types = (
            None
            if arms.types is None or model.types is None
            else [model.types.names[at] for at in arms.types.tolist()]
        )
        controller = policy.controller(model, len(arms.ids), seed, types)
        controller.step = step or 0
        if signal is not None:
            controller.signal = signal
        if balance:
            controller.balance = named_values(balance, "--balance")
        budgets, before, value = controller.budgets, controller.balance, controller.signal
        actions = controller.act([model.states.names[state] for state in arms.states.tolist()])
    write_actions(output, model, arms, actions)

    taken = ", ".join(
        f"{name} {(actions == at).sum():,}" for at, name in enumerate(model.actions.names)
    )
    summary = [f"{len(actions):,} arms: {taken}"]
    if isinstance(model.objective, wcmdp.Deadline):
        summary.append(f"Step {step or 0} of 0 to {model.objective.steps - 1} (set it with --step)")
    elif controller.horizon != policy.horizon:
        summary.append(f"Horizon: {controller.horizon} steps, chosen for this model")
    if model.signal is not None:
        summary.append(f"Signal: {value}")
    print(*summary, *_about_resources(controller, budgets, before), sep="\n", file=sys.stderr)


def _tuned(
    model: "wcmdp.Model", arms: "Arms", policy: "wcmdp.LPUpdate", seed: int
) -> "wcmdp.LPUpdate":
    import numpy as np

    if arms.types is not None:
        model = model.replace(
            shares=np.bincount(arms.types, minlength=len(model.types or ())) / len(arms.ids)
        )
    tuned = wcmdp.tune(model, len(arms.ids), seed, policy=policy)
    print(tuned, file=sys.stderr)
    return tuned


def _check_told(
    model: "wcmdp.Model", signal: str | None, step: int | None, balance: list[str] | None
) -> None:
    """Each call is a new process, which remembers neither the time nor the balance."""
    from wcmdp._errors import listed, warn
    from wcmdp.layout import SignalChain

    by_clock = step is not None and SignalChain.of(model.signal).is_clock
    if (
        model.signal is not None
        and len(model.signal.values) > 1
        and signal is None
        and not by_clock
    ):
        values = listed(model.signal.values.names)
        raise wcmdp.ModelError(f"the model has a signal; pass --signal with one of {values}")
    carried = [entry.name for entry in model.resources if entry.hold != "step"]
    untold = [name for name in carried if name not in named_values(balance, "--balance")]
    if untold:
        warn(
            f"the balance of {listed(untold)} is taken as 0; carry it on with --balance NAME=VALUE"
        )


def _about_resources(
    controller: "wcmdp.Controller", budgets: "Floats", before: "Floats"
) -> list[str]:
    import shlex

    from wcmdp._display import number, table

    resources, after = controller.model.resources, controller.balance
    header = ["resource", "use", "budget"]
    rows = [
        [entry.name, number(used, 12), f"{entry.sense} {number(budget, 12)}"]
        for entry, used, budget in zip(resources, controller.used, budgets, strict=True)
    ]
    carried = [k for k, entry in enumerate(resources) if entry.hold != "step"]
    if not carried:
        return [table(header, rows)] if rows else []
    for k, row in enumerate(rows):
        row += [number(before[k], 12), number(after[k], 12)] if k in carried else ["-", "-"]
    flags = (f"--balance {shlex.quote(f'{resources[k].name}={after[k]:.15g}')}" for k in carried)
    return [
        table([*header, "balance before", "balance after"], rows),
        f"Next time, pass {' '.join(flags)}",
    ]
