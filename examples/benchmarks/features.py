"""How much features improve a fit, for new arms and for arms with a history.

Two features set each arm's odds, with illustrative weights. A lift is the gain over random visits.
"""

import numpy as np
import pandas as pd
from learning import REWARDS, history, with_complement
from measuring import QUICK, header, row
from numpy.random import Generator
from scipy.special import expit

import wcmdp

ARMS, SEEDS, STEPS = (60, 1, 5) if QUICK else (2000, 3, 100)
PERIODS, TREATED = 12, 0.15
NAMES, USELESS = ["age", "load"], [f"noise {at}" for at in range(10)]
WEIGHTS = np.array([[[-1.8, -0.4, 0], [1.4, -0.8, -0.7]], [[0.4, -0.7, 1.1], [2.4, -0.5, 0]]])


def assets(rng: Generator, first: int = 0, hidden: float = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """A register and its transitions, with random effects of size ``hidden`` by arm and by row."""
    register = pd.DataFrame(rng.standard_normal((ARMS, 12)), columns=NAMES + USELESS)
    odds = np.einsum("asf,tf->tas", WEIGHTS, np.column_stack([np.ones(ARMS), register[NAMES]]))
    odds += hidden * (rng.standard_normal((ARMS, 1, 1)) + rng.standard_normal(odds.shape)) / 2**0.5
    return register.assign(id=first + np.arange(ARMS)), with_complement(expit(odds))


def judged(fit: wcmdp.Fit, transitions: np.ndarray) -> list[float]:
    """The mean error, the share of the known model's lift, and the coverage of 95% intervals."""
    truth = wcmdp.Model(transitions, REWARDS, [wcmdp.Resource("visits", [0, 1], TREATED)])
    fitted = truth.replace(transitions=np.broadcast_to(fit.transitions, transitions.shape))
    ours, known, random = (
        wcmdp.simulate(truth, policy, ARMS, STEPS, replications=4, planned_on=model).gain.mean
        for policy, model in (
            (wcmdp.LPPriority(), fitted),
            (wcmdp.LPPriority(), truth),
            (wcmdp.RandomPolicy(), truth),
        )
    )
    (low, high), error = fit.interval(), np.abs(fit.transitions - transitions).mean()
    return [
        error,
        (ours - random) / (known - random),
        np.mean((low <= transitions) & (transitions <= high)),
    ]


def trial(seed: int) -> dict[str, list[float]]:
    """Each way to fit, on one draw of the arms."""
    rng = np.random.default_rng(seed)
    (old, transitions), (new, truth) = assets(rng), assets(rng, ARMS)
    log = history(transitions, PERIODS, TREATED, rng).merge(old)
    sparse = log[(rng.random(len(log)) < 0.5) | (log["action"] == 1)]
    found = {
        "new arms, one chain": judged(wcmdp.fit(log), truth),
        "new arms, features": judged(wcmdp.fit(log, features=NAMES).for_arms(new), truth),
        "with 10 useless ones": judged(
            wcmdp.fit(log, features=NAMES + USELESS).for_arms(new), truth
        ),
        "with half the visits": judged(wcmdp.fit(sparse, features=NAMES).for_arms(new), truth),
    }
    old, transitions = assets(rng, hidden=1.2)
    log = history(transitions, 2 * PERIODS, TREATED, rng).merge(old)
    both = wcmdp.fit(log, features=NAMES)
    sparse = log.assign(state=log["state"].where(rng.random(len(log)) < 0.5))
    return found | {
        "hidden differences, history": judged(wcmdp.fit(log, by="id"), transitions),
        "hidden differences, features": judged(
            both.for_arms(old.assign(id=old["id"] + ARMS)), transitions
        ),
        "hidden differences, both": judged(both, transitions),
        "with half the visits, history": judged(wcmdp.fit(sparse, by="id"), transitions),
        "with half the visits, both": judged(wcmdp.fit(sparse, features=NAMES), transitions),
    }


if __name__ == "__main__":
    trials = list(map(trial, range(SEEDS)))
    header(f"{ARMS:,} arms, means over {SEEDS} seeds", "fit", "error", "share of lift", "coverage")
    for name in trials[0]:
        row(name, *np.mean([figures[name] for figures in trials], axis=0))
