"""The decide command."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wcmdp
from wcmdp._util.files import check_not_an_input
from wcmdp.cli._arguments import (
    ColumnNames,
    Horizon,
    Problem,
    Seed,
    Settings,
    SolverName,
    SolverOptions,
    files_of,
    model_of,
    named_values,
    solver_of,
)
from wcmdp.cli._booked_days import BookedDays, locked
from wcmdp.cli._output import chatter_to_stderr

if TYPE_CHECKING:
    from wcmdp._util.arrays import Floats
    from wcmdp.io import Arms


def decide(
    problem: Problem,
    states: Annotated[
        Path,
        typer.Argument(
            metavar="STATES",
            help="A table with id and state; any type, must and cannot; a register's columns.",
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
    total: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Today's total of a resource; repeatable."),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add wanted, blocked_by, benefit and rank.")
    ] = False,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Go on from this state file, and book the day in it."),
    ] = None,
    day: Annotated[
        str | None,
        typer.Option(metavar="LABEL", help="Names the day, so that a rerun replaces its booking."),
    ] = None,
    propose: Annotated[
        bool, typer.Option("--propose", "--dry-run", help="Leave the state file as it is.")
    ] = False,
    done: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Book the actions in this table of id and done or action."
        ),
    ] = None,
    learn: Annotated[
        bool, typer.Option("--learn", help="Learn the transitions from day to day.")
    ] = False,
    columns: ColumnNames = None,
    keep: Annotated[
        bool, typer.Option("--keep", "--keep-columns", help="Keep the table's other columns.")
    ] = False,
) -> None:
    """Read each arm's state, and write the action that LP-update gives it."""
    from wcmdp.io import read_arms, read_done, write_table

    inputs = [states, *files_of(problem), *filter(None, [done])]
    for target in filter(None, [output, state]):
        check_not_an_input(target, inputs)
    if output is not None and state is not None and output.resolve() == state.resolve():
        raise wcmdp.ModelError(f"the output {output} would overwrite the state; name another")
    for flag in [name for name, on in (("--learn", learn), ("--done", done), ("--day", day)) if on]:
        if state is None:
            raise wcmdp.ModelError(f"{flag} needs --state FILE, to remember from day to day")
    names, totals = named_values(columns, "--column", str), named_values(total, "--total")
    with locked(state):
        with chatter_to_stderr():
            stated = model_of(problem, settings)
            arms = read_arms(states, stated, names, keep)
            model, policy = arms.model, wcmdp.LPUpdate(horizon, solver=solver_of(solver, options))
            policy = _tuned(model, arms, policy, seed) if tune else policy
            controller = (wcmdp.Learner(policy) if learn else policy).controller(model, seed=seed)
            controller._identity = stated  # The register may differ from day to day.
            current_states = {
                name: model.states.names[at] for name, at in zip(arms.ids, arms.states, strict=True)
            }
            book, notes = None if state is None else BookedDays(state, controller), []
            if book is not None and book.open(
                sorted(current_states.items()), day, step, done is not None
            ):
                notes.append(
                    "This day was booked before; --day names a new one with the same states"
                )
            last = {} if book is None else book.last
            totals = dict(last.get("totals", ())) if done and not totals else totals
            happened = dict(last.get("done", ())) if done is None else read_done(done, model, names)
            _set_time(controller, signal, step, balance, is_remembered=book is not None)
            before, value = controller.balance, controller.signal
            types = None if arms.types is None else dict(zip(arms.ids, _types(arms), strict=True))
            decision = controller.propose(
                current_states, None, totals, arms.force, arms.forbid, types
            )
            records = _records(arms, decision, explain, stated)
            controller.commit(decision, happened)
        write_table(output, records, "actions")
        if book is not None and not propose:
            book.close(totals=totals, done=happened)

    if isinstance(model.objective, wcmdp.Deadline):
        how = "" if state else " (set it with --step)"
        notes.append(f"Step {decision.step} of 0 to {model.objective.steps - 1}{how}")
    elif controller.horizon not in (None, policy.horizon):
        notes.append(f"Horizon: {controller.horizon} steps, chosen for this model")
    if model.signal is not None:
        notes.append(f"Signal: {value}")
    if state is not None:
        notes.append(
            "Nothing was booked" if propose else f"Step {decision.step} is booked in {state}"
        )
    headline = str(decision).partition("\n")[0]
    print(
        headline,
        *notes,
        *_about_resources(controller, decision, before, state),
        *decision._about_constraints(),
        *(f"Warning: {text}" for text in stated.warnings),
        sep="\n",
        file=sys.stderr,
    )


