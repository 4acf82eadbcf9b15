"""With 4 to 12 arms: how near the policies and the whole-arm bound are to the exact optimum."""

import itertools
import time
from collections import defaultdict

import numpy as np
from measuring import QUICK, header, row

import wcmdp

SIZES = (4,) if QUICK else (4, 6, 8, 10, 12)
SEEDS = (0,) if QUICK else range(4)
EFFORT = 0.05 if QUICK else 1
STAYING = {"fast": 0.0, "slow": 0.8}  # The chance that a step leaves an arm as it is.


def generated(mixing: str, resources: int, seed: int) -> wcmdp.Model:
    """Three states and three actions."""
    model = wcmdp.problem("random", states=3, actions=3, resources=resources, seed=seed)
    stay = STAYING[mixing]
    return model.replace(transitions=stay * np.eye(3) + (1 - stay) * model.transitions)


def measured(model: wcmdp.Model, arms: int) -> list[float]:
    """Three policies' shares of the optimum, its shares of two bounds, and the tuning time."""
    best, began = wcmdp.exact.optimum(model, arms).gain, time.perf_counter()
    fitted = wcmdp.tune(model, arms, effort=EFFORT, exact=False)
    took = time.perf_counter() - began
    policies = [wcmdp.LPUpdate(), wcmdp.tune(model, arms), fitted]
    shares = [wcmdp.exact.evaluate(model, policy, arms).gain / best for policy in policies]
    return [*shares, best / wcmdp.relax(model).gain, best / wcmdp.whole_bound(model, arms), took]


def summary(name: str, figures: list[list[float]]) -> None:
    """Print the mean and the worst of each share."""
    shares = np.array(figures)[:, :-1].T
    row(name, len(figures), *(f"{share.mean():.2%} / {share.min():.2%}" for share in shares))


def main() -> None:
    """Print the tables."""
    groups, seeds = defaultdict(list), itertools.count()
    for mixing, resources, arms, _ in itertools.product(STAYING, (1, 2, 3), SIZES, SEEDS):
        figures = measured(generated(mixing, resources, next(seeds)), arms)
        for name in (f"{mixing} mixing", f"resources: {resources}", "all"):
            groups[name].append(figures)
    columns = ["default", "tune", "tune, exact=False"]
    header("Mean / worst share", "models", "count", *columns, "fluid bound", "whole_bound")
    for name in sorted(groups):
        summary(name, groups[name])
    times = np.array(groups["all"])[:, -1]
    print(f"\nTuning with exact=False: median {np.median(times):.0f} s, most {times.max():.0f} s")

    header("Share of the exact optimum on rmab/yan", "arms", *columns, "seconds")
    for arms in (5,) if QUICK else (5, 10, 30):
        *shares, _, _, took = measured(wcmdp.problem("rmab/yan"), arms)
        row(arms, *(f"{share:.2%}" for share in shares), took)


if __name__ == "__main__":
    main()
