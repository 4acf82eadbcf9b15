"""A reported price is a true rate: solving again with a little more changes the value by that much.

The value is concave in a budget. So the rate lies between the slopes just before and just after
the small change at which it was taken, and those agree unless there is a kink in between.
"""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

import wcmdp
from tests.laws.outcomes import SHORT_RUNS, weights, within
from tests.laws.problems import each, one_of_parts, problems, reward_size, use_size, with_resource
from wcmdp import InfeasibleError
from wcmdp.layout import layout_of

TOLERANCE = 2e-3  # In largest rewards per largest use. A change of 1e-4 magnifies solvers' errors.
pytestmark = SHORT_RUNS


def assert_is_slope(law, price, value_with, changes, unit):
    """``value_with(more)`` is the value. Nothing is said where more cannot be used up."""
    try:
        values = list(map(value_with, changes))
    except (InfeasibleError, wcmdp.WcmdpWarning):  # Just past the edge, a solver cannot be sure.
        return
    before, _, after = np.diff(values) / np.diff(changes)
    within(law, max(price - before, after - price) / unit, TOLERANCE * max(1, abs(price) / unit))


@one_of_parts(2)
@given(
    problems(objectives=["deadline"], without=["budgets by signal", "registers", "constraints"]),
    st.integers(0, 10**6),
    st.data(),
)
def test_a_decisions_price_is_what_more_today_adds(problem, seed, data):
    model, arms = problem
    assume(model.resources)
    at, types = data.draw(st.integers(0, len(model.resources) - 1)), len(model.types or "0")
    entry = model.resources[at]
    states = np.random.default_rng(seed).integers(len(model.states), size=arms)
    shares = np.eye(len(model.states))[states].reshape(types, arms // types, -1).mean(axis=1)
    model = model.replace(initial=shares if model.types else shares[0])
    usual = np.broadcast_to(entry.budget, model.objective.steps)

    def value_with(more):
        budgets = usual + np.eye(len(usual))[0] * more / arms
        return arms * wcmdp.relax(with_resource(model, at, budget=budgets), arms=arms).gain

    try:
        value_with(0)
    except InfeasibleError:  # An average limit on states suits only some starts.
        return
    controller = wcmdp.LPUpdate().controller(model, arms)
    signal = model.signal and model.signal.values[0]
    price = controller.propose([model.states[state] for state in states], signal).prices[entry.name]
    changes = layout_of(model).use_units[at] * np.array([0, 1e-3, 1.01e-3, 4e-3])
    assert_is_slope("decision", price, value_with, changes, reward_size(model) / use_size(entry))


@one_of_parts(2)
@given(problems(without=["registers"]), st.data())
def test_a_bounds_price_is_what_more_at_every_step_adds(problem, data):
    model, arms = problem
    assume(model.resources)
    at = data.draw(st.integers(0, len(model.resources) - 1))
    entry = model.resources[at]

    def value_with(more):
        changed = with_resource(model, at, budget=each(entry.budget, lambda budget: budget + more))
        return wcmdp.relax(changed, arms=arms).gain

    for_more = wcmdp.relax(model, arms=arms).price_range[at, 0]
    changes = layout_of(model).use_units[at] * np.array([0, 2e-6, 3e-6, 1e-4])
    unit = reward_size(model) / use_size(entry) * weights(model).sum()
    assert_is_slope("bound's price", for_more, value_with, changes, unit)
