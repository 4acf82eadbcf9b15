"""Define a problem, bound it, and compare policies. The parameters are illustrative.

The command line takes it too: wcmdp bound examples/own_problem.py:pumps --set crew=0.2
"""

import wcmdp


def pumps(crew: float = 0.15) -> wcmdp.Model:
    """Pumps clog and then stop. Flushing helps a clogged one, and an overhaul any."""
    return wcmdp.Model(
        transitions=[
            [[0.8, 0.2, 0.0], [0.0, 0.7, 0.3], [0.0, 0.0, 1.0]],
            [[1.0, 0.0, 0.0], [0.8, 0.2, 0.0], [0.0, 0.0, 1.0]],
            [[1.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]],
        ],
        rewards=[[1, 0.6, 0], [0.8, 0.5, 0], [0, 0, 0]],
        resources=[
            wcmdp.Resource("crew", [0, 1, 2], budget=crew),
            wcmdp.Resource("water", [0, 1, 0], budget=0.05),
        ],
        states=["clear", "clogged", "stopped"],
        actions=["run", "flush", "overhaul"],
    )


if __name__ == "__main__":
    print(wcmdp.relax(pumps()), wcmdp.compare(pumps(), arms=[20, 100]), sep="\n\n")
