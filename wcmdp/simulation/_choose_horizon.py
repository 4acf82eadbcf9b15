"""Choosing LP-update's horizon."""

from collections.abc import Iterable
from concurrent.futures import Executor

import attrs

from wcmdp._util.arrays import Seed, seed_sequence
from wcmdp._util.display import Printable
from wcmdp._util.errors import ModelError, NotApplicableError
from wcmdp.layout import arms_of
from wcmdp.model import Deadline, Model, checked_model
from wcmdp.policies import LPUpdate
from wcmdp.simulation._compare import as_tuple, compare
from wcmdp.simulation._results_table import Comparison
from wcmdp.simulation._run import Run
from wcmdp.simulation._simulate import simulate


@attrs.frozen(eq=False, repr=False)
class HorizonChoice(Printable):
    """The best of the horizons tried.

    Attributes
    ----------
    policy
        LP-update with that horizon.
    table
        All the trials, on common random numbers.
    run
        The chosen policy on fresh seeds. Its gain is free of selection bias.
    """

    policy: LPUpdate
    table: Comparison
    run: Run

    def __str__(self) -> str:
        return f"{self.table}\n\nBest horizon: {self.policy.horizon}. On fresh seeds, {self.run}"


def choose_horizon(
    model: Model,
    arms: int | None = None,
    horizons: Iterable[int] = (1, 2, 3, 4, 5, 7, 10, 20),
    *,
    policy: LPUpdate | None = None,
    steps: int | None = None,
    replications: int = 64,
    seed: Seed = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> HorizonChoice:
    """Try LP-update's horizons on a model and size, and return the best; ties go to the shortest.

    ``policy`` gives the other settings. The remaining arguments are as in `simulate`.
    """
    if isinstance(checked_model(model).objective, Deadline):
        raise NotApplicableError("before a deadline, LP-update plans over all the time left")
    if not isinstance(policy, LPUpdate | None):
        raise ModelError(f"policy must be an LPUpdate, not {policy!r}")
    tried = [attrs.evolve(policy or LPUpdate(), horizon=h) for h in as_tuple(horizons, "horizons")]
    common, fresh = seed_sequence(seed).spawn(2)
    trials = compare(
        model,
        tried,
        arms_of(model, arms),
        common,
        jobs,
        executor,
        steps=steps,
        replications=replications,
        progress=progress,
    )
    best = max(trials, key=lambda run: (run.gain.mean, -run.policy.horizon)).policy
    run = simulate(
        model,
        best,
        arms,
        steps,
        replications=replications,
        seed=fresh,
        jobs=jobs,
        executor=executor,
        progress=progress,
    )
    return HorizonChoice(best, trials, run)
