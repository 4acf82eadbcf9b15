"""The least budget that meets a target, by simulation of whole arms."""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import attrs
from numpy.random import Generator

from wcmdp._util.arrays import Seed, generator, seed_sequence
from wcmdp._util.display import Record, Tabular
from wcmdp._util.errors import InfeasibleError, ModelError
from wcmdp.control import PolicyLike, name_of, solver_of_policy
from wcmdp.model import Model, checked_model
from wcmdp.planning import relax
from wcmdp.policies import LPUpdate
from wcmdp.simulation import Run, simulate
from wcmdp.solvers import Solver
from wcmdp.studies._forecast import Forecast, forecast
from wcmdp.studies._varied_budget import VariedBudget

# The settings of the search are chosen by judgement. Each trial is a whole simulation.
# The relative precision of a level that has no grid. Halving it costs one more trial.
_PRECISION = 0.01
# The first stride, as a share of the starting level. It is small, as the start is usually close.
_FIRST_STRIDE = 0.05
# From a start of 0, the first stride is a share of the slack level over this instead.
_ZERO_START_DIVISOR = 10
# A grid is searched to its last step if `_PRECISION` of the level is under this many steps.
_FEW_GRID_STEPS = 10
_SMALLEST = 1e-6  # A level or a difference of gains that counts as 0, relative to its scale.
_ROUNDING = 1e-9  # Keeps a level that is on the grid from being rounded up to the next.
_RESAMPLES = 200  # Of the bootstrap. Each calls ``meets``; this many put five in each tail.
_TAIL = 0.025  # Each tail of a 95% interval.


class _Trial(NamedTuple):
    """Whether a level meets the target, at the 95% interval's best end, centre and worst end."""

    maybe: bool = False
    likely: bool = False
    surely: bool = False
    found: Run | Forecast | None = None


@attrs.frozen(eq=False, repr=False)
class LeastTotal(Tabular):
    """What `least_total` finds. As a float it is ``value``.

    Attributes
    ----------
    resource, is_factor
        The budget's name, and whether the figures are factors, as in `sweep`.
    value
        The least level at which the simulation meets the target.
    low, high
        The least levels that may meet it, and that surely do, at 95%. More replications bring them
        together. ``high`` is infinite if no level surely does.
    by_bound
        For a ``gain``, the least level at which the bound reaches it: no policy does with less.
    model, evidence
        The model at ``value``, and its `Run` or `Forecast`.
    """

    resource: str
    is_factor: bool
    value: float
    low: float
    high: float
    by_bound: float | None
    model: Model
    evidence: Run | Forecast
    _records: list[Record]

    def __float__(self) -> float:
        return self.value

    def records(self) -> list[Record]:
        """One dict for each level tried: its ``total``, its ``gain``, and whether it ``meets``."""
        return [dict(record) for record in self._records]

    def __str__(self) -> str:
        what = "factor on the budgets" if self.is_factor else "total"
        interval = f"between {self.low:g} and {self.high:g}"
        interval = f"at least {self.low:g}" if math.isinf(self.high) else interval
        lines = [f"Least {what} of {self.resource!r}: {self.value:g} (at 95%, {interval})"]
        if self.by_bound is not None:
            lines.append(f"The bound rules out less than {self.by_bound:.4g}.")
        return "\n".join([*lines, str(self.evidence)])


def _least_level(
    holds: Callable[[float], bool], floor: float, start: float, budget: VariedBudget
) -> float:
    """The least level from ``floor`` up at which ``holds``, or infinity if there is none.

    Exponential search from ``start`` brackets the level, and bisection narrows the bracket.
    ``holds`` must be monotone.
    """
    step, slack_level = budget.step, max(budget.slack_level, floor)

    def on_grid(level: float) -> float:
        level = step * math.ceil(level / step - _ROUNDING) if step else level
        return float(f"{level:.{12 if step else 4}g}")

    floor, slack_level = on_grid(floor), on_grid(slack_level * (1 + _PRECISION * (not step)))
    near = far = min(max(on_grid(start), floor), slack_level)
    is_met, stride = (
        holds(near),
        max(step, _FIRST_STRIDE * (near or slack_level / _ZERO_START_DIVISOR)),
    )
    while holds(far) == is_met:
        if far == (floor if is_met else slack_level):
            return floor if is_met else math.inf
        near, stride = far, 2 * stride
        far = min(max(on_grid(near + (-stride if is_met else stride) / 2), floor), slack_level)
    low, high = sorted((near, far))
    while high - low > (
        1.5 * step if high * _PRECISION < _FEW_GRID_STEPS * step else _PRECISION * high
    ):
        if high < _SMALLEST * slack_level:
            break
        middle = on_grid((low + high - step) / 2)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return rounded if holds(rounded := budget.rounded_down(high)) else high


