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


def main() -> None:
    """Print the table."""
    wcmdp.simulate(cases.fleet(10), wcmdp.LPUpdate(method="decomposition"), 10, 5)  # Loads all.
    header(
        f"Milliseconds per decision, over {REPLICATIONS} replications of {STEPS} steps",
        *["case", "LP-update", "LP-priority", "warm highspy", "warm highspy / LP-update"],
    )
    tariff = {"charging with a tariff, 100 arms": (lambda: cases.charging(0.4), 100)}
    for name, (build, arms) in list((cases.ORDINARY | tariff).items())[: 1 if QUICK else None]:
        ours, ranked = (
            simulated(build, own, arms) for own in (wcmdp.LPUpdate(), wcmdp.LPPriority())
        )
        if name in tariff:
            row(name, ours, ranked, "", "")
            continue
        warm = 1e3 * baselines.warm_highs_loop(build(), arms, STEPS // 3)
        row(name, ours, ranked, warm, warm / ours)


if __name__ == "__main__":
    main()
