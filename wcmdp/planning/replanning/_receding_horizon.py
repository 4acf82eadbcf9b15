"""The problem that a policy solves at each moment."""

from collections.abc import Callable

import attrs
import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp.layout import MAX_PLAN, FluidProblem, Moment, Population
from wcmdp.planning import FluidOptimum, Method, decomposition_for
from wcmdp.planning.decomposition import Decomposition
from wcmdp.planning.single_arm import Scale, scale_of

# The limit on a plan's entries. It exceeds that of `plan`, because a controller holds only the
# first step in full, and one flag for each other entry.
_MAX_REPLANNED = 10 * MAX_PLAN
# The cost of a debt that no later step can repay, as a multiple of the resource's price. It must
# make a debt a last resort, and stay finite so that the plan is feasible.
_FINAL_DEBT = 1e3
# The duality gap per step of a decomposed plan, as a share of one arm's typical reward. It must
# stay far under what rounding to whole arms loses.
_LOSS_IN_ARMS = 0.03
# Per arm, that gap is kept in this range: a finer one takes more rounds, a coarser one loses
# reward.
_TOLERANCES = (3e-5, 2e-4)


@attrs.frozen(eq=False)
class RecedingHorizon:
    """How many steps a policy plans, and how it values the states and balances after them."""

    population: Population
    horizon: int
    terminal: Floats  # [(signal value,) cell]
    optimum: FluidOptimum | None = None  # Gives first prices and units, if there is one.
    q_values: Callable[[Moment], Floats] | None = None  # Stands for the rewards, if given.
    # The value of a unit of surplus and the cost of a unit of debt, at the step after a plan.
    slopes: Callable[[int], tuple[Floats, Floats]] | None = None
    tail: bool = False  # Whether one more step stands for all of a discounted future.

    def is_final(self, step: int) -> bool:
        """Whether the plan from ``step`` has no second step."""
        return self.steps(step) == 1 and not self.tail

    def key(self, moment: Moment) -> tuple[int, int]:
        """Moments with the same key have the same problem."""
        return 0 if self.population.deadline is None else moment.step, moment.signal

    def steps(self, step: int) -> int:
        """The length of the plan from ``step``."""
        deadline = self.population.deadline
        return self.horizon if deadline is None else min(self.horizon, deadline - step)

    def reaches_deadline(self, step: int) -> bool:
        """Whether the plan from ``step`` covers all the time left."""
        return step + self.steps(step) == self.population.deadline

    def problem(self, moment: Moment) -> FluidProblem:
        """The plan from a moment, apart from its start."""
        population, (step, signal) = self.population, self.key(moment)
        chain = population.chain.starting_at(signal)
        problem = population.horizon(
            self.steps(step), self.terminal, step, chain, self.tail, _MAX_REPLANNED
        )
        if self.q_values is not None:
            layout = population.layouts[signal]
            valued = attrs.evolve(
                layout, rewards=np.where(layout.allowed, self.q_values(moment), 0)
            )
            problem = attrs.evolve(problem, layouts=(valued,) * len(population.layouts))
        return self._with_balance_prices(problem, step) if population.has_balance else problem

    def decomposition(self, method: Method) -> Decomposition | None:
        """How these plans are solved, as `decomposition_for` says."""
        first = self.problem(Moment(0, int(self.population.chain.start.argmax())))
        tolerance = np.clip(_LOSS_IN_ARMS / self.population.arms, *_TOLERANCES)
        return decomposition_for(method, first, float(tolerance))

    def final_slopes(self, problem: FluidProblem) -> tuple[Floats, Floats]:
        """As ``slopes``, where no step follows: a surplus is lost, and a debt is a last resort."""
        layout = problem.layout
        prices = 0 if self.optimum is None else np.abs(self.optimum.mean_prices)
        debt = _FINAL_DEBT * np.maximum(prices, self.scale(problem).unit / layout.use_units)
        return np.where(layout.signs > 0, 0, -debt), np.where(layout.signs < 0, 0, debt)

    def _with_balance_prices(self, problem: FluidProblem, step: int) -> FluidProblem:
        """Let budgets that carry over end with a surplus or, if held on average, a debt."""
        population, signs = self.population, problem.layout.signs
        if self.slopes is None or self.reaches_deadline(step):
            least, most = self.final_slopes(problem)
        else:
            least, most = self.slopes(step + self.steps(step))
        least = np.where(population.cumulative & (signs < 0), -np.inf, least)
        most = np.where(population.cumulative & (signs > 0), np.inf, most)
        return attrs.evolve(
            problem,
            least_prices=np.where(population.carries_over, least, problem.least_prices),
            most_prices=np.where(population.carries_over, most, problem.most_prices),
        )

    def scale(self, problem: FluidProblem) -> Scale:
        """The reward unit. For wide rewards it is the relaxation's.

        Solving the relaxation has shown whether the huge costs can be avoided.
        """
        scale = scale_of(problem)
        if scale.is_wide and self.optimum is not None:
            return Scale(self.optimum.solution.scale.unit, is_wide=True)
        return scale

    def first_prices(self, problem: FluidProblem, step: int) -> Floats:
        """``[stage, resource]``: the relaxation's prices, as a first guess of the plan's."""
        if self.optimum is None:
            return np.zeros(problem.budgets.shape)
        moments = map(
            Moment, (step + problem.stages.steps).tolist(), problem.stages.signals.tolist()
        )
        prices = np.array(list(map(self.optimum.prices, moments)))
        return problem.valid_prices(
            np.where(problem.carried | problem.averaged, self.optimum.mean_prices, prices)
        )
