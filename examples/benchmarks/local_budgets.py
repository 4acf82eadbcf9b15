"""Fleets with many local budgets: the bound, a decision, and what the decisions earn."""

import numpy as np
from measuring import QUICK, header, in_new_process, row, seconds

import wcmdp


def depots(arms: int, districts: int) -> wcmdp.Model:
    """Assets that each wear at their own pace, with one fund and a crew in each district."""
    rng, state = np.random.default_rng(0), np.arange(5)
    wear, size = rng.uniform(0.05, 0.3, (arms, 1, 1)), rng.lognormal(0, 0.5, arms)
    stay, worse, better, new = np.eye(5)[np.clip([state, state + 1, state - 1, 0 * state], 0, 4)]
    transitions = np.stack(
        np.broadcast_arrays((1 - wear) * stay + wear * worse, 0.2 * stay + 0.8 * better, new), 1
    )
    crews = np.round(arms / districts * rng.uniform(0.05, 0.15, districts)).clip(2)
    resources = [
        wcmdp.Resource("money", [0, 1, 3], total=0.12 * size.sum(), times=size),
        wcmdp.Resource(
            "crew", [0, 1, 2], total=dict(enumerate(crews)), per=np.arange(arms) % districts
        ),
    ]
    rewards = (size / size.mean())[:, None, None] * np.tile([1, 0.9, 0.7, 0.4, 0], (3, 1))
    return wcmdp.Model(transitions, rewards, resources, types=range(arms), arms=arms)


def cycling(arms: int, districts: int) -> wcmdp.Model:
    """Perturbed arms of ``rmab/yan``, which cycle, so that steady prices mislead."""
    base, rng = wcmdp.problem("rmab/yan"), np.random.default_rng(0)
    transitions = base.transitions * rng.uniform(0.9, 1.1, (arms, 2, 3, 3))
    pulls = wcmdp.Resource("pulls", [0, 1], budget=0.4, per=np.arange(arms) % districts)
    transitions /= transitions.sum(axis=3, keepdims=True)
    return wcmdp.Model(transitions, base.rewards, [pulls], types=range(arms), arms=arms)


def bridges(arms: int, districts: int) -> wcmdp.Model:
    """The built-in register, over ten years."""
    return wcmdp.problem("bridges", bridges=arms, districts=districts)


def timed(build: object, arms: int, districts: int) -> tuple[float, float, float, float]:
    """The bound's seconds and relative gap; a decision's seconds, and their factor with reasons."""
    model, found, rng = build(arms, districts), [], np.random.default_rng(0)
    bounding = seconds(lambda: found.append(wcmdp.relax(model)))
    controller, times = wcmdp.LPUpdate().controller(model, arms), []
    chances = found[0].occupancy.sum(axis=1).cumsum(axis=1) * arms
    for _ in range(2 if arms > 10_000 else 9):
        day = [model.states[at] for at in (chances[:, :-1] < rng.random((arms, 1))).sum(axis=1)]
        deciding = seconds(lambda day=day: found.append(controller.propose(day)))
        times.append([deciding, deciding + seconds(found[-1].records)])
        controller.commit(found.pop())
    plain, explained = np.mean(times, axis=0)
    return bounding, found[0].gap / found[0].gain, plain, explained / plain


def main() -> None:
    """Print the tables."""
    sizes = [(bridges, 2800, 49), (depots, 2000, 40), (depots, 2000, 200), (depots, 100_000, 1000)]
    columns = "bound", "relative gap", "decision", "with reasons, times", "peak MB"
    header("Seconds", "case", "arms", "districts", *columns)
    for build, arms, districts in [(depots, 60, 6)] if QUICK else sizes:
        figures, peak = in_new_process(timed, build, arms, districts)
        row(build.__name__, arms, districts, *figures, peak)

    cases = [(bridges, 2800, 49), (depots, 2000, 50), (cycling, 500, 1), (cycling, 500, 20)]
    header("Share of the bound", "case", "arms", "districts", "LP-update", "steady prices")
    for build, arms, districts in [(cycling, 20, 2)] if QUICK else cases:
        model, steps = build(arms, districts), None if build is bridges else 3 if QUICK else 100
        policies = wcmdp.LPUpdate(), wcmdp.LPPriority()
        runs = wcmdp.compare(model, policies, steps=steps, replications=1)
        row(build.__name__, arms, districts, *(f"{run.share:.2%}" for run in runs))


if __name__ == "__main__":
    main()
