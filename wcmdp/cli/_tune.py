"""The tune command."""

from typing import Annotated

import typer

import wcmdp
from wcmdp.cli._arguments import (
    Json,
    Problem,
    Seed,
    Settings,
    SolverName,
    SolverOptions,
    model_of,
    solver_of,
)
from wcmdp.cli._output import chatter_to_stderr, print_json


def tune(
    problem: Problem,
    arms: Annotated[int, typer.Option(help="The number of arms to tune for.")] = 10,
    effort: Annotated[float, typer.Option(help="The time taken is in proportion to this.")] = 1.0,
    settings: Settings = None,
    seed: Seed = 0,
    solver: SolverName = "highs",
    options: SolverOptions = None,
    as_json: Json = False,
) -> None:
    """Improve LP-update for a number of arms, and print the gain; `decide --tune` uses it."""
    with chatter_to_stderr():
        model = model_of(problem, settings)
        policy = wcmdp.LPUpdate(solver=solver_of(solver, options))
        tuned = wcmdp.tune(model, arms, seed, effort=effort, policy=policy)
        bound = wcmdp.whole_bound(model, arms)
    if not as_json:
        print(tuned, f"No policy earns more than {bound:.6g}", sep="\n")
        return
    figures: dict[str, object] = {
        "problem": problem,
        "arms": arms,
        "found": tuned.found,
        "horizon": tuned.horizon,
    }
    for name, estimate in (("gain", tuned.gain), ("lift", tuned.lift)):
        if estimate is not None:
            figures |= {name: estimate.mean, f"{name}_half_width": estimate.half_width}
    print_json(figures | {"whole_bound": bound})
