"""Today's contacts for 5,000 patients who all differ, and a programme with a deadline."""

import numpy as np

import wcmdp

patients = wcmdp.problem("outreach", patients=5000)
controller = wcmdp.LPUpdate().controller(patients, arms=5000)
actions = controller.act(np.random.default_rng(0).integers(3, size=5000))
print(dict(zip(patients.actions, np.bincount(actions).tolist(), strict=True)))
print(f"staff hours: {controller.used[0]} of {controller.budgets[0]}\n")

print(wcmdp.compare(wcmdp.problem("screening"), arms=200))
