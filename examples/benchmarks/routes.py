"""The automatic route against the two that it chooses between."""

import math
from collections.abc import Callable
from functools import partial

import cases
from measuring import QUICK, header, row, seconds

import wcmdp

METHODS = ("auto", "flat", "decomposition")
STEPS, REPEATS = (3, 1) if QUICK else (20, 5)
LONG = 1.0  # Seconds after which a timing is not repeated.
# Control by the flat program takes many minutes here.
LEFT_OUT = ("control", "40 users of 200 ages", "flat")
CASES = {
    **cases.ORDINARY,
    "40 users of 200 ages": (lambda: cases.ages(40, 200), 40),
    "queues of 100": (lambda: cases.queues(100, 1.2), 100),
    **{name: (partial(wcmdp.problem, name), 100) for name in wcmdp.problems()},
}


def bound(model: wcmdp.Model, arms: int, method: str) -> str:
    """Return the route taken."""
    return wcmdp.relax(model, arms=arms, method=method).route


def control(model: wcmdp.Model, arms: int, method: str) -> str:
    """Return the route taken."""
    steps = None if isinstance(model.objective, wcmdp.Deadline) else STEPS
    return wcmdp.simulate(model, wcmdp.LPUpdate(method=method), arms, steps, replications=2).route


def timed(work: Callable[..., str], name: str, method: str) -> tuple[float, str]:
    """The least seconds on fresh models, and the route."""
    if (work.__name__, name, method) == LEFT_OUT:
        return math.inf, method
    (build, arms), routes, times = CASES[name], [], []
    while len(times) < REPEATS and sum(times) < LONG:
        model = build()
        times.append(seconds(lambda model=model: routes.append(work(model, arms, method))))
    return min(times), routes[0]


def main() -> None:
    """Print the tables."""
    for work, title in ((bound, "the bound"), (control, f"2 replications of {STEPS} steps")):
        work(cases.fleet(10), 10, "decomposition")  # Loads the compiled loops.
        header(f"Seconds for {title}", "case", *METHODS, "chosen", "auto / better")
        for name in ["maintenance"] if QUICK else CASES:
            (auto, route), (flat, _), (priced, _) = (
                timed(work, name, method) for method in METHODS
            )
            row(name, auto, flat, priced, route, auto / min(flat, priced))


if __name__ == "__main__":
    main()
