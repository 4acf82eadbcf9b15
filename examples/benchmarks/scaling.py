"""How time and memory grow with the arms, the steps and the states."""

import tracemalloc

import cases
from measuring import QUICK, header, in_new_process, row, seconds

import wcmdp

REPLICATIONS, STEPS, REPEATS = (2, 20, 1) if QUICK else (64, 1000, 3)


def by_arms(name: str, **parameters: int) -> None:
    """Print the time of a hundred arms and of a million."""
    model = wcmdp.problem(name, **parameters)

    def took(arms: int) -> float:
        def run() -> None:
            wcmdp.simulate(model, wcmdp.LPUpdate(), arms, STEPS, replications=REPLICATIONS)

        return seconds(run, REPEATS)

    few, many = took(100), took(10**6)
    row(f"{name}, {len(model.states)} states", few, many, many / few)


def by_steps(name: str) -> None:
    """Print the peak of the memory allocated in a short run and in a long one."""
    peaks = []
    for steps in (STEPS, 20 * STEPS):
        tracemalloc.start()
        wcmdp.simulate(wcmdp.problem(name), wcmdp.LPUpdate(), 100, steps, replications=REPLICATIONS)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    row(name, *peaks, peaks[1] / peaks[0])


def sparse(states: int) -> tuple[float, float, float]:
    """The seconds to bound and to simulate, and the share of the bound earned."""
    wcmdp.simulate(cases.sparse(300), wcmdp.LPUpdate(), 100, 2, replications=1)  # Loads all.
    model = cases.sparse(states)
    runs, steps = [], STEPS // 5

    def run() -> None:
        runs.append(wcmdp.simulate(model, wcmdp.LPUpdate(), 100, steps, replications=1))

    return seconds(lambda: wcmdp.relax(model)), seconds(run), runs[0].share


def main() -> None:
    """Print the tables."""
    header(
        f"Seconds for {REPLICATIONS} replications of {STEPS} steps",
        *["problem", "100 arms", "1,000,000 arms", "ratio"],
    )
    for name in ("rmab/hong", "rmab/yan", "rmab/random", "maintenance", "random"):
        by_arms(name)
    by_arms("rmab/random", states=30)
    header("Peak MB allocated", "problem", f"{STEPS:,} steps", f"{20 * STEPS:,} steps", "ratio")
    for name in ("rmab/yan", "maintenance"):
        by_steps(name)
    header(
        f"Sparse models: 3 successors a row, 100 arms, {STEPS // 5} steps",
        *["states", "bound, s", "simulation, s", "share of bound", "peak MB"],
    )
    for states in (20,) if QUICK else (200, 2000, 20_000):
        figures, peak = in_new_process(sparse, states)
        row(f"{states:,}", *figures, peak)


if __name__ == "__main__":
    main()
