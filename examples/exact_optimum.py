"""Choose a horizon for ten arms, and measure it against the exact optimum."""

import wcmdp

model = wcmdp.problem("rmab/yan")
choice = wcmdp.choose_horizon(model, arms=10)
print(choice)
print(wcmdp.exact.evaluate(model, choice.policy, arms=10))
print(wcmdp.exact.optimum(model, arms=10))
