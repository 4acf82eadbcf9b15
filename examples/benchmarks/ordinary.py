"""The time of a decision on problems of ordinary size, beside warm highspy and LP-priority."""

from collections.abc import Callable

import baselines
import cases
from measuring import QUICK, header, row, seconds

import wcmdp

STEPS, REPLICATIONS, REPEATS = (3, 2, 1) if QUICK else (60, 4, 3)


def simulated(build: Callable[[], wcmdp.Model], policy: wcmdp.Policy, arms: int) -> float:
    """Milliseconds per decision, with the relaxation and all other set-up."""
    models = [build() for _ in range(REPEATS)]
    took = seconds(
        lambda: wcmdp.simulate(models.pop(), policy, arms, STEPS, replications=REPLICATIONS),
        REPEATS,
    )
    return 1e3 * took / (STEPS * REPLICATIONS)


def running(model: wcmdp.Model) -> float:
    """Milliseconds per decision for 100 arms, once the relaxation is solved."""
    wcmdp.relax(model, arms=100)
    took = seconds(lambda: wcmdp.simulate(model, wcmdp.LPUpdate(), 100, 4 * STEPS, 0, 1), REPEATS)
    return 1e3 * took / (4 * STEPS)


def main() -> None:
    """Print the tables."""
    wcmdp.simulate(cases.fleet(10), wcmdp.LPUpdate(method="decomposition"), 10, 5)  # Loads all.
    header("Milliseconds per decision", "charging", "flat tariff", "daily tariff", "ratio")
    flat, daily = (running(cases.charging(swing)) for swing in (0, 0.4))
    row("100 arms", flat, daily, daily / flat)
    header(
        f"Milliseconds per decision, over {REPLICATIONS} replications of {STEPS} steps",
        *["case", "LP-update", "LP-priority", "warm highspy", "warm highspy / LP-update"],
    )
    for name, (build, arms) in list(cases.ORDINARY.items())[: 1 if QUICK else None]:
        ours, ranked = (
            simulated(build, policy, arms) for policy in (wcmdp.LPUpdate(), wcmdp.LPPriority())
        )
        warm = 1e3 * baselines.warm_highs_loop(build(), arms, STEPS // 3)
        row(name, ours, ranked, warm, warm / ours)


if __name__ == "__main__":
    main()