def _least_level_by_bound(budget: VariedBudget, gain: float, solver: Solver) -> float:
    """The least level at which the relaxation's bound reaches ``gain``.

    This is Newton's method with the shadow price as the slope, safeguarded by bisection. The bound
    is concave in the budget, so no Newton step overshoots.
    """

    def solved(level: float) -> tuple[float, float]:
        try:
            relaxed = relax(budget.at(level), solver, arms=budget.population.arms)
        except InfeasibleError:
            return -math.inf, 0.0
        slope = budget.price(relaxed) * budget.total(1) / budget.population.arms
        # The price is for an equal increase at every step. Where budgets vary by step or signal, a
        # factor does not give that, so the slope is left at 0 and bisection is used.
        return relaxed.gain, slope if budget.population.budget_table.shape[:2] == (1, 1) else 0.0

    low, high = 0.0, budget.slack_level
    if (most := solved(high)[0]) < gain - _SMALLEST * abs(gain):
        raise InfeasibleError(
            f"no total of {budget.name!r} can meet the gain {gain:g}: with all that the arms can "
            f"use, the bound is {most:.6g}"
        )
    level = min(budget.level, high)
    while high - low > _PRECISION * high > _SMALLEST * budget.slack_level:
        bound, slope = solved(level)
        if slope > 0:
            low = max(low, level + (gain - bound) / slope)
        if math.isclose(bound, gain, rel_tol=_SMALLEST) and slope > 0:
            break
        low, high = (low, level) if bound >= gain else (max(low, level), high)
        level = low if slope > 0 and abs(low - level) > _PRECISION * level / 2 else (low + high) / 2
    return min(low, high)


def _resampled(future: Forecast, rng: Generator) -> Forecast:
    """A bootstrap resample of the forecast's replications."""
    rows = rng.integers(len(future.outcomes), size=len(future.outcomes))
    fields = ("shares", "final", "use", "outcomes")
    return attrs.evolve(future, **{name: getattr(future, name)[rows] for name in fields})


def least_total(
    model: Model,
    resource: str,
    gain: float | None = None,
    arms: int | None = None,
    *,
    meets: Callable[[Forecast], object] | None = None,
    policy: PolicyLike = None,
    seed: Seed = 0,
    **settings: Any,
) -> LeastTotal:
    """Find the least total of a resource with which whole arms meet a target.

    More budget is assumed to be no worse. The total is a multiple of the greatest common divisor of
    the uses, or else is found to 1%. All trials use common random numbers.

    Parameters
    ----------
    model, resource
        As in `sweep`.
    gain
        The target: the mean gain per arm, as `simulate` estimates it.
    meets
        Or else a function that says whether a `Forecast` meets the target.
    arms, policy, seed, settings
        For `simulate`, or for `forecast`: ``steps``, ``replications``, ``jobs`` and so on.

    Raises
    ------
    InfeasibleError
        If no total meets the target.
    """
    if (gain is None) == (meets is None) or not (meets is None or callable(meets)):
        raise ModelError(
            "give one target: a number as gain=, or a function of a forecast as meets="
        )
    if gain is not None and not (isinstance(gain, numbers.Real) and math.isfinite(gain)):
        raise ModelError(f"gain must be a finite number, not {gain!r}")
    if settings.get("initial") is not None:
        model = checked_model(model).replace(initial=settings.pop("initial"))
    budget, policy = VariedBudget(model, resource, arms), LPUpdate() if policy is None else policy
    if budget.resource.sense != "<=":
        raise ModelError(f"resource {resource!r} is no cap, so more may be worse; use sweep")
    settings |= {"arms": budget.population.arms, "seed": seed_sequence(seed)}
    trials: dict[float, _Trial] = {}

    def run_trial(changed: Model) -> _Trial:
        if meets is None:
            run = simulate(changed, policy, **settings)
            margin = run.gain.mean - cast(float, gain) + _SMALLEST**2 * abs(run.gain.mean)
            width = run.gain.half_width
            return _Trial(margin >= -width, margin >= 0, margin >= width, run)
        future, rng = forecast(changed, policy, **settings), generator(settings["seed"])
        is_met = bool(meets(future))
        share = sum(bool(meets(_resampled(future, rng))) for _ in range(_RESAMPLES)) / _RESAMPLES
        return _Trial(is_met or share > _TAIL, is_met, is_met and share > 1 - _TAIL, future)

    def holds(how: str, level: float) -> bool:
        if level not in trials:
            try:
                trials[level] = run_trial(budget.at(level))
            except InfeasibleError:
                trials[level] = _Trial()
        return getattr(trials[level], how)

    floor = None if gain is None else _least_level_by_bound(budget, gain, solver_of_policy(policy))
    value = _least_level(
        partial(holds, "likely"), floor or 0, budget.level if floor is None else floor, budget
    )
    if math.isinf(value):
        raise InfeasibleError(
            f"no total of {resource!r} lets {name_of(policy)} meet the target. With all that the "
            f"arms can use: {trials[max(trials)].found or 'the other budgets cannot be kept'}"
        )
    low, high = (
        _least_level(partial(holds, how), floor or 0, value, budget) for how in ("maybe", "surely")
    )
    records: list[Record] = [
        {"total": budget.total(level), "gain": _gain(trial.found), "meets": trial.likely}
        for level, trial in sorted(trials.items())
    ]
    evidence = cast(Run | Forecast, trials[value].found)
    return LeastTotal(
        resource, budget.is_factor, value, low, high, floor, evidence.model, evidence, records
    )


def _gain(found: Run | Forecast | None) -> float | None:
    if isinstance(found, Forecast):
        return float(found.outcomes.mean())
    return None if found is None else found.gain.mean
