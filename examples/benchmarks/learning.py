"""How well fits, assessments and the learner do, and how the fit scales.

The patients follow the synthetic benchmark of Wang, Xu, Taneja and Tambe (2023), or come from three
hidden groups. A lift is the gain over random calls.
"""

import itertools
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import QUICK, header, in_new_process, row, seconds
from numpy.random import Generator
from scipy.special import softmax

import wcmdp

ARMS, SEEDS, STEPS, DRAWS = (40, 1, 10, 2) if QUICK else (1000, 8, 100, 4)
COHORTS, COHORT_STEPS = (1, 10) if QUICK else (20, 600)
HISTORY, CALLED = 20, 0.1
REWARDS = [[0, 1], [0, 1]]


def with_complement(good: np.ndarray) -> np.ndarray:
    """Transitions from the chances of the good state."""
    return np.stack([1 - good, good], axis=-1)


def uniform(arms: int, rng: Generator) -> np.ndarray:
    """Uniform chances, raised at random where a call, or a good start, would not help."""
    good = rng.random((arms, 2, 2))
    for view in (good, good.swapaxes(1, 2)):
        raised = rng.uniform(view[:, 0], 1)
        view[:, 1] = np.where(view[:, 1] >= view[:, 0], view[:, 1], raised)
    return with_complement(good)


def grouped(arms: int, rng: Generator) -> np.ndarray:
    """Calls help one group of three much."""
    centres = np.reshape([5, 80, 80, 95, 5, 60, 15, 65, 60, 90, 70, 95], (3, 2, 2)) / 100
    return with_complement(rng.normal(rng.choice(centres, arms), 0.03).clip(0.01, 0.99))


def history(transitions: np.ndarray, steps: int, called: float, rng: Generator) -> pd.DataFrame:
    """A log of random calls."""
    ids, tables = np.arange(len(transitions)), []
    states = rng.integers(2, size=len(ids))
    for time in range(steps):
        calls = (rng.random(len(ids)) < called).astype(int)
        tables.append(pd.DataFrame({"id": ids, "time": time, "state": states, "action": calls}))
        states = (rng.random(len(ids)) < transitions[ids, calls, states, 1]).astype(int)
    return pd.concat(tables)


def best_possible(
    patients: Callable[..., np.ndarray], fit: wcmdp.Fit, rng: Generator
) -> np.ndarray:
    """The posterior means under the prior that really made the patients."""
    others = patients(10 * ARMS, rng).reshape(10 * ARMS, -1)
    weights = softmax(fit.counts.reshape(ARMS, -1) @ np.log(others).T, axis=1)
    return (weights @ others).reshape(fit.counts.shape)


def fitted_lifts(patients: Callable[..., np.ndarray], called: float, seed: int) -> list[float]:
    """Two real lifts over the known model's, then two promised lifts over the real one."""
    rng, policy = np.random.default_rng(seed), wcmdp.LPUpdate()
    transitions = patients(ARMS, rng)
    fit = wcmdp.fit(history(transitions, HISTORY + 1, called, rng), by="id")
    model = fit.model(REWARDS, [wcmdp.Resource("calls", [0, 1], CALLED)])
    truth, best = (
        model.replace(transitions=variant)
        for variant in (transitions, best_possible(patients, fit, rng))
    )

    def lift(world: wcmdp.Model, belief: wcmdp.Model) -> float:
        policies = [policy, wcmdp.RandomPolicy()]
        runs = wcmdp.compare(world, policies, ARMS, steps=STEPS, replications=2, planned_on=belief)
        return runs[0].gain.mean - runs[1].gain.mean

    real, known = lift(truth, model), lift(truth, truth)
    assessed = fit.assess(model, policy, ARMS, draws=DRAWS, steps=STEPS).lift.mean
    return [real / known, lift(truth, best) / known, assessed / real, lift(model, model) / real]


def cohort_gains(seed: int) -> list[float]:
    """Of the learner, the known model and random calls, from the first step on."""
    transitions = uniform(8, np.random.default_rng(seed))
    model = wcmdp.Model(transitions, REWARDS, [wcmdp.Resource("calls", [0, 1], total=3)])
    return [
        wcmdp.simulate(model, policy, 8, COHORT_STEPS, 0, 1, seed=seed).gain.mean
        for policy in (wcmdp.Learner(), wcmdp.LPUpdate(), wcmdp.RandomPolicy())
    ]


def fitting(path: Path) -> float:
    """Seconds to fit a type per arm, with the reading."""
    return seconds(lambda: wcmdp.fit(path, by="id"))


def main() -> None:
    """Print the tables."""
    header(
        f"{ARMS:,} arms with {HISTORY} steps of history: means over {SEEDS} seeds",
        *["patients", "called in the log", "fit / known", "best possible / known"],
        *["assessed / real", "simulated fit / real"],
    )
    for patients, called in itertools.product((uniform, grouped), (CALLED, 2 * CALLED)):
        lifts = [fitted_lifts(patients, called, seed) for seed in range(SEEDS)]
        row(patients.__name__, f"{called:.0%}", *np.mean(lifts, axis=0))
    learner, known, random = np.mean(list(map(cohort_gains, range(COHORTS))), axis=0)
    print(f"\nLearner, 8 arms: {(learner - random) / (known - random):.1%} of the known lift")

    header("Seconds", "rows", "arms", "a type per arm", "peak MB", "one chain", "pandas.read_csv")
    rng = np.random.default_rng(0)
    for arms in (100,) if QUICK else (10_000, 40_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            history(uniform(arms, rng), 50, CALLED, rng).to_csv(path, index=False)
            took, peak = in_new_process(fitting, path)
            others = (seconds(partial(work, path), 3) for work in (wcmdp.fit, pd.read_csv))
            row(50 * arms, arms, took, peak, *others)


if __name__ == "__main__":
    main()
