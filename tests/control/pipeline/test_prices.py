"""A decision's price is what one more unit today adds, also at a kink."""

import pytest

import wcmdp
from tests.cases import depot
from wcmdp import Deadline, Resource

STATES = dict.fromkeys("ABCD", "down")


def fleet(resources, steps=1):
    """A repair adds the machine's weight: 10, 2, 7 and 1."""
    model = depot(resources, Deadline(steps, [1, 0, 0]), initial="down")
    return model.for_arms({"id": list(STATES), "w": [10, 2, 7, 1]}, weight="w")


def repairs(name, total, **more):
    return Resource(name, {"repair": 1}, total=total, **more)


@pytest.mark.parametrize(
    "policy", [wcmdp.LPUpdate(), wcmdp.LPUpdate(method="decomposition"), wcmdp.LPPriority()]
)
@pytest.mark.parametrize(
    ("resources", "facts", "prices"),
    [
        ([repairs("crew", 1)], {}, [7]),
        ([repairs("crew", 1)], {"totals": {"crew": 2}}, [2]),
        ([repairs("crew", 1)], {"force": {"D": "repair"}}, [10]),
        ([repairs("crew", 1)], {"forbid": {"C": "repair"}}, [2]),
        ([repairs("crew", 1), repairs("van", 1)], {}, [0, 0]),
        ([repairs("crew", 1), repairs("van", 2)], {}, [7, 0]),
        ([repairs("crew", 1, hold="cumulative")], {}, [7]),
        ([repairs("crew", 1, hold="average")], {}, [7]),
        ([repairs("crew", 1, penalty=5)], {}, [5]),
        (
            [repairs("crew", 4, sense="==")],
            {},
            [1],
        ),  # More cannot be used, so the rate is for less.
    ],
)
def test_closed_forms(policy, resources, facts, prices):
    found = policy.controller(fleet(resources)).propose(STATES, **facts).prices
    is_coarse = resources[0].hold != "step" and getattr(policy, "method", "") == "decomposition"
    if is_coarse:  # It keeps the later prices, which lie anywhere between the two rates.
        assert 7 - 1e-3 <= found["crew"] <= 10 + 1e-3
    else:
        assert list(found.values()) == pytest.approx(prices, abs=1e-4)


def test_a_floor_that_is_just_met_has_the_price_of_the_next_unit():
    model = depot([repairs("crew", 1, sense=">=")], Deadline(1), initial="good")
    states = {"A": "down", "B": "worn", "C": "good"}
    assert wcmdp.LPUpdate().controller(model).propose(states).prices == pytest.approx(
        {"crew": -0.6}
    )


def test_many_local_budgets_each_get_the_rate_for_more():
    """Each of 40 sites has one crew, and machines of weights 3 and 1."""
    model = depot([repairs("crew", 1, per="site")], Deadline(1, [1, 0, 0]), initial="down")
    register = {"id": range(80), "site": [at // 2 for at in range(80)], "w": [3, 1] * 40}
    controller = wcmdp.LPUpdate().controller(model.for_arms(register, weight="w"))
    prices = controller.propose(dict.fromkeys(range(80), "down")).prices
    assert list(prices.values()) == pytest.approx([1] * 40)
