"""Decisions for arms that are all distinct: 4 states, 3 actions, 2 resources, horizon 10."""

import numpy as np
from cases import fleet
from measuring import QUICK, header, in_new_process, row, seconds

import wcmdp


def decisions(arms: int) -> tuple[float, float, float]:
    """Seconds to start a controller, for its first decision, and for a later one."""
    wcmdp.LPUpdate().controller(fleet(300), 300).act([0] * 300)  # Loads the compiled loops.
    model, rng, held = fleet(arms), np.random.default_rng(0), []
    start = seconds(lambda: held.append(wcmdp.LPUpdate().controller(model, arms)))
    states, times = rng.integers(4, size=arms), []
    for _ in range(4):
        times.append(seconds(lambda now=states: held.append(held[0].act(now))))
        edges = model.transitions[np.arange(arms), held.pop(), states].cumsum(axis=1)
        states = (edges[:, :-1] < rng.random((arms, 1))).sum(axis=1)
    return start, times[0], float(np.mean(times[1:]))


def against_flat(arms: int) -> None:
    """Print one cold plan by both routes."""
    wcmdp.relax(fleet(300))  # Loads the compiled loops.
    wcmdp.plan(fleet(300), np.ones((300, 4)) / 1200, 2)
    model, plans = fleet(arms), []
    x = np.eye(4)[np.random.default_rng(0).integers(4, size=arms)]
    flat, priced = (
        seconds(lambda method=method: plans.append(wcmdp.plan(model, x, 10, method=method)))
        for method in ("flat", "decomposition")
    )
    row(f"{arms:,}", flat, priced, flat / priced, abs(plans[1].value / plans[0].value - 1))


def main() -> None:
    """Print the tables."""
    header("Seconds for one plan", "arms", "flat LP", "decomposition", "ratio", "values differ by")
    against_flat(10 if QUICK else 1000)
    header("Seconds", "arms", "start (the relaxation)", "first decision", "later ones", "peak MB")
    for arms in (50,) if QUICK else (1000, 10_000, 100_000, 1_000_000):
        figures, peak = in_new_process(decisions, arms)
        row(f"{arms:,}", *figures, peak)
    arms, steps = (10, 10) if QUICK else (300, 300)
    found = wcmdp.compare(fleet(arms), arms=arms, steps=steps, replications=4)
    print(f"\n{found}")


if __name__ == "__main__":
    main()