def _types(arms: "Arms") -> list[str]:
    names = arms.model.types.names if arms.model.types else ()
    return [] if arms.types is None else [names[at] for at in arms.types.tolist()]


def _records(
    arms: "Arms", decision: "wcmdp.Decision", explain: bool, stated: "wcmdp.Model"
) -> list[dict[str, object]]:
    table: dict[str, Sequence[object]] = {"id": arms.ids}
    if arms.types is not None and (arms.model.arms is None or stated.arms is not None):
        table["type"] = _types(arms)
    table["state"] = [arms.model.states.names[at] for at in arms.states.tolist()]
    table["action"] = list(map(str, decision.actions.values()))
    reasons = decision.records() if explain else []
    for key in ("wanted", "blocked_by", "benefit", "rank") if explain else ():
        table[key] = [str(reason[key]) if key == "wanted" else reason[key] for reason in reasons]
    for name, cells in arms.others:
        while name in table:
            name = f"{name} (given)"
        table[name] = cells
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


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


def _set_time(
    controller: "wcmdp.Controller",
    signal: str | None,
    step: int | None,
    balance: list[str] | None,
    is_remembered: bool,
) -> None:
    """Set the step, signal and balances from the flags, and say what is missing.

    Without a state file, the flags are all that a run knows of them.
    """
    from wcmdp._util.errors import listed, warn
    from wcmdp.layout import SignalChain
    from wcmdp.model import budgets_of

    model, given = controller.model, named_values(balance, "--balance")
    if step not in (None, controller.step):
        controller.step = step
    if signal is not None:
        controller.signal = signal
    if given:
        carried = dict(zip(model.resource_names, controller.balance, strict=True))
        controller.balance = {name: amount for name, amount in carried.items() if amount} | given
    by_clock = (is_remembered or step is not None) and SignalChain.of(model.signal).is_clock
    if (
        model.signal is not None
        and len(model.signal.values) > 1
        and signal is None
        and not by_clock
    ):
        values = listed(model.signal.values.names)
        raise wcmdp.ModelError(f"the model has a signal; pass --signal with one of {values}")
    not_given = [
        budget.name
        for budget in budgets_of(model.resources)
        if budget.hold != "step" and budget.name not in given
    ]
    if not_given and not is_remembered:
        start = "its opening one" if any(resource.opening for resource in model.resources) else "0"
        warn(
            f"the balance of {listed(not_given)} is taken as {start}; carry it on with --balance "
            "NAME=VALUE, or with --state FILE"
        )


def _about_resources(
    controller: "wcmdp.Controller", decision: "wcmdp.Decision", before: "Floats", state: Path | None
) -> list[str]:
    import shlex

    from wcmdp._util.display import number, short_table
    from wcmdp.model import budgets_of

    resources, after = budgets_of(controller.model.resources), controller.balance
    header = ["resource", "use", "budget"]
    rows, weights = decision._budget_rows(controller.used)
    carried = [k for k, entry in enumerate(resources) if entry.hold != "step"]
    if not carried:
        return [short_table(header, rows, weights)] if rows else []
    for k, row in enumerate(rows):
        row += [number(before[k], 12), number(after[k], 12)] if k in carried else ["-", "-"]
    flags = (f"--balance {shlex.quote(f'{resources[k].name}={after[k]:.15g}')}" for k in carried)
    return [
        short_table([*header, "balance before", "balance after"], rows, weights),
        *([] if state else [f"Next time, pass {' '.join(flags)}"]),
    ]
