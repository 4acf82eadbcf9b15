"""The time of a simulated step of LP-update, beside four baselines, on one core."""

from statistics import geometric_mean

import baselines
import numpy as np
from measuring import QUICK, header, row, seconds
from threadpoolctl import threadpool_limits

import wcmdp

ARMS, REPLICATIONS, STEPS, REPEATS = (100, 4, 20, 1) if QUICK else (100, 64, 1000, 5)
BANDITS = {
    "rmab/hong": wcmdp.problem("rmab/hong"),
    "rmab/yan": wcmdp.problem("rmab/yan"),
    "rmab/random": wcmdp.problem("rmab/random"),
    "rmab/random, 30 states": wcmdp.problem("rmab/random", states=30),
}
OTHERS = {name: wcmdp.problem(name) for name in ("maintenance", "random")}


def simulated(model: wcmdp.Model, replications: int) -> float:
    """Seconds per step, with all set-up included."""
    policy = wcmdp.LPUpdate(baselines.HORIZON)
    took = seconds(
        lambda: wcmdp.simulate(model, policy, ARMS, STEPS, replications=replications), REPEATS
    )
    return took / (STEPS * replications)


def warm_loop(model: wcmdp.Model) -> float:
    """Baseline (c)."""
    return min(baselines.warm_highs_loop(model, ARMS, STEPS) for _ in range(REPEATS))


def batch(name: str, model: wcmdp.Model) -> list[float]:
    """Print one row, and return its ratios."""
    ours = simulated(model, REPLICATIONS)
    a = baselines.rebuilt_in_pulp(model, ARMS, 1 if QUICK else 10)
    b = baselines.persistent_pyomo(model, ARMS, STEPS // 10)
    c = warm_loop(model)
    d = min(baselines.draws_alone(model, ARMS, STEPS, REPLICATIONS) for _ in range(REPEATS))
    ratios = [a / ours, c / ours, ours / d]
    row(name, *(1e6 * took for took in (ours, a, b, c, d)), *ratios)
    return ratios


def single(name: str, model: wcmdp.Model) -> None:
    """One replication, and a live controller on the counts that a run passes through."""
    policy = wcmdp.LPUpdate(baselines.HORIZON)
    trace = wcmdp.simulate(model, policy, ARMS, STEPS, replications=1, record=True).trace
    visited = list(trace.counts[0, :-1])

    def live() -> float:
        controller = policy.controller(model, ARMS)
        return seconds(lambda: list(map(controller.allocate, visited))) / STEPS

    one, decision, c = simulated(model, 1), min(live() for _ in range(REPEATS)), warm_loop(model)
    row(name, 1e6 * one, 1e6 * decision, 1e6 * c, c / one, c / decision)


def main() -> None:
    """Print the tables."""
    header(
        f"Microseconds per step: {ARMS} arms, {REPLICATIONS} replications of {STEPS} steps",
        *["problem", "wcmdp", "(a)", "(b)", "(c)", "(d)"],
        *["(a) / wcmdp", "(c) / wcmdp", "wcmdp / (d)"],
    )
    ratios = np.array([batch(*entry) for entry in BANDITS.items()])
    row("geometric mean", *[""] * 5, *map(geometric_mean, ratios.T))
    for entry in OTHERS.items():
        batch(*entry)
    header(
        "Microseconds per step without a batch",
        *["problem", "one replication", "live `allocate`", "(c)", "(c) / one", "(c) / live"],
    )
    for entry in (BANDITS | OTHERS).items():
        single(*entry)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
