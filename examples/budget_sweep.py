"""What more crew hours are worth: the bound, the price, and what 100 machines really earn."""

import wcmdp

fleet = wcmdp.problem("maintenance")
models = [fleet.with_budget("crew", hours) for hours in (0.1, 0.2, 0.4, 0.8)]
for run in wcmdp.compare(models, [wcmdp.LPUpdate()], arms=100, steps=300):
    hours, price = run.model.resources[0].budget, wcmdp.relax(run.model).prices[0]
    print(f"{hours} hours: bound {run.bound:.4f}, price {price:.3f}, gain {run.gain}")
