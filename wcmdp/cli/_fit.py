"""The fit command."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wcmdp
from wcmdp._util.files import check_not_an_input
from wcmdp.cli._arguments import Seed, named_values
from wcmdp.cli._figures import FigurePath, check_figure, save_figure
from wcmdp.cli._output import chatter_to_stderr

if TYPE_CHECKING:
    from wcmdp._util.arrays import Floats
    from wcmdp.model import Axis


def _column(role: str) -> object:
    return typer.Option(f"--{role}", metavar="COLUMN", help=f"The column of the {role}s.")


def _repeatable(flag: str, form: str, meaning: str) -> object:
    return typer.Option(flag, metavar=form, help=f"{meaning}; repeatable.")


def _split(entries: list[str] | None) -> list[str] | None:
    return [name.strip() for entry in entries for name in entry.split(",")] if entries else None


def fit(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="CSV or .xlsx with id, time, state and action.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the model, as .json or .npz."),
    ] = None,
    id_column: Annotated[str, _column("id")] = "id",
    time: Annotated[str, _column("time")] = "time",
    state: Annotated[str, _column("state")] = "state",
    action: Annotated[str, _column("action")] = "action",
    no_actions: Annotated[
        bool, typer.Option("--no-actions", help="The log has no actions.")
    ] = False,
    states: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="The states from best to worst, between commas."),
    ] = None,
    actions: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="The actions, with any never logged, between commas."),
    ] = None,
    unrecorded: Annotated[
        str | None,
        typer.Option(
            metavar="ACTION",
            help="What an improvement with no recorded work counts as; needs --states.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        _repeatable("--by", "COLUMN", "A type for each of its values; the id column for each arm"),
    ] = None,
    features: Annotated[
        list[str] | None,
        typer.Option(
            "--feature",
            "--features",
            metavar="COLUMNS",
            help="What transitions follow from, between commas.",
        ),
    ] = None,
    register: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Make the model for these arms, known or new."),
    ] = None,
    works: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A second table, of id, time and action.")
    ] = None,
    missing: Annotated[
        list[str] | None, _repeatable("--missing", "CODE", "What stands for a missing value")
    ] = None,
    step: Annotated[
        str | None, typer.Option(help="A number, or such as 7D, month or year.")
    ] = None,
    dayfirst: Annotated[
        bool | None,
        typer.Option(
            "--day-first/--month-first", help="How to read 01/02/2024.", show_default=False
        ),
    ] = None,
    gap_action: Annotated[str | None, typer.Option(help="What was done between visits.")] = None,
    impossible: Annotated[
        list[str] | None,
        _repeatable("--impossible", "STATE:NEXT", "A transition that cannot happen"),
    ] = None,
    rewards: Annotated[
        list[str] | None,
        _repeatable("--reward", "STATE=VALUE", "A state's reward (else 0), or a COLUMN of rewards"),
    ] = None,
    costs: Annotated[
        list[str] | None, _repeatable("--cost", "ACTION=VALUE", "Taken off the reward")
    ] = None,
    budgets: Annotated[
        list[str] | None,
        _repeatable("--budget", "NAME=VALUE", "Per arm and step, of an action or a resource"),
    ] = None,
    totals: Annotated[
        list[str] | None, _repeatable("--total", "NAME=VALUE", "As --budget, for all arms together")
    ] = None,
    uses: Annotated[
        list[str] | None,
        _repeatable("--uses", "NAME:ACTION=VALUE", "What an action uses of a resource"),
    ] = None,
    assess: Annotated[
        int | None,
        typer.Option(metavar="ARMS", help="Estimate what LP-update earns on this many arms."),
    ] = None,
    backtest: Annotated[
        int | None,
        typer.Option(
            metavar="STEPS",
            help="Fit again without the last steps, and predict them; --plot then draws that.",
        ),
    ] = None,
    plot: FigurePath = None,
    seed: Seed = 0,
) -> None:
    """Fit a model to a log, print what is known and what is not, and write it for `decide`."""
    check_figure(plot)
    if output is not None:
        check_not_an_input(output, filter(None, [log, register, works]))
    columns = [entry for entry in rewards or () if "=" not in entry]
    by_state = named_values([entry for entry in rewards or () if "=" in entry], "--reward")
    if len(columns) > 1 or ((output or assess) and not (rewards or costs)):
        raise wcmdp.ModelError(
            "a model needs rewards: give --reward STATE=VALUE, or one --reward COLUMN"
        )
    with chatter_to_stderr():
        found = wcmdp.fit(
            log,
            id_column or None,
            time or None,
            state,
            None if no_actions else action,
            columns[0] if columns else None,
            by,
            _split(states),
            _split(actions),
            step=step,
            seed=seed,
            features=_split(features),
            works=works,
            missing=missing,
            impossible=[entry.split(":") for entry in impossible or ()],
            gap_action=gap_action,
            dayfirst=dayfirst,
            unrecorded=unrecorded,
        )
        found = found if register is None else found.for_arms(register)
        tested = None if backtest is None else found.backtest(backtest)
        lines = [str(found)] if tested is None else [str(found), "", str(tested)]
        if output or assess:
            earned = _rewards(found, by_state, named_values(costs, "--cost"))
            model = found.model(earned, _resources(found, budgets, totals, uses), name=log.stem)
            if assess:
                lines += ["", str(found.assess(model, wcmdp.LPUpdate(), assess, seed))]
            if output:  # With names as text, a model without warnings needs only format 1.
                types = model.types and model.types.names
                wcmdp.save(
                    model.replace(
                        states=model.states.names, actions=model.actions.names, types=types
                    ),
                    output,
                )
    print(*lines, sep="\n")
    if plot is not None and tested is not None:
        save_figure(lambda ax: wcmdp.plotting.backtest(tested, ax), log.name, plot)
    elif plot is not None:
        save_figure(lambda ax: wcmdp.plotting.fit(found, ax), log.name, plot)


def _numbers(given: dict[str, object], axis: "Axis", what: str) -> "Floats":
    """By the axis, with 0 for what is left out."""
    import numpy as np

    from wcmdp._util.arrays import floats

    values = np.zeros(len(axis))
    for name, value in given.items():
        amount = floats(value, f"the value for {what} {name!r}")
        if amount.ndim:
            raise wcmdp.ModelError(
                f"{what} {name!r} takes one number, with a point for decimals, not {value!r}"
            )
        values[axis.position(name, what)] = amount
    return values


def _rewards(found: "wcmdp.Fit", by_state: dict[str, object], costs: dict[str, object]) -> "Floats":
    given = (
        _numbers(by_state, found.states, "state")
        - _numbers(costs, found.actions, "action")[:, None]
    )
    return given if found.rewards is None else given + found.rewards


def _resources(
    found: "wcmdp.Fit", budgets: list[str] | None, totals: list[str] | None, uses: list[str] | None
) -> list["wcmdp.Resource"]:
    """A resource that no action is said to use is named after the one action that does."""
    by_resource: dict[str, dict[str, object]] = defaultdict(dict)
    for key, value in named_values(uses, "--uses").items():
        name, _, action = key.partition(":")
        by_resource[name][action] = value
    resources = []
    for keyword, entries in (("budget", budgets), ("total", totals)):
        for name, amount in named_values(entries, f"--{keyword}").items():
            consumption = _numbers(by_resource.pop(name, {name: 1}), found.actions, "action")
            budget, total = (amount, None) if keyword == "budget" else (None, amount)
            resources.append(wcmdp.Resource(name, consumption, budget=budget, total=total))
    for name in by_resource:
        raise wcmdp.ModelError(f"resource {name!r} has no budget; give --budget {name}=VALUE")
    return resources
