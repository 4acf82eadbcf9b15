"""Run a controller day by day, on states observed one arm at a time."""

import numpy as np

import wcmdp

model, rng = wcmdp.problem("maintenance"), np.random.default_rng(0)
controller = wcmdp.LPUpdate().controller(model, arms=30, seed=0)
states = rng.integers(len(model.states), size=30)
for day in range(5):
    actions = controller.act(states)
    jobs = {int(arm): model.actions[actions[arm]] for arm in np.flatnonzero(actions)}
    print(f"day {day}: {jobs}; used {controller.used} of {controller.budgets}")
    states = [rng.choice(len(row), p=row) for row in model.transitions[actions, states]]
