"""What a policy that plans on a fit earns, allowing for the fit's uncertainty."""

import math
import warnings
from collections.abc import Callable

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Seed, seed_sequence, whole_number
from wcmdp._util.display import Record, Tabular
from wcmdp._util.progress import progress_bar
from wcmdp.control import PolicyLike, name_of
from wcmdp.layout import population_of
from wcmdp.model import Average, Model
from wcmdp.policies import RandomPolicy
from wcmdp.simulation import Estimate, simulate

# These trade time against the noise of simulation, which should stay under the spread between
# draws. They are set by judgement.
_STEPS = 200
_BURN_IN = 50
_ARM_RUNS = 1000  # Few arms get several replications of each draw, up to this many arms in all.
_MOST_REPLICATIONS = 16


class Credible(Estimate):
    """A mean over posterior draws. Its interval is their spread, which more draws do not narrow."""

    __slots__ = ()

    @property
    def half_width(self) -> float:
        """Half the width of the 95% interval for the true value."""
        return super().half_width * math.sqrt(len(self.samples) + 1)


@attrs.frozen(eq=False, repr=False)
class Assessment(Tabular):
    """What `Fit.assess` finds. Intervals include the uncertainty of the fit.

    Attributes
    ----------
    name, arms
        The policy's label, and the number of arms.
    gain
        What it earns per arm, with one sample for each draw of the truth.
    lift
        Its gain over `RandomPolicy` on the same draws.
    """

    name: str
    arms: int
    gain: Estimate
    lift: Estimate

    def records(self) -> list[Record]:
        """One dict for each draw."""
        pairs = zip(self.gain.samples.tolist(), self.lift.samples.tolist(), strict=True)
        return [{"draw": at, "gain": gain, "lift": lift} for at, (gain, lift) in enumerate(pairs)]

    def __str__(self) -> str:
        return (
            f"{self.name}, {self.arms:,} arms, over {len(self.gain.samples)} draws of the truth:\n"
            f"gain {self.gain}, and {self.lift} over random actions"
        )


def assessment(
    draw: Callable[[Generator], Model],
    model: Model,
    policy: PolicyLike,
    arms: int | None,
    seed: Seed,
    draws: int,
    steps: int | None,
    progress: bool,
) -> Assessment:
    """Plan on ``model``, and simulate on what ``draw`` gives."""
    name, arms, burn_in = name_of(policy), population_of(model, arms).arms, None
    if steps is None and isinstance(model.objective, Average):
        steps, burn_in = _STEPS, _BURN_IN
    replications, gains = min(math.ceil(_ARM_RUNS / arms), _MOST_REPLICATIONS), []
    with (
        progress_bar(whole_number(draws, "draws", 2), show=progress) as update,
        warnings.catch_warnings(),
    ):
        # `population_of` has issued this warning already.
        warnings.filterwarnings("ignore", ".* do not divide by the types' shares")
        update("simulating draws of the truth", 0)
        for draw_seed in seed_sequence(seed).spawn(draws):
            truth = draw(np.random.default_rng(draw_seed))
            runs = (
                simulate(
                    truth,
                    actor,
                    arms,
                    steps,
                    burn_in,
                    replications,
                    seed=draw_seed,
                    planned_on=model,
                )
                for actor in (policy, RandomPolicy())
            )
            gains.append([run.gain.mean for run in runs])
            update("simulating draws of the truth", 1)
    of_policy, random = np.array(gains).T
    return Assessment(name, arms, Credible(of_policy), Credible(of_policy - random))
