"""The data of one decision."""

from typing import NamedTuple

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control.one_step._classes import Classes
from wcmdp.layout import Layout, Moment, Population


class StepProblem(NamedTuple):
    """Give every arm an action, within the budgets of the moment.

    Each row is a replication. Today's totals are in the moment, and forced or forbidden actions
    are in ``restricted``.
    """

    population: Population
    moment: Moment
    counts: Counts  # [row, cell]
    restricted: Classes | None = None  # Of the only row, if an action is forced or forbidden.

    @property
    def layout(self) -> Layout:
        """The model's numbers under the present value of the signal."""
        return self.population.layouts[self.moment.signal]

    @property
    def has_facts(self) -> bool:
        """Whether the user has changed a total, or forced or forbidden an action, for this step."""
        return self.moment.totals is not None or self.restricted is not None

    def classes(self, row: int) -> Classes:
        """The arms of one replication, with the actions that are open to them."""
        return self.restricted or Classes.of(self.layout, self.counts[row])

    def costs(self, allocations: Counts) -> Floats | float:
        """``[...]``: the penalties and the user's costs of ``[..., action, cell]``."""
        if not self.population.has_more_than_hard_budgets:
            return 0.0
        population, used = self.population, self.layout.used(allocations)
        penalties = population.penalty_costs(used, population.totals(self.moment))
        return penalties + population.user_costs(allocations, self.moment)
