"""The value of more crew hours: the bound, the price, and what 100 machines really earn."""

import wcmdp

print(wcmdp.sweep(wcmdp.problem("maintenance"), "crew", [10, 20, 40, 80], arms=100, steps=300))
