from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np

from tests.cases import still
from wcmdp import Resource
from wcmdp.control.allocation import Preferences, _randomised_rounding
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population


def test_only_the_draws_that_break_a_budget_are_repaired(monkeypatch):
    """The budgets allow 3 to 5 pulls. The planner's sample is left as it was."""
    repair = Mock(return_value=np.array([[6], [4]]))
    monkeypatch.setattr(_randomised_rounding, "repaired", repair)
    budgets = [Resource("cap", [0, 2], total=10), Resource("floor", [0, 3], total=9, sense=">=")]
    step = StepProblem(Population(still(1, budgets), 10), Moment(), np.full((4, 1), 10))
    sample = np.array([[[10 - pulls], [pulls]] for pulls in (2, 3, 5, 6)])
    preferences = Preferences(step.layout.rewards, unbiased=True)
    plans = sample + np.array([[0.25], [-0.25]])
    first = SimpleNamespace(sample=lambda rng: sample, occupancy=plans, preferences=preferences)

    found = _randomised_rounding.RandomisedRounding(step, preferences).allocate(step, first, None)

    assert found[:, 1, 0].tolist() == [4, 3, 5, 4]
    assert sample[:, 1, 0].tolist() == [2, 3, 5, 6]
    assert [call.args[4][1, 0] for call in repair.call_args_list] == [1.75, 5.75]
