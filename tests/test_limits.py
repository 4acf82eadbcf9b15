"""Each limit of the manual is checked before memory is taken."""

import tracemalloc

import numpy as np
import pytest

import wcmdp
from tests.cases import machines
from wcmdp_plugins import rmab

ROOM = 150e6  # Bytes. What these calls ask for would take gigabytes.


def sparse(states):
    return wcmdp.problem("random", states=states, actions=2, resources=1, successors=2)


def until(steps):
    return machines(objective=wcmdp.Deadline(steps), initial="up")


def one_gap(length):
    return {"id": [1, 1], "time": [0, length], "state": [0, 1]}


MANY_STATES = {"id": np.zeros(20_000), "time": np.arange(20_000), "state": np.arange(20_000)}
CALLS = {
    "arms": lambda: wcmdp.simulate(machines(), wcmdp.LPUpdate(), 10**11),
    "FTVA": lambda: wcmdp.simulate(machines(), wcmdp.FTVA(), 10**9),
    "ID": lambda: wcmdp.IDPolicy().controller(machines(), 10**9),
    "Learner": lambda: wcmdp.simulate(machines(), wcmdp.Learner(), 10**9),
    "replications": lambda: wcmdp.simulate(machines(), wcmdp.Myopic(), 10, replications=10**10),
    "record": lambda: wcmdp.simulate(machines(), wcmdp.Myopic(), 10, 10**9, record=True),
    "horizon": lambda: wcmdp.plan(machines(), [1, 0], 10**9),
    "controller": lambda: wcmdp.LPUpdate(10**9).controller(machines(), 10).allocate([5, 5]),
    "deadline": lambda: wcmdp.relax(until(10**9)),
    "plan entries": lambda: wcmdp.plan(sparse(1000), "0", 90_000),
    "Pyomo program": lambda: wcmdp.lp.finite_horizon(sparse(1000), "0", 5000),
    "memory": lambda: wcmdp.relax(wcmdp.problem("inventory"), memory=40),
    "clock": lambda: wcmdp.Signal.cycle(10**9),
    "exact arms": lambda: wcmdp.exact.optimum(machines(), 10**6),
    "exact counts": lambda: wcmdp.exact.evaluate(sparse(50), wcmdp.Myopic(), 50),
    "exact states": lambda: wcmdp.exact.optimum(sparse(20_000), 1),
    "ergodicity": lambda: wcmdp.theory.ergodicity_coefficient(sparse(20_000), 3),
    "Whittle": lambda: rmab.Whittle().indices(sparse(20_000)),
    "forecast": lambda: wcmdp.forecast(machines(), arms=10, steps=10**6),
    "rule": lambda: wcmdp.Model.from_rule(lambda age, _: [(1, age + 1, 0)], [0], ["wait"]),
    "gap": lambda: wcmdp.fit(one_gap(10**9), action=None, step=1),
    "fit": lambda: wcmdp.fit(MANY_STATES, action=None),
}


@pytest.mark.parametrize("name", CALLS)
def test_work_past_a_limit_is_refused_at_once(name):
    tracemalloc.start()
    try:
        with pytest.raises(wcmdp.TooLargeError, match=r"limit|max_states"):
            CALLS[name]()
        assert tracemalloc.get_traced_memory()[1] < ROOM
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("row", "is_taken"),
    [([0.801, 0.208], True), ([0.801, 0.212], False), ([0.8, 0.21], True), ([0.8, 0.35], False)],
)
def test_rows_that_miss_1_are_rescaled_or_refused(row, is_taken):
    with pytest.warns(wcmdp.WcmdpWarning) if is_taken else pytest.raises(wcmdp.ModelError):
        machines(transitions=[[row, [0, 1]], [[1, 0], [1, 0]]])
