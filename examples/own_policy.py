"""Write a policy, check it, and set it beside LP-update."""

import numpy as np

import wcmdp


class ReplaceBroken(wcmdp.Policy):
    """Replace as many broken machines as the budgets allow, and run the rest."""

    def decide(self, counts: np.ndarray, controller: wcmdp.Controller) -> np.ndarray:
        crew, parts = controller.budgets
        allocation = np.zeros((3, 6), dtype=int)
        allocation[2, -1] = min(counts[-1], crew // 1, parts // 2)
        allocation[0] = counts - allocation[2]
        return allocation


if __name__ == "__main__":
    model = wcmdp.problem("maintenance")
    wcmdp.testing.check_policy(ReplaceBroken(), model)
    print(wcmdp.compare(model, [ReplaceBroken(), wcmdp.LPUpdate()], arms=50, steps=300))
